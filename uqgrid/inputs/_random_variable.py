"""Random variables: from a family, or from measurements."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike
from pydantic import model_validator

from uqgrid._core.arrays import Array, Floats
from uqgrid._core.errors import InputError
from uqgrid.inputs._data import chosen_correlation, measurements, ordered_columns, steps
from uqgrid.inputs._distributions import Distribution, DistributionFree, build
from uqgrid.inputs._families import describe_scipy
from uqgrid.inputs._input import Interval


class RandomVariable(Distribution):
    """A variable with a known distribution, or a vector of such.

    Args:
        family: "normal" or "lognormal" with ``mean`` and ``std`` (of the variable itself),
            "uniform" with ``lower`` and ``upper``, or any ``scipy.stats`` name with SciPy's
            parameters.
        **parameters: Numbers, or 1-D arrays for a vector.
        correlation: For a vector, a matrix or one number for all pairs of components. It is the
            correlation of their normal scores (a Gaussian copula), which for normal variables is
            their own.
        truncation: A pair of limits; see `truncated`.
    """

    if TYPE_CHECKING:

        def __init__(self, family: str, **parameters: Any) -> None: ...

    @model_validator(mode="after")
    def _check_precise(self) -> Self:
        for name, value in self.parameters.items():
            if isinstance(value, Interval):
                raise InputError(f"{name} is an Interval. Use PBox for imprecise parameters.")
        return self

    @staticmethod
    def from_scipy(frozen: Any, *, correlation: ArrayLike | None = None) -> "RandomVariable":
        """The variable of a frozen SciPy distribution, such as ``scipy.stats.weibull_min(2)``."""
        family, parameters = describe_scipy(frozen)
        return RandomVariable(family, correlation=correlation, **parameters)

    @staticmethod
    def from_data(values: ArrayLike, *, correlation: ArrayLike | None = None) -> "RandomVariable":
        """The empirical distribution: each measured value is equally likely, and no other occurs.

        Args:
            values: A list of measurements, or a table with a column per component.
            correlation: A number or a matrix, or "data" to estimate it from the rows. Without
                it the columns are sampled independently.
        """
        data = measurements(values)
        return build(
            _DataVariable, "data", values=data, correlation=chosen_correlation(correlation, data)
        )


class _DataVariable(DistributionFree, RandomVariable):
    """Each of some measured values, equally likely."""

    values: Array

    @property
    def size(self) -> int | None:
        return self.values.shape[1] if self.values.ndim > 1 else None

    @property
    def is_precise(self) -> bool:
        return True

    @cached_property
    def _sorted(self) -> Floats:
        return ordered_columns(self.values)

    def _check_fields(self) -> None:
        measurements(self.values)

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        value = steps(self._sorted, alpha)
        return value, value

    def _arguments(self) -> str:
        return f"'data', {len(self.values):,} measurements"
