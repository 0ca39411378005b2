"""One dispatch program: its variables, and the limits that have become its rows."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.dc.opf._limits import Conditions, Limits
from uqgrid.grid.dc.opf._point import Transfer
from uqgrid.grid.dc.opf._program import Bounds, QuadraticProgram
from uqgrid.grid.dc.opf._variables import Supply


@dataclass(frozen=True)
class ProgramRows:
    """A program's rows in the grid's terms: each island's balance, and then some limits.

    Attributes:
        buses, units: A row's value per MW injected at each bus, and also per MW of each generator.
    """

    limits: Limits
    buses: Floats
    units: Floats


@dataclass(kw_only=True)
class DispatchProgram(QuadraticProgram):
    """A program, with what its rows stand for and what they come to when all variables are 0."""

    meaning: ProgramRows
    at_rest: Floats = field(default_factory=lambda: np.zeros(0))
    per_demand: Floats = field(default_factory=lambda: np.zeros((0, 0)))


class Stage:
    """The generators as variables, or those and the relief that follows if they are not enough.

    Relief variables lower the generators that cannot reach 0, then shed each demand, and then
    spill each infeed.

    Args:
        relief: How many times dearer than usual relief is; 0 for none.

    Attributes:
        units: The generators' outputs per unit of each variable.
    """

    def __init__(
        self, transfer: Transfer, supply: Supply, demand_rows: Ints, relief: float
    ) -> None:
        network, grid = transfer.network, transfer.network.grid
        self.transfer, self.supply, self.demand_rows = transfer, supply, demand_rows
        self.tolerance = 1e-12 * max(np.abs(grid.loads).sum(), 100.0)
        self.hosts, self.relieves = grid.gen_bus_rows, bool(relief)
        variables, self.units = supply.variables, supply.outputs_map
        self._varying = np.isin(np.arange(len(variables.bus)), supply.adjustable)
        if relief:
            generators, forced = supply.forced()
            usual = np.abs(grid.bus[demand_rows, col.PD])
            usual[usual == 0] = usual.mean() if usual.any() else 1.0
            buses = np.r_[self.hosts[generators], demand_rows, demand_rows]
            variables += supply.relief(buses, np.r_[-forced, usual, -usual], relief)
            entries = -np.sign(forced), (generators, np.arange(len(forced)))
            lowered = scipy.sparse.csr_matrix(entries, (len(grid.gen), len(buses)))
            self.units = scipy.sparse.hstack([self.units, lowered], "csr")
            self._varying = np.r_[
                self._varying, supply.varying[generators], np.ones(2 * len(usual), bool)
            ]
        self.variables, self.size = variables, len(variables.bus)
        self.injection = network.at_buses(variables.bus).multiply(variables.sign).tocsr()
        self._demand_at = network.at_buses(demand_rows)
        self._fixed = network.at_buses(self.hosts) @ supply.base - network.shunt
        self._fixed_flows = network.transfer(self._fixed[:, None]) + network.circulation[:, None]
        used = np.r_[demand_rows, variables.bus, self._fixed.nonzero()[0]]
        self._balances = (network.island == np.unique(network.island[used])[:, None]).astype(float)

    def rows(self, limits: Limits) -> ProgramRows:
        """The balances and some limits."""
        return self.extended(self.balances(limits[:0]), limits)

    def balances(self, none: Limits) -> ProgramRows:
        return ProgramRows(none, self._balances, np.zeros((len(self._balances), len(self.hosts))))

    def extended(self, rows: ProgramRows, limits: Limits) -> ProgramRows:
        """Some rows, followed by those of more limits."""
        buses, units = self.transfer.rows(limits.matrix)
        joined = Limits.joined([rows.limits, limits])
        return ProgramRows(joined, np.vstack([rows.buses, buses]), np.vstack([rows.units, units]))

    def program(self, rows: ProgramRows) -> DispatchProgram:
        variables = self.variables
        program = DispatchProgram(
            variables.cost,
            variables.curvature,
            np.zeros((0, self.size)),
            len(self._balances),
            self._varying,
            self.tolerance,
            variables.penalty if self.relieves else None,
            meaning=rows,
        )
        self.restate(program, rows)
        return program

    def restate(self, program: DispatchProgram, rows: ProgramRows) -> None:
        """Give a program these rows."""
        matrix = rows.buses[:, self.variables.bus] * self.variables.sign
        if rows.units.any():
            matrix += rows.units @ self.units
            matrix[np.abs(matrix) < 1e-13] = 0
        program.meaning, program.rows = rows, np.ascontiguousarray(matrix)
        rest = rows.limits.matrix @ np.r_[self._fixed_flows[:, 0], self.supply.base]
        program.at_rest = np.r_[self._balances @ self._fixed, rest][:, None]
        program.per_demand = rows.buses[:, self.demand_rows]

    def bounds(
        self, program: DispatchProgram, given: Conditions, tolls: Floats | None = None
    ) -> Bounds:
        """The program's bounds in some samples, with these tolls or else its limits' own."""
        supply, size, demand, limits = self.supply, self.size, given.demand, program.meaning.limits
        lines = size + program.equalities
        lower, upper = np.empty((2, size + len(program.rows), demand.shape[1]))
        lower[:size], upper[:size] = self.variables.lower[:, None], self.variables.upper[:, None]
        if supply.varying.any():
            ends = supply.limits(given.capacity)
            lower[supply.adjustable], upper[supply.adjustable] = supply.bounds(*ends)
            if self.relieves:
                generators, usual = supply.forced()
                forced = np.maximum(np.sign(usual)[:, None] * np.clip(0, *ends)[generators], 0)
                upper[len(supply.variables.bus) : size - 2 * len(demand)] = forced
        if self.relieves:
            upper[size - 2 * len(demand) : size] = np.maximum(np.vstack([demand, -demand]), 0)
        lower[size:] = upper[size:] = program.per_demand @ demand - program.at_rest
        least, most = limits.bounds(given)
        lower[lines:] += least
        upper[lines:] += most
        if not limits.kind.any():
            return Bounds(lower, upper)
        tolls = limits.tolls(given) if tolls is None else tolls
        return Bounds(lower, upper, np.vstack([np.full((lines, tolls.shape[1]), np.inf), tolls]))

    def flows(self, x: Floats, demand: Floats) -> Floats:
        """The flows at some variables and demand."""
        if self.transfer.dense:
            return self._flow_map @ np.vstack([x, demand, np.ones(x.shape[1])])
        flows = self.transfer.flows(self.injection @ x - self._demand_at @ demand)
        flows += self._fixed_flows
        return flows

    def generation(self, x: Floats) -> Floats:
        """The generators' outputs at some variables."""
        return self.units @ x + self.supply.base[:, None]

    @cached_property
    def _flow_map(self) -> Floats:
        """The flows per unit of each variable and each demand, and those that are always there."""
        injection = np.hstack([self.injection.toarray(), -self._demand_at.toarray()])
        return np.hstack([self.transfer.network.transfer(injection), self._fixed_flows])
