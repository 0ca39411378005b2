"""The AC dispatch of a small grid, from a nearby optimum, in a fraction of IPOPT's time."""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.grid.ac._program import NonlinearProgram, Point, Problem

_ITERATIONS = 25
# The least slack of a limit at the start, and the least product of a slack and its multiplier.
_FIRST_SLACK, _FIRST_BARRIER = 1e-2, 1e-4
# As IPOPT is asked to end: that product, the violation of a row, and the Lagrangian's slope.
_BARRIER, _FEASIBLE, _STATIONARY = 1e-9, 1e-8, 1e-7
_FIXED = 1e30


class WarmInteriorPoint:
    """Mehrotra's predictor-corrector method on dense matrices, with no line search.

    It has none of IPOPT's safeguards, so it gives up on any sign of trouble, and returns only what
    meets the optimality conditions. The outputs of generators enter the equations alone and
    linearly, so they are eliminated from each step's system.
    """

    def __init__(self, program: NonlinearProgram, start: Point) -> None:
        self._program, self._start = program, start
        self._found, size = program.derivatives, program.decisions.size
        self._buses = buses = program.decisions.voltages.stop
        self._rows = np.zeros((len(self._found.rows), size))
        self._cells = np.ravel_multi_index(self._found.jacobian_cells, self._rows.shape)
        self._matrix = np.zeros((buses + program.equations,) * 2, order="F")
        self._curved = np.flatnonzero(self._found.hessian_cells[1] < buses)
        row, column = (index[self._curved] for index in self._found.hessian_cells)
        self._hessian = np.zeros((buses, buses))
        self._halves = row * buses + column, column * buses + row
        self._pull = np.r_[start.lam_x, start.lam_g]

    @np.errstate(all="ignore")
    def solve(self, problem: Problem) -> Point | None:
        program, found, rows = self._program, self._found, self._rows
        decisions, size, equations = program.decisions, rows.shape[1], slice(program.equations)
        least, most = program.row_bounds(problem.ratings)
        ends = np.concatenate([problem.lower, least, problem.upper, most]).reshape(2, -1)
        fixed = ends[0] == ends[1]
        # Each limit keeps sign * (value[place] - end) at 0 or more. The values are x and the rows.
        side, place = (np.isfinite(ends) & ~fixed).nonzero()
        sign, end, count = 1.0 - 2 * side, ends[side, place], ends.shape[1]
        moving, held = ~fixed[:size], _FIXED * fixed[:size]
        x = np.where(moving, self._start.x, problem.lower)
        pull, slack = self._pull.copy(), None

        for _ in range(_ITERATIONS):
            found.update(x, problem.demand, pull[size:])
            rows.ravel()[self._cells] = found.jacobian
            room = sign * (np.concatenate([x, found.rows])[place] - end)
            cost = decisions.slope + decisions.curvature * x
            if slack is None:
                slack = np.maximum(room, _FIRST_SLACK)
                force = np.maximum(-sign * pull[place], _FIRST_BARRIER / slack)
            missed, product = room - slack, slack * force
            if product.max() < 10 * _BARRIER:
                residual = cost + pull[size:] @ rows
                off = max(np.abs(found.rows[equations]).max(), np.abs(missed).max())
                if (
                    off < _FEASIBLE
                    and np.abs((residual + pull[:size]) * moving).max() < _STATIONARY
                ):
                    return Point(x, -residual, pull[size:], "Solve_Succeeded")

            step = self._factorise(np.bincount(place, force / slack, count), held)
            target: Floats | float = 0.0
            for corrector in (False, True):
                push = np.bincount(place, sign * (target - force * missed) / slack, count)
                change, prices = step(push[:size] + push[size:] @ rows - cost)
                slack_change = sign * np.concatenate([change, rows @ change])[place] + missed
                force_change = (target - force * slack_change) / slack - force
                primal, dual = _longest(slack, slack_change), _longest(force, force_change)
                if not corrector:
                    total = product.sum()
                    left = (slack + primal * slack_change) @ (force + dual * force_change)
                    target = max((left / total) ** 3 * total / len(slack), _BARRIER)
                    target = target - primal * dual * slack_change * force_change
            if not min(primal, dual) > 1e-4:
                return None
            x = x + primal * change * moving
            slack, force = slack + primal * slack_change, force + dual * force_change
            prices = pull[size:][equations] + dual * (prices - pull[size:][equations])
            pull = np.bincount(place, -sign * force, count)
            pull[size:][equations] = prices
        return None

    def _factorise(self, stiffness: Floats, held: Floats) -> "_Step":
        buses, equations, size = self._buses, self._program.equations, len(held)
        rows, matrix, hessian = self._rows, self._matrix, self._hessian
        own = stiffness[:size] + held + self._program.decisions.curvature + 1e-12
        for half in self._halves:
            hessian.ravel()[half] = self._found.hessian[self._curved]
        limited, supplied = rows[equations:, :buses], rows[:equations, buses:]
        matrix[:buses, :buses] = hessian + (limited.T * stiffness[size + equations :]) @ limited
        matrix.ravel("F")[: buses * (len(matrix) + 1) : len(matrix) + 1] += own[:buses]
        matrix[buses:, :buses] = rows[:equations, :buses]
        matrix[:buses, buses:] = rows[:equations, :buses].T
        scaled = supplied / own[buses:]
        matrix[buses:, buses:] = -scaled @ supplied.T
        return _Step(matrix, scaled, own[buses:], self._found.rows[:equations])


class _Step:
    """Gives the change of the variables and the equations' multipliers for a right-hand side."""

    def __init__(self, matrix: Floats, scaled: Floats, own: Floats, mismatch: Floats) -> None:
        self._factors = scipy.linalg.lapack.dgetrf(matrix, overwrite_a=True)[:2]
        self._scaled, self._own, self._mismatch = scaled, own, mismatch

    def __call__(self, right: Floats) -> tuple[Floats, Floats]:
        buses = len(right) - len(self._own)
        reduced = np.concatenate([right[:buses], -self._mismatch - self._scaled @ right[buses:]])
        found = scipy.linalg.lapack.dgetrs(*self._factors, reduced)[0]
        outputs = right[buses:] / self._own - found[buses:] @ self._scaled
        return np.concatenate([found[:buses], outputs]), found[buses:]


def _longest(values: Floats, change: Floats) -> float:
    """The share of a change, up to all of it, that leaves the values above 0. NaN stays NaN."""
    steepest = float((change / values).min())
    return 1.0 if steepest > -0.9995 else -0.9995 / steepest
