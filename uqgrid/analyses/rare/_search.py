"""The search of a box of parameters for the least and the greatest failure probability.

Comparing estimates one parameter at a time would cost too much and drown in their noise. Each
estimate also says how every parameter moves its failures, and that steers the search. Points
are shares of the box, from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._estimator import Attempt, Estimator, Slopes, space_at
from uqgrid.analyses.rare._results import FailureResult

_MOST_STEPS = 16
# A step that promises less than this change of the log of the probability is not taken.
_SETTLED = 1e-3
# The best starts from which the greatest probability is climbed.
_CLIMBS = 3


@dataclass(frozen=True, eq=False)
class Visit:
    point: Floats
    result: FailureResult
    slopes: Slopes | None

    @property
    def height(self) -> float:
        """The log of the probability."""
        with np.errstate(divide="ignore"):
            return float(np.log(self.result.value))


class Search:
    """All estimates use the same random numbers.

    Attributes:
        settled: False once a climb has run out of steps.
        evaluations: Those that the estimates made without the model.
    """

    def __init__(self, run: Run, estimator: Estimator) -> None:
        self._run, self._estimator = run, estimator
        self.settled, self.evaluations = True, 0

    def extremes(self) -> tuple[Floats, Floats]:
        """The points of the least and of the greatest probability."""
        centre = np.full(len(self._run.space.parameters.labels), 0.5)
        starts = [self._visit(point) for point in (centre, *self._estimator._starts(self._run))]
        ranked = sorted(starts, key=lambda visit: visit.height)
        lows = [self._climb(visit, -1) for visit in dict.fromkeys([starts[0], ranked[0]])]
        highs = [self._climb(visit, 1) for visit in dict.fromkeys([starts[0], *ranked[-_CLIMBS:]])]
        return min(lows, key=lambda v: v.height).point, max(highs, key=lambda v: v.height).point

    def _visit(self, point: Floats) -> Visit:
        attempt = Attempt(self._run, space_at(self._run.space, point), "search")
        result = self._estimator._estimate(attempt)
        self.evaluations += result.evaluations
        self._run.advance()
        return Visit(point, result, attempt.slopes)

    def _climb(self, visit: Visit, sign: int) -> Visit:
        """Follow the slopes. A parameter that turns back has its steps halved."""
        best, reach, last = visit, np.ones(len(visit.point)), np.zeros(len(visit.point))
        for _ in range(_MOST_STEPS):
            if visit.slopes is None:
                break
            weights, slopes = visit.slopes(visit.point, np.minimum(reach, 0.25))
            weights = weights - scipy.special.logsumexp(weights)
            move, _ = _best_move(weights, slopes, visit.point, reach, sign)
            reach = np.where(move * last < 0, np.minimum(reach, np.abs(last)) / 2, reach)
            move, gain = _best_move(weights, slopes, visit.point, reach, sign)
            if gain < _SETTLED:
                break
            last = np.where(move != 0, move, last)
            visit = self._visit(np.clip(visit.point + move, 0, 1))
            best = max(best, visit, key=lambda each: sign * each.height)
        else:
            self.settled &= gain < 0.05
        # The slopes are more exact than the estimates, so they win unless clearly wrong.
        noise = 2 * np.hypot(best.result.std_error, visit.result.std_error)
        return best if sign * (best.result.value - visit.result.value) > noise else visit


def _best_move(
    weights: Floats, slopes: Floats, point: Floats, reach: Floats, sign: int
) -> tuple[Floats, float]:
    """The move within reach that takes ``logsumexp(weights + slopes @ move)`` furthest."""
    lower, upper = np.maximum(-point, -reach), np.minimum(1 - point, reach)

    def height(move: Floats) -> tuple[float, Floats]:
        terms = weights + slopes @ move
        shares = np.exp(terms - terms.max())
        return float(terms.max() + np.log(shares.sum())), shares @ slopes / shares.sum()

    def corner(gradient: Floats) -> Floats:
        return np.where(gradient > 0, upper, np.where(gradient < 0, lower, 0))

    if sign < 0:
        bounds = scipy.optimize.Bounds(lower, upper)
        found = scipy.optimize.minimize(height, 0 * point, jac=True, bounds=bounds)
        return found.x, -float(found.fun)
    # The function is convex, so its maximum is at a corner: near that of the term that rises most.
    corners = corner(slopes)
    moves = [corners[np.argmax(weights + (slopes * corners).sum(axis=1))], 0 * point]
    for _ in range(3):
        moves = [corner(height(move)[1]) for move in moves]
    move = max(moves, key=lambda move: height(move)[0])
    return move, height(move)[0]
