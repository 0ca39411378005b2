"""Slopes by finite differences, for any function of a batch of points."""

from collections.abc import Callable

import numpy as np

from uqgrid._core.arrays import Floats, Ints

# Rows times columns given to a function at once. Larger arrays are no quicker.
_CALL_ENTRIES = 2**18
# A model of many inputs still needs this many rows to spread its overhead.
_CALL_ROWS = 256


def call_rows(dimension: int) -> int:
    """How many points of this dimension are best given to a function at once."""
    return max(_CALL_ENTRIES // max(dimension, 1), _CALL_ROWS)


def differences(
    function: Callable[[Ints, Floats], Floats],
    points: Floats,
    steps: Floats | float,
    values: Floats | None = None,
    *,
    rows: int | None = None,
) -> Floats:
    """The slopes of a function at some points, as points by axes (by outputs).

    Args:
        function: Takes the number of the point that each row was moved from, and the rows. It
            returns a value or a vector of values per row.
        steps: How far to move along each axis, up or down. A step of 0 costs nothing, and gives
            a slope of 0.
        values: The function's values at the points. Without them the differences are central,
            over half a step to either side, at twice the cost.
        rows: The most rows in one call of the function.
    """
    steps = np.broadcast_to(steps, points.shape)
    origin, axis = steps.nonzero()
    block = rows or call_rows(points.shape[1])

    def moved(part: slice, share: float) -> Floats:
        trial = points[origin[part]]
        trial[np.arange(len(trial)), axis[part]] += share * steps[origin[part], axis[part]]
        return function(origin[part], trial)

    rises = []
    for start in range(0, len(origin), block):
        part = slice(start, start + block)
        if values is None:
            ahead, behind = moved(part, 0.5), moved(part, -0.5)
        else:
            ahead, behind = moved(part, 1.0), values[origin[part]]
        with np.errstate(invalid="ignore", over="ignore"):
            rises.append(((ahead - behind).T / steps[origin[part], axis[part]]).T)
    found = (
        np.concatenate(rises)
        if rises
        else np.zeros((0, *(() if values is None else values.shape[1:])))
    )
    slopes = np.zeros((*points.shape, *found.shape[1:]))
    slopes[origin, axis] = found
    return slopes
