"""The base class of uncertain inputs."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._arrays import Floats, as_floats
from uqgrid._errors import InputError
from uqgrid._frozen import Frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        with np.errstate(invalid="ignore"):
            return (lower + upper) / 2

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
            return plots.component_ranges(ax, lower, upper, random=self.is_random)
        if not 0 <= (component or 0) < (self.size or 1):
            raise InputError(f"component must lie between 0 and {(self.size or 1) - 1}.")
        levels = np.linspace(0.001, 0.999, 500)
        lower, upper = (
            side.reshape(500, -1)[:, component or 0] for side in self._quantiles(levels)
        )
        label = "value" if component is None else f"component {component}"
        return plots.cdf_bounds(ax, lower, upper, levels, label)


def common_size(parameters: dict[str, Any]) -> int | None:
    """The length that all array parameters share, or None if all are scalars."""
    sizes = {name: len(value) for name, value in parameters.items() if np.ndim(value)}
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(f"lengths differ: {found}. Give one value, or one per component.")
    return next(iter(sizes.values()), None)
