"""The dispatch of a grid as a program with a balance row per island and a row per tight line."""

import threading
from functools import cached_property
from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid._costs import CostCurves, output_limits
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc.opf._active_set import QuadraticProgram
from uqgrid.grid.dc.opf._point import OperatingPoint, Slopes, Transfer, Weights
from uqgrid.grid.dc.opf._regions import RegionSolver
from uqgrid.grid.dc.opf._variables import Supply, Variables

# MW. Stands in for a missing line limit, which keeps the algebra finite.
_NO_LIMIT = 1e15
# Lines that join the program in one round. Relieving the worst clears most of the others.
_NEW_LINES = 256


class Dispatch(OperatingPoint):
    """A batch at its least-cost dispatch.

    Attributes:
        x: The generators' variables.
        relief: The relief variables of the samples that needed them.
    """

    def __init__(
        self,
        by: "Dispatcher",
        demand: Floats,
        limits: Floats,
        capacity: Floats,
        x: Floats,
        flows: Floats,
        faces: Any,
    ) -> None:
        self._by, self._supply, self._limits, self._faces = by, by.supply, limits, faces
        self.demand, self.capacity, self.x, self.flows = demand, capacity, x, flows
        self.shed, self.spill = 0 * np.abs(flows[0]), 0 * np.abs(flows[0])
        self.relief: Floats | None = None
        self.relieved = np.zeros(len(self.shed), bool)

    @cached_property
    def generation(self) -> Floats:
        output = self._supply.generation(self.x)
        if self.relief is not None:
            generators, forced = self._supply.forced()
            given_up = np.sign(forced)[:, None] * self.relief[: len(forced)]
            output[np.ix_(generators, self.relieved)] -= given_up
        return output

    @cached_property
    def served(self) -> Floats:
        if self.relief is None:
            return self.demand
        served, count = self.demand.copy(), len(self.demand)
        shed, spilled = np.split(self.relief[len(self.relief) - 2 * count :], 2)
        served[:, self.relieved] += spilled - shed
        return served

    @property
    def cost(self) -> Floats:
        return self._supply.cost(self.x) + 0 * self.shed

    def slopes(self, weights: Weights) -> Slopes:
        by, supply, count = self._by, self._supply, len(self.shed)
        grid, rows = by.network.grid, by.demand_rows
        hosts, size, islands = grid.gen_bus_rows, len(self.x), len(by.islands)
        nodal = np.zeros((by.network.buses, count))
        if weights.flows is not None:
            nodal = by.transfer.back(weights.flows)
        units = np.zeros((len(hosts), count)) if weights.generation is None else weights.generation
        served = np.zeros(self.demand.shape) if weights.served is None else weights.served
        on_x = nodal[supply.variables.bus] + supply.outputs_map.T @ units
        if np.any(weights.cost):
            on_x += weights.cost * supply.marginal_cost(self.x)
        generators, forced = supply.forced()
        if self.relief is not None:
            sign = np.sign(forced)[:, None]
            on_forced = np.where(sign > 0, weights.spill, weights.shed)
            on_forced = on_forced - sign * (nodal[hosts] + units)[generators]
            at_demand = nodal[rows] - served
            on_x = np.vstack([on_x, on_forced, weights.shed + at_demand, weights.spill - at_demand])

        prices = np.zeros((len(by.rows), count))
        bounds = np.zeros((len(on_x) - size, count))
        limits = np.zeros(self.flows.shape)
        groups: dict[Any, list[int]] = {}
        for sample, face in enumerate(self._faces):
            groups.setdefault(face, []).append(sample)
        groups.pop(None, None)
        for face, samples in groups.items():
            own, slopes = face.bound_slopes(on_x[: face.size, samples])
            prices[np.ix_(face.binding, samples)] = slopes
            bounds[: face.size - size, samples] = own[size:] * (
                face.side[size : face.size, None] > 0
            )
            lines = face.binding >= islands
            side = face.side[face.size + face.binding[lines], None]
            limits[np.ix_(by.watched[face.binding[lines] - islands], samples)] = (
                side * slopes[lines]
            )
        least, most = by.angle_limits
        limits *= self._limits <= np.where(self.flows > 0, most, -least)
        nodal -= by.rows.T @ prices
        demand = served - nodal[rows]

        # A unit that sits at its capacity moves with it, like an injection at its bus.
        planned = supply.generation(self.x)
        own = nodal[hosts] + units
        if np.any(weights.cost):
            own += weights.cost * by.costs.marginal(planned)
        pinned = (planned >= self.capacity - 10 * by.tolerance) & grid.gen_in_service[:, None]
        capacity = own * pinned
        if self.relief is not None:
            shed, spilled = np.split(bounds[len(forced) :], 2)
            demand += shed * (self.demand > 0) - spilled * (self.demand < 0)
            lowered = self.capacity[generators] <= np.maximum(forced, 0)[:, None]
            capacity[generators] += sign * bounds[: len(forced)] * lowered
        return Slopes(demand=demand + 0 * self.shed, capacity=capacity, limits=limits)


class _Stage:
    """One set of variables, with the rows that the dispatcher watches."""

    def __init__(self, dispatcher: "Dispatcher", variables: Variables, varying: Bools) -> None:
        self.variables = variables
        self._network = network = dispatcher.network
        self._rest = dispatcher.demand_at, dispatcher.fixed_flows
        size = len(variables.bus)
        program = QuadraticProgram(
            variables.cost,
            variables.curvature,
            np.zeros((0, size)),
            len(dispatcher.islands),
            varying,
            dispatcher.tolerance,
            variables.penalty if variables.penalty.any() else None,
        )
        self.solver = RegionSolver(program)
        self.injection = network.at_buses(variables.bus).multiply(variables.sign).tocsr()

    def watch(self, rows: Floats) -> None:
        program = self.solver.program
        if len(program.rows) < len(rows):
            program.rows = np.ascontiguousarray(rows[:, self.variables.bus] * self.variables.sign)

    @cached_property
    def flow_map(self) -> Floats:
        """The flows per unit of each variable and each demand, and those that are always there."""
        demand_at, fixed_flows = self._rest
        injection = np.hstack([self.injection.toarray(), -demand_at.toarray()])
        return np.hstack([self._network.transfer(injection), fixed_flows])


class Dispatcher:
    """Finds the least-cost dispatch for batches of demand and ratings.

    Lines enter the program only once some sample overloads them. A sample with no feasible
    dispatch goes to a second program, which may also shed load and spill generation.

    Args:
        network: The grid's DC equations.
        demand_rows: The rows of the bus table at which samples give demand (negative for infeed).
    """

    def __init__(self, network: DCNetwork, demand_rows: Ints, minimum_outputs: bool = True) -> None:
        grid = network.grid
        self.network, self.transfer = network, Transfer(network)
        self._minimum_outputs = minimum_outputs
        self._usual_capacity = output_limits(grid)[1]
        self.tolerance = 1e-12 * max(np.abs(grid.loads).sum(), 100.0)
        self.demand_rows = demand_rows
        self.demand_at = network.at_buses(demand_rows)
        self.angle_limits = _angle_limits(network)
        self._lock = threading.Lock()
        self._prepare(None)

    @cached_property
    def costs(self) -> CostCurves:
        return CostCurves(self.network.grid)

    def _prepare(self, varying: Bools | None) -> None:
        network, grid, demand_rows = self.network, self.network.grid, self.demand_rows
        self.supply = Supply(grid, self._minimum_outputs, varying)
        self.__dict__.pop("_relief", None)
        self._fixed = network.at_buses(grid.gen_bus_rows) @ self.supply.base - network.shunt
        self.fixed_flows = network.transfer(self._fixed[:, None]) + network.circulation[:, None]

        used = np.r_[demand_rows, self.supply.variables.bus, self._fixed.nonzero()[0]]
        self.islands = np.unique(network.island[used])
        self.watched = np.zeros(0, np.intp)
        self._set_rows((network.island == self.islands[:, None]).astype(float))
        self.normal = _Stage(self, self.supply.variables, self._adjustable())
        self._primed = False

    def _adjustable(self) -> Bools:
        return np.isin(np.arange(len(self.supply.variables.bus)), self.supply.adjustable)

    def _set_rows(self, rows: Floats) -> None:
        self.rows = rows
        self._demand_effect = rows[:, self.demand_rows]
        balance = rows[: len(self.islands)] @ self._fixed
        self._row_offset = np.r_[balance, self.fixed_flows[self.watched, 0]][:, None]

    @cached_property
    def _relief(self) -> _Stage:
        grid, rows = self.network.grid, self.demand_rows
        generators, forced = self.supply.forced()
        usual = np.abs(grid.bus[rows, col.PD])
        usual[usual == 0] = usual.mean() if usual.any() else 1.0
        variables = (
            self.supply.variables
            + self.supply.relief(grid.gen_bus_rows[generators], -forced)
            + self.supply.relief(np.r_[rows, rows], np.r_[usual, -usual])
        )
        return _Stage(
            self,
            variables,
            np.r_[
                self._adjustable(), self.supply.varying[generators], np.ones(2 * len(rows), bool)
            ],
        )

    def solve(self, demand: Floats, ratings: Floats, capacity: Floats | None = None) -> Dispatch:
        """Dispatch each column of ``demand``. The others have a column for each, or one for all."""
        least, most = self.angle_limits
        least, most = np.maximum(least, -ratings), np.minimum(most, ratings)
        capacity = self._usual_capacity if capacity is None else self.supply.limits(capacity)[1]
        given = demand, least, most, capacity
        with self._lock:
            varying = (capacity != self._usual_capacity).any(axis=1)
            if (varying & ~self.supply.varying).any():
                self._prepare(varying | self.supply.varying)
            if not self._primed:
                # One sample finds most of the tight lines, which saves the others many rounds.
                self._primed = True
                self._solve(self.normal, *(part[:, :1] for part in given))
            x, flows, faces, infeasible = self._solve(self.normal, *given)
            found = Dispatch(self, demand, ratings, capacity, x, flows, faces)
            if not infeasible.any():
                return found
            stage, size = self._relief, len(x)
            relieved, flows[:, infeasible], faces[infeasible], _ = self._solve(
                stage, *(_columns(part, infeasible) for part in given)
            )
        x[:, infeasible] = relieved[:size]
        relief = relieved[size:]
        relief[np.abs(relief) <= self.tolerance] = 0
        found.shed[infeasible] = (stage.variables.sign[size:] > 0) @ relief
        found.spill[infeasible] = (stage.variables.sign[size:] < 0) @ relief
        found.relief, found.relieved = relief, infeasible
        return found

    def generation(self, dispatch: Dispatch) -> Floats:
        """The output of each generator, for a dispatch of one sample."""
        return dispatch.generation[:, 0]

    def _solve(
        self, stage: _Stage, demand: Floats, least: Floats, most: Floats, capacity: Floats
    ) -> tuple[Floats, Floats, Any, Bools]:
        """Variables and flows within all line limits, and which samples are proven infeasible."""
        stage.watch(self.rows)
        batch = stage.solver.solve(*self._bounds(stage, demand, least, most, capacity))
        x = batch.solutions()
        if self.transfer.dense:
            flows = stage.flow_map @ np.vstack([x, demand, np.ones(x.shape[1])])
        else:
            flows = self.network.transfer(stage.injection @ x - self.demand_at @ demand)
            flows += self.fixed_flows
        flows[:, batch.infeasible | batch.failed] = np.nan
        infeasible, faces = batch.infeasible, batch.faces

        # A line's extremes over the batch clear most lines at little cost.
        near = (np.fmax.reduce(flows, axis=1) > most.min(axis=1)) | (
            np.fmin.reduce(flows, axis=1) < least.max(axis=1)
        )
        near[self.watched] = False
        excess = np.maximum(least[near] - flows[near], flows[near] - most[near])
        if (again := (excess > self.tolerance).any(axis=0)).any():
            worst = np.fmax.reduce(excess, axis=1)
            chosen = np.sort(np.argsort(-worst)[:_NEW_LINES])
            self._watch(near.nonzero()[0][chosen[worst[chosen] > self.tolerance]])
            limits = _columns(least, again), _columns(most, again), _columns(capacity, again)
            x[:, again], flows[:, again], faces[again], infeasible[again] = self._solve(
                stage, demand[:, again], *limits
            )
        return x, flows, faces, infeasible

    def _watch(self, branches: Ints) -> None:
        rows = self.network.ptdf(branches)
        rows[np.abs(rows) < 1e-13] = 0
        self.watched = np.r_[self.watched, branches]
        self._set_rows(np.vstack([self.rows, rows]))

    def _bounds(
        self, stage: _Stage, demand: Floats, least: Floats, most: Floats, capacity: Floats
    ) -> tuple[Floats, Floats]:
        variables = stage.variables
        size = len(variables.bus)
        lines = size + len(self.islands)
        lower, upper = np.empty((2, size + len(self.rows), demand.shape[1]))
        lower[:size], upper[:size] = variables.lower[:, None], variables.upper[:, None]
        if (adjustable := self.supply.adjustable).size:
            limits = self.supply.limits(capacity)
            lower[adjustable], upper[adjustable] = self.supply.bounds(*limits)
        if stage is not self.normal:
            if adjustable.size:
                nearest = np.abs(np.clip(0, *limits))[self.supply.forced()[0]]
                upper[len(self.supply.variables.bus) : size - 2 * len(demand)] = nearest
            upper[size - 2 * len(demand) : size] = np.maximum(np.vstack([demand, -demand]), 0)
        lower[size:] = upper[size:] = self._demand_effect @ demand - self._row_offset
        lower[lines:] += least[self.watched]
        upper[lines:] += most[self.watched]
        return lower, upper


def _columns(array: Floats, chosen: Bools) -> Floats:
    return array if array.shape[1] == 1 else array[:, chosen]


def _angle_limits(network: DCNetwork) -> tuple[Floats, Floats]:
    """The least and most flow that the limits on angle differences allow, as columns."""
    angles = np.radians(network.grid.angle_limits) - network.shift[:, None]
    flows = np.tile([-np.inf, np.inf], (network.branches, 1))
    flows[network.live] = network.susceptance[network.live, None] * angles[network.live]
    reverse = network.susceptance < 0
    flows[reverse] = flows[reverse, ::-1]
    flows = np.clip(flows, -_NO_LIMIT, _NO_LIMIT)
    return flows[:, :1], flows[:, 1:]
