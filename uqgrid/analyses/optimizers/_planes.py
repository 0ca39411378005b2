"""Climbing where several kinks meet, by gradient sampling.

A ridge of one kink has two slopes. Where many limits bind, the way up must rise on every face
nearby, so tangent planes are taken at random points around, and a linear program finds that way.
"""

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats
from uqgrid.analyses.optimizers._boxes import NOISE, NUDGE, Boxes, Walkers, scores
from uqgrid.analyses.optimizers._climb import advance

_PLANES = 16
_ROUNDS = 16
_STEPS = 0.5 ** np.arange(6)
# How far around the planes are taken, as a share of the box's width: at first, and at the least.
_RADII = 0.15, 0.01
_SHRINK = 2.5
# A move may reach this many radii.
_REACH = 4
# A round that gains less than this share of the box's range shrinks the radius.
_SMALL_GAIN = 1e-4


def climb_planes(boxes: Boxes, walkers: Walkers, axes: Bools) -> None:
    """Move each walker along its own ``axes``, for as long as the planes show a way up."""
    radius = np.full(len(walkers), _RADII[0])
    for _ in range(_ROUNDS):
        if not (going := np.flatnonzero(radius >= _RADII[1])).size:
            return
        before = walkers[going]
        move = _moves(boxes, before, axes[going], radius[going])
        ahead = np.clip(before.unit[:, None] + _STEPS[:, None] * move[:, None], 0, 1)
        advance(boxes, walkers, np.repeat(going, len(_STEPS)), ahead.reshape(-1, boxes.dimension))
        gain = boxes.gains(before.box, walkers.score[going], before.score) * NOISE
        radius[going[gain < _SMALL_GAIN]] /= _SHRINK


def _moves(boxes: Boxes, walkers: Walkers, axes: Bools, radius: Floats) -> Floats:
    """For each walker, the move that rises most on the lowest of its planes."""
    owner = np.repeat(np.arange(len(walkers)), _PLANES)
    around, shape = walkers[owner], (_PLANES, boxes.dimension)
    offset = np.vstack([boxes.rngs[box].uniform(-1, 1, shape) for box in walkers.box])
    around.unit = np.clip(around.unit + offset * (radius[:, None] * axes)[owner], 0, 1)
    around.score = scores(around.sign, boxes.evaluate(around.box, around.unit))

    point, axis = axes[owner].nonzero()
    step = np.where(around.unit[point, axis] < 0.5, NUDGE, -NUDGE)
    values = boxes.probe(around.box, around.unit, point, axis, around.unit[point, axis] + step)
    rise = boxes.gains(around.box[point], scores(around.sign[point], values), around.score[point])
    slopes = np.zeros(around.unit.shape)
    slopes[point, axis] = rise * NOISE / step
    height = boxes.gains(around.box, around.score, walkers.score[owner]) * NOISE
    # A plane that passes far from the walker, above or below, says little of the ground there.
    gap = np.abs(height + (slopes * (walkers.unit[owner] - around.unit)).sum(axis=1))

    moves = np.zeros(walkers.unit.shape)
    for row, own in enumerate(axes):
        planes, at = owner == row, walkers.unit[row, own]
        limits = np.clip([-at, 1 - at], -_REACH * radius[row], _REACH * radius[row])
        best = scipy.optimize.linprog(
            np.r_[np.zeros(len(at)), -1],
            A_ub=np.c_[-slopes[planes][:, own], np.ones(_PLANES)],
            b_ub=gap[planes],
            bounds=[*limits.T, (None, None)],
        )
        if best.success:
            moves[row, own] = best.x[:-1]
    return moves
