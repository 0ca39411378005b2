"""The range of any batched function over one box, for analyses that do not slice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.analyses.optimizers._boxes import NUDGE, Boxes
from uqgrid.analyses.optimizers._optimizer import Optimizer


class FunctionRange(NamedTuple):
    """The extremes that a search attained, and where.

    Attributes:
        failed: Whether the function gave NaN anywhere. The extremes are of its other values.
        doubtful: Whether independent starts disagreed, or the search ran out of evaluations.
    """

    least: float
    greatest: float
    least_at: Floats
    greatest_at: Floats
    failed: bool
    doubtful: bool


def function_range(
    function: Callable[[Floats], Floats],
    lower: Floats,
    upper: Floats,
    optimizer: Optimizer,
    rng: np.random.Generator,
    *,
    gradient: Callable[[Floats], Floats] | None = None,
    starts: Floats | None = None,
    nudge: float = NUDGE,
) -> FunctionRange:
    """Search the finite box from ``lower`` to ``upper``.

    Args:
        function, gradient: Take rows of points, and return a value or a row of slopes for each.
        starts: Rows of points to try first. The search goes on from the best of them.
        nudge: The step of finite differences, as a share of the box's width. A noisy or stepped
            function needs about 0.05.
    """
    boxes = Boxes(
        lambda _, points: function(points),
        lower[None],
        upper[None],
        [rng],
        gradient=None if gradient is None else lambda _, points: gradient(points),
        nudge=nudge,
    )
    if starts is not None and len(starts):
        box = np.zeros(len(starts), np.intp)
        boxes.evaluate(box, boxes.units(box, starts))
    if boxes.wide.any():
        optimizer.search_boxes(boxes)
    else:
        boxes.evaluate(np.zeros(1, np.intp), np.zeros((1, boxes.dimension)))
    least, greatest = boxes.extremes[:, 0].tolist()
    least_at, greatest_at = boxes.points(np.zeros(2, np.intp), boxes.positions[:, 0])
    doubtful = boxes.scattered[0] > 1 or boxes.cut_short[0] or boxes.doubt[0] > 0.01
    return FunctionRange(
        least, greatest, least_at, greatest_at, bool(boxes.failed[0]), bool(doubtful)
    )
