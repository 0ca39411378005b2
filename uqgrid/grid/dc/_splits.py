"""What is left of the grid when some elements are lost."""

from dataclasses import dataclass

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid._causes import membership
from uqgrid.grid._topology import find_parts, serves_most_load, stays_whole
from uqgrid.grid.dc._network import DCNetwork


@dataclass(frozen=True)
class Splits:
    """What some events, each the loss of some elements, leave of the grid.

    Attributes:
        cut_off: A sparse 0/1 matrix of events by the buses that are no longer supplied.
        rerouted: Per lost element, in the order of the events: whether it is a branch whose flow
            takes other paths. The other lost branches are just enough to rejoin the parts.
    """

    cut_off: "scipy.sparse.csr_matrix"
    rerouted: Bools


class Splitter:
    """Keeps, of each island that an event splits, the part that can serve the most load.

    The choice rests on the case's own loads and Pmax, so it is the same in every sample. An island
    that is left without generating capacity is cut off whole.

    Attributes:
        unit_capacity: Per generator, the Pmax with which it shares an imbalance.
        capacity, load: MW per bus.
        bus_of: Per element, the row of its bus, which for a branch is its from end.
    """

    def __init__(self, network: DCNetwork) -> None:
        self._network, grid = network, network.grid
        hosts = network.at_buses(grid.gen_bus_rows)
        self.unit_capacity = np.clip(grid.gen[:, col.PMAX], 0, col.UNLIMITED) * grid.gen_balances
        self.capacity: Floats = hosts @ self.unit_capacity
        flexible = np.clip(-grid.gen[:, col.PMIN], 0, col.UNLIMITED) * grid.gen_is_load
        self.load = np.maximum(grid.bus[:, col.PD], 0) * grid.bus_in_service + hosts @ flexible
        self.bus_of = np.r_[network.start, grid.gen_bus_rows]
        self.loops = np.zeros(len(self.bus_of), np.uint64)
        self.loops[network.live] = network.topology.loops

    def split(self, lost: "scipy.sparse.csr_matrix") -> Splits:
        """``lost`` is a 0/1 matrix of events by elements in service."""
        network = self._network
        width, element = np.diff(lost.indptr), lost.indices
        event = np.repeat(np.arange(len(width)), width)
        is_branch = element < network.branches

        whole = np.ones(len(width), bool)
        for size in np.unique(width[width > 0]).tolist():
            events = np.flatnonzero(width == size)
            terms = lost.indptr[events, None] + np.arange(size)
            whole[events] = stays_whole(self.loops[element[terms]], is_branch[terms])
        given_up = lost @ np.r_[np.zeros(network.branches), self.unit_capacity]
        at_hand = (network.at_islands @ self.capacity)[network.island[self.bus_of[element]]]
        drained = np.zeros(len(width), bool)
        drained[event[~is_branch & (given_up[event] > at_hand - 1e-6)]] = True

        rerouted = is_branch & whole[event]
        parts = [np.zeros(0, np.intp)] * len(width)
        lone = np.flatnonzero(~whole & (width == 1))
        bridges = np.searchsorted(network.bridges, element[lost.indptr[lone]])
        for row, part in zip(lone.tolist(), self._beyond(bridges), strict=True):
            parts[row] = part
        for row in np.flatnonzero((~whole & (width > 1)) | drained).tolist():
            terms = slice(*lost.indptr[row : row + 2])
            parts[row], rerouted[terms] = self._search(element[terms])
        return Splits(membership(parts, network.buses), rerouted)

    def _beyond(self, bridges: Ints) -> list[Ints]:
        """The buses that the loss of each of these bridges cuts off, from the search order."""
        network, topology = self._network, self._network.topology
        order, numbers = topology.order, network.grid.buses[topology.order]
        island = network.island[network.start[network.bridges[bridges]]]
        (first, last), (low, high) = topology.beyond[bridges].T, topology.island_span[island].T

        def both(values: Floats) -> Floats:
            total = np.r_[0, values[order].cumsum(dtype=np.longdouble)]
            beyond = total[last] - total[first]
            return np.column_stack([beyond, total[high] - total[low] - beyond]).astype(float)

        lowest = np.array([a + numbers[a:b].argmin() for a, b in topology.island_span])[island]
        has_lowest = (first <= lowest) & (lowest < last)
        capacity = both(self.capacity)
        sizes = np.column_stack([last - first, high - low - last + first])
        ranks = np.column_stack([~has_lowest, has_lowest]).astype(np.intp)
        rest_kept = serves_most_load(both(self.load), capacity, sizes, ranks) == 1
        dark = capacity.max(axis=1, initial=0) < 1e-6
        spans = zip(dark, rest_kept, low, first, last, high, strict=True)
        return [
            order[a:d] if none else order[b:c] if rest else np.r_[order[a:b], order[c:d]]
            for none, rest, a, b, c, d in spans
        ]

    def _search(self, elements: Ints) -> tuple[Ints, Bools]:
        """The buses that any event cuts off, and which of its elements are rerouted."""
        network, grid = self._network, self._network.grid
        out = np.zeros(len(self.bus_of), bool)
        out[elements] = True
        left = network.live[~out[network.live]]
        part = find_parts(network.buses, network.start[left], network.end[left])
        count, hosts = part.max() + 1, self.bus_of[network.branches :]
        capacity = np.bincount(part[hosts], self.unit_capacity * ~out[network.branches :], count)
        load, sizes = np.bincount(part, self.load), np.bincount(part)
        lowest, island = np.full(count, np.iinfo(np.intp).max), np.empty(count, np.intp)
        np.minimum.at(lowest, part, grid.buses)
        island[part] = network.island

        dark = np.zeros(count, bool)
        for each in set(network.island[self.bus_of[elements]].tolist()):
            rivals = np.flatnonzero(island == each)
            totals = load[rivals].astype(float), capacity[rivals].astype(float)
            kept = rivals[serves_most_load(*totals, sizes[rivals], lowest[rivals])]
            dark[rivals] = True
            dark[kept] = capacity[kept] < 1e-6

        joined, rerouted = np.arange(count), np.zeros(len(elements), bool)
        for slot, branch in enumerate(elements.tolist()):
            if branch < network.branches:
                one, other = joined[part[[network.start[branch], network.end[branch]]]]
                rerouted[slot] = one == other
                joined[joined == one] = other
        return np.flatnonzero(dark[part]), rerouted
