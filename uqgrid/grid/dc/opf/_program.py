"""The dispatch as a quadratic program, and the linear algebra of its binding constraints.

The program is::

    minimise  sum(cost * x + curvature * x**2 / 2)  where  lower <= (x, rows @ x) <= upper

A *soft* row may pass its upper bound, and then pays its *toll* for each unit beyond.

Every curvature is positive, so the optimum is unique. Linear costs get a curvature about 1e-9 of
the prices, which settles ties. General QP solvers divide rounding errors by that number. Here the
costs are first reduced against a basis, as in the simplex method, and what is only rounding is set
to zero, so that a tie stays an exact tie. The work grows with the binding rows, not the variables.

A *side* vector has one entry per variable and then per row: -1 or +1 where the lower or the upper
bound binds, PASSED where a soft row is beyond its bound, and 0 elsewhere. Multipliers are ordered
alike. They are right when they share the side's sign, and are no more than the toll.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from uqgrid._core.arrays import Bools, Floats

Sides = NDArray[np.int8]

PASSED = 2
_LIGHT_BYTES = 2**19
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
    def flattest(self) -> float:
        return float(self.curvature.min(initial=1.0))

    @cached_property
    def stiff(self) -> Bools:
        """The variables whose curvature is more than a tie-break beside the flattest."""
        return self.curvature > 1e3 * self.curvature.min(initial=np.inf)


@dataclass(frozen=True)
class Bounds:
    """Per variable and then per row, for one sample or with a column for each.

    Attributes:
        toll: Infinite where a bound must hold, or None if all must. One column may serve for all.
    """

    lower: Floats
    upper: Floats
    toll: Floats | None = None

    def of(self, sample: int) -> "Bounds":
        """One sample's."""
        toll = self.toll
        if toll is not None:
            toll = toll[:, sample if toll.shape[1] > 1 else 0].copy()
        return Bounds(self.lower[:, sample].copy(), self.upper[:, sample].copy(), toll)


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
        self.binding = (side[size:] & 1).nonzero()[0]
        self.passed = (side[size:] == PASSED).nonzero()[0]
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

    def light(self) -> "BindingSet | partial[BindingSet]":
        """Itself, or for a large one what makes it again, to be kept for every sample."""
        large = self.matrix.nbytes > _LIGHT_BYTES
        return partial(BindingSet, self.program, self.side) if large else self

    def _solve(self, right: Floats, transposed: bool = False) -> Floats:
        if not right.size:
            return right
        return lapack.dgetrs(self._lu, self._pivots, right, trans=int(transposed))[0]

    def _reduce(self, cost: Floats, noise: float, terms: float = 0.0) -> tuple[Floats, Floats]:
        """Row prices at which basic variables cost nothing, and what the others then cost.

        ``cost`` may have a column per case. If it is a sum, ``terms`` is the size of its terms.
        """
        prices = -self._solve(cost[self.basic], transposed=True)
        scale = np.abs(prices).sum(axis=0) + terms
        reduced = _snap(cost + self.matrix.T @ prices, noise * (scale + np.abs(cost)))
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
            extra = x[self.extra] if reduced is None else -reduced[self.extra] / bend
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
        multipliers = np.zeros((len(self.side), *gradient.shape[1:]))
        multipliers[: self.size] = -gradient
        multipliers[self.size + self.binding] = prices
        return multipliers

    def optimum(self, bounds: Bounds) -> "Optimum":
        """The best point with these constraints binding or passed, and all others ignored."""
        program, size = self.program, self.size
        bound = np.where(self.side > 0, bounds.upper, bounds.lower)
        x = bound[:size].copy()
        x[self.free] = 0
        prices, reduced = self._prices
        paid = 0.0
        if bounds.toll is not None and self.passed.size:
            tolls = np.where(self.side[size:] == PASSED, bounds.toll[size:], 0)
            paid = tolls.sum()
            more = self._reduce(tolls @ program.rows[: len(tolls)], _ROUNDING, paid)
            prices, reduced = prices + more[0], reduced + more[1]
        target = bound[size + self.binding] - self.matrix @ x
        moved, slope = self.respond(reduced[:, None], target[:, None])
        bent, added = self.spread(slope)
        x += moved[:, 0]
        # Small terms are added to each other first, so that they decide a tie.
        gradient = reduced + (program.curvature * x + added[:, 0])
        tolerance = np.full(len(self.side), program.tolerance * program.flattest)
        tolerance[:size] = program.tolerance * program.curvature
        values = np.concatenate([x, program.rows @ x])
        multipliers = self._multipliers(gradient, prices + bent[:, 0])
        return Optimum(self, values, multipliers, tolerance, bounds.toll, _ROUNDING * paid)

    @cached_property
    def _prices(self) -> tuple[Floats, Floats]:
        prices, reduced = self._reduce(self.program.cost, _ROUNDING)
        if self.program.penalty is None:
            return prices, reduced
        more = self._reduce(self.program.penalty, _ROUNDING)
        return prices + more[0], reduced + more[1]

    def push(self, normals: Floats) -> tuple[Floats, Floats]:
        """How the variables and the multipliers move, per unit of a cost on each column."""
        prices, reduced = self._reduce(normals, _SMALLEST_PIVOT)
        if not reduced[self.extra].any():
            return np.zeros(normals.shape), self._multipliers(reduced, prices)
        moved, slope = self.respond(reduced, np.zeros(prices.shape))
        bent, added = self.spread(slope)
        change = self._multipliers(reduced + added, prices + bent)
        change[self.free] = 0
        return moved, _snap(change, _ROUNDING)


@dataclass(frozen=True)
class Optimum:
    """A face's best point: the variables and rows, their multipliers, and the noise in those.

    Attributes:
        toll, toll_noise: The sample's tolls, and the noise in comparing a multiplier with one.
    """

    face: BindingSet
    values: Floats
    multipliers: Floats
    tolerance: Floats
    toll: Floats | None
    toll_noise: float


def _snap(values: Floats, noise: float | Floats) -> Floats:
    values[np.abs(values) <= noise] = 0
    return values
