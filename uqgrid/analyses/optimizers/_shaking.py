"""Looking for a regime that borders on the best point, and that hardly any random point lies in.

A line may bind only if a handful of loads around it are all at one end. So a few axes of the best
point are flipped at a time. A tangent plane there that passes below the best point belongs to
another hill, which may be the higher one.
"""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, most_unlike
from uqgrid.analyses.optimizers._ascent import ascend
from uqgrid.analyses.optimizers._boxes import Boxes, scores
from uqgrid.analyses.optimizers._walkers import Walkers, best_walkers

# The shakes of each end: so many per axis whose slope turns, and at most so many times all axes.
_PER_AXIS, _ENTRIES = 3, 2**16
_FEWEST_FLIPS, _MOST_FLIPS = 3, 16
_SHAKES_PER_CLIMB = 16
_ROUNDS, _RADIUS = 20, 0.5
# By this share of the range a plane must pass below the best point.
_BELOW = 1e-3


def shake(boxes: Boxes, turning: Bools) -> tuple[Walkers, Floats]:
    """Climb the hills found along each box's ``turning`` axes. Also returns what `ascend` does."""
    best = best_walkers(boxes)
    counts = np.minimum(_PER_AXIS * turning.sum(axis=1), _ENTRIES // boxes.dimension)
    end = np.arange(len(best)).repeat(counts[best.box])
    at = best[end]
    if not len(at):
        return at, np.zeros(0)
    flips = np.concatenate([_flips(boxes.rngs[b], turning[b], counts[b]) for b in best.box])
    unit = boxes.nearest(at.box, np.where(flips, 1 - at.unit, at.unit))
    values = boxes.evaluate(at.box, unit)
    slopes = boxes.slopes(at.box, unit, values)
    shaken = Walkers(at.box, at.sign, unit, scores(at.sign, values))
    span = boxes.span()[at.box]
    gap = shaken.score - at.score + at.sign * (slopes * (at.unit - unit)).sum(axis=1)
    chosen = []
    for each in np.unique(end):
        rows = np.flatnonzero((end == each) & (gap < -_BELOW * span) & (span > 0))
        usual = np.median(slopes[end == each], axis=0)
        climbs = -(-counts[best.box[each]] // _SHAKES_PER_CLIMB)
        jumps = (slopes[rows] - usual) / span[rows, None]
        chosen.append(rows[most_unlike(jumps, climbs, decimals=4, apart_from=0.0)])
    climbers = shaken[rows := np.concatenate(chosen)]
    return climbers, ascend(boxes, climbers, slopes[rows], rounds=_ROUNDS, radius=_RADIUS)


def _flips(rng: np.random.Generator, turning: Bools, count: int) -> Bools:
    """Which axes each shake flips: any, or neighbours, since those are often near in a grid."""
    flips, axes = np.zeros((count, len(turning)), bool), np.arange(turning.sum())
    if count:
        sizes = _FEWEST_FLIPS * (_MOST_FLIPS / _FEWEST_FLIPS) ** rng.random((count, 1))
        sizes *= min(len(axes) / (2 * _MOST_FLIPS), 1)
        places = len(axes) * rng.random((count, len(axes)))
        places[::2] = (axes - places[::2, :1]) % len(axes)
        flips[:, turning] = places < np.maximum(sizes, 1)
    return flips
