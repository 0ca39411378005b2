"""How branch flows and generator outputs follow the uncertain injections."""

from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import columns as col
from uqgrid.grid.dc import DCNetwork, Outages

# Up to this many entries, a dense matrix beats sparse solves.
_DENSE_ENTRIES = 2**19
_BLOCK_ENTRIES = 2**21


class Response:
    """The *quantities*, every branch's flow and then every generator's output, in MW.

    They are linear in the *inputs*: the loads, and then the infeed at each generation bus.

    Args:
        network: The grid's DC equations.
        infeed_rows: The rows of the bus table that take infeed.
        distributed: Whether generators balance by Pmax, or the reference bus does so alone.
    """

    def __init__(self, network: DCNetwork, infeed_rows: Ints, distributed: bool) -> None:
        grid = network.grid
        self.network, self.branches = network, network.branches
        self.size = network.branches + len(grid.gen)
        self.buses = np.r_[grid.load_rows, infeed_rows]
        self.sign = np.r_[-np.ones(len(grid.loads)), np.ones(len(infeed_rows))]
        self._hosts = grid.gen_bus_rows
        self._island = network.island[self._hosts]
        self._pmax = np.clip(grid.gen[:, col.PMAX], 0, col.UNLIMITED) * grid.gen_balances
        self._share = self._shares(distributed)
        self._at_inputs = network.at_buses(self.buses) @ scipy.sparse.diags(self.sign)
        self._at_hosts = network.at_buses(self._hosts)

    def _shares(self, distributed: bool) -> Floats:
        """Each generator's part in balancing its island."""
        network, grid, islands = self.network, self.network.grid, len(self.network.slack)
        at_slack = np.flatnonzero(grid.gen_balances & (self._hosts == network.slack[self._island]))
        leaders = at_slack[np.unique(self._island[at_slack], return_index=True)[1]]
        share = self._pmax * distributed
        share[leaders] += np.bincount(self._island, share, islands)[self._island[leaders]] == 0
        total = np.bincount(self._island, share, islands)
        if (stranded := self.buses[total[network.island[self.buses]] == 0]).size:
            raise GridError(
                f"{grid.name}: bus {listing(grid.buses[stranded])} has no path to a live generator "
                "that could balance it. Connect it, or mark it isolated (type 4)."
            )
        return share / np.where(total > 0, total, 1)[self._island]

    def blocks(self, quantities: Ints) -> list[Ints]:
        """Some quantities in groups whose rows fit in memory."""
        step = _BLOCK_ENTRIES // max(self.network.buses, self.size) + 1
        return [quantities[start : start + step] for start in range(0, len(quantities), step)]

    def change(self, inputs: Floats) -> Floats:
        """What a change of the inputs does to the quantities. Cases are columns."""
        if self._matrix is not None:
            return self._matrix @ inputs
        injection = self._at_inputs @ inputs
        outputs = -self._share[:, None] * (self.network.at_islands @ injection)[self._island]
        return np.vstack([self.network.transfer(injection + self._at_hosts @ outputs), outputs])

    def rows(self, quantities: Ints) -> Floats:
        """The change of some quantities per MW of each input."""
        return self._rows(quantities) if self._matrix is None else self._matrix[quantities]

    @cached_property
    def _matrix(self) -> Floats | None:
        small = self.size * self.network.buses <= _DENSE_ENTRIES
        return self._rows(np.arange(self.size)) if small else None

    def _rows(self, quantities: Ints) -> Floats:
        network = self.network
        flow, island = quantities < self.branches, network.island[self.buses]
        rows = np.empty((len(quantities), len(self.buses)))
        if flow.any():
            ptdf = network.ptdf(quantities[flow]).T
            pickup = network.at_islands.multiply(self._at_hosts @ self._share) @ ptdf
            rows[flow] = (ptdf[self.buses] - pickup[island]).T
        units = quantities[~flow, None] - self.branches
        rows[~flow] = -self._share[units] * (self._island[units] == island)
        rows *= self.sign
        return rows

    @cached_property
    def outages(self) -> Outages:
        return Outages(self.network)

    def factors(self, quantities: Ints) -> tuple[Floats, Bools]:
        """Per outage, the change of some quantities per MW that the lost branch carried, and
        whether the outage leaves a limit of that quantity to check."""
        flow = quantities < self.branches
        if flow.all():
            return self.outages.factors(quantities)
        factors = np.zeros((len(quantities), self.branches))
        if self.network.bridges.size:
            units = quantities[~flow] - self.branches
            factors[np.ix_(~flow, self.network.bridges)] = self.pickup[units]
        alive = factors != 0
        if flow.any():
            factors[flow], alive[flow] = self.outages.factors(quantities[flow])
        return factors, alive

    @cached_property
    def pickup(self) -> Floats:
        """Generators by bridges: the part of a lost bridge's flow that each one makes up."""
        network, bridges, cut_off = self.network, self.network.bridges, self.outages.cut_off
        start = network.start[bridges]
        kept = (self._island[:, None] == network.island[start]) & (
            cut_off[:, self._hosts].toarray().T == 0
        )
        capacity = self._pmax[:, None] * kept
        total = capacity.sum(axis=0)
        imported = cut_off[:, start].diagonal() > 0
        return capacity * np.where(imported, 1, -1) / np.where(total > 0, total, 1)
