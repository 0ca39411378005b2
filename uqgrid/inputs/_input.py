"""The base class of uncertain inputs."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, Numbers, as_floats
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen
from uqgrid.inputs._dependence import Factor

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The levels nearest to 0 and 1 that are drawn.
LEVELS = 2.0**-54, 1 - 2.0**-53
POSITION = "position"


class Input(Frozen):
    """Something uncertain, described by the bounds on its quantiles.

    A subclass writes `slice_bounds`, and `size` if it is a vector::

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

    def _central(self, alpha: Floats) -> Floats:
        """The quantiles of the one distribution that stands for an imprecise input."""
        lower, upper = self.slice_bounds(alpha)
        return between(lower, upper, 0.5)

    def _from_scores(self, z: Floats) -> Floats:
        """`_central` at the levels of standard normal scores."""
        return self._central(np.clip(scipy.special.ndtr(z), np.finfo(float).tiny, LEVELS[1]))

    def _normal_moments(self) -> tuple[Any, Any] | None:
        """The mean and standard deviation of `_central`, if that is normal."""
        return None

    @property
    def _dependence(self) -> tuple[Any, Factor] | None:
        """The correlation of the components and its factor, unless they are independent."""
        return None

    @property
    def _ranges(self) -> dict[str, tuple[Any, Any]]:
        """The ends of the parameters by which `_at` picks one distribution.

        An input without parameters has one, its position between the bounds on its quantiles.
        """
        return {} if self.is_precise else {POSITION: (0.0, 1.0)}

    def _at(self, values: dict[str, Any]) -> "Input":
        """The precise input for values of the parameters in `_ranges`."""
        return _Between(source=self, position=values[POSITION])

    def _per_component(self, values: ArrayLike) -> tuple[Floats, tuple[int, ...]]:
        """Each value repeated for every component, and the shape that a caller expects back."""
        array = as_floats(values)
        shape = array.shape if self.size is None else (*array.shape, self.size)
        return np.repeat(array.reshape(-1, 1), self.size or 1, axis=1), shape

    def _quantiles(self, probability: ArrayLike) -> tuple[Any, Any]:
        alpha, shape = self._per_component(probability)
        if not ((alpha >= 0) & (alpha <= 1)).all():
            raise InputError(f"A probability lies between 0 and 1, unlike {probability!r}.")
        lower, upper = self.slice_bounds(alpha)
        return lower.reshape(shape)[()], upper.reshape(shape)[()]

    def plot(self, ax: "Axes | None" = None, *, component: int | None = None) -> "Axes":
        """Draw the CDF or its bounds.

        A vector shows every component's range side by side, or the CDF of one ``component``,
        counted from 0.
        """
        from uqgrid import plots

        if self.size is not None and component is None:
            lower, upper = self._quantiles([0.05, 0.5, 0.95])
            ax = plots.component_ranges(ax, lower, upper, random=self.is_random)
            if ((lower < upper) & (np.isinf(lower) | np.isinf(upper))).any():
                ax.set_title("some ranges are unbounded, and not drawn", fontsize="small")
            return ax
        if not 0 <= (component or 0) < (self.size or 1):
            raise InputError(f"component must lie between 0 and {(self.size or 1) - 1}.")
        levels = np.linspace(0.001, 0.999, 500)
        lower, upper = (
            side.reshape(500, -1)[:, component or 0] for side in self._quantiles(levels)
        )
        label = "value" if component is None else f"component {component}"
        return plots.cdf_bounds(ax, lower, upper, levels, label)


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
        value = between(*self.source.slice_bounds(alpha), self.position)
        return value, value


def between(lower: Any, upper: Any, share: Any) -> Floats:
    """The point a ``share`` of the way from lower to upper; NaN if there is no end to the way."""
    with np.errstate(invalid="ignore"):
        inside = (1 - share) * lower + share * upper
    inside = np.where(np.isfinite(inside), np.clip(inside, lower, upper), np.nan)
    return np.where(lower == upper, lower, inside)


def common_size(parameters: dict[str, Any]) -> int | None:
    """The length that all array parameters share, or None if all are scalars."""
    sizes = {name: len(value) for name, value in parameters.items() if np.ndim(value)}
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(f"lengths differ: {found}. Give one value, or one per component.")
    return next(iter(sizes.values()), None)
