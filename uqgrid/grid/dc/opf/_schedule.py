"""The operator's own schedule as a dispatch: generators share every imbalance by capacity."""

from functools import cached_property

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid._costs import CostCurves, output_limits
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc.opf._point import OperatingPoint, Slopes, Transfer, Weights


class ScheduleDispatcher:
    """Balances schedules. No limit is enforced, so flows are affine in demand and schedule.

    An island with no generator that could balance it serves nothing.

    Args:
        network: The grid's DC equations.
        demand_rows: The rows of the bus table at which samples give demand (negative for infeed).
    """

    def __init__(self, network: DCNetwork, demand_rows: Ints) -> None:
        grid = network.grid
        self.network, self.demand_rows, self.hosts = network, demand_rows, grid.gen_bus_rows
        self.transfer = Transfer(network)
        self.demand_at, self.units_at = network.at_buses(demand_rows), network.at_buses(self.hosts)
        self.island = network.island[self.hosts]
        self.island_units = network.at_islands @ self.units_at
        self.island_demand = network.at_islands @ self.demand_at
        self.balances, self.live = grid.gen_balances[:, None], grid.gen_in_service[:, None]
        self.usual_capacity = output_limits(grid)[1]
        self.powered: Bools = (self.island_units @ self.balances.astype(float) > 0)[network.island]

    @cached_property
    def costs(self) -> CostCurves:
        return CostCurves(self.network.grid)

    def shares(self, capacity: Floats | None = None) -> Floats:
        """Each generator's part in balancing its island; equal parts if none has capacity."""
        size = np.maximum(self.usual_capacity if capacity is None else capacity, 0) * self.balances
        size = size + self.balances * (self.island_units @ size == 0)[self.island]
        total = (self.island_units @ size)[self.island]
        return size / np.where(total > 0, total, 1)

    def start(self, schedule: Floats, capacity: Floats | None) -> Floats:
        """The schedule of the live units, cut to any capacity that is below the case's."""
        if capacity is not None:
            schedule = np.where(self.cut(schedule, capacity), capacity, schedule)
        return schedule * self.live

    def cut(self, schedule: Floats, capacity: Floats) -> Bools:
        return (capacity < self.usual_capacity) & (capacity < schedule)

    def imbalance(self, demand: Floats, start: Floats) -> Floats:
        """What each island lacks."""
        shunts = self.network.at_islands @ self.network.shunt
        return self.island_demand @ demand + shunts[:, None] - self.island_units @ start

    def solve(self, demand: Floats, schedule: Floats, capacity: Floats | None) -> "Schedule":
        """Balance each column of ``demand``. The others have a column for each, or one for all."""
        return Schedule(self, demand, schedule, capacity)


class Schedule(OperatingPoint):
    """A batch at its balanced schedule."""

    def __init__(
        self, by: ScheduleDispatcher, demand: Floats, schedule: Floats, capacity: Floats | None
    ) -> None:
        network = by.network
        self._by, self._schedule, self.demand = by, schedule, demand
        self.capacity = by.usual_capacity if capacity is None else capacity
        start = by.start(schedule, capacity)
        self._shares = by.shares(capacity)
        self._lack = by.imbalance(demand, start)[by.island]
        self._generation = start * by.powered[by.hosts] + self._shares * self._lack
        injection = by.units_at @ self._generation - by.demand_at @ demand - network.shunt[:, None]
        self.flows = by.transfer.flows(injection) + network.circulation[:, None]
        self.flows[~by.powered[network.start, 0]] = 0
        self._dark = ~by.powered[by.demand_rows, 0]
        self.shed = np.maximum(demand[self._dark], 0).sum(axis=0)
        stranded = np.abs(start[~by.powered[by.hosts, 0]]).sum(axis=0)
        self.spill = np.maximum(-demand[self._dark], 0).sum(axis=0) + stranded

    @property
    def generation(self) -> Floats:
        return self._generation

    @property
    def served(self) -> Floats:
        return self.demand * ~self._dark[:, None] if self._dark.any() else self.demand

    @property
    def cost(self) -> Floats:
        return self._by.costs.total(self._generation)

    def slopes(self, weights: Weights) -> Slopes:
        by, dark = self._by, self._dark[:, None]
        nodal = np.zeros((by.network.buses, len(self.shed)))
        if weights.flows is not None:
            nodal = by.transfer.back(weights.flows) * by.powered
        units = nodal[by.hosts]
        if weights.generation is not None:
            units += weights.generation
        if np.any(weights.cost):
            units += weights.cost * by.costs.marginal(self._generation)
        balancing = by.island_units @ (self._shares * units)
        demand = balancing[by.network.island[by.demand_rows]] - nodal[by.demand_rows]
        if weights.served is not None:
            demand += weights.served * ~dark
        demand += dark * np.where(self.demand > 0, weights.shed, -weights.spill)

        own = (units - balancing[by.island]) * by.live
        size = np.maximum(self.capacity, 0) * by.balances
        total = (by.island_units @ size)[by.island]
        counted = by.balances & (self.capacity >= 0) & (total > 0)
        sharing = counted * own * self._lack / np.where(total > 0, total, 1)
        own = np.where(by.powered[by.hosts], own, weights.spill * np.sign(self._schedule) * by.live)
        cut = by.cut(self._schedule, self.capacity)
        return Slopes(demand=demand, capacity=sharing + own * cut, schedule=own * ~cut)
