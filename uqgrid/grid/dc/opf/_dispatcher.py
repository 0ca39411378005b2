"""The dispatch of a grid as a program with a balance row per island and a row per tight line."""

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc.opf._active_set import QuadraticProgram
from uqgrid.grid.dc.opf._regions import RegionSolver
from uqgrid.grid.dc.opf._variables import Supply, Variables

# Up to this many buses a dense PTDF beats sparse solves.
_DENSE_BUSES = 400
# MW. Stands in for a missing line limit, which keeps the algebra finite.
_NO_LIMIT = 1e15
# Lines that join the program in one round. Relieving the worst clears most of the others.
_NEW_LINES = 256


@dataclass(frozen=True)
class Dispatch:
    """The dispatch of a batch, one column per sample, NaN where there is none. Power is in MW.

    Attributes:
        flows: Per branch.
        x: The generators' variables; see `Dispatcher.generation`.
        shed, spill: Load not served, and generation thrown away, in total.
        relief: The samples that needed either, and their relief variables.
    """

    flows: Floats
    x: Floats
    shed: Floats
    spill: Floats
    relief: Floats | None = None


class _Stage:
    """One set of variables, with the rows that the dispatcher watches."""

    def __init__(self, dispatcher: "Dispatcher", variables: Variables, varying: int) -> None:
        self.variables = variables
        self._network = network = dispatcher.network
        self._rest = dispatcher.demand_at, dispatcher.fixed_flows
        size = len(variables.bus)
        program = QuadraticProgram(
            variables.cost,
            variables.curvature,
            np.zeros((0, size)),
            len(dispatcher.islands),
            np.arange(size) >= size - varying,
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

    def __init__(self, network: DCNetwork, demand_rows: Ints) -> None:
        grid = network.grid
        self.network = network
        self.supply = Supply(grid)
        self.tolerance = 1e-12 * max(np.abs(grid.loads).sum(), 100.0)
        self._demand_rows = demand_rows
        self.demand_at = network.at_buses(demand_rows)
        self._fixed = network.at_buses(grid.gen_bus_rows) @ self.supply.base - network.shunt
        self.fixed_flows = network.transfer(self._fixed[:, None]) + network.circulation[:, None]
        self._angle_limits = _angle_limits(network)

        used = np.r_[demand_rows, self.supply.variables.bus, self._fixed.nonzero()[0]]
        self.islands = np.unique(network.island[used])
        self._watched = np.zeros(0, np.intp)
        self._set_rows((network.island == self.islands[:, None]).astype(float))
        self._normal = _Stage(self, self.supply.variables, 0)
        self._lock = threading.Lock()
        self._primed = False

    def _set_rows(self, rows: Floats) -> None:
        self._rows = rows
        self._demand_effect = rows[:, self._demand_rows]
        balance = rows[: len(self.islands)] @ self._fixed
        self._row_offset = np.r_[balance, self.fixed_flows[self._watched, 0]][:, None]

    @cached_property
    def _relief(self) -> _Stage:
        grid, rows = self.network.grid, self._demand_rows
        generators, forced = self.supply.forced()
        usual = np.abs(grid.bus[rows, col.PD])
        usual[usual == 0] = usual.mean() if usual.any() else 1.0
        variables = (
            self.supply.variables
            + self.supply.relief(grid.gen_bus_rows[generators], -forced)
            + self.supply.relief(np.r_[rows, rows], np.r_[usual, -usual])
        )
        return _Stage(self, variables, 2 * len(rows))

    def solve(self, demand: Floats, ratings: Floats) -> Dispatch:
        """Dispatch each column of ``demand``. ``ratings`` has a column for each, or one for all."""
        least, most = self._angle_limits
        least, most = np.maximum(least, -ratings), np.minimum(most, ratings)
        with self._lock:
            if not self._primed:
                # One sample finds most of the tight lines, which saves the others many rounds.
                self._primed = True
                self._solve(self._normal, demand[:, :1], least[:, :1], most[:, :1])
            x, flows, infeasible = self._solve(self._normal, demand, least, most)
            shed, spill = 0 * np.abs(flows[0]), 0 * np.abs(flows[0])
            if not infeasible.any():
                return Dispatch(flows, x, shed, spill)
            stage, size = self._relief, len(x)
            limits = _columns(least, infeasible), _columns(most, infeasible)
            relieved, flows[:, infeasible], _ = self._solve(stage, demand[:, infeasible], *limits)
        x[:, infeasible] = relieved[:size]
        relief = relieved[size:]
        relief[np.abs(relief) <= self.tolerance] = 0
        shed[infeasible] = (stage.variables.sign[size:] > 0) @ relief
        spill[infeasible] = (stage.variables.sign[size:] < 0) @ relief
        return Dispatch(flows, x, shed, spill, relief)

    def generation(self, dispatch: Dispatch) -> Floats:
        """The output of each generator, for a dispatch of one sample."""
        output = self.supply.generation(dispatch.x[:, 0])
        if dispatch.relief is not None:
            generators, forced = self.supply.forced()
            output[generators] -= np.sign(forced) * dispatch.relief[: len(forced), 0]
        return output

    def _solve(
        self, stage: _Stage, demand: Floats, least: Floats, most: Floats
    ) -> tuple[Floats, Floats, Bools]:
        """Variables and flows within all line limits, and which samples are proven infeasible."""
        stage.watch(self._rows)
        batch = stage.solver.solve(*self._bounds(stage, demand, least, most))
        x = batch.solutions()
        if self.network.buses <= _DENSE_BUSES:
            flows = stage.flow_map @ np.vstack([x, demand, np.ones(x.shape[1])])
        else:
            flows = self.network.transfer(stage.injection @ x - self.demand_at @ demand)
            flows += self.fixed_flows
        flows[:, batch.infeasible | batch.failed] = np.nan
        infeasible = batch.infeasible

        # A line's extremes over the batch clear most lines at little cost.
        near = (np.fmax.reduce(flows, axis=1) > most.min(axis=1)) | (
            np.fmin.reduce(flows, axis=1) < least.max(axis=1)
        )
        near[self._watched] = False
        excess = np.maximum(least[near] - flows[near], flows[near] - most[near])
        if (again := (excess > self.tolerance).any(axis=0)).any():
            worst = np.fmax.reduce(excess, axis=1)
            chosen = np.sort(np.argsort(-worst)[:_NEW_LINES])
            self._watch(near.nonzero()[0][chosen[worst[chosen] > self.tolerance]])
            limits = _columns(least, again), _columns(most, again)
            x[:, again], flows[:, again], infeasible[again] = self._solve(
                stage, demand[:, again], *limits
            )
        return x, flows, infeasible

    def _watch(self, branches: Ints) -> None:
        rows = self.network.ptdf(branches)
        rows[np.abs(rows) < 1e-13] = 0
        self._watched = np.r_[self._watched, branches]
        self._set_rows(np.vstack([self._rows, rows]))

    def _bounds(
        self, stage: _Stage, demand: Floats, least: Floats, most: Floats
    ) -> tuple[Floats, Floats]:
        variables = stage.variables
        size = len(variables.bus)
        lines = size + len(self.islands)
        lower, upper = np.empty((2, size + len(self._rows), demand.shape[1]))
        lower[:size], upper[:size] = variables.lower[:, None], variables.upper[:, None]
        if stage is not self._normal:
            upper[size - 2 * len(demand) : size] = np.maximum(np.vstack([demand, -demand]), 0)
        lower[size:] = upper[size:] = self._demand_effect @ demand - self._row_offset
        lower[lines:] += least[self._watched]
        upper[lines:] += most[self._watched]
        return lower, upper


def _columns(array: Floats, chosen: Bools) -> Floats:
    return array if array.shape[1] == 1 else array[:, chosen]


def _angle_limits(network: DCNetwork) -> tuple[Floats, Floats]:
    """The least and most flow that the limits on angle differences allow, as columns."""
    degrees = network.grid.branch[:, [col.ANGMIN, col.ANGMAX]]
    unlimited = (degrees == 0) | (np.abs(degrees) >= 360)
    angles = np.where(unlimited, [-np.inf, np.inf], np.radians(degrees) - network.shift[:, None])
    flows = np.tile([-np.inf, np.inf], (network.branches, 1))
    flows[network.live] = network.susceptance[network.live, None] * angles[network.live]
    reverse = network.susceptance < 0
    flows[reverse] = flows[reverse, ::-1]
    flows = np.clip(flows, -_NO_LIMIT, _NO_LIMIT)
    return flows[:, :1], flows[:, 1:]
