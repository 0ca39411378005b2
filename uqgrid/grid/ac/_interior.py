"""The AC dispatch of a small grid, from a nearby optimum, in a fraction of IPOPT's time.

Samples are columns. They share every array operation, but not a single number.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.ac._program import NonlinearProgram, Point, Problem

_ITERATIONS, _SAMPLES_AT_ONCE = 25, 24
# The least slack of a limit at the start, and the least product of a slack and its multiplier.
_FIRST_SLACK, _FIRST_BARRIER = 1e-2, 1e-3
# As IPOPT is asked to end: that product, the violation of a row, and the Lagrangian's slope.
_BARRIER, _FEASIBLE, _STATIONARY = 1e-9, 1e-8, 1e-7
# The stiffness that holds a variable with equal bounds.
_FIXED = 1e30


class WarmInteriorPoint:
    """Mehrotra's predictor-corrector method, with no line search.

    It has none of IPOPT's safeguards, so it gives up on any sign of trouble, and returns only what
    meets the optimality conditions.
    """

    def __init__(self, program: NonlinearProgram, start: Point) -> None:
        self._program, self._start, self._steps = program, start, _Steps(program)

    def solve(self, problems: Sequence[Problem]) -> list[Point | None]:
        alike: dict[bytes, list[int]] = defaultdict(list)
        ends = []
        for place, problem in enumerate(problems):
            least, most = self._program.row_bounds(problem.ratings)
            ends.append(np.concatenate([problem.lower, least, problem.upper, most]).reshape(2, -1))
            alike[_limited(ends[-1]).tobytes() + (ends[-1][0] == ends[-1][1]).tobytes()].append(
                place
            )
        found: dict[int, Point] = {}
        for places in alike.values():
            for part in np.array_split(places, -(-len(places) // _SAMPLES_AT_ONCE)):
                demand = np.stack([problems[place].demand for place in part], axis=-1)
                found |= self._iterate(part, demand, np.stack([ends[p] for p in part], axis=-1))
        return [found.get(place) for place in range(len(problems))]

    @np.errstate(all="ignore")
    def _iterate(self, samples: Ints, demand: Floats, ends: Floats) -> dict[int, Point]:
        """``ends`` are the lower and upper bounds of the *values*: the variables, then the rows."""
        program, steps, start = self._program, self._steps, self._start
        decisions, size = program.decisions, len(start.x)
        equations = slice(size, size + program.equations)
        # Each limit keeps sign * (values[place] - end) at 0 or more.
        side, place = _limited(ends[..., 0]).nonzero()
        if not place.size:
            return {}
        sign, end, onto = 1.0 - 2 * side[:, None], ends[side, place], _adder(place, ends.shape[1])
        moving = ends[0, :size, :1] < ends[1, :size, :1]
        x = np.where(moving, start.x[:, None], ends[0, :size])
        pull = np.tile(np.r_[start.lam_x, start.lam_g][:, None], len(samples))
        slack = force = np.empty(end.shape)
        found = {}

        for iteration in range(_ITERATIONS):
            rows, jacobian, hessian = program.derivatives.of_columns(x, demand, pull[size:])
            room = sign * (np.concatenate([x, rows])[place] - end)
            cost = decisions.slope[:, None] + decisions.curvature[:, None] * x
            if not iteration:
                slack = np.maximum(room, _FIRST_SLACK)
                force = np.maximum(-sign * pull[place], _FIRST_BARRIER / slack)
            missed, mismatch = room - slack, rows[: program.equations]
            largest = (slack * force).max(axis=0)
            going = np.isfinite(largest)
            if (done := largest < 10 * _BARRIER).any():
                residual = cost + steps.transposed(jacobian, pull[size:])
                done &= np.abs(np.concatenate([mismatch, missed])).max(axis=0) < _FEASIBLE
                done &= np.abs((residual + pull[:size]) * moving).max(axis=0) < _STATIONARY
                for column in np.flatnonzero(done).tolist():
                    own = x[:, column], -residual[:, column], pull[size:, column]
                    found[int(samples[column])] = Point(*own, "Solve_Succeeded")
            if not (going := going & ~done).any():
                break
            if not going.all():
                samples, demand, end, x, pull, slack, force = _kept(
                    going, samples, demand, end, x, pull, slack, force
                )
                jacobian, hessian, cost, missed, mismatch = _kept(
                    going, jacobian, hessian, cost, missed, mismatch
                )

            stiffness = onto @ (force / slack)
            stiffness[:size] += _FIXED * ~moving + decisions.curvature[:, None] + 1e-12
            step, target = steps.factorise(jacobian, hessian, stiffness, mismatch), 0.0
            for corrector in (False, True):
                push = onto @ (sign * (target - force * missed) / slack)
                change, prices = step(push[:size] + steps.transposed(jacobian, push[size:]) - cost)
                changes = np.concatenate([change, steps.times(jacobian, change)])
                slack_change = sign * changes[place] + missed
                force_change = (target - force * slack_change) / slack - force
                primal, dual = _longest(slack, slack_change), _longest(force, force_change)
                after = slack + primal * slack_change, force + dual * force_change
                if not corrector:
                    total, left = (slack * force).sum(axis=0), (after[0] * after[1]).sum(axis=0)
                    target = np.maximum((left / total) ** 3 * total / len(slack), _BARRIER)
                    target = target - primal * dual * slack_change * force_change
            slack, force = after
            x = x + primal * change * moving
            prices = pull[equations] + dual * (prices - pull[equations])
            pull = onto @ (-sign * force)
            pull[equations] = prices
        return found


class _Steps:
    """Solves the system of a Newton step, as a dense matrix of voltages and equations.

    The limits on rows are condensed into it. So are the other variables, which enter only the
    equations, and those linearly.
    """

    def __init__(self, program: NonlinearProgram) -> None:
        found, self._buses = program.derivatives, program.decisions.voltages.stop
        buses, size = self._buses, program.decisions.size
        self._row, self._column = row, column = found.jacobian_cells
        self._by_row, self._by_column = _adder(row, len(found.rows)), _adder(column, size)
        self._order = buses + program.equations
        self._tied = np.flatnonzero((row < program.equations) & (column < buses))
        self._limits = _sharing(row, row >= program.equations)
        self._supplies = _sharing(column, column >= buses)
        self._stiff = size + row[self._limits[0]], column[self._supplies[0]]
        self._supplied = supplied = np.flatnonzero(column >= buses)
        self._into_rows = _adder(row[supplied], program.equations)
        self._into_supply = _adder(column[supplied] - buses, size - buses)
        upper, lower = found.hessian_cells
        self._curved = (
            np.flatnonzero(lower < buses),
            np.flatnonzero((upper < lower) & (lower < buses)),
        )
        ties = buses + row[self._tied], column[self._tied]
        cells = [
            (upper[self._curved[0]], lower[self._curved[0]]),
            (lower[self._curved[1]], upper[self._curved[1]]),
            (np.arange(buses), np.arange(buses)),
            ties,
            ties[::-1],
            column[self._limits],
            buses + row[self._supplies],
        ]
        flat = np.concatenate([first * self._order + second for first, second in cells])
        self._cells, places = np.unique(flat, return_inverse=True)
        self._assemble = _adder(places, len(self._cells))

    def times(self, jacobian: Floats, change: Floats) -> Floats:
        return self._by_row @ (jacobian * change[self._column])

    def transposed(self, jacobian: Floats, weights: Floats) -> Floats:
        return self._by_column @ (jacobian * weights[self._row])

    def factorise(
        self, jacobian: Floats, hessian: Floats, stiffness: Floats, mismatch: Floats
    ) -> Callable[[Floats], tuple[Floats, Floats]]:
        """What gives the variables' change and the equations' multipliers for a right side."""
        buses, order, lapack = self._buses, self._order, scipy.linalg.lapack
        entries = self._assemble @ np.concatenate(
            [
                *(hessian[half] for half in self._curved),
                stiffness[:buses],
                *[jacobian[self._tied]] * 2,
                jacobian[self._limits[0]] * jacobian[self._limits[1]] * stiffness[self._stiff[0]],
                -jacobian[self._supplies].prod(axis=0) / stiffness[self._stiff[1]],
            ]
        )
        factors = []
        for values in np.ascontiguousarray(entries.T):
            matrix = np.zeros(order * order)
            matrix[self._cells] = values
            factors.append(lapack.dgetrf(matrix.reshape(order, order).T, overwrite_a=True)[:2])
        supply, own = jacobian[self._supplied], stiffness[buses : self._by_column.shape[0]]
        rows, columns = self._row[self._supplied], self._column[self._supplied] - buses

        def step(right: Floats) -> tuple[Floats, Floats]:
            alone = right[buses:] / own
            lack = -mismatch - self._into_rows @ (supply * alone[columns])
            found = np.concatenate([right[:buses], lack]).T.copy()
            for each, side in zip(factors, found, strict=True):
                lapack.dgetrs(*each, side, overwrite_b=True)
            voltages, prices = found.T[:buses], found.T[buses:]
            alone -= self._into_supply @ (supply * prices[rows]) / own
            return np.concatenate([voltages, alone]), prices

        return step


def _limited(ends: Floats) -> Bools:
    return np.isfinite(ends) & (ends[0] < ends[1])


def _kept(columns: Bools, *arrays: Any) -> list[Any]:
    return [array.compress(columns, axis=-1) for array in arrays]


def _adder(places: Ints, size: int) -> Any:
    """The sparse matrix that adds up rows by their places."""
    count = len(places)
    return scipy.sparse.csr_matrix((np.ones(count), (places, np.arange(count))), (size, count))


def _sharing(keys: Ints, among: Bools) -> Ints:
    """All pairs of some entries that have the same key, as two rows."""
    entries = np.flatnonzero(among)
    groups = _adder(keys[entries], keys.max() + 1)
    return entries[np.array((groups.T @ groups).nonzero())]


def _longest(values: Floats, change: Floats) -> Floats:
    """The share of a change, up to all of it, that leaves the values above 0. It is NaN where
    that is next to nothing."""
    share = -0.9995 / np.minimum((change / values).min(axis=0), -0.9995)
    return np.where(share > 1e-4, share, np.nan)
