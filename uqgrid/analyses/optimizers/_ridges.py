"""Following a ridge: a kink across the axes, on which no move along one axis can gain.

Dispatch makes risk piecewise linear, and its optima often lie on such kinks.
"""

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid.analyses.optimizers._boxes import NUDGE, Boxes, Walkers, scores
from uqgrid.analyses.optimizers._climb import advance

# How far to either side of the kink the two slopes are measured.
_ASIDE = np.array([-100 * NUDGE, 100 * NUDGE])
_STEPS = 0.5 ** np.arange(7)
_RIDGES_PER_WALKER = 3


def follow_ridges(boxes: Boxes, walkers: Walkers, stuck: Bools, axes: Bools) -> None:
    """Take the axes in ``stuck`` to end on a kink, and try the best direction along it.

    That direction is sought among each box's ``axes``.
    """
    walker, axis = (stuck & (stuck.cumsum(axis=1) <= _RIDGES_PER_WALKER)).nonzero()
    if not walker.size:
        return
    sides = walkers[np.repeat(walker, 2)]
    crossing = np.arange(len(sides)), np.repeat(axis, 2)
    sides.unit[crossing] = np.clip(sides.unit[crossing] + np.tile(_ASIDE, len(walker)), 0, 1)
    sides.score = scores(sides.sign, boxes.evaluate(sides.box, sides.unit))

    side, along = axes[sides.box].nonzero()
    inward = np.where(sides.unit[side, along] < 0.5, 1, -1)
    values = boxes.probe(
        sides.box, sides.unit, side, along, sides.unit[side, along] + inward * NUDGE
    )
    gains = boxes.gains(sides.box[side], scores(sides.sign[side], values), sides.score[side])
    slopes = np.zeros(sides.unit.shape)
    slopes[side, along] = inward * gains

    unit = walkers.unit[walker]
    move = _best_move(slopes[0::2], slopes[1::2], -unit, 1 - unit)
    ahead = np.clip(unit[:, None] + _STEPS[:, None] * move[:, None], 0, 1)
    advance(boxes, walkers, np.repeat(walker, len(_STEPS)), ahead.reshape(-1, boxes.dimension))


def _best_move(one: Floats, other: Floats, least: Floats, most: Floats) -> Floats:
    """Per row, the move within bounds that maximises ``min(one @ move, other @ move)``.

    By duality it is best for some blend of the two slopes, which bisection finds.
    """

    def corner(share: Floats) -> tuple[Floats, Floats]:
        blend = share * one + (1 - share) * other
        move = np.where(blend > 0, most, np.where(blend < 0, least, 0))
        return move, ((one - other) * move).sum(axis=1, keepdims=True)

    low, high = np.zeros((len(one), 1)), np.ones((len(one), 1))
    for _ in range(16):
        middle = (low + high) / 2
        above = corner(middle)[1] > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    (first, lead), (second, lag) = corner(low), corner(high)
    share = np.clip(lead / np.where(lead == lag, 1, lead - lag), 0, 1)
    return first + share * (second - first)
