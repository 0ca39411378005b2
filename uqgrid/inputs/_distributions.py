"""Random variables and parametric p-boxes."""

from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, PlainSerializer, PlainValidator, model_validator

from uqgrid._arrays import Floats, Numbers, numbers, plain, short
from uqgrid._errors import InputError
from uqgrid._frozen import Frozen, FrozenDict
from uqgrid.inputs._dependence import Correlation, Factor, factor
from uqgrid.inputs._envelope import envelope
from uqgrid.inputs._families import Family, find_family
from uqgrid.inputs._input import Input, between, common_size
from uqgrid.inputs._interval import Interval


def _parameter(value: Any) -> Any:
    if isinstance(value, dict):
        return Interval.model_validate(value)
    return value if isinstance(value, Interval) else numbers(value)


def _dump_parameter(value: Any) -> Any:
    return value.model_dump(mode="json") if isinstance(value, Interval) else plain(value)


_Parameter = Annotated[
    Numbers, PlainValidator(_parameter), PlainSerializer(_dump_parameter, when_used="json")
]


class _Parametric(Input):
    """A family with parameters, each a number, an array or an interval."""

    family: str
    parameters: Annotated[dict[str, _Parameter], AfterValidator(FrozenDict)]
    correlation: Correlation = None

    def __init__(self, family: str, **parameters: Any) -> None:
        fields = {
            name: parameters.pop(name) for name in type(self).model_fields & parameters.keys()
        }
        fields["parameters"] = {**fields.get("parameters", {}), **parameters}
        Frozen.__init__(self, family=family, **fields)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._family.check_names(self.family, list(self.parameters))
        common_size({name: low for name, (low, _) in self._box.items()})
        for corner in product(*self._box.values()):
            self._family.check(dict(zip(self.parameters, corner, strict=True)))
        _ = self._dependence
        return self

    @cached_property
    def _dependence(self) -> tuple[Any, Factor] | None:
        if self.correlation is None:
            return None
        if self.size is None:
            raise InputError(
                "correlation= ties the components of a vector, and this input is a scalar. "
                'Between inputs, use Study(correlation={("a", "b"): 0.6}).'
            )
        root = factor(self.correlation, self.size)
        pairs = np.count_nonzero(self.correlation) - (self.size if np.ndim(self.correlation) else 0)
        return (self.correlation, root) if pairs and self.size > 1 else None

    @property
    def _family(self) -> Family:
        return find_family(self.family)

    @property
    def _box(self) -> dict[str, tuple[Any, Any]]:
        return {
            name: (value.lower, value.upper) if isinstance(value, Interval) else (value, value)
            for name, value in self.parameters.items()
        }

    @property
    def size(self) -> int | None:
        return common_size({name: low for name, (low, _) in self._box.items()})

    @property
    def is_precise(self) -> bool:
        return all(np.array_equal(low, high) for low, high in self._box.values())

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        return envelope(self._family.quantile, alpha, self._box, self._family.curved)

    @property
    def _middle(self) -> dict[str, Any]:
        return {name: between(low, high, 0.5) for name, (low, high) in self._box.items()}

    def _central(self, alpha: Floats) -> Floats:
        return self._family.quantile(alpha, self._middle)

    def _from_scores(self, z: Floats) -> Floats:
        return self._family.from_scores(z, self._middle)

    def _normal_moments(self) -> tuple[Any, Any] | None:
        middle = self._middle
        if self.family == "norm":
            return middle.get("loc", 0.0), middle.get("scale", 1.0)
        return (middle["mean"], middle["std"]) if self.family == "normal" else None

    @property
    def _ranges(self) -> dict[str, tuple[Any, Any]]:
        return self._box

    def _at(self, values: dict[str, Any]) -> Input:
        # The space keeps the copula, so the correlation need not be factored again.
        return RandomVariable(self.family, **values)

    def _probabilities(self, x: ArrayLike) -> tuple[Any, Any]:
        points, shape = self._per_component(x)
        lower, upper = envelope(self._family.cdf, points, self._box, self._family.curved)
        return lower.reshape(shape)[()], upper.reshape(shape)[()]

    def __repr__(self) -> str:
        given = "".join(f", {name}={short(value)}" for name, value in self.parameters.items())
        if self.correlation is not None:
            given += f", correlation={short(self.correlation)}"
        return f"{type(self).__name__}({self.family!r}{given})"


class RandomVariable(_Parametric):
    """A variable with a known distribution, or a vector of such.

    Args:
        family: "normal" or "lognormal" with ``mean`` and ``std`` (of the variable itself),
            "uniform" with ``lower`` and ``upper``, or any ``scipy.stats`` name with SciPy's
            parameters.
        **parameters: Numbers, or 1-D arrays for a vector.
    """

    if TYPE_CHECKING:

        def __init__(self, family: str, **parameters: Any) -> None: ...

    @model_validator(mode="after")
    def _check_precise(self) -> Self:
        for name, value in self.parameters.items():
            if isinstance(value, Interval):
                raise InputError(f"{name} is an Interval. Use PBox for imprecise parameters.")
        return self

    def quantile(self, probability: ArrayLike) -> Any:
        """The inverse CDF. A vector adds a last axis of components."""
        return self._quantiles(probability)[0]

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a value up to ``x``. A vector adds a last axis of components."""
        return self._probabilities(x)[0]


class PBox(_Parametric):
    """A random variable whose CDF is known only to lie between two bounds, or a vector of such.

    It takes the families and parameters of `RandomVariable`, and any parameter may be an
    `Interval`.
    """

    if TYPE_CHECKING:

        def __init__(self, family: str, **parameters: Any) -> None: ...

    def quantile(self, probability: ArrayLike) -> Interval:
        """The bounds on a quantile: of each component, or for a scalar of each probability."""
        return Interval(*self._quantiles(probability))

    def cdf(self, x: ArrayLike) -> Interval:
        """The bounds on the probability of a value up to ``x``."""
        return Interval(*self._probabilities(x))
