"""Coordinate search from several starts."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.optimizers._ascent import ascend
from uqgrid.analyses.optimizers._boxes import NOISE, NUDGE, Boxes, scores
from uqgrid.analyses.optimizers._climb import Sweep, advance, combine
from uqgrid.analyses.optimizers._optimizer import Optimizer
from uqgrid.analyses.optimizers._starts import (
    Survey,
    first_look,
    more_starts,
    spread_points,
    values_at,
)
from uqgrid.analyses.optimizers._walkers import (
    Walkers,
    best_walkers,
    count_scatter,
    keep_peaks,
    walkers_at,
)

_ENDS = np.array([0.0, 1.0])
_COARSE = np.linspace(0, 1, 3)
_SCAN = np.linspace(0, 1, 9)
_FINE_SCAN = np.linspace(0, 1, 49)
_FEW_AXES = 5
# A closer scan that widens the range by this share has found another optimum.
_WAVY = 0.01
# The random points that a search screens: for each start, and at first for each axis.
_SCREENED_PER_START, _SCREENED_PER_AXIS = 64, 32
_NUDGES = np.array([-NUDGE, NUDGE])
_STRIDES = np.array([0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0])
_CLIMB_ROUNDS = 8
_POLISH_ROUNDS, _RIDGE_ROUNDS = 30, 40
# How far off a kink the first slopes are taken.
_ASIDE = 0.01
# A round that gains less than this share of the box's range is the last.
_SMALL_GAIN = 1e-6


class CoordinateSearch(Optimizer):
    """Climbs along the axes from several starts, then polishes the best, along ridges too.

    Args:
        starts: How many points to start from in each slice, for the minimum and the maximum alike.
    """

    starts: int = Field(default=16, ge=1, kw_only=False)

    def search_boxes(self, boxes: Boxes) -> None:
        search_axes(boxes, self.starts)

    def box_workload(self, dimension: int, has_gradient: bool) -> Workload:
        # A monotone model takes the first, and one with kinks the second.
        plain, kinked = 50 * dimension, self.starts * (75 + 4 * dimension)
        return Workload(
            evaluations=float(min(plain, kinked) * kinked) ** 0.5,
            memory=8 * _SCREENED_PER_START * self.starts * dimension,
            setting=f"starts = {self.starts:,}",
        )

    def improve_boxes(self, boxes: Boxes) -> None:
        none = np.zeros(boxes.wide.shape, bool)
        doubtful = boxes.unsettled | ((boxes.positions % 1 > 0).any(axis=0) & boxes.wide)
        polish(boxes, best_walkers(boxes), none, doubtful)
        # The other axes have only ever sloped one way. One small step tells whether they still do.
        walkers = best_walkers(boxes)
        sweep, rest = Sweep.at(walkers), (boxes.wide & ~doubtful)[walkers.box]
        sweep.extend(boxes, walkers, (rest, walkers.unit[rest][:, None] + _NUDGES))
        polish(boxes, walkers[(sweep.target != walkers.unit).any(axis=1)], none)
        _follow_ridges(boxes)


def search_axes(
    boxes: Boxes, starts: int, breed: Callable[[Boxes, Walkers], None] | None = None
) -> Bools:
    """Search from ``starts`` points, and let ``breed`` work on the walkers before the polish.

    Returns the boxes in which a first look showed the function to be monotone, and was enough.
    """
    screened = _SCREENED_PER_START * starts * (starts >= 8)
    at_first = min(_SCREENED_PER_AXIS * boxes.dimension, screened // 2)
    plain = np.zeros(boxes.count, bool)
    boxes.try_peaks()
    # Slopes cost an evaluation for each axis, and there are none where nothing changes.
    if boxes.dimension > _SCREENED_PER_AXIS:
        values_at(boxes, spread_points(boxes, 3 + _SCREENED_PER_AXIS))
        flat = boxes.extremes[0] == boxes.extremes[1]
        boxes.apply(lambda part: values_at(part, spread_points(part, 3 + screened)), flat)
        plain = boxes.extremes[0] == boxes.extremes[1]
    rows = np.flatnonzero(~plain)

    def look(part: Boxes) -> None:
        found = first_look(part, starts, at_first)
        plain[rows] = done = _monotone(part, found) & (screened > 0)
        part.apply(lambda rest: climb(rest, found.of(~done)), ~done)

    def climb(part: Boxes, found: Survey) -> None:
        walkers = _explore(part, more_starts(part, found, starts, screened - at_first))
        if breed:
            breed(part, walkers)
        polish(part, best_walkers(part), part.unsettled)
        _look_for_waves(part)
        _follow_ridges(part)

    boxes.apply(look, ~plain)
    return plain


def _monotone(boxes: Boxes, found: Survey) -> Bools:
    """The boxes in which each axis slopes one way at every start, and no point beat its corners."""
    rises, falls = found.rises.all(axis=1), found.falls.all(axis=1)
    steady = (found.rises.any(axis=1) == rises) & (found.falls.any(axis=1) == falls)
    corners = walkers_at(boxes, np.array([~rises, rises], float)[:, :, None])
    beaten = boxes.gains(corners.box, best_walkers(boxes).score, corners.score) > 0
    return np.asarray((steady & ~(rises & falls)).all(axis=1) & ~beaten.reshape(2, -1).any(axis=0))


def _explore(boxes: Boxes, found: Survey) -> Walkers:
    """Climb coarsely from each start, along the axes that have turned out to be unsettled.

    Returns the walkers, ordered by direction, box and start.
    """
    rises, falls = (seen.any(axis=1, keepdims=True) for seen in (found.rises, found.falls))
    settled, unsettled = (rises != falls) & ~boxes.unsettled[:, None], boxes.unsettled
    walkers = walkers_at(boxes, np.where(settled, np.array([falls, rises]), found.unit))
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
    keep_peaks(boxes, walkers)
    # Walkers that stop inside the box are caught on kinks, and say nothing of other optima.
    count_scatter(boxes, walkers[_interior(unsettled, walkers).sum(axis=1) == 0])
    return walkers


def _look_for_waves(boxes: Boxes) -> None:
    """Scan the axes more closely in boxes that have a best point inside them.

    The polish tries a settled axis only at its ends, and many unsettled ones only coarsely. A box
    in which that stepped over a better optimum is `scattered`.
    """
    best, before = best_walkers(boxes), boxes.span()
    inside = _interior(boxes.unsettled, best).any(axis=1)
    walkers = best[np.isin(best.box, best.box[inside])]
    unsettled, sweep = boxes.unsettled[walkers.box], Sweep.at(walkers)
    coarse = unsettled & (unsettled.sum(axis=1, keepdims=True) > _FEW_AXES)
    sweep.extend(
        boxes, walkers, (coarse, _FINE_SCAN), (boxes.wide[walkers.box] & ~unsettled, _SCAN)
    )
    far = abs(sweep.target - walkers.unit) > _FINE_SCAN[2]
    np.logical_or.at(boxes.unsettled, walkers.box, far)
    polish(boxes, walkers[np.asarray(far.any(axis=1))], boxes.unsettled, fine=True)
    boxes.scattered += boxes.span() > before * (1 + _WAVY)


def _follow_ridges(boxes: Boxes) -> None:
    """Free the best points that may be caught on a kink, where no move along one axis gains."""
    before = best_walkers(boxes)
    inside = _interior(boxes.wide & ~boxes.whole, before)
    caught = inside.any(axis=1) & (boxes.wide[before.box].sum(axis=1) > 1)
    aside = inside[caught] * _ASIDE * np.cos(np.arange(boxes.dimension) ** 2)
    walkers = before[caught]
    walkers.unit = np.clip(walkers.unit + aside, 0, 1)
    walkers.score = scores(walkers.sign, boxes.evaluate(walkers.box, walkers.unit))
    ascend(boxes, walkers, rounds=_RIDGE_ROUNDS, tolerance=1e-4, rough=1e-4, radius=0.5)
    now = best_walkers(boxes)
    gained = boxes.gains(now.box, now.score, before.score) > _SMALL_GAIN / NOISE
    polish(boxes, now[gained], boxes.unsettled)


def polish(
    boxes: Boxes, walkers: Walkers, unsettled: Bools, axes: Bools | None = None, fine: bool = False
) -> None:
    """Move walkers until no axis offers a gain.

    They move along each box's ``axes``, by default all that have a width. The ``unsettled``
    ones are scanned: finely if they are few, or with ``fine``.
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
        few = (scanned.sum(axis=1, keepdims=True) <= _FEW_AXES) | fine
        scans = (scanned & few, _FINE_SCAN), (scanned & ~few, _SCAN), (wide & ~scanned, _ENDS)
        sweep.extend(boxes, walkers, *scans, nudged)
        inside = (sweep.target != walkers.unit) & (sweep.target > 0) & (sweep.target < 1)
        sweep.extend(boxes, walkers, (inside & ~scanned, _SCAN))
        sweep.zoom(boxes, walkers, inside, _SCAN[1])
        combine(boxes, walkers, sweep)

        bent = np.flatnonzero(_interior(axes, walkers).sum(axis=1) > 1)
        _extrapolate(boxes, walkers, bent, earlier[bent])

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
