"""Solving a program for many bounds by reusing the regions in which its solution is affine."""

from functools import cached_property

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.dc.opf._active_set import solve
from uqgrid.grid.dc.opf._guess import guess_sides
from uqgrid.grid.dc.opf._program import (
    BindingSet,
    Bounds,
    Infeasible,
    Optimum,
    QuadraticProgram,
    Sides,
)

_CACHE_BYTES = 128 * 2**20
_CACHE_REGIONS = 512
# A solve takes about as long as this many tests of a region, so a small batch tries only a few.
_TESTS_PER_SOLVE = 16
# A large batch is first sieved by so many constraints, chosen on so many samples.
_SIEVE, _TRIAL_SAMPLES = 6, 64
# Sides are guessed for at least so many samples, of a program with at most so many rows, once
# so many regions in a row have each held less than such a share of the open samples.
_GUESS_SAMPLES, _GUESS_ROWS, _POOR_REGIONS, _POOR_SHARE = 32, 64, 3, 0.05


class Solutions:
    """Samples on their way to a solution: bounds and results have one column for each.

    Attributes:
        faces: Each solved sample's `BindingSet`, in its light form.
    """

    def __init__(self, size: int, bounds: Bounds) -> None:
        self.bounds, self._size = bounds, size
        count = bounds.lower.shape[1]
        self._closed: list[tuple[Ints, Floats]] = []
        self.infeasible: Bools = np.zeros(count, bool)
        self.failed: Bools = np.zeros(count, bool)
        self.faces = np.full(count, None)

    def between(self, constraints: Ints, samples: Ints) -> tuple[Floats, Floats]:
        """Lower and upper bounds of some constraints in some samples."""
        flat = constraints[:, None] * len(self.failed) + samples
        return self.bounds.lower.take(flat), self.bounds.upper.take(flat)

    def tolls(self, constraints: Ints, samples: Ints) -> Floats:
        """Tolls likewise, in one column if all samples agree."""
        toll = self.bounds.toll
        assert toll is not None
        return toll[constraints] if toll.shape[1] == 1 else toll[constraints[:, None], samples]

    def close(self, samples: Ints, x: Floats | None, face: BindingSet | None = None) -> None:
        """Record the variables of some samples, or that they have none."""
        if samples.size:
            x = np.full((self._size, len(samples)), np.nan) if x is None else x
            self._closed.append((samples, x))
            self.faces[samples] = face and face.light()

    def refute(self, samples: Ints) -> None:
        """Record that some samples are proven to have no solution."""
        self.infeasible[samples] = True
        self.close(samples, None)

    def variables(self) -> Floats:
        """The variables of all samples, once all are closed."""
        samples, parts = zip(*self._closed, strict=True)
        order = np.empty(len(self.failed), np.intp)
        order[np.concatenate(samples)] = np.arange(len(order))
        return np.concatenate(parts, axis=1).take(order, axis=1)


class Region:
    """The samples that share one set of binding and passed constraints.

    Variables and multipliers are affine in the binding bounds and in the tolls that are paid. A
    sample belongs to the region when that map keeps it on the same side of its other bounds and
    leaves every multiplier right, which proves the map optimal for it.
    """

    def __init__(self, point: Optimum) -> None:
        self._point, self._face = point, point.face
        face, program = point.face, point.face.program
        size, side = face.size, face.side
        self.side, self.hits = side, 0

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
        self._rows_mapped = -1

        active = np.concatenate([np.arange(size), size + face.binding])
        signed = side[active] != 0
        signed[size:] &= face.binding >= program.equalities
        change = np.vstack([-program.curvature[:, None] * x - added, prices])
        self._held = active = active[signed]
        self._dual_map = side[active, None] * change[signed]
        self._dual_floor = -(side * point.multipliers + point.tolerance)[active, None]
        loose = (len(side) - size) * (len(face.free) + len(self._drivers))
        self.nbytes = self._dual_map.nbytes + 2 * self._x_map.nbytes + 8 * loose

    @staticmethod
    def fits(face: BindingSet) -> bool:
        """Whether a face's maps are small enough to be worth making."""
        drivers = len(face.binding) + np.count_nonzero(face.side[: face.size][face.program.varying])
        return bool(8 * len(face.side) * drivers <= _CACHE_BYTES // 4)

    def _map_rows(self) -> None:
        """Extend the map to the rows that do not bind, those added since included."""
        face, free = self._face, self._face.free
        rows, loose = face.program.rows, np.ones(len(face.program.rows), bool)
        loose[face.binding] = False
        self._checked = np.concatenate([free, face.size + loose.nonzero()[0]])
        self._beyond = np.isin(self._checked, face.size + face.passed, kind="table")
        self._value = np.concatenate([self._x[free], (rows @ self._x)[loose]])[:, None]
        self._value_map = np.vstack(
            [self._x_map[: len(free)], rows[:, self._moving][loose] @ self._x_map]
        )
        self._free_map = np.vstack([np.eye(len(free)), rows[:, free][loose]])
        self._rows_mapped = len(rows)

    @cached_property
    def _toll_maps(self) -> tuple[Floats, Floats]:
        """How the free variables and the signed multipliers follow the tolls that are paid."""
        face = self._face
        moved, change = face.push(face.program.rows[face.passed].T)
        return moved[face.free], self.side[self._held, None] * change[self._held]

    def claim(self, batch: Solutions, samples: Ints) -> Ints:
        """Solve those of the samples that lie in this region, and return the others."""
        face = self._face
        if self._rows_mapped != len(face.program.rows):
            self._map_rows()
        lower, upper = batch.between(self._drivers, samples)
        shift = np.where(self._driven_up, upper, lower) - self._origin
        inside = np.arange(len(samples))
        if len(samples) > 4 * _TRIAL_SAMPLES and len(self._checked) > 4 * _SIEVE:
            # The few constraints that turn most samples away spare those all other tests.
            trial = slice(_TRIAL_SAMPLES)
            often = self._crossed(batch, samples[trial], shift[:, trial], slice(None)).sum(axis=1)
            sieve = np.argsort(-often, kind="stable")[:_SIEVE]
            inside = np.flatnonzero(~self._crossed(batch, samples, shift, sieve).any(axis=0))
            shift = shift.take(inside, axis=1)
        within = ~self._crossed(batch, samples[inside], shift, slice(None)).any(axis=0)
        if not within.any():
            return samples

        inside, shift = inside[within], shift.compress(within, axis=1)
        prices, dearer = self._dual_map @ shift, self._dearer(batch, samples[inside])
        if dearer is not None:
            prices += self._toll_maps[1] @ dearer
        right = prices >= self._dual_floor
        if batch.bounds.toll is not None:
            rows = slice(np.searchsorted(self._held, face.size), None)
            room = batch.tolls(self._held[rows], samples[inside]) + self._point.toll_noise
            right[rows] &= prices[rows] - self._dual_floor[rows] <= room
        optimal = right.all(axis=0)
        inside, shift = inside[optimal], shift.compress(optimal, axis=1)
        x = np.empty((len(self._x), len(inside)))
        x[:] = self._x[:, None]
        x[self._moving] = self._x_map @ shift + self._x[self._moving, None]
        if dearer is not None:
            x[face.free] += self._toll_maps[0] @ dearer[:, optimal if dearer.shape[1] > 1 else [0]]
        self.hits += len(inside)
        batch.close(samples[inside], x, face)
        return np.delete(samples, inside)

    def _dearer(self, batch: Solutions, samples: Ints) -> Floats | None:
        """How much more than at the region's origin each passed row's toll is, if any differs."""
        if (toll := self._point.toll) is None or not self._face.passed.size:
            return None
        paid = self._face.size + self._face.passed
        change = batch.tolls(paid, samples) - toll[paid, None]
        return change if change.any() else None

    def _crossed(self, batch: Solutions, samples: Ints, shift: Floats, some: Ints | slice) -> Bools:
        """Whether the map takes some of the constraints that do not bind across their bounds."""
        values = self._value_map[some] @ shift + self._value[some]
        if self._face.extra.size and (dearer := self._dearer(batch, samples)) is not None:
            values += self._free_map[some] @ (self._toll_maps[0] @ dearer)
        lower, upper = batch.between(self._checked[some], samples)
        above = values - upper
        if self._face.passed.size:
            above[self._beyond[some]] *= -1
        return ~(np.maximum(lower - values, above, out=above) <= self._face.program.tolerance)


class Barrier:
    """The samples for which one proof of infeasibility holds."""

    side = None

    def __init__(self, proof: Infeasible, tolerance: float) -> None:
        self._used = proof.weights.nonzero()[0]
        self._weights = proof.weights[self._used]
        self._tolerance = tolerance
        self.hits = 0
        self.nbytes = 2 * self._weights.nbytes

    def claim(self, batch: Solutions, samples: Ints) -> Ints:
        """Close those of the samples that this proof shows infeasible, and return the others."""
        lower, upper = batch.between(self._used, samples)
        most = self._weights @ np.where(self._weights[:, None] > 0, upper, lower)
        inside = most < -self._tolerance
        self.hits += int(inside.sum())
        batch.refute(samples[inside])
        return samples[~inside]


class RegionSolver:
    """Solves a program for batches of bounds, and remembers the regions that it meets."""

    def __init__(self, program: QuadraticProgram) -> None:
        self.program = program
        self._known: list[Region | Barrier] = []
        self._start: Sides | None = None

    def restart(self, program: QuadraticProgram) -> None:
        """Turn to a program whose rows differ a little, from the latest binding constraints."""
        if self._known and self._known[-1].side is not None:
            self._start = self._known[-1].side
        self.program, self._known = program, []

    def solve(self, bounds: Bounds) -> Solutions:
        """Solve each column. Its solution is NaN where it is infeasible or the solver failed."""
        program = self.program
        batch = Solutions(len(program.cost), bounds)
        rows = slice(len(program.cost), None)
        crossed = (bounds.lower[rows] > bounds.upper[rows]).any(axis=0)
        batch.refute(np.flatnonzero(crossed))
        samples, poor = np.flatnonzero(~crossed), 0
        guessable = bool(
            bounds.toll is None and len(program.rows) <= _GUESS_ROWS and program.varying.any()
        )
        guessable &= len(program.rows) ** 2 * len(program.cost) * 8 <= _CACHE_BYTES // 4
        untried = self._known[::-1]
        while count := len(samples):
            if guessable and poor >= _POOR_REGIONS and count >= _GUESS_SAMPLES:
                self._solve_guessed(batch, samples)
                break
            if untried and len(self._known) - len(untried) < _TESTS_PER_SOLVE * count:
                samples = untried.pop().claim(batch, samples)
            else:
                untried.clear()
                samples = self._learn(batch, samples, self._start)
            poor = poor + 1 if count - len(samples) < 1 + _POOR_SHARE * count else 0
        self._tidy()
        return batch

    def _solve_one(
        self, batch: Solutions, sample: Ints, start: Sides | None
    ) -> Optimum | Infeasible | None:
        found = solve(self.program, batch.bounds.of(sample[0]), start)
        if found is None:
            batch.failed[sample] = True
            batch.close(sample, None)
        elif isinstance(found, Infeasible):
            batch.refute(sample)
        else:
            batch.close(sample, found.values[: found.face.size, None], found.face)
        return found

    def _learn(self, batch: Solutions, samples: Ints, start: Sides | None) -> Ints:
        """Solve the first sample and all that its answer covers, and return the others."""
        found, samples = self._solve_one(batch, samples[:1], start), samples[1:]
        if found is None:
            return samples
        if isinstance(found, Optimum) and not Region.fits(found.face):
            self._start = found.face.side
            return samples
        region: Region | Barrier
        if isinstance(found, Infeasible):
            region = Barrier(found, self.program.tolerance)
        else:
            region = Region(found)
            if self._start is None or len(self._start) < len(region.side):
                self._start = region.side
        self._known.append(region)
        samples = region.claim(batch, samples) if samples.size else samples
        if len(self._known) % 16 == 0:
            self._tidy()
        return samples

    def _solve_guessed(self, batch: Solutions, samples: Ints) -> None:
        for region in self._known:
            if isinstance(region, Barrier) and samples.size:
                samples = region.claim(batch, samples)
        if not samples.size:
            return
        bounds = batch.bounds
        sides = guess_sides(self.program, bounds.lower[:, samples], bounds.upper[:, samples])
        groups: dict[bytes, list[int]] = {}
        for position, side in enumerate(sides):
            groups.setdefault(side.tobytes(), []).append(position)
        for positions in groups.values():
            group, side = samples[positions], sides[positions[0]]
            while group.size:
                found, group = self._solve_one(batch, group[:1], side), group[1:]
                if isinstance(found, Infeasible):
                    self._known.append(barrier := Barrier(found, self.program.tolerance))
                    group = barrier.claim(batch, group)
                elif found is not None and len(group) > 2 and Region.fits(found.face):
                    group = Region(found).claim(batch, group)

    def _tidy(self) -> None:
        """Put the most used regions first, and forget the least used beyond the cache's size."""
        self._known.sort(key=lambda region: -region.hits)
        room = np.cumsum([region.nbytes for region in self._known]) <= _CACHE_BYTES
        del self._known[min(int(room.sum()), _CACHE_REGIONS) :]
        for region in self._known:
            if region.side is not None and region.hits:
                self._start = region.side
                break
