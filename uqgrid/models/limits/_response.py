"""How branch flows and generator outputs follow the uncertain injections."""

from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError, listing
from uqgrid.grid.dc import DCNetwork

# Up to this many entries, a dense matrix beats sparse solves.
_DENSE_ENTRIES = 2**19
_BLOCK_ENTRIES = 2**21


def balancing_shares(network: DCNetwork, weights: Floats, demand_rows: Ints) -> Floats:
    """Each generator's part in balancing its island: by ``weights``, or else the reference's."""
    grid, islands = network.grid, len(network.slack)
    hosts, share = grid.gen_bus_rows, np.maximum(weights, 0) * grid.gen_balances
    island = network.island[hosts]
    at_slack = np.flatnonzero(grid.gen_balances & (hosts == network.slack[island]))
    leaders = at_slack[np.unique(island[at_slack], return_index=True)[1]]
    share[leaders] += np.bincount(island, share, islands)[island[leaders]] == 0
    total = np.bincount(island, share, islands)
    if (stranded := demand_rows[total[network.island[demand_rows]] == 0]).size:
        raise GridError(
            f"{grid.name}: bus {listing(grid.buses[stranded])} has no path to a live generator "
            "that could balance it. Connect it, or mark it isolated (type 4)."
        )
    return np.asarray(share / np.where(total > 0, total, 1)[island])


class Response:
    """The *quantities*, every branch's flow and then every generator's output, in MW.

    They are linear in some *inputs*, each of which injects power at one bus.

    Args:
        network: The grid's DC equations.
        share: Each generator's part in balancing its island.
        buses, gain: Per input: its row of the bus table, and the MW that a unit of it injects.
        units: Per input: the generator whose output it changes, or -1.
    """

    def __init__(
        self, network: DCNetwork, share: Floats, buses: Ints, gain: Floats, units: Ints
    ) -> None:
        grid = network.grid
        self.network, self.branches = network, network.branches
        self.size, self.inputs = network.branches + len(grid.gen), len(buses)
        self._share, self._buses, self._gain, self._units = share, buses, gain, units
        self._island = network.island[grid.gen_bus_rows]

    def blocks(self, quantities: Ints) -> list[Ints]:
        """Some quantities in groups whose rows fit in memory."""
        step = _BLOCK_ENTRIES // max(self.network.buses, self.size) + 1
        return [quantities[start : start + step] for start in range(0, len(quantities), step)]

    def change(self, inputs: Floats) -> Floats:
        """What a change of the inputs does to the quantities. Cases are columns."""
        if self._matrix is not None:
            return self._matrix @ inputs
        injection = self._at_buses @ inputs
        outputs = -self._share[:, None] * (self.network.at_islands @ injection)[self._island]
        flows = self.network.transfer(injection + self._at_hosts @ outputs)
        return np.vstack([flows, outputs + self._at_units @ inputs])

    def rows(self, quantities: Ints) -> Floats:
        """The change of some quantities per unit of each input."""
        return self._rows(quantities) if self._matrix is None else self._matrix[quantities]

    def combined_rows(self, sources: Ints, factors: Floats) -> Floats:
        """The same for sums of quantities: per row, some ``sources`` times their ``factors``."""
        rows = np.zeros((len(sources), self.inputs))
        for block in self.blocks(np.arange(len(sources))):
            for source, factor in zip(sources[block].T, factors[block].T, strict=True):
                distinct, back = np.unique(source, return_inverse=True)
                rows[block] += factor[:, None] * self.rows(distinct)[back]
        return rows

    @cached_property
    def _at_buses(self) -> "scipy.sparse.csr_matrix":
        return self.network.at_buses(self._buses).multiply(self._gain).tocsr()

    @cached_property
    def _at_hosts(self) -> "scipy.sparse.csr_matrix":
        return self.network.at_buses(self.network.grid.gen_bus_rows)

    @cached_property
    def _at_units(self) -> "scipy.sparse.csr_matrix":
        own, shape = np.flatnonzero(self._units >= 0), (len(self._share), self.inputs)
        return scipy.sparse.csr_matrix((self._gain[own], (self._units[own], own)), shape=shape)

    @cached_property
    def _matrix(self) -> Floats | None:
        small = self.size * self.network.buses <= _DENSE_ENTRIES
        return self._rows(np.arange(self.size)) if small else None

    def _rows(self, quantities: Ints) -> Floats:
        network = self.network
        flow, island = quantities < self.branches, network.island[self._buses]
        rows = np.empty((len(quantities), self.inputs))
        if flow.any():
            ptdf = network.ptdf(quantities[flow]).T
            pickup = network.at_islands.multiply(self._at_hosts @ self._share) @ ptdf
            rows[flow] = (ptdf[self._buses] - pickup[island]).T
        units = quantities[~flow, None] - self.branches
        rows[~flow] = (units == self._units) - self._share[units] * (self._island[units] == island)
        rows *= self._gain
        return rows
