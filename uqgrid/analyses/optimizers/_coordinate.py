"""Coordinate search from several starts."""

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.optimizers._boxes import NOISE, NUDGE, Boxes, Walkers, scores
from uqgrid.analyses.optimizers._climb import Sweep, advance, combine
from uqgrid.analyses.optimizers._optimizer import Optimizer
from uqgrid.analyses.optimizers._planes import climb_planes
from uqgrid.analyses.optimizers._ridges import follow_ridges
from uqgrid.analyses.optimizers._starts import choose_starts

_ENDS = np.array([0.0, 1.0])
_COARSE = np.linspace(0, 1, 3)
_SCAN = np.linspace(0, 1, 9)
_FINE_SCAN = np.linspace(0, 1, 49)
_FEW_AXES = 5
# Each kink through an optimum keeps about one axis off its ends.
_MANY_KINKS = 3
_NUDGES = np.array([-NUDGE, NUDGE])
_STRIDES = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0])
_CLIMB_ROUNDS = 8
_POLISH_ROUNDS = 30
# A round that gains less than this share of the box's range is the last.
_SMALL_GAIN = 1e-6


class CoordinateSearch(Optimizer):
    """Climbs along the axes from several starts, then polishes the best, along ridges too.

    Args:
        starts: How many points to start from in each slice, for the minimum and the maximum alike.
    """

    starts: int = Field(default=16, ge=1, kw_only=False)

    def search_boxes(self, boxes: Boxes) -> None:
        explore(boxes, self.starts)
        finish(boxes)

    def improve_boxes(self, boxes: Boxes) -> None:
        none = np.zeros(boxes.wide.shape, bool)
        doubtful = boxes.unsettled | ((boxes.positions % 1 > 0).any(axis=0) & boxes.wide)
        polish(boxes, boxes.best(), none, doubtful)
        # The other axes have only ever sloped one way. One small step tells whether they still do.
        walkers = boxes.best()
        sweep, rest = Sweep.at(walkers), (boxes.wide & ~doubtful)[walkers.box]
        sweep.extend(boxes, walkers, (rest, walkers.unit[rest][:, None] + _NUDGES))
        polish(boxes, walkers[(sweep.target != walkers.unit).any(axis=1)], none)


def explore(boxes: Boxes, starts: int) -> Walkers:
    """Climb coarsely from ``starts`` points in each box.

    Returns the walkers, ordered by direction, box and start. Only the axes that turn out to be
    unsettled are climbed along.
    """
    unit, slopes = choose_starts(boxes, starts)
    rises, falls = (slopes > 0).any(axis=(1, 3)), (slopes < 0).any(axis=(1, 3))
    unsettled = boxes.unsettled = np.asarray(rises & falls)

    box = np.tile(np.repeat(np.arange(boxes.count), starts), 2)
    sign = np.repeat([-1.0, 1.0], len(box) // 2)
    unit = np.tile(unit.reshape(-1, boxes.dimension), (2, 1))
    settled = np.asarray(rises != falls)[box]
    unit[settled] = (np.asarray(rises)[box] == (sign > 0)[:, None])[settled]
    walkers = Walkers(box, sign, unit, scores(sign, boxes.evaluate(box, unit)))

    climbing = np.arange(len(walkers))
    for _ in range(_CLIMB_ROUNDS):
        active = walkers[climbing]
        sweep = Sweep.at(active)
        sweep.extend(boxes, active, (unsettled[active.box], _COARSE))
        moved = combine(boxes, active, sweep)
        walkers.unit[climbing], walkers.score[climbing] = active.unit, active.score
        climbing = climbing[moved]
        if not climbing.size:
            break
    boxes.keep_peaks(walkers)
    return walkers


def finish(boxes: Boxes) -> None:
    """Polish the best points, and free those that may be caught between several kinks."""
    polish(boxes, boxes.best(), boxes.unsettled)
    walkers = boxes.best()
    caught = _interior(boxes.wide, walkers).sum(axis=1) >= _MANY_KINKS
    walkers = walkers[caught & ~boxes.failed[walkers.box]]
    before = walkers.score.copy()
    climb_planes(boxes, walkers, boxes.unsettled[walkers.box] | _interior(boxes.wide, walkers))
    polish(boxes, walkers[walkers.score > before], boxes.unsettled)


def polish(boxes: Boxes, walkers: Walkers, unsettled: Bools, axes: Bools | None = None) -> None:
    """Move walkers until no axis, and no ridge between axes, offers a gain.

    They move along each box's ``axes``, by default all that have a width.
    """
    axes = boxes.wide if axes is None else axes
    earlier = walkers.unit.copy()
    for _ in range(_POLISH_ROUNDS):
        if not len(walkers):
            return
        before = walkers[np.arange(len(walkers))]
        wide, scanned = axes[walkers.box], unsettled[walkers.box]
        sweep = Sweep.at(walkers)
        nudged = wide, walkers.unit[wide][:, None] + _NUDGES
        few = scanned.sum(axis=1, keepdims=True) <= _FEW_AXES
        scans = (scanned & few, _FINE_SCAN), (scanned & ~few, _SCAN), (wide & ~scanned, _ENDS)
        sweep.extend(boxes, walkers, *scans, nudged)
        inside = (sweep.target != walkers.unit) & (sweep.target > 0) & (sweep.target < 1)
        sweep.extend(boxes, walkers, (inside & ~scanned, _SCAN))
        sweep.zoom(boxes, walkers, inside, _SCAN[1])
        combine(boxes, walkers, sweep)

        bent = np.flatnonzero(_interior(axes, walkers).sum(axis=1) > 1)
        _extrapolate(boxes, walkers, bent, earlier[bent])
        follow_ridges(boxes, walkers, _interior(axes, walkers), axes)

        gain = boxes.gains(walkers.box, walkers.score, before.score)
        going = gain > _SMALL_GAIN / NOISE
        walkers, earlier = walkers[going], before.unit[going]


def _interior(axes: Bools, walkers: Walkers) -> Bools:
    return axes[walkers.box] & (walkers.unit > 0) & (walkers.unit < 1)


def _extrapolate(boxes: Boxes, walkers: Walkers, chosen: Ints, earlier: Floats) -> None:
    """Go on in the direction of the last two rounds, which cuts short the zigzag in a valley."""
    unit = walkers.unit[chosen]
    ahead = np.clip(unit[:, None] + _STRIDES[:, None] * (unit - earlier)[:, None], 0, 1)
    advance(boxes, walkers, np.repeat(chosen, len(_STRIDES)), ahead.reshape(-1, boxes.dimension))
