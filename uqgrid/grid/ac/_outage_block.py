"""What some outages leave of the AC network, whatever its state."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.ac._network import ACNetwork, Phasors
from uqgrid.grid.ac._state import PreOutageStates, PreOutageWeights
from uqgrid.grid.dc import DCOutages


class OutageBlock:
    """Some outages, a column for each. `DCOutages` says which part of a split island is kept.

    Attributes:
        lines, units: The branches and generators that are lost, with -1 where there are fewer.
        energised, regulated, slack: As in `ACNetwork`, per bus.
        alive: Whether a branch still carries power at all.
        free: The unknowns that the flow solves for.
    """

    def __init__(self, circuit: ACNetwork, dc: DCOutages, outages: Ints) -> None:
        self._circuit, self.outages = circuit, outages
        grid, network = circuit.grid, circuit.network
        lost = dc.causes.lost(outages).T.toarray() > 0
        out, off = lost[: network.branches], lost[network.branches :]
        self.lines, self.units = _rows_by_column(out), _rows_by_column(off)
        self.energised = circuit.energised[:, None] & (dc.cut_off(outages).T.toarray() == 0)
        self.alive = grid.in_service[:, None] & ~out & self.energised[network.start]
        self._hosts = grid.gen_bus_rows
        self.running = grid.gen_in_service[:, None] & ~off & self.energised[self._hosts]

        self._sharing = (self.running & grid.gen_balances[:, None])[:, :, None]
        self._unit_islands = network.island[self._hosts]
        self._island_units = network.at_islands @ circuit.generators_at
        self.may_balance = circuit.generators_at @ self._sharing[:, :, 0] > 0
        self.slack = np.zeros_like(self.energised)
        self.slack[circuit.slack] = self.may_balance[circuit.slack]
        for place, column in zip(*(~self.slack[circuit.slack]).nonzero(), strict=True):
            island = network.island == network.island[circuit.slack[place]]
            if (heirs := np.flatnonzero(island & self.may_balance[:, column])).size:
                self.slack[heirs[grid.bus[heirs, col.BUS_TYPE].argmax()], column] = True
        generates = circuit.generators_at @ self.running > 0
        self.regulated = self.slack | (generates & circuit.regulated[:, None])
        self.free = np.vstack([self.energised & ~self.slack, self.energised & ~self.regulated])

        self._usual = dc.unit_capacity[:, None]
        self._each = each = np.arange(len(outages))
        # The ends of lost branches that face a part which is cut off, and their islands.
        ends = [self.energised[buses[self.lines], each] for buses in (network.start, network.end)]
        self._faces = [((self.lines >= 0) & a & ~b)[:, :, None] for a, b in (ends, ends[::-1])]
        self._islands = network.island[network.start[self.lines]]
        self._missed = ((self.units >= 0) & self.energised[self._hosts[self.units], each])[
            ..., None
        ]

    def injection(self, before: PreOutageStates) -> Phasors:
        """Buses by outages by states: what is scheduled once the generators that are left have
        made up for those that are lost, and for the exchange with what is cut off."""
        intact = self._circuit.generators_at @ before.generation - before.demand
        found = np.repeat(intact[:, None], len(self._each), axis=1)
        for units, missed in zip(self.units, self._missed, strict=True):
            found[self._hosts[units], self._each] -= missed * before.generation[units]
        lack = self._lack(before)
        if (short := np.flatnonzero(lack.any(axis=(0, 2)))).size:
            sizes, totals = self._sizes(before, short)
            made_up = sizes * (lack[:, short] / totals)[self._unit_islands]
            found[:, short] += _add_up(self._circuit.generators_at, made_up)
        return found

    def injection_back(
        self, before: PreOutageStates, weights: Phasors, to: PreOutageWeights
    ) -> None:
        """Add the slopes in the states, given those in what `injection` returns."""
        each, at_units = self._each, weights[self._hosts]
        sizes, totals = self._sizes(before, each)
        on_lack = _add_up(self._island_units, sizes * at_units.real) / totals
        per_size = (self._lack(before) / totals)[self._unit_islands] * self._sharing
        to.capacity += (per_size * (at_units.real - on_lack[self._unit_islands])).sum(axis=1)
        to.demand -= weights.sum(axis=1)
        to.generation += at_units.sum(axis=1)
        for units, missed in zip(self.units, self._missed, strict=True):
            made_up = on_lack[self._unit_islands[units], each] - at_units[units, each]
            np.add.at(to.generation, units, missed * made_up)
        for powers, faces in zip(to.powers, self._faces, strict=True):
            for lines, islands, face in zip(self.lines, self._islands, faces, strict=True):
                np.subtract.at(powers, lines, face * on_lack[islands, each])

    def _lack(self, before: PreOutageStates) -> Floats:
        """Islands by outages by states: the active power that the kept part has lost."""
        each = self._each
        lack = np.zeros((self._island_units.shape[0], len(each), len(before.chosen)))
        for units, missed in zip(self.units, self._missed, strict=True):
            lack[self._unit_islands[units], each] += missed * before.generation[units].real
        for powers, faces in zip(before.powers, self._faces, strict=True):
            for lines, islands, face in zip(self.lines, self._islands, faces, strict=True):
                lack[islands, each] -= face * powers[lines].real
        return lack

    def _sizes(self, before: PreOutageStates, places: Ints) -> tuple[Floats, Floats]:
        """The capacity with which each generator takes part, and each island's total."""
        sizes = self._sharing[:, places] * before.capacity[:, None]
        if (none := _add_up(self._island_units, sizes) == 0).any():
            sizes += none[self._unit_islands] * self._sharing[:, places] * self._usual[:, None]
        totals = _add_up(self._island_units, sizes)
        return sizes, np.where(totals > 0, totals, np.inf)


def _add_up(matrix: Any, values: Floats) -> Floats:
    """A sparse matrix times the first axis."""
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _rows_by_column(mask: Bools) -> Ints:
    """The rows that are set in each column, filled up with -1."""
    columns, rows = mask.T.nonzero()
    slots = np.arange(len(rows)) - np.searchsorted(columns, columns)
    found = np.full((slots.max(initial=-1) + 1, mask.shape[1]), -1)
    found[slots, columns] = rows
    return found
