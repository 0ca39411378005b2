"""Slopes carried back through a least-cost dispatch.

While the same constraints bind, the variables are affine in those constraints' bounds and in the
tolls that are paid. One solve with the transposed binding rows gives the slopes in all the bounds,
and one with the rows themselves gives those in all the tolls.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.dc.opf._limits import INTACT, PRICED, SECURE, Limits
from uqgrid.grid.dc.opf._point import Slopes, Weights


class Adjoint:
    """The slopes of one result, gathered part by part. Samples are columns.

    Args:
        point: A `Dispatch`.
    """

    def __init__(self, point: Any, weights: Weights) -> None:
        self._point, self._weights, self._given = point, weights, point.given
        self._stage = stage = (point.relieved or point.normal).stage
        self._size, self._count = point.x.shape
        # In each branch's limit of each kind, each bus's injection and each generator's output.
        self._limits = np.zeros((3 if point.given.security else 1, *point.flows.shape))
        self._nodal = np.zeros((stage.transfer.network.buses, self._count))
        self._units = np.zeros((len(stage.hosts), self._count))
        self._served = np.zeros(point.demand.shape) if weights.served is None else weights.served
        # In the shift, where it bears on any limit; see `Pickup`.
        self._rises = bool(point.pairs.rise.nnz)
        self._on_shift = np.zeros((len(point.flows) + len(stage.hosts), self._count * self._rises))

    def slopes(self) -> Slopes:
        point, given, security = self._point, self._given, self._given.security
        on_x = self._on_variables()
        reliefs, moved = self._through_bounds(on_x)
        demand = self._served - self._nodal[self._stage.demand_rows] + 0 * point.shed
        capacity = self._in_capacity()
        if self._stage.relieves:
            generators, forced = self._stage.supply.forced()
            shed, spilled = np.split(reliefs[len(forced) :], 2)
            demand += shed * (point.demand > 0) - spilled * (point.demand < 0)
            own, usual = point.capacity[generators], forced[:, None]
            steady = self._stage.supply.steady[generators, None]
            lowered = np.where(steady, own * usual > 0, own <= np.maximum(usual, 0))
            capacity[generators] += np.sign(forced)[:, None] * reliefs[: len(forced)] * lowered
        rated = point.ratings == np.where(point.flows > 0, given.most, -given.least)
        limits = self._limits[INTACT] * rated
        if not security:
            return Slopes(demand=demand, capacity=capacity, limits=limits)
        ratings, chances = security.threshold * self._limits[PRICED], None
        if moved.any():
            stage = self._stage
            change = np.vstack([stage.transfer.flows(stage.injection @ moved), stage.units @ moved])
            chances = self._through_tolls(change, ratings)
            if self._rises:
                self._through_rows(change)
        if self._rises:
            capacity += given.pickup.slopes(self._on_shift)
        return Slopes(
            demand=demand,
            capacity=capacity,
            limits=limits,
            secure_limits=self._limits[SECURE],
            priced_ratings=ratings,
            chances=chances,
        )

    def _on_variables(self) -> Floats:
        """The slopes in the variables, if those were free."""
        weights, stage, size = self._weights, self._stage, self._size
        flows, generation = weights.flows, weights.generation
        if np.any(weights.insecurity):
            limits, passed = self._passed(SECURE)
            each = passed * weights.insecurity
            np.add.at(self._limits[SECURE], limits.line, -each)
            self._add_to_shift(limits, each * (limits.rise @ self._quantities), self._given.shift)
            own = np.split(limits.back(each, self._given.shift), [len(self._point.flows)])
            flows = own[0] if flows is None else own[0] + flows
            generation = own[1] if generation is None else own[1] + generation
        if flows is not None:
            self._nodal = stage.transfer.back(flows)
        on_x = self._nodal[stage.variables.bus] * stage.variables.sign[:, None]
        if generation is not None:
            self._units += generation
            on_x += stage.units.T @ generation
        if np.any(weights.cost):
            on_x[:size] += weights.cost * stage.supply.marginal_cost(self._point.x)
        if stage.relieves:
            sheds = stage.variables.sign[size:, None] > 0
            on_x[size:] += np.where(sheds, weights.shed, weights.spill)
            on_x[len(on_x) - 2 * len(self._served) :] += np.vstack([-self._served, self._served])
        return on_x

    def _through_bounds(self, on_x: Floats) -> tuple[Floats, Floats]:
        """Add the slopes in the binding rows' bounds. Returns those in the relief variables' upper
        bounds, and how the variables would move if ``on_x`` were added to their costs."""
        size = self._size
        reliefs, moved = np.zeros((len(on_x) - size, self._count)), np.zeros(on_x.shape)
        for face, samples in self._groups():
            rows, weights = face.program.meaning, on_x[: face.size, samples]
            own, prices = face.bound_slopes(weights)
            self._nodal[:, samples] -= rows.buses[face.binding].T @ prices
            if face.size > size:
                reliefs[:, samples] = own[size:] * (face.side[size : face.size, None] > 0)
            lines = face.binding[face.binding >= face.program.equalities]
            bound, own = lines - face.program.equalities, prices[len(prices) - len(lines) :]
            where = rows.limits.kind[bound, None], rows.limits.line[bound, None], samples
            np.add.at(self._limits, where, face.side[face.size + lines, None] * own)
            if self._given.security:
                self._units[:, samples] -= rows.units[face.binding].T @ prices
                if face.extra.size:
                    moved[: face.size, samples] = face.push(weights)[0]
            if self._rises and rows.limits.rise.getnnz(axis=1)[bound].any():
                limits = rows.limits[bound]
                own = -own * (limits.rise @ self._quantities[:, samples])
                self._add_to_shift(limits, own, None, samples)
        return reliefs, moved

    def _in_capacity(self) -> Floats:
        """A unit that sits at its capacity moves with it, like an injection at its bus."""
        point, stage, near = self._point, self._stage, 10 * self._stage.tolerance
        planned, own = stage.supply.generation(point.x), self._nodal[stage.hosts] + self._units
        if np.any(self._weights.cost):
            own += self._weights.cost * point.costs.marginal(planned - near)
        return own * (planned >= point.capacity - near) * stage.supply.live[:, None]

    def _through_tolls(self, change: Floats, ratings: Floats) -> tuple[Ints, Floats] | None:
        """The slopes in the outages' chances. Those in the priced ratings go to ``ratings``."""
        limits, passed = self._passed(PRICED)
        if not len(limits):
            return None
        given = self._given
        rating = given.security.ratings[limits.line]
        per_chance = limits.flows(change, given.shift) * passed * given.security.price / rating
        np.add.at(ratings, limits.line, -per_chance * given.chances(limits.outage) / rating)
        outages, each = np.unique(limits.outage, return_inverse=True)
        slopes = np.zeros((len(outages), self._count))
        np.add.at(slopes, each, per_chance)
        return outages, slopes

    def _through_rows(self, change: Floats) -> None:
        """The shift also turns the rows, and with them the force of their tolls and multipliers."""
        point, stage, given = self._point, self._stage, self._given
        forces = np.zeros(change.shape)
        for kind in (SECURE, PRICED):
            limits, passed = self._passed(kind)
            tolls = limits.tolls(given) * passed
            forces += limits.back(tolls, given.shift)
            self._add_to_shift(limits, tolls * (limits.rise @ change), given.shift)
        flows, units = np.split(forces, [len(point.flows)])
        variables, x = stage.variables, np.zeros((stage.size, self._count))
        x[: self._size] = point.x
        if point.relieved is not None:
            x[:, point.needy] = point.relieved.x
        costs = (variables.cost + variables.penalty)[:, None] + variables.curvature[:, None] * x
        costs += stage.injection.T @ stage.transfer.back(flows) + stage.units.T @ units
        for face, samples in self._groups():
            bound, limits = face.binding - face.program.equalities, face.program.meaning.limits
            if limits.rise.getnnz(axis=1)[bound[bound >= 0]].any():
                limits = limits[bound[bound >= 0]]
                multipliers = -face.bound_slopes(costs[: face.size, samples])[1][bound >= 0]
                own = multipliers * (limits.rise @ change[:, samples])
                self._add_to_shift(limits, own, None, samples)

    def _add_to_shift(
        self, limits: Limits, weights: Floats, under: Floats | None, samples: Any = slice(None)
    ) -> None:
        """Add slopes in the limits' flow per MW of rise. ``under`` is what their matrix lacks."""
        if self._rises:
            shift = self._given.shift
            if shift is not None and shift.shape[1] > 1:
                shift = shift[:, samples]
            self._on_shift[:, samples] += limits.back(weights * limits.gain(shift), under)

    def _passed(self, kind: int) -> tuple[Limits, Floats]:
        """The limits of a kind that any sample passes, and 1 where one does."""
        pair, sample, _ = self._point.passed(kind)
        pairs, each = np.unique(pair, return_inverse=True)
        passed = np.zeros((len(pairs), self._count))
        passed[each, sample] = 1
        return self._point.pairs[pairs], passed

    @cached_property
    def _quantities(self) -> Floats:
        return np.vstack([self._point.flows, self._point.generation])

    def _groups(self) -> Iterator[tuple[Any, Ints]]:
        """The samples of each `BindingSet`."""
        point = self._point
        faces = point.normal.faces.copy()
        if point.relieved is not None:
            faces[point.needy] = point.relieved.faces
        groups: dict[Any, list[int]] = {}
        for sample, face in enumerate(faces.tolist()):
            groups.setdefault(face, []).append(sample)
        groups.pop(None, None)
        for face, samples in groups.items():
            yield face() if callable(face) else face, np.array(samples)
