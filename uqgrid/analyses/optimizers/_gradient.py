"""A search that follows slopes, on a budget if one is set."""

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Bools, Floats
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.optimizers._ascent import affordable_slopes, ascend
from uqgrid.analyses.optimizers._boxes import Boxes, scores
from uqgrid.analyses.optimizers._optimizer import Optimizer
from uqgrid.analyses.optimizers._starts import spread_points, surprising
from uqgrid.analyses.optimizers._tangents import Tangents
from uqgrid.analyses.optimizers._walkers import (
    Walkers,
    best_walkers,
    keep_peaks,
)

_RESTARTS = 12
# Restarts end after this many in a row that gain less than this share of the range.
_PATIENCE, _SMALL_GAIN = 3, 1e-3
# The points that a restart chooses from. With a cap they are a quarter of it, up to the second.
_SCREENED, _MOST_SCREENED = 32, 128
# A climb that was still promised this share of the range has been cut short.
_CUT_SHORT = 0.03
_IMPROVING_ROUNDS = 6
# A cap that affords this many sets of differences keeps three fifths back for other regimes.
_ROOMY = 12


class GradientSearch(Optimizer):
    """Follows slopes from the centre of each slice, then from points that lie off those slopes.

    It suits a costly model. The slopes come from the model's ``gradient``, or else from
    differences, which take an evaluation for each imprecise component.

    Args:
        evaluations: The most for one slice. A row of the gradient counts as one. Without a limit
            the search ends when three restarts in a row have gained nothing.
    """

    evaluations: int | None = Field(default=None, ge=4, kw_only=False)

    def search_boxes(self, boxes: Boxes) -> None:
        boxes.limit = self.evaluations or boxes.limit
        each, centre = np.arange(boxes.count), np.full((boxes.count, boxes.dimension), 0.5)
        centre = boxes.nearest(each, centre)
        if not (boxes.allowance(each) >= 1).all():
            return
        values = boxes.evaluate(each, centre)
        usual = affordable_slopes(boxes, each, centre, values, np.inf + centre)
        sign = np.repeat([-1.0, 1.0], boxes.count)
        both = np.tile(each, 2)
        walkers = Walkers(both, sign, centre[both], scores(sign, values[both]))
        (tangents := Tangents(boxes)).add(each, centre, values, usual)
        cap = boxes.limit
        if not boxes.has_gradient and cap >= _ROOMY * (boxes.dimension + 1):
            boxes.limit = cap * 2 // 5
        _climb(boxes, walkers, usual[both], tangents)
        boxes.cut_short |= (np.isnan(boxes.moving) & boxes.wide).any(axis=1)

        boxes.try_peaks(boxes.allowance(each) // 4)
        best = best_walkers(boxes)
        _climb(boxes, best[boxes.gains(both, best.score, walkers.score) > 0])
        leads, slopes = tangents.leads()
        ascend(boxes, leads, slopes)
        boxes.limit = cap
        stale = np.zeros(boxes.count, np.intp)
        most = _MOST_SCREENED if self.evaluations and not boxes.has_gradient else _SCREENED
        count = min(most, boxes.limit // 4 + 2)
        for restart in range(_RESTARTS):
            going = (stale < _PATIENCE) & (boxes.allowance(each) >= count) & ~boxes.failed
            if not (rows := np.flatnonzero(going)).size:
                break
            before, part = boxes.span(), boxes.part(rows)
            linear = _restart(part, usual[rows], count, first=not restart)
            boxes.resume(part.findings(), rows)
            stale = np.where(boxes.span() > before * (1 + _SMALL_GAIN), 0, stale + 1)
            stale[rows[linear]] = _PATIENCE
        keep_peaks(boxes, best_walkers(boxes) + walkers + leads)

    def box_workload(self, dimension: int, has_gradient: bool) -> Workload:
        unlimited = 60 + 30 * (2 if has_gradient else dimension + 1)
        return Workload(evaluations=min(self.evaluations or unlimited, unlimited))

    def improve_boxes(self, boxes: Boxes) -> None:
        boxes.limit = self.evaluations or boxes.limit
        ascend(boxes, best_walkers(boxes), rounds=_IMPROVING_ROUNDS)


def _climb(
    boxes: Boxes, walkers: Walkers, slopes: Floats | None = None, tangents: Tangents | None = None
) -> None:
    boxes.cut_short[walkers.box[ascend(boxes, walkers, slopes, tangents=tangents) > _CUT_SHORT]] = (
        True
    )


def _restart(boxes: Boxes, usual: Floats, count: int, *, first: bool) -> Bools:
    """Climb from the points, of ``count``, that lie furthest below and above the usual plane.

    Returns the boxes in which all lay on it.
    """
    unit = spread_points(boxes, count + first, fixed=first)[:, int(first) :]
    unit, values, linear = surprising(boxes, unit, usual, 2)
    box, sign = np.tile(np.arange(boxes.count), 2), np.repeat([-1.0, 1.0], boxes.count)
    walkers = Walkers(
        box, sign, np.concatenate(unit.swapaxes(0, 1)), scores(sign, values.T.ravel())
    )
    ascend(boxes, walkers[~linear[box]])
    return linear
