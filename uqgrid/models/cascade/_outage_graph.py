"""Islands and distances for many outage patterns at once."""

import numpy as np
import scipy
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.dc import DCNetwork
from uqgrid.models.cascade._states import marked


class OutageGraph:
    """The buses and live branches of a grid. ``tripped`` has a row per state."""

    def __init__(self, network: DCNetwork) -> None:
        self.start, self.end, self._buses = network.start, network.end, network.buses
        live, buses = network.live, np.arange(network.buses)
        # Each branch leads both ways, and each bus to itself, so that none is without an arc.
        tails = np.r_[self.start[live], self.end[live], buses]
        heads = np.r_[self.end[live], self.start[live], buses]
        order = np.argsort(tails, kind="stable")
        self._branch, self._heads = np.r_[live, live, 0 * buses][order], heads[order]
        self._first = np.searchsorted(tails[order], buses)
        self._by_start = live[np.argsort(self.start[live], kind="stable")]

    def islands(self, tripped: Bools) -> Ints:
        """States by buses: the number of the island, counted from 0 in each state."""
        # One graph holds a copy of the grid per state. A tripped branch ends where it starts.
        rows, copy = self._by_start, np.arange(len(tripped), dtype=np.int32)[:, None]
        start, size = self.start[rows], len(tripped) * self._buses
        heads = self.end[rows].astype(np.int32) + copy * self._buses
        state, arc = marked(tripped.take(rows, axis=1))
        heads[state, arc] = start[arc] + state * self._buses
        first = np.searchsorted(start, np.arange(self._buses)) + copy * len(rows)
        arcs = heads.ravel(), np.append(first, heads.size).astype(np.int32)
        graph = scipy.sparse.csr_array((np.ones(heads.size), *arcs), (size, size))
        found = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        labels = found.reshape(len(tripped), self._buses).astype(np.intp)
        # Islands are numbered in the order of their first bus.
        return labels - labels[:, :1]

    def hops(self, tripped: Bools, branch: Ints, buses: Ints) -> Floats:
        """States by ``buses``: the branches on the shortest way to one branch; inf without a way.

        All searches advance together, each as one bit of a word.
        """
        count = len(branch)
        ends = np.zeros((count, self._buses), bool)
        ends[np.arange(count), self.start[branch]] = ends[np.arange(count), self.end[branch]] = True
        reached, closed = _words(ends), _words(~tripped)[self._branch]
        hops = np.zeros((len(buses), count), np.uint16)
        while True:
            beyond = np.unpackbits((~reached[buses]).view(np.uint8), axis=1, count=count)
            new = np.bitwise_or.reduceat(reached[self._heads] & closed, self._first) & ~reached
            if not (new.any() and beyond.any()):
                return np.where(beyond, np.inf, hops).T
            hops += beyond
            reached |= new

    def removable(self, tripped: Bools, island: Ints) -> Bools:
        """The tripped branches, less a set that would just hold the islands together.

        Those ties form no loop, so they carry nothing once each island balances. Leaving them in
        the equations keeps these regular, however the grid has split.
        """
        state, branch = marked(tripped)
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
                joined[b] = a
                ties.append(index)
        removable = tripped.copy()
        removable[state[ties], branch[ties]] = False
        return removable


def _words(mask: Bools) -> NDArray[np.uint64]:
    """A row per column of ``mask``, which holds that column as bits."""
    padded = np.zeros((mask.shape[1], -(-len(mask) // 64) * 64), bool)
    padded[:, : len(mask)] = mask.T
    return np.packbits(padded, axis=1).view(np.uint64)
