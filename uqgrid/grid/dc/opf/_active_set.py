"""A dual active-set method (Goldfarb and Idnani, 1983) for the dispatch program.

The program is::

    minimise  sum(cost * x + curvature * x**2 / 2)  where  lower <= (x, rows @ x) <= upper

Every curvature is positive, so the optimum is unique. Linear costs get a curvature about 1e-9 of
the prices, which settles ties. General QP solvers divide rounding errors by that number. Here the
costs are first reduced against a basis, as in the simplex method, and what is only rounding is set
to zero, so that a tie stays an exact tie. The work grows with the binding rows, not the variables.

A *side* vector has one entry per variable and then per row: -1 or +1 where the lower or the upper
bound binds, and 0 elsewhere. Multipliers are ordered alike and are right when they share its sign.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from uqgrid._core.arrays import Bools, Floats

Sides = NDArray[np.int8]

_ROUNDING = 1e-13
_SMALLEST_PIVOT = 1e-10


@dataclass
class QuadraticProgram:
    """What all samples share. Bounds belong to a sample.

    Attributes:
        cost, curvature: Per variable.
        rows: The constraint matrix. Rows may be appended, never changed.
        equalities: How many of the first rows have equal bounds in every sample.
        varying: The variables whose bounds differ between samples.
        tolerance: How far a bound may be passed.
        penalty: A further cost, so large that its rounding must be kept from the first.
    """

    cost: Floats
    curvature: Floats
    rows: Floats
    equalities: int
    varying: Bools
    tolerance: float
    penalty: Floats | None = None

    @cached_property
    def stiff(self) -> Bools:
        """The variables whose curvature is more than a tie-break beside the flattest."""
        return self.curvature > 1e3 * self.curvature.min(initial=np.inf)


@dataclass(frozen=True)
class Infeasible:
    """Proof that no solution exists: weights under which variables and rows add up to zero,
    while the bounds allow them only a negative sum."""

    weights: Floats


class BindingSet:
    """The linear algebra of one set of binding constraints."""

    def __init__(self, program: QuadraticProgram, side: Sides) -> None:
        self.program, self.side = program, side.copy()
        self.size = size = len(program.cost)
        self.free = (side[:size] == 0).nonzero()[0]
        self.binding = side[size:].nonzero()[0]
        self.matrix = program.rows[self.binding]
        count = len(self.binding)
        if len(self.free) < count:
            raise np.linalg.LinAlgError

        ranked = self.free
        if 0 < count < len(ranked):
            # Pivoting on weighted columns puts the flattest costs in the basis.
            weighted = self.matrix[:, ranked] / np.sqrt(program.curvature[ranked])
            ranked = ranked[lapack.dgeqp3(weighted, overwrite_a=True)[1] - 1]
        self.basic, self.extra = ranked[:count], ranked[count:]
        if count:
            self._lu, self._pivots, singular = lapack.dgetrf(self.matrix[:, self.basic])
            if singular:
                raise np.linalg.LinAlgError
        if self.extra.size:
            self._tableau = _snap(self._solve(self.matrix[:, self.extra]), _ROUNDING)
            self._weight = program.curvature[self.basic, None] ** -0.5
            scaled = self._tableau / self._weight / np.sqrt(program.curvature[self.extra])
            self._coupling = np.eye(count) + scaled @ scaled.T

    def _solve(self, right: Floats, transposed: bool = False) -> Floats:
        if not right.size:
            return right
        return lapack.dgetrs(self._lu, self._pivots, right, trans=int(transposed))[0]

    def _reduce(self, cost: Floats, noise: float) -> tuple[Floats, Floats]:
        """Row prices at which basic variables cost nothing, and what the others then cost."""
        prices = -self._solve(cost[self.basic], transposed=True)
        scale = np.abs(prices).sum()
        reduced = _snap(cost + prices @ self.matrix, noise * (scale + np.abs(cost)))
        reduced[self.basic] = 0
        return _snap(prices, noise * scale), reduced

    def respond(self, reduced: Floats | None, target: Floats) -> tuple[Floats, Floats]:
        """The variables, and what curvature adds to the basic ones' costs, when the free variables
        must give the binding rows the values in ``target``: one column per case. Bound variables
        are left at 0.
        """
        curvature = self.program.curvature[:, None]
        x = np.zeros((self.size, target.shape[1]))
        basic = self._solve(target)
        if self.extra.size:
            bend = curvature[self.extra]
            extra = x[self.extra] if reduced is None else -reduced[self.extra, None] / bend
            if self.basic.size:
                right = (basic - self._tableau @ extra) / self._weight
                slope = lapack.dgesv(self._coupling, right)[2] / self._weight
                extra = extra + self._tableau.T @ slope / bend
                basic = basic - self._tableau @ extra
            else:
                slope = basic
            x[self.extra] = extra
        else:
            slope = curvature[self.basic] * basic
        x[self.basic] = basic
        return x, slope

    def spread(self, slope: Floats) -> tuple[Floats, Floats]:
        """The row prices that offset ``slope``, and what they add to each variable's cost."""
        stiff = self.program.stiff[self.basic, None]
        if not stiff.any():
            prices = -self._solve(slope, transposed=True)
            return prices, self.matrix.T @ prices
        # Rounding in the large part would swamp the tie-breaking part.
        large, small = (-self._solve(slope * part, transposed=True) for part in (stiff, ~stiff))
        noise = _ROUNDING * np.abs(large).sum(axis=0)
        added = _snap(self.matrix.T @ large, noise) + self.matrix.T @ small
        return _snap(large, noise) + small, added

    @cached_property
    def _response(self) -> Floats:
        return self.respond(None, np.eye(len(self.binding)))[0][self.free]

    def bound_slopes(self, weights: Floats) -> tuple[Floats, Floats]:
        """The slopes of ``weights * x`` in the bounds that bind: per variable, per binding row."""
        rows = self._response.T @ weights[self.free]
        return (weights - self.matrix.T @ rows) * (self.side[: self.size, None] != 0), rows

    def _multipliers(self, gradient: Floats, prices: Floats) -> Floats:
        multipliers = np.zeros(len(self.side))
        multipliers[: self.size] = -gradient
        multipliers[self.size + self.binding] = prices
        return multipliers

    def optimum(self, lower: Floats, upper: Floats) -> "Optimum":
        """The best point with these constraints binding and all others ignored."""
        program, size = self.program, self.size
        bound = np.where(self.side > 0, upper, lower)
        x = bound[:size].copy()
        x[self.free] = 0
        prices, reduced = self._reduce(program.cost, _ROUNDING)
        if program.penalty is not None:
            more = self._reduce(program.penalty, _ROUNDING)
            prices, reduced = prices + more[0], reduced + more[1]
        target = bound[size + self.binding] - self.matrix @ x
        moved, slope = self.respond(reduced, target[:, None])
        bent, added = self.spread(slope)
        x += moved[:, 0]
        # Small terms are added to each other first, so that they decide a tie.
        gradient = reduced + (program.curvature * x + added[:, 0])
        tolerance = np.zeros(len(self.side))
        tolerance[:size] += program.tolerance * program.curvature
        tolerance[size:] += program.tolerance * program.curvature.min(initial=1.0)
        values = np.concatenate([x, program.rows @ x])
        return Optimum(self, values, self._multipliers(gradient, prices + bent[:, 0]), tolerance)

    def push(self, normal: Floats) -> tuple[float, Floats]:
        """Per unit of a cost on ``normal @ x``: how fast that falls, and the multipliers move."""
        prices, reduced = self._reduce(normal, _SMALLEST_PIVOT)
        if not reduced[self.extra].any():
            return 0.0, self._multipliers(reduced, prices)
        moved, slope = self.respond(reduced, np.zeros((len(self.basic), 1)))
        bent, added = self.spread(slope)
        change = self._multipliers(reduced + added[:, 0], prices + bent[:, 0])
        return float(self.program.curvature @ moved[:, 0] ** 2), _snap(change, _ROUNDING)


@dataclass(frozen=True)
class Optimum:
    """A face's best point: the variables and rows, their multipliers, and the noise in those."""

    face: BindingSet
    values: Floats
    multipliers: Floats
    tolerance: Floats


def solve(
    program: QuadraticProgram, lower: Floats, upper: Floats, start: Sides | None
) -> Optimum | Infeasible | None:
    """Solve one sample, from the binding set of a similar one. None means the method failed."""
    cold = np.zeros(len(lower), np.int8)
    cold[: len(program.cost)] = -1
    starts = [cold] if start is None else [np.pad(start, (0, len(lower) - len(start))), cold]
    for side in starts:
        try:
            return _iterate(program, lower, upper, side)
        except np.linalg.LinAlgError:
            continue
    return None


def _iterate(
    program: QuadraticProgram, lower: Floats, upper: Floats, side: Sides
) -> Optimum | Infeasible:
    wide = lower < upper
    seen: set[bytes] = set()
    lenience = 1.0
    for _ in range(200 + 20 * len(side)):
        # Only rounding can bring a set back. Widen the tolerances, up to a point.
        if (key := side.tobytes()) in seen:
            lenience *= 4
            seen.clear()
            if lenience > 1e4:
                break
        seen.add(key)

        point = BindingSet(program, side).optimum(lower, upper)
        wrong = side * point.multipliers < -lenience * point.tolerance
        if (released := wrong & wide).any():
            side[released] = 0
            continue
        excess = np.maximum(lower - point.values, point.values - upper) * (side == 0)
        worst = int(excess.argmax())
        if excess[worst] <= lenience * program.tolerance:
            # Equal bounds bind on either side. Record the one that holds if they part.
            point.face.side[wrong] *= -1
            return point
        direction = 1 if point.values[worst] > upper[worst] else -1
        if proof := _bind(point, side, wide, worst, direction, excess[worst]):
            return proof
    raise np.linalg.LinAlgError


def _bind(
    point: Optimum, side: Sides, wide: Bools, index: int, direction: int, excess: float
) -> Infeasible | None:
    """Raise the price of a violated constraint until it holds, releasing those in the way."""
    face, multipliers = point.face, point.multipliers
    if index < face.size:
        normal = np.zeros(face.size)
        normal[index] = direction
    else:
        normal = direction * face.program.rows[index - face.size]
    while True:
        rate, change = face.push(normal)
        fading = ((side * change < 0) & wide).nonzero()[0]
        room = np.maximum(-multipliers[fading] / change[fading], 0)
        step = room.min(initial=np.inf)
        if rate > 0 and excess <= rate * step:
            side[index] = direction
            return None
        if not fading.size:
            change[index] = direction
            return Infeasible(change)
        multipliers = multipliers + step * change
        excess -= step * rate
        side[fading[room <= step]] = 0
        face = BindingSet(face.program, side)


def _snap(values: Floats, noise: float | Floats) -> Floats:
    values[np.abs(values) <= noise] = 0
    return values
