"""P-boxes: from a family, from bounds on the CDF, from data, from moments or around others."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Array, Floats, same, short
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Tagged
from uqgrid.inputs._data import chosen_correlation, measurements, ordered_columns, steps
from uqgrid.inputs._distribution_free import (
    check_band,
    check_moments,
    check_table,
    moment_slices,
    table_slices,
)
from uqgrid.inputs._distributions import Distribution, DistributionFree, build
from uqgrid.inputs._families import find_family
from uqgrid.inputs._input import Input, Interval
from uqgrid.inputs._interval import Range
from uqgrid.inputs._random_variable import RandomVariable
from uqgrid.inputs._slices import between, common_size
from uqgrid.inputs._time_series import TimeSeries


class PBox(Distribution):
    """A random variable whose CDF is known only to lie between two bounds, or a vector of such.

    It takes the families and parameters of `RandomVariable`, and any parameter may be an
    `Interval`. The methods `from_bounds`, `from_data`, `from_moments` and `envelope` assume no
    family. Their ``support`` is a pair (lower, upper) of limits that the value cannot pass.
    """

    if TYPE_CHECKING:

        def __init__(self, family: str, **parameters: Any) -> None: ...

    @staticmethod
    def from_bounds(
        lower: Any,
        upper: Any,
        *,
        x: ArrayLike | None = None,
        support: Any = None,
        interpolate: bool = False,
    ) -> "PBox":
        """Every distribution whose CDF lies between two others.

        Args:
            lower, upper: Two random variables or frozen SciPy distributions, of which the outer
                counts at each value. Or, with ``x``, the bounds on the CDF at those points.
            x: Increasing values of the variable.
            support: Needed unless ``upper`` starts at 0 and ``lower`` ends at 1.
            interpolate: Whether the bounds are straight between the points. By default nothing
                is assumed there but that a CDF never falls.
        """
        if x is not None:
            table = {"x": x, "lower": lower, "upper": upper}
            return build(
                _TabulatedPBox, "bounds", **table, support=support, interpolate=interpolate
            )
        given = all(isinstance(side, Input) or hasattr(side, "dist") for side in (lower, upper))
        if not given or support is not None or interpolate:
            raise InputError(
                "PBox.from_bounds takes two distributions alone, or two lists of probabilities "
                "with x=, the values that they belong to."
            )
        return PBox.envelope(lower, upper)

    @staticmethod
    def from_data(
        values: "ArrayLike | Interval",
        confidence: float = 0.95,
        *,
        upper: ArrayLike | None = None,
        support: Any = None,
        correlation: ArrayLike | None = None,
    ) -> "PBox":
        """The Kolmogorov-Smirnov confidence band around independent measurements.

        Args:
            values: A list of measurements, or a table with a column per component. Measurements
                known only by their bounds are an `Interval`, or ``values`` and ``upper``.
            confidence: The chance that the band holds a component's true CDF; 0 for no band.
            upper: The upper bounds of the measurements, if ``values`` are their lower ones.
            support: Data say nothing of how far the tails reach, so without it the outermost
                slices are unbounded.
            correlation: As in `RandomVariable.from_data`.
        """
        if isinstance(values, Interval) and upper is None:
            values, upper = values
        least = measurements(values, censored=upper is not None)
        most = least if upper is None else measurements(upper, "upper", censored=True)
        band = build(
            _DataPBox, "data", lower=least, upper=most, confidence=confidence, support=support
        )
        correlation = chosen_correlation(correlation, between(least, most, 0.5))
        return band if correlation is None else band.replace(correlation=correlation)

    @staticmethod
    def from_moments(
        mean: "ArrayLike | Interval",
        std: "ArrayLike | Interval | None" = None,
        *,
        support: Any = None,
        correlation: ArrayLike | None = None,
    ) -> "PBox":
        """Every distribution with this mean, standard deviation and support.

        Either moment may be an `Interval`, and the last two may be left out.
        """
        moments = {"mean": mean} if std is None else {"mean": mean, "std": std}
        return build(_MomentPBox, "moments", support=support, correlation=correlation, **moments)

    @staticmethod
    def envelope(*members: Any, correlation: ArrayLike | None = None) -> "PBox":
        """The narrowest p-box around some inputs or frozen SciPy distributions of one size.

        The members' own correlation counts if they all have the same.
        """
        if len(members) == 1 and isinstance(members[0], list | tuple):
            members = tuple(members[0])
        inputs = [m if isinstance(m, Input) else RandomVariable.from_scipy(m) for m in members]
        own = [member.component_correlation() for member in inputs]
        if correlation is None and own:
            correlation = own[0]
            if not all(same(correlation, other) for other in own):
                raise InputError(
                    "PBox.envelope: the members' correlations differ. Give the one that holds, "
                    "with correlation=."
                )
        return build(_EnvelopePBox, "envelope", members=tuple(inputs), correlation=correlation)

    def with_parameters(self, values: dict[str, Any]) -> Input:
        values = values | {name: np.rint(values[name]) for name in find_family(self.family).whole}
        # The space keeps the copula, so the correlation need not be factored again.
        return RandomVariable(self.family, truncation=self.truncation, **values)

    def quantile(self, probability: ArrayLike) -> Interval:
        """The bounds on a quantile: of each component, or for a scalar of each probability."""
        return Interval(*self.quantile_bounds(probability))

    def cdf(self, x: ArrayLike) -> Interval:
        """The bounds on the probability of a value up to ``x``."""
        return Interval(*self.cdf_bounds(x))


class _DataPBox(DistributionFree, PBox):
    """The Kolmogorov-Smirnov band around measurements, which lie between lower and upper."""

    lower: Array
    upper: Array
    confidence: float
    support: Range

    @property
    def size(self) -> int | None:
        return self.lower.shape[1] if self.lower.ndim > 1 else None

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats]:
        return ordered_columns(self.lower), ordered_columns(self.upper)

    @cached_property
    def _distance(self) -> float:
        if not self.confidence:
            return 0.0
        return float(scipy.stats.kstwo.ppf(self.confidence, len(self.lower)))

    def _check_fields(self) -> None:
        check_band(self.lower, self.upper, self.confidence, self.support)

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        lower = steps(self._sorted[0], alpha, self._distance)
        upper = steps(self._sorted[1], alpha, -self._distance)
        return np.clip(lower, *self.support), np.clip(upper, *self.support)

    @cached_property
    def _empirical(self) -> RandomVariable | None:
        lower, upper = (np.clip(end, *self.support) for end in (self.lower, self.upper))
        middle = between(lower, upper, 0.5)
        if np.isnan(middle).any():
            return None
        return RandomVariable.from_data(middle).replace(truncation=self.truncation)

    def central_quantiles(self, alpha: Floats) -> Floats:
        # The band's middle is the data's own CDF, which needs no support.
        if self._empirical is None:
            return np.full(alpha.shape, np.nan)
        return self._empirical.central_quantiles(alpha)

    def _arguments(self) -> str:
        return (
            f"'data', {len(self.lower):,} measurements, confidence={self.confidence:g}, "
            f"support={self.support!r}"
        )


class _TabulatedPBox(DistributionFree, PBox):
    """Bounds on the CDF at some points ``x``."""

    x: Array
    lower: Array
    upper: Array
    support: Range
    interpolate: bool = False

    @property
    def size(self) -> None:
        return None

    def _check_fields(self) -> None:
        check_table(self.x, self.lower, self.upper, self.support)

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        cdfs = self.lower, self.upper
        return table_slices(alpha, self.x, cdfs, self.support, self.interpolate)

    def _arguments(self) -> str:
        return f"'bounds', {len(self.x):,} points, support={self.support!r}"


class _MomentPBox(DistributionFree, PBox):
    """Every distribution with the ``mean``, and perhaps ``std``, in its parameters."""

    support: Range

    @property
    def size(self) -> int | None:
        lows = {name: low for name, (low, _) in self._given.items()}
        return common_size({**lows, "support": self.support.lower})

    def _check_fields(self) -> None:
        if not {"mean"} <= set(self.parameters) <= {"mean", "std"}:
            raise InputError("A p-box from moments takes a mean, and perhaps a std.")
        _ = self.size
        check_moments(self._given, self.support)

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        return moment_slices(alpha, self._given, self.support)

    def _arguments(self) -> str:
        return f"{super()._arguments()}, support={self.support!r}"


class _EnvelopePBox(DistributionFree, PBox):
    """Every distribution between the outermost bounds of some inputs."""

    members: tuple[Tagged[Input], ...]

    @property
    def size(self) -> int | None:
        return self.members[0].size

    def _check_fields(self) -> None:
        if not self.members:
            raise InputError("An envelope needs members. Give it one input or more.")
        if any(isinstance(member, TimeSeries) for member in self.members):
            raise InputError(
                "An envelope would lose the times of a series. Give the series an Interval as its "
                "factor or its error."
            )
        if len({member.size for member in self.members}) > 1:
            sizes = ", ".join(str(member.size or "a scalar") for member in self.members)
            raise InputError(f"the members' sizes differ: {sizes}. Give inputs of one size.")

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        least, most = np.full(alpha.shape, np.inf), np.full(alpha.shape, -np.inf)
        for member in self.members:
            lower, upper = member.slice_bounds(alpha)
            least, most = np.minimum(least, lower), np.maximum(most, upper)
        return least, most

    def _arguments(self) -> str:
        return f"'envelope', {', '.join(map(short, self.members))}"
