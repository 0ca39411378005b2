"""Solving a program for many bounds by reusing the regions in which its solution is affine."""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.dc.opf._active_set import (
    BindingSet,
    Infeasible,
    Optimum,
    QuadraticProgram,
    Sides,
    solve,
)

_CACHE_BYTES = 128 * 2**20
_CACHE_REGIONS = 512
# A solve takes about as long as this many tests of a region, so a small batch tries only a few.
_TESTS_PER_SOLVE = 16


class Region:
    """The samples that share one set of binding constraints.

    Variables and multipliers are affine in the binding bounds. A sample belongs to the region when
    that map keeps it within its other bounds and every multiplier on the right side of zero, which
    proves the map optimal for it.
    """

    def __init__(self, point: Optimum) -> None:
        self._face = face = point.face
        self._program = program = face.program
        size, side = face.size, face.side
        self.side = side
        self.hits = 0

        carried = np.flatnonzero(program.varying & (side[:size] != 0))
        self._drivers = np.concatenate([size + face.binding, carried])
        self._driven_up = side[self._drivers, None] > 0
        self._origin = point.values[self._drivers, None]
        self._x = point.values[:size]

        count = len(face.binding)
        x, slope = face.respond(None, np.hstack([np.eye(count), -face.matrix[:, carried]]))
        prices, added = face.spread(slope)
        x[carried, count + np.arange(len(carried))] = 1
        self._moving = np.concatenate([face.free, carried])
        self._x_map = x[self._moving]
        self._free = face.free
        self._rows_mapped = -1

        active = np.concatenate([np.arange(size), size + face.binding])
        signed = side[active] != 0
        signed[size:] &= face.binding >= program.equalities
        change = np.vstack([-program.curvature[:, None] * x - added, prices])
        active = active[signed]
        self._dual_map = side[active, None] * change[signed]
        self._dual_floor = -(side * point.multipliers + point.tolerance)[active, None]
        self.nbytes = self._dual_map.nbytes + 2 * self._x_map.nbytes

    def _map_rows(self) -> None:
        """Extend the map to the rows that do not bind, those added since included."""
        rows, size = self._program.rows, len(self._x)
        loose = np.ones(len(rows), bool)
        loose[self.side[size:].nonzero()[0]] = False
        loose_rows = loose.nonzero()[0]
        self._checked = np.concatenate([self._free, size + loose_rows])
        self._value = np.concatenate([self._x[self._free], (rows @ self._x)[loose]])[:, None]
        self._value_map = np.vstack(
            [self._x_map[: len(self._free)], rows[:, self._moving][loose] @ self._x_map]
        )
        self._rows_mapped = len(rows)

    def claim(self, batch: "PendingSamples") -> None:
        """Solve the batch's open samples that lie in this region."""
        if self._rows_mapped != len(self._program.rows):
            self._map_rows()
        shift = np.where(self._driven_up, *batch.bounds(self._drivers)[::-1]) - self._origin
        values = self._value_map @ shift + self._value
        lower, upper = batch.bounds(self._checked)
        excess = np.maximum(lower - values, values - upper)
        inside = (excess.max(axis=0, initial=0) <= self._program.tolerance).nonzero()[0]
        if not inside.size:
            return
        shift = shift.take(inside, axis=1)
        optimal = (self._dual_map @ shift >= self._dual_floor).all(axis=0)
        inside, shift = inside[optimal], shift.compress(optimal, axis=1)
        x = np.empty((len(self._x), len(inside)))
        x[:] = self._x[:, None]
        x[self._moving] = self._x_map @ shift + self._x[self._moving, None]
        self.hits += len(inside)
        batch.close(inside, x, self._face)


class Barrier:
    """The samples for which one proof of infeasibility holds."""

    side = None

    def __init__(self, proof: Infeasible, tolerance: float) -> None:
        self._used = proof.weights.nonzero()[0]
        self._weights = proof.weights[self._used]
        self._tolerance = tolerance
        self.hits = 0
        self.nbytes = 2 * self._weights.nbytes

    def claim(self, batch: "PendingSamples") -> None:
        """Close the batch's open samples that this proof shows to be infeasible."""
        lower, upper = batch.bounds(self._used)
        most = self._weights @ np.where(self._weights[:, None] > 0, upper, lower)
        inside = (most < -self._tolerance).nonzero()[0]
        self.hits += len(inside)
        batch.refute(inside)


class PendingSamples:
    """Samples on their way to a solution: bounds and results have one column for each."""

    def __init__(self, size: int, lower: Floats, upper: Floats) -> None:
        self._lower, self._upper = lower, upper
        self.open: Ints = np.arange(lower.shape[1])
        self._size = size
        self._closed: list[tuple[Ints, Floats]] = []
        self.infeasible: Bools = np.zeros(lower.shape[1], bool)
        self.faces = np.full(lower.shape[1], None)
        self.failed: Bools = np.zeros(lower.shape[1], bool)

    def bounds(self, constraints: Ints) -> tuple[Floats, Floats]:
        """Lower and upper bounds of some constraints, for the open samples."""
        flat = constraints[:, None] * self._lower.shape[1] + self.open
        return self._lower.take(flat), self._upper.take(flat)

    def close(self, positions: Ints, x: Floats | float, face: BindingSet | None = None) -> None:
        """Record the solution of some of the open samples."""
        if positions.size:
            rows = np.broadcast_to(x, (self._size, len(positions)))
            self._closed.append((self.open[positions], rows))
            self.faces[self.open[positions]] = face
            self.open = np.delete(self.open, positions)

    def solutions(self) -> Floats:
        """The variables of all samples, once none is open."""
        samples, parts = zip(*self._closed, strict=True)
        order = np.empty(len(self.failed), np.intp)
        order[np.concatenate(samples)] = np.arange(len(order))
        return np.concatenate(parts, axis=1).take(order, axis=1)

    def refute(self, positions: Ints) -> None:
        """Record that some of the open samples have no solution."""
        self.infeasible[self.open[positions]] = True
        self.close(positions, np.nan)


class RegionSolver:
    """Solves a program for batches of bounds, and remembers the regions that it meets."""

    def __init__(self, program: QuadraticProgram) -> None:
        self.program = program
        self._known: list[Region | Barrier] = []
        self._start: Sides | None = None

    def solve(self, lower: Floats, upper: Floats) -> PendingSamples:
        """Solve each column. Its solution is NaN where it is infeasible or the solver failed."""
        program = self.program
        batch = PendingSamples(len(program.cost), lower, upper)
        rows = slice(len(program.cost), None)
        batch.refute(np.flatnonzero((lower[rows] > upper[rows]).any(axis=0)))
        for tried, region in enumerate(self._known):
            if tried >= _TESTS_PER_SOLVE * len(batch.open):
                break
            region.claim(batch)
        self._tidy()

        first = np.zeros(1, np.intp)
        while batch.open.size:
            sample = batch.open[0]
            found = solve(program, lower[:, sample].copy(), upper[:, sample].copy(), self._start)
            if found is None:
                batch.failed[sample] = True
                batch.close(first, np.nan)
                continue
            if isinstance(found, Infeasible):
                batch.refute(first)
                region = Barrier(found, program.tolerance)
            else:
                batch.close(first, found.values[: len(program.cost), None], found.face)
                region = Region(found)
                if self._start is None or len(self._start) < len(region.side):
                    self._start = region.side
            if batch.open.size:
                region.claim(batch)
            self._known.append(region)
            if len(self._known) % 16 == 0:
                self._tidy()
        return batch

    def _tidy(self) -> None:
        """Put the most used regions first, and forget the least used beyond the cache's size."""
        self._known.sort(key=lambda region: -region.hits)
        room = np.cumsum([region.nbytes for region in self._known]) <= _CACHE_BYTES
        del self._known[min(int(room.sum()), _CACHE_REGIONS) :]
        for region in self._known:
            if region.side is not None and region.hits:
                self._start = region.side
                break
