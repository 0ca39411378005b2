"""The base class of uncertain inputs, and the interval in which any input gives its bounds."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import model_validator

from uqgrid._core.arrays import Floats, Numbers, as_floats, first, numbers, position, short
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen
from uqgrid.inputs._counts import rate_bounds
from uqgrid.inputs._slices import LEVELS, between, common_size, invert, per_component

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POSITION = "position"


class Input(Frozen):
    """Something uncertain, described by the bounds on its quantiles.

    A subclass writes `slice_bounds`, and `size` if it is a vector. All else follows from that, and
    is overridden only to be faster or more exact::

        class Ramp(uq.Input):
            margin: float = 0.1

            def slice_bounds(self, alpha):
                return alpha - self.margin, alpha + self.margin
    """

    @abstractmethod
    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest quantile at each probability level.

        ``alpha`` has one row per sample and one column per component, as do both results.
        """

    @property
    def size(self) -> int | None:
        """The number of components of a vector, or None for a scalar."""
        return None

    @property
    def is_random(self) -> bool:
        """Whether the input varies by chance, so that its slices depend on the level."""
        return True

    @property
    def is_precise(self) -> bool:
        """Whether the distribution is known exactly, so that its slices are points."""
        return False

    @property
    def is_discrete(self) -> bool:
        """Whether a slice holds separate values only. If so, override `nearest_values` too."""
        return False

    def nearest_values(self, x: Floats) -> Floats:
        """The values that the input can take which lie nearest to ``x``, a column per component."""
        return x

    def quantile(self, probability: ArrayLike) -> Any:
        """The inverse CDF, or for an imprecise input an `Interval` of its bounds."""
        lower, upper = self.quantile_bounds(probability)
        return lower if self.is_precise else Interval(lower, upper)

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a value up to ``x``; an `Interval` for an imprecise input."""
        lower, upper = self.cdf_bounds(x)
        return lower if self.is_precise else Interval(lower, upper)

    def quantile_bounds(self, probability: ArrayLike) -> tuple[Any, Any]:
        """The least and the greatest quantiles. A vector adds a last axis of components."""
        alpha, shape = per_component(probability, self.size)
        if not ((alpha >= 0) & (alpha <= 1)).all():
            raise InputError(f"A probability lies between 0 and 1, unlike {probability!r}.")
        lower, upper = self.slice_bounds(alpha)
        return np.reshape(lower, shape)[()], np.reshape(upper, shape)[()]

    def cdf_bounds(self, x: ArrayLike) -> tuple[Any, Any]:
        """The lower and the upper CDF. A vector adds a last axis of components."""
        points, shape = per_component(x, self.size)
        lower, upper = np.where(np.isnan(points), np.nan, invert(self.slice_bounds, points))
        return lower.reshape(shape)[()], upper.reshape(shape)[()]

    def central_quantiles(self, alpha: Floats) -> Floats:
        """The quantiles of the one distribution that stands for an imprecise input."""
        lower, upper = self.slice_bounds(alpha)
        return self.nearest_values(between(lower, upper, 0.5))

    def quantiles_at_scores(self, z: Floats) -> Floats:
        """`central_quantiles` at the levels of standard normal scores."""
        return self.central_quantiles(
            np.clip(scipy.special.ndtr(z), np.finfo(float).tiny, LEVELS[1])
        )

    def normal_moments(self) -> tuple[Any, Any] | None:
        """The mean and standard deviation of `central_quantiles`, if that is normal."""
        return None

    def component_correlation(self) -> Any:
        """The correlation of the components' normal scores; None if they are independent."""
        return None

    def parameter_ranges(self) -> dict[str, tuple[Any, Any]]:
        """The ends of the parameters from which `with_parameters` picks one distribution.

        An input without parameters has one, its position between the bounds on its quantiles.
        """
        return {} if self.is_precise else {POSITION: (0.0, 1.0)}

    def with_parameters(self, values: dict[str, Any]) -> "Input":
        """The precise input for values of the parameters in `parameter_ranges`."""
        return _Between(source=self, position=values[POSITION])

    def plot(self, ax: "Axes | None" = None, *, component: int | None = None) -> "Axes":
        """Draw the CDF or its bounds.

        A vector shows every component's range side by side, or the CDF of one ``component``,
        counted from 0.
        """
        from uqgrid.plots.cdfs import cdf_bounds
        from uqgrid.plots.components import component_ranges

        if self.size is not None and component is None:
            lower, upper = self.quantile_bounds([0.05, 0.5, 0.95])
            ax = component_ranges(ax, lower, upper, random=self.is_random)
            if ((lower < upper) & (np.isinf(lower) | np.isinf(upper))).any():
                ax.set_title("some ranges are unbounded, and not drawn", fontsize="small")
            return ax
        if not 0 <= (component or 0) < (self.size or 1):
            raise InputError(f"component must lie between 0 and {(self.size or 1) - 1}.")
        levels = np.linspace(0.001, 0.999, 500)
        lower, upper = (
            side.reshape(500, -1)[:, component or 0] for side in self.quantile_bounds(levels)
        )
        label = "value" if component is None else f"component {component}"
        return cdf_bounds(ax, lower, upper, levels, label)


class Interval(Input):
    """A fixed value that is known only to lie between two bounds, or a vector of such.

    Results use it for their bounds too: ``low, high = interval`` and ``value in interval`` work.
    """

    lower: Numbers
    upper: Numbers

    def __init__(self, lower: ArrayLike, upper: ArrayLike, **fields: Any) -> None:
        Frozen.__init__(self, lower=lower, upper=upper, **fields)

    @model_validator(mode="before")
    @classmethod
    def _match_shapes(cls, fields: Any) -> Any:
        if not (isinstance(fields, dict) and {"lower", "upper"} <= set(fields)):
            return fields
        bounds = {name: numbers(fields[name]) for name in ("lower", "upper")}
        common_size(bounds)
        lower, upper = np.broadcast_arrays(*bounds.values())
        if (reverse := lower > upper).any():
            raise InputError(
                f"lower ({first(lower, reverse):g}) is above upper ({first(upper, reverse):g})"
                f"{position(reverse)}. Give the smaller bound first."
            )
        return {**fields, "lower": lower, "upper": upper}

    @classmethod
    def around(cls, centre: ArrayLike, fraction: ArrayLike) -> Self:
        """``centre`` give or take a ``fraction`` of its size: 0.02 means 2 %."""
        middle, share = numbers(centre), numbers(fraction)
        common_size({"centre": middle, "fraction": share})
        if np.any(share < 0):
            raise InputError("Interval.around: fraction is negative. Give 0.02 for 2 %.")
        # An unlimited rating stays unlimited.
        radius = np.where(np.isfinite(middle), np.abs(middle), 0) * share
        return cls(middle - radius, middle + radius)

    @classmethod
    def from_counts(cls, events: ArrayLike, exposure: ArrayLike, confidence: float = 0.95) -> Self:
        """Bounds on a rate, from a record of so many ``events`` in a time ``exposure``.

        The rate is per unit of that time: give hours for a rate per hour. The bounds are exact for
        events that occur independently (Garwood, 1936), and are above 0 even if none was seen.
        """
        return cls(*rate_bounds(events, exposure, confidence))

    @property
    def midpoint(self) -> Any:
        """Halfway between the bounds."""
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> Any:
        """The distance between the bounds."""
        with np.errstate(invalid="ignore"):
            return np.where(self.lower == self.upper, 0.0, self.upper - self.lower)[()]

    @property
    def size(self) -> int | None:
        return common_size({"lower": self.lower})

    @property
    def is_random(self) -> bool:
        return False

    @property
    def is_precise(self) -> bool:
        return not np.any(self.width)

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        return np.broadcast_to(self.lower, alpha.shape), np.broadcast_to(self.upper, alpha.shape)

    def parameter_ranges(self) -> dict[str, tuple[Any, Any]]:
        return {"": (self.lower, self.upper)}

    def with_parameters(self, values: dict[str, Any]) -> "Interval":
        return Interval(values[""], values[""])

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        return iter((self.lower, self.upper))

    def __contains__(self, value: "ArrayLike | Interval") -> bool:
        low, high = value if isinstance(value, Interval) else (as_floats(value),) * 2
        return bool(np.all((self.lower <= low) & (high <= self.upper)))

    def __format__(self, spec: str) -> str:
        if self.size is not None or not spec:
            return repr(self)
        return f"[{self.lower:{spec}}, {self.upper:{spec}}]"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({short(self.lower)}, {short(self.upper)})"


class _Between(Input):
    """The distribution whose quantiles lie a fixed share of the way across an input's slices."""

    source: Input
    position: Numbers

    @property
    def size(self) -> int | None:
        return self.source.size

    @property
    def is_random(self) -> bool:
        return self.source.is_random

    @property
    def is_precise(self) -> bool:
        return True

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        value = self.source.nearest_values(between(*self.source.slice_bounds(alpha), self.position))
        return value, value
