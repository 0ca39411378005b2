"""Arithmetic on slices: the ranges in which an input's quantiles lie."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, as_floats
from uqgrid._core.errors import InputError

# The levels nearest to 0 and 1 that are drawn.
LEVELS = 2.0**-54, 1 - 2.0**-53
_ONE = np.float64(1).view(np.int64)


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


def per_component(values: ArrayLike, size: int | None) -> tuple[Floats, tuple[int, ...]]:
    """Each value repeated for every component, and the shape that a caller expects back."""
    array = as_floats(values)
    shape = array.shape if size is None else (*array.shape, size)
    return np.repeat(array.reshape(-1, 1), size or 1, axis=1), shape


def invert(slices: Callable[[Floats], tuple[Floats, Floats]], x: Floats) -> Floats:
    """The lower and upper CDF: the greatest level whose greatest, and least, quantile is <= x.

    Bisecting the levels' bit patterns finds the very float, at steps and in the lower tail too.
    """
    found = np.zeros((2, *x.shape), np.int64)
    for side, level in enumerate(found):
        for bit in range(61, -1, -1):
            trial = np.minimum(level + (1 << bit), _ONE)
            np.copyto(level, trial, where=slices(trial.view(float))[1 - side] <= x)
    levels = found.view(float)
    return np.where(levels < 1e-300, 0, levels)
