"""The islands of a batch of states, and which of them collapse."""

from functools import cached_property

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models.cascade._states import DEAD, Conditions, States, sums
from uqgrid.models.cascade._system import System

# MW. Less than this is rounding.
BALANCED = 1e-7


class Islands:
    """Totals per island, numbered through all states. Controls change ``states`` through it.

    Attributes:
        local: States by buses: the island, counted within its state.
        of_bus, of_unit: States by buses and by generators: the island.
        state: The row of each island's state.
        load, fixed, capacity: MW per island, as they were before any trip.
        stage, deviation: Per island; see `States`.
    """

    def __init__(self, system: System, start: Conditions, states: States, local: Ints) -> None:
        self.system, self.states, self.local = system, states, local
        self.counts = local.max(axis=1) + 1
        self.of_bus = local + (self.counts.cumsum() - self.counts)[:, None]
        self.of_unit = self.of_bus.take(system.unit_bus, axis=1)
        self.state = np.repeat(np.arange(len(local)), self.counts)
        self.count = count = len(self.state)
        self.bus_load, self.bus_fixed = start.load[states.sample], start.fixed[states.sample]
        self.load = sums(self.of_bus, self.bus_load, count)
        self.fixed = sums(self.of_bus, self.bus_fixed, count)
        self.capacity = sums(self.of_unit, system.capacity, count)
        self.stage, self.deviation = np.full(count, DEAD), np.zeros(count)
        self.stage[self.of_unit], self.deviation[self.of_unit] = states.stage, states.deviation

    @property
    def alive(self) -> Bools:
        return self.stage != DEAD

    @property
    def connected(self) -> Floats:
        """The MW of load, at the nominal frequency, that each island still serves."""
        return self.load * self.system.kept[self.stage]

    def per_state(self, values: Floats | Bools) -> Floats:
        """The total over each state's islands."""
        return sums(self.state, values, len(self.local))

    def lost(self) -> Floats:
        """The MW of load that each state no longer serves."""
        return self.per_state(self.load - self.connected)

    def _drawn(self) -> Floats:
        """The share of its load that each island draws at its present frequency."""
        regulation = self.system.settings.self_regulation
        return self.system.kept[self.stage] * (1 + regulation * self.deviation)

    def deficit(self) -> Floats:
        """The MW by which each live island draws more than it generates."""
        generated = sums(self.of_unit, self.states.generation, self.count)
        deficit = self.load * self._drawn() + self.fixed - generated
        return deficit * (self.alive & (np.abs(deficit) > BALANCED))

    def injections(self) -> Floats:
        """States by buses, in MW."""
        injections = (-self._drawn())[self.of_bus]
        injections *= self.bus_load
        if self.bus_fixed.any():
            injections -= self.bus_fixed * self.alive[self.of_bus]
        at = self.system.unit_bus + self.system.buses * np.arange(len(injections))[:, None]
        np.add.at(injections.reshape(-1), at.ravel(), self.states.generation.ravel())
        return injections

    @cached_property
    def energised(self) -> Bools:
        """States by branches: whether it is in service in a live island."""
        live = self.system.grid.in_service & ~self.states.tripped
        rows = np.unique(self.state[~self.alive])
        live[rows] &= self.alive[self.of_bus[rows]].take(self.system.network.start, axis=1)
        return live

    def store(self) -> None:
        """Write ``stage`` and ``deviation`` to the states. Dead islands generate nothing."""
        self.__dict__.pop("energised", None)
        self.deviation[~self.alive] = 0
        self.states.stage[:] = self.stage[self.of_unit]
        self.states.deviation[:] = self.deviation[self.of_unit]
        self.states.generation *= self.alive[self.of_unit]

    def collapse(self) -> None:
        """Black out the islands that have no generator, or too large an imbalance for theirs."""
        imbalance = np.abs(self.deficit()) - BALANCED
        strain = imbalance / np.where(self.capacity > 0, self.capacity, 1)
        self.stage[(self.capacity == 0) | (strain > self.system.settings.collapse_imbalance)] = DEAD
        self.store()

    def note_split(self) -> None:
        """Mark the states in which some part of the grid serves its load in several islands."""
        parts = self.system.parts
        part = np.empty(self.count, np.intp)
        part[self.of_bus] = self.system.network.island
        serving = sums(self.state * parts + part, self.connected > 0, len(self.local) * parts)
        self.states.split |= (serving.reshape(-1, parts) > 1).any(axis=1)
