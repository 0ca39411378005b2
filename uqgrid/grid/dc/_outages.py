"""How the flow of a lost branch spreads over the others, also when the loss splits the grid."""

from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import GridError
from uqgrid.grid import columns as col
from uqgrid.grid._topology import serves_most_load
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc._splits import Splitter


class Outages:
    """The factors d in ``flow[l] + d[l, k] * flow[k]``, the flow on l after the loss of k.

    For most outages these are the LODFs. When a bridge is lost, the part with the most buses is
    kept, or the other one if only that has a generator. Its generators make up the lost exchange
    in proportion to Pmax, which is linear in the bridge's flow too. The rest is cut off.

    Attributes:
        cut_off: A sparse 0/1 matrix of bridges by buses.
        kept_capacity: Per bridge, the Pmax of the generators that make up the exchange.
    """

    def __init__(self, network: DCNetwork) -> None:
        self.network = network
        grid, topology, bridges = network.grid, network.topology, network.bridges
        pmax = np.clip(grid.gen[:, col.PMAX], 0, col.UNLIMITED) * grid.gen_balances
        self._capacity = network.at_buses(grid.gen_bus_rows) @ pmax
        self._load = Splitter(network).load
        self._island = network.island[network.start[bridges]]

        parts, capacities = [], []
        for island, (first, last) in zip(self._island, topology.beyond, strict=True):
            low, high = topology.island_span[island]
            beyond = topology.order[first:last]
            rest = np.concatenate([topology.order[low:first], topology.order[last:high]])
            lost, capacity = self._lost_part(beyond, rest)
            parts.append(lost)
            capacities.append(capacity)
        self.kept_capacity = np.array(capacities)
        starts = np.cumsum([0, *map(len, parts)])
        self.cut_off = scipy.sparse.csr_matrix(
            (np.ones(starts[-1]), np.concatenate([np.zeros(0, np.intp), *parts]), starts),
            shape=(len(bridges), network.buses),
        )

    def _lost_part(self, one: Ints, other: Ints) -> tuple[Ints, float]:
        """The buses that are cut off, and the capacity of the others."""

        totals = [
            (self._load[part].sum(), self._capacity[part].sum(), len(part), buses[part].min())
            for part in (one, other)
            for buses in [self.network.grid.buses]
        ]
        lost, kept = (one, other) if serves_most_load(*np.array(totals).T) else (other, one)
        capacity = self._capacity[kept].sum()
        return lost if capacity else np.concatenate([one, other]), capacity

    @cached_property
    def _rerouted(self) -> Floats:
        """Per branch, the share of a transfer between its ends that takes other paths."""
        network = self.network
        meshed = np.setdiff1d(network.live, network.bridges)
        share = np.ones(network.branches)
        for block in np.array_split(meshed, len(meshed) // 256 + 1):
            rows, each = network.ptdf(block), np.arange(len(block))
            share[block] -= rows[each, network.start[block]] - rows[each, network.end[block]]
        if (singular := np.flatnonzero(np.abs(share) < 1e-12)).size:
            raise GridError(
                f"{network.grid.name}: without branch {network.names(singular)} the DC flow has "
                "no unique solution. Check for reactances that cancel or are almost zero."
            )
        return share

    def factors(self, lines: Ints) -> tuple[Floats, Bools]:
        """The rows of d for some lines, and where such a line still carries power at all."""
        network = self.network
        ptdf = network.ptdf(lines)
        factors = (ptdf[:, network.start] - ptdf[:, network.end]) / self._rerouted
        alive = np.outer(network.grid.in_service[lines], network.grid.in_service)
        alive[np.arange(len(lines)), lines] = False
        if (bridges := network.bridges).size:
            factors[:, bridges] = self._bridge_factors(ptdf)
            alive[:, bridges] &= self._cut_off_by_bus[:, network.start[lines]].toarray().T == 0
        return factors * alive, alive

    @cached_property
    def _cut_off_by_bus(self) -> "scipy.sparse.csc_matrix":
        return self.cut_off.tocsc()

    def _bridge_factors(self, ptdf: Floats) -> Floats:
        """What the bridge took from its kept end stays there, and the generators give that less."""
        network, bridges = self.network, self.network.bridges
        start, end = network.start[bridges], network.end[bridges]
        start_lost = np.asarray(self.cut_off[np.arange(len(bridges)), start]).ravel() > 0
        weighted = np.vstack([ptdf * self._capacity, self._capacity]).T
        kept = (network.at_islands @ weighted)[self._island] - self.cut_off @ weighted
        pickup = kept[:, :-1].T / np.where(kept[:, -1] > 0, kept[:, -1], 1)
        return np.where(start_lost, pickup - ptdf[:, end], ptdf[:, start] - pickup)
