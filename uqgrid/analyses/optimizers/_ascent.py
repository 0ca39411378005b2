"""Following slopes to a local optimum, along kinks too.

A walker keeps the tangent planes of the points that it has tried, and next tries the point near
it that is highest on the lowest of them. On a plain slope that is a corner, reached in one step.
At a kink, as where a dispatch changes, the planes of both sides lead along the ridge. This is a
cutting-plane method with a trust region.
"""

from dataclasses import dataclass, fields

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.optimizers._boxes import Boxes, scores
from uqgrid.analyses.optimizers._planes import best_moves
from uqgrid.analyses.optimizers._tangents import Tangents
from uqgrid.analyses.optimizers._walkers import (
    Walkers,
    best_scores,
)

_PLANES = 10
_LEAST_RADIUS = 1e-3
# Differences taken on a kink mix its two sides, so points are moved off it by this share of a step.
_JITTER = 0.01
# A search that is short of evaluations shares them out over this many more steps.
_STEPS_AHEAD = 4
# Walkers that end within this share of the range may be at one optimum.
ROUGH = 0.01


@dataclass
class _Bundles:
    """What each walker that is still going knows of the ground around it.

    Attributes:
        walker: Its number.
        planes: Slopes of its score, as walkers by planes by axes. The first is at its position.
        gaps: How far above it each plane passes; inf for one that has been dropped.
        radius: How far it may move along each axis.
    """

    walker: Ints
    planes: Floats
    gaps: Floats
    radius: Floats

    def __getitem__(self, chosen: Bools) -> "_Bundles":
        return _Bundles(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def add(self, plane: Floats, gap: Floats, moved: Bools, weights: Floats) -> None:
        """Take in a plane, in place of the one that mattered least if there is no room."""
        if self.planes.shape[1] < _PLANES:
            self.planes = np.concatenate([self.planes, plane[:, None]], axis=1)
            self.gaps, slot = np.c_[self.gaps, gap], np.full(len(gap), -1)
        else:
            slot = np.where(np.isfinite(self.gaps), weights, -1)[:, 1:].argmin(axis=1) + 1
        each = np.arange(len(gap))
        self.planes[each, slot], self.gaps[each, slot] = self.planes[:, 0], self.gaps[:, 0]
        slot = np.where(moved, 0, slot)
        self.planes[each, slot], self.gaps[each, slot] = plane, gap


def ascend(
    boxes: Boxes,
    walkers: Walkers,
    slopes: Floats | None = None,
    *,
    rounds: int = 30,
    tolerance: float = 5e-4,
    rough: float = ROUGH,
    radius: float = 1.0,
    tangents: Tangents | None = None,
) -> Floats:
    """Move walkers until their planes promise less than ``tolerance`` of their box's range.

    One that can hardly catch up with the best point stops at ``rough``.
    ``slopes`` are the function's at their positions, if known. ``tangents`` are given each
    new plane. Returns the share of the range that each walker was still promised
    when it had to stop for lack of evaluations or rounds.
    """
    count = len(walkers)
    if slopes is None:
        values = walkers.sign * walkers.score
        slopes = affordable_slopes(boxes, walkers.box, walkers.unit, values, np.inf + walkers.unit)
    first = (slopes * walkers.sign[:, None])[:, None]
    known = _Bundles(np.arange(count), first, np.zeros((count, 1)), np.full(count, radius))
    promised = np.zeros(count)
    for step in range(rounds + 1 if count else 0):
        at, reach = walkers[known.walker], known.radius[:, None]
        room = np.maximum(-at.unit, -reach), np.minimum(1 - at.unit, reach)
        move, weights = best_moves(known.planes, known.gaps, *room)
        hoped = (known.gaps + (known.planes @ move[..., None])[..., 0]).min(axis=1)
        span = np.maximum(boxes.span()[at.box], hoped)
        lag = best_scores(boxes, at) - at.score
        wanted = hoped > np.where(hoped < 4 * lag, rough, tolerance) * span
        wanted &= (known.radius > _LEAST_RADIUS) & ~boxes.failed[at.box]
        going = wanted.copy()
        going[wanted] = (boxes.allowance(at.box[wanted]) >= 1) & (step < rounds)
        stopped = wanted & ~going
        promised[known.walker[stopped]] = hoped[stopped] / span[stopped]
        if not going.any():
            break
        known, at = known[going], at[going]
        trial = _landing(boxes, at, move[going], step)
        small = tolerance * span[going]
        _try(boxes, walkers, known, trial, hoped[going], weights[going], small, tangents)
    return promised


def _landing(boxes: Boxes, at: Walkers, move: Floats, step: int) -> Floats:
    trial = at.unit + move
    if not boxes.has_gradient:
        pattern = np.sin((step + 1) * (2.4 + np.arange(boxes.dimension)) ** 2)
        inside = (trial > 0) & (trial < 1) & boxes.wide[at.box]
        trial += inside * pattern * _JITTER * np.abs(move).max(axis=1, keepdims=True)
    return boxes.nearest(at.box, np.clip(trial, 0, 1))


def _try(
    boxes: Boxes,
    walkers: Walkers,
    known: _Bundles,
    trial: Floats,
    hoped: Floats,
    weights: Floats,
    small: Floats,
    tangents: Tangents | None,
) -> None:
    """Evaluate a point for each walker, go there if it is better, and learn its plane."""
    at = walkers[known.walker]
    move, sign = trial - at.unit, at.sign[:, None]
    values = boxes.evaluate(at.box, trial)
    # Where evaluations are short, the axes that matter most and have turned before come first.
    turned = (known.planes > 0).any(axis=1) & (known.planes < 0).any(axis=1)
    urgency = np.abs(known.planes).max(axis=1) * (1 + 9 * turned)
    plane = sign * affordable_slopes(
        boxes, at.box, trial, values, urgency, sign * known.planes[:, 0]
    )
    if tangents:
        tangents.add(at.box, trial, values, sign * plane)
    score = scores(at.sign, values)
    moved, gain = boxes.gains(at.box, score, at.score) > 0, score - at.score
    walkers.unit[known.walker[moved]] = trial[moved]
    walkers.score[known.walker[moved]] = score[moved]

    gap = np.where(moved, 0, gain - (plane * move).sum(axis=1))
    known.gaps[moved] += ((known.planes @ move[..., None])[..., 0] - gain[:, None])[moved]
    grown = np.where(gain > hoped / 2, np.minimum(2 * known.radius, 1), known.radius)
    shrunk = np.abs(move).max(axis=1) * np.where(gap < -small, 0.4, 0.8)
    known.radius = np.where(moved, grown, shrunk)
    known.add(plane, gap, moved, weights)
    # A plane that passes below the walker belongs to another hill.
    known.gaps = np.where(known.gaps < -small[:, None], np.inf, np.abs(known.gaps))


def affordable_slopes(
    boxes: Boxes,
    box: Ints,
    unit: Floats,
    values: Floats,
    urgency: Floats,
    old: Floats | float = 0.0,
) -> Floats:
    """Slopes along the most urgent axes that the evaluations left allow, and else the ``old``.

    An infinite urgency may use up all but two evaluations.
    """
    left, wide = boxes.allowance(box), boxes.wide[box]
    slopes = np.array(np.broadcast_to(old, unit.shape), float)
    if boxes.has_gradient:
        some = left >= 1
        slopes[some] = boxes.slopes(box[some], unit[some], values[some])
        return slopes
    share = np.maximum(left // _STEPS_AHEAD, np.minimum(left - 1, 4))
    most = np.where(np.isinf(urgency).any(axis=1), left - 2, share)
    if (most < wide.sum(axis=1)).any():
        order = np.argsort(np.where(wide, -urgency, 1), axis=1, kind="stable")
        wide = wide & (np.argsort(order, axis=1) < most[:, None])
    return np.where(wide, boxes.slopes(box, unit, values, wide), slopes)
