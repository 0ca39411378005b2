"""The search of a box of parameters for the least and the greatest failure probability.

Comparing estimates point by point would cost too much and drown in their noise. Each estimate
foretells the probability elsewhere, that forecast is searched, and a new estimate is made where it
leads. Points are shares of the box, from 0 to 1.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import UQGridError
from uqgrid.analyses.execution import Run
from uqgrid.analyses.linear import find_polytope, has_faces, normal_law, worst_corners
from uqgrid.analyses.optimizers import Boxes, GradientSearch, function_range
from uqgrid.analyses.propagation import extreme_parameters
from uqgrid.analyses.rare._estimator import FailureEdge
from uqgrid.analyses.rare._marginals import Marginals
from uqgrid.analyses.rare._nearby import Nearby, input_slopes, parameters_at
from uqgrid.analyses.rare._precise_run import PreciseRun
from uqgrid.analyses.rare._results import FailureResult

Estimator = Callable[[Run], tuple[FailureResult, FailureEdge | None]]

_MOST_STEPS = 16
# A step that promises less than this change of the log of the probability is not taken.
_SETTLED = 2e-3
# Nobody needs to hear that the least probability may be further below this.
_NIL = 1e-30
# The best starts from which each end is climbed, and the starts inside the box.
_CLIMBS, _INSIDE = 2, 4
# The most parameters that are each scanned over their whole range.
_SCANNED_AXES = 64
# An estimate that takes this many evaluations is of a model that can afford a wide search.
_CHEAP_MODEL = 1000


@dataclass(frozen=True, eq=False)
class Visit:
    point: Floats
    result: FailureResult
    edge: FailureEdge | None
    cost: int


class Search:
    """All estimates use the same random numbers.

    Attributes:
        settled: False if the search was still gaining when it ended.
        evaluations: Those that the estimates made without the model.
    """

    def __init__(self, run: Run, estimate: Estimator) -> None:
        self._run, self._estimate, self._size = run, estimate, len(run.space.parameters.labels)
        self._visits: dict[bytes, Visit] = {}
        self._forecasts: dict[tuple[Visit, float], list[tuple[Floats, float]]] = {}
        self.settled, self.evaluations = True, 0

    def extremes(self) -> tuple[Floats, Floats]:
        """The points of the least and of the greatest probability."""
        centre = self._visit(np.full(self._size, 0.5))
        for point in self._starts(centre):
            self._visit(point)
        if (first := next((visit for visit in self._visits.values() if visit.edge), None)) is None:
            return self._by_estimates()
        for point, _ in self._forecast(first, 1.0, wide=True):
            self._visit(point)
        starts, ends = list(self._visits.values()), []
        for sign in -1, 1:
            ranked = sorted(starts, key=lambda visit: -sign * visit.result.value)
            guided = [visit for visit in ranked if visit.edge][:_CLIMBS]
            found = [self._climb(visit, sign) for visit in dict.fromkeys([ranked[0], *guided])]
            ends.append(max(found, key=lambda visit: sign * visit.result.value).point)
        return ends[0], ends[1]

    def _visit(self, point: Floats) -> Visit:
        if (key := np.round(point + 0.0, 6).tobytes()) not in self._visits:
            run, before = self._run, self._run.state.evaluated
            there = PreciseRun(run, parameters_at(run.space, point), ("search",))
            result, edge = self._estimate(there)
            run.output, self.evaluations = there.output, self.evaluations + result.evaluations
            run.advance()
            self._visits[key] = Visit(point, result, edge, run.state.evaluated - before)
        return self._visits[key]

    def _starts(self, centre: Visit) -> list[Floats]:
        """Corners and inner points, where a way to fail may show that the centre has no sign of."""
        run, size, rng = self._run, self._size, self._run.rng("corners")
        starts: list[Floats] = []
        if has_faces(run.model):
            with suppress(UQGridError):
                normal = run.space.normal_moments() is not None
                starts += worst_corners(run.model, run.space) if normal else _exposed(run)
            if centre.edge and centre.edge.slopes is not None:
                # Users' faces may hold at the centre alone, which the estimates would notice.
                return [*starts, np.zeros(size), np.ones(size)]
        if size <= 3:
            starts += list(np.array([*product((0.0, 1.0), repeat=size)]))
        else:
            some = np.vstack([np.ones(size), rng.integers(2, size=size)])
            starts += [*some, *(1 - some)]
            if centre.cost >= _CHEAP_MODEL:
                starts += list(extreme_parameters(run, 1))
        return [*starts, *scipy.stats.qmc.LatinHypercube(size, rng=rng).random(_INSIDE)]

    def _by_estimates(self) -> tuple[Floats, Floats]:
        """The search for an estimator that gives no edge."""

        def index(points: Floats) -> Floats:
            values = [self._visit(point).result.value for point in points]
            return np.clip(scipy.special.ndtri(np.clip(values, 0, 1)), -40, 10)

        optimizer = GradientSearch(evaluations=60 * (min(self._size, 8) + 1) + 8 * self._size)
        box, rng = np.outer([0, 1.0], np.ones(self._size)), self._run.rng("estimates")
        starts = np.array([visit.point for visit in self._visits.values()])
        found = function_range(index, box[0], box[1], optimizer, rng, starts=starts, nudge=0.05)
        self.settled = not found.doubtful
        return found.least_at, found.greatest_at

    def _forecast(
        self, visit: Visit, reach: float, wide: bool = False
    ) -> list[tuple[Floats, float]]:
        """Within reach of a visit, where its edge foretells each end, and the gain in the log."""
        if (visit, reach) in self._forecasts:
            return self._forecasts[visit, reach]
        run, edge, size = self._run, visit.edge, self._size
        assert edge is not None
        rng, linear = run.rng("forecast", len(self._forecasts)), edge.slopes is not None
        count = min(visit.cost // 100, 12) if wide and not linear else 0
        probes = rng.standard_normal((count, edge.points.shape[1]))
        radius = np.linalg.norm(edge.points, axis=1).mean()
        probes *= radius / np.linalg.norm(probes, axis=1, keepdims=True)
        nearby = Nearby(run, visit.point, edge, probes, visit.result.threshold)
        # Between corners, only a model that is not linear can hide an end from the slopes.
        slopes, scan = 2 if nearby.has_gradient else size + 1, 0
        if wide and not linear:
            scan = 256 if visit.cost >= _CHEAP_MODEL else 24 * min(size, 4)
        starts = scipy.stats.qmc.LatinHypercube(size, rng=rng).random(scan)
        if scan and size <= _SCANNED_AXES:
            starts = np.vstack([starts, _by_axis(nearby, visit.point)])
        boxes = Boxes(
            lambda _, points: nearby(points),
            np.maximum(visit.point - reach, 0)[None],
            np.minimum(visit.point + reach, 1)[None],
            [rng],
            gradient=(lambda _, points: nearby.gradient(points)) if nearby.has_gradient else None,
            nudge=nearby.nudge,
        )
        box = np.zeros(len(starts) + 1, np.intp)
        here = boxes.evaluate(box, boxes.units(box, np.vstack([visit.point, starts])))[0]
        optimizer = GradientSearch(evaluations=min(16 + 4 * size, 40) * slopes + 3 * len(starts))
        (optimizer.improve_boxes if linear and not wide else optimizer.search_boxes)(boxes)
        points = boxes.points(np.zeros(2, np.intp), boxes.positions[:, 0])
        ends = list(zip(points, np.abs(boxes.extremes[:, 0] - here).tolist(), strict=True))
        return self._forecasts.setdefault((visit, reach), ends)

    def _climb(self, visit: Visit, sign: int) -> Visit:
        """Go where the forecasts lead. After a step back or for the worse, go half as far."""
        reach, last, gain = 1.0, np.zeros(self._size), 0.0
        for _ in range(_MOST_STEPS):
            if visit.edge is None:
                return visit
            point, gain = self._forecast(visit, reach)[sign > 0]
            if not gain > _SETTLED + 0.05 * min(visit.result.relative_error, 1):
                return visit
            new, move = self._visit(point), point - visit.point
            # A forecast has less noise than the estimates, so it wins unless it is clearly wrong.
            noise = 2 * np.hypot(visit.result.std_error, new.result.std_error)
            worse = sign * (visit.result.value - new.result.value) > noise
            if worse or move @ last < 0:
                reach = float(np.abs(move).max()) / 2
            if new is visit:
                return visit
            if not worse:
                visit, last = new, move
        self.settled &= gain < 0.05 or (sign < 0 and visit.result.value < _NIL)
        return visit


def _by_axis(nearby: Nearby, point: Floats, count: int = 11) -> Floats:
    """For each end, the point that joins the best value of each parameter when it varies alone."""
    grid, size = np.linspace(0, 1, count), len(point)
    trials = np.where(np.eye(size, dtype=bool)[:, None], grid[:, None], point)
    values = nearby(trials.reshape(-1, size)).reshape(size, count)
    return grid[[values.argmin(axis=1), values.argmax(axis=1)]]


def _exposed(run: Run, count: int = 4) -> list[Floats]:
    """The corners that bring the most exposed faces nearest, for inputs of any distribution."""
    space, centre = run.space, np.full(len(run.space.parameters.labels), 0.5)
    there = space.at(parameters_at(space, centre))
    law, medians = normal_law(there, Marginals(there).covering()), np.zeros((1, space.random.sum()))
    moves = np.abs(input_slopes(space, centre, medians, 0.5)[0]) / 2
    radius = np.bincount(space.parameter_columns, moves, len(law.mean))
    found = find_polytope(run.model, replace(law, radius=radius.astype(np.float64)))
    if not (found := found[np.arange(len(found.tau))[:count]]).tau.size:
        return []
    moves = input_slopes(space, centre, found.unit * np.clip(found.tau, 1, 8)[:, None], 0.5)
    return list((found.rows[:, space.parameter_columns] * moves >= 0).astype(float))
