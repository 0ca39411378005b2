"""First-order estimates of what pinches take from a range, for thousands of them at once."""

from functools import partial

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.optimizers import Boxes, best_walkers, scores


def first_order_losses(base: Boxes, lower: Floats, upper: Floats) -> Floats:
    """How far each extreme moves in if one axis alone is confined to ``lower`` and ``upper``.

    The other axes stay where they are, though a new search might win some of it back with them.
    The result is ends by boxes by axes. A stepped output loses the share that its guide does.
    """
    shares = base.along_guide(partial(_shares_lost, lower=lower, upper=upper))
    return shares * base.span()[:, None]


def _shares_lost(base: Boxes, lower: Floats, upper: Floats) -> Floats:
    best = best_walkers(base)
    box, unit, sign = best.box, best.unit, best.sign[:, None]
    target = np.clip(unit, base.units(box, lower[box]), base.units(box, upper[box]))
    moved = (target != unit) & base.wide[box] & ~base.failed[box, None]
    moved &= (base.extremes[0] < base.extremes[1])[box, None]
    losses, values = np.zeros(unit.shape), best.sign * best.score
    if not base.has_gradient:
        point, axis = moved.nonzero()
        found = base.probe(box, unit, point, axis, target[point, axis])
        losses[point, axis] = best.score[point] - scores(best.sign[point], found)
    elif (rows := np.flatnonzero(moved.any(axis=1))).size:
        slopes = np.zeros(unit.shape)
        slopes[rows] = base.slopes(box[rows], unit[rows], values[rows])
        # At an optimum inside the box the slope is 0, so that at the far end counts too.
        inside = moved & (unit > 0) & (unit < 1)
        rows = np.flatnonzero(inside.any(axis=1))
        far = base.slopes(box[rows], np.where(inside, target, unit)[rows], values[rows])
        slopes[rows] += inside[rows] * (far - slopes[rows]) / 2
        losses = sign * slopes * (unit - target) * moved
    span = np.maximum(base.span()[box, None], 1e-300)
    return (np.clip(losses, 0, span) / span).reshape(2, base.count, base.dimension)


def summed_by_group(losses: Floats, imprecise: Bools, groups: list[Ints]) -> Floats:
    """Losses by axis as losses by group: ends by groups by boxes."""
    rows = np.repeat(np.arange(len(groups)), [len(columns) for columns in groups])
    members = scipy.sparse.csr_array(
        (np.ones(len(rows)), (rows, np.concatenate(groups))), (len(groups), len(imprecise))
    )[:, np.flatnonzero(imprecise)]
    return np.array([members @ side.T for side in losses])
