"""Islands and distances for many outage patterns at once, searched as one large graph."""

from typing import Any

import numpy as np
import scipy

from uqgrid._arrays import Bools, Floats, Ints
from uqgrid.grid._network import Network


class Graph:
    """The buses and live branches of a grid. ``tripped`` has a row per state."""

    def __init__(self, network: Network) -> None:
        self.start, self.end, self._buses = network.start, network.end, network.buses
        live = network.live
        tails, heads = (
            np.r_[self.start[live], self.end[live]],
            np.r_[self.end[live], self.start[live]],
        )
        order = np.argsort(tails, kind="stable")
        self._branch = np.r_[live, live][order]
        self._tails, self._heads = tails[order].astype(np.int32), heads[order].astype(np.int32)
        self._first = np.searchsorted(self._tails, np.arange(self._buses)).astype(np.int32)

    def _copies(self, tripped: Bools) -> Any:
        """A copy of the graph per state. A tripped branch leads back to where it starts."""
        copy = np.arange(len(tripped), dtype=np.int32)[:, None]
        heads = np.where(tripped[:, self._branch], self._tails, self._heads) + copy * self._buses
        first = np.append(self._first + copy * len(self._branch), np.int32(heads.size))
        size = len(tripped) * self._buses
        return scipy.sparse.csr_array((np.ones(heads.size), heads.ravel(), first), (size, size))

    def islands(self, tripped: Bools) -> Ints:
        """States by buses: the number of the island, counted from 0 in each state."""
        found = scipy.sparse.csgraph.connected_components(self._copies(tripped), directed=False)
        labels = found[1].reshape(len(tripped), self._buses).astype(np.intp)
        # Islands are numbered in the order of their first bus.
        return labels - labels[:, :1]

    def hops(self, tripped: Bools, branch: Ints) -> Floats:
        """States by buses: the branches on the shortest way to one branch; inf without a way."""
        offset = np.arange(len(tripped)) * self._buses
        ends = np.r_[self.start[branch] + offset, self.end[branch] + offset]
        hops = scipy.sparse.csgraph.dijkstra(self._copies(tripped), indices=ends, min_only=True)
        return hops.reshape(len(tripped), self._buses)

    def removable(self, tripped: Bools, island: Ints) -> Bools:
        """The tripped branches, less a set that would just hold the islands together.

        Those ties form no loop, so they carry nothing once each island balances. Leaving them in
        the equations keeps these regular, however the grid has split.
        """
        state, branch = np.nonzero(tripped)
        one, other = island[state, self.start[branch]], island[state, self.end[branch]]
        between = np.flatnonzero(one != other)
        offset = state[between] * self._buses
        joined: dict[int, int] = {}
        ties = []
        ends = (one[between] + offset).tolist(), (other[between] + offset).tolist()
        for index, a, b in zip(between.tolist(), *ends, strict=True):
            while a in joined:
                a = joined[a]
            while b in joined:
                b = joined[b]
            if a != b:
                joined[max(a, b)] = min(a, b)
                ties.append(index)
        removable = tripped.copy()
        removable[state[ties], branch[ties]] = False
        return removable
