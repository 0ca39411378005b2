"""Islands, bridges and cuts, found from the graph alone."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Topology:
    """The islands of a graph, and what each bridge holds on.

    Buses are listed in the order of a depth-first search. There, an island is one run of
    positions, and so is the part of it that hangs beyond a bridge.

    Attributes:
        island: The island of each bus.
        order: The buses in search order.
        island_span: First and one-past-last position of each island.
        bridges: The edges whose loss splits an island, ascending.
        beyond: First and one-past-last position of the part beyond each bridge.
        loops: Per edge, a signature of the loops that it lies on; see `stays_whole`.
    """

    island: Ints
    order: Ints
    island_span: Ints
    bridges: Ints
    beyond: Ints
    loops: NDArray[np.uint64]


def find_topology(buses: int, start: Ints, end: Ints) -> Topology:
    """Analyse the multigraph with edges ``start[i]``-``end[i]``, by Tarjan's (1974) method."""
    island = find_parts(buses, start, end)
    # One search covers all islands when each hangs from an extra root.
    tops = np.unique(island, return_index=True)[1]
    joined = _graph(buses + 1, np.r_[start, np.full(len(tops), buses)], np.r_[end, tops])
    order, parent = scipy.sparse.csgraph.depth_first_order(joined, buses, directed=False)
    order = order[1:].astype(np.intp)
    position = np.argsort(order)

    # The first edge between a bus and its parent is in the tree; any parallel one is not.
    child = np.where(parent[end] == start, end, np.where(parent[start] == end, start, -1))
    candidates = np.flatnonzero(child >= 0)
    tree = np.sort(candidates[np.unique(child[candidates], return_index=True)[1]])
    other = np.setdiff1d(np.arange(len(start)), tree)

    reach = position.copy()
    np.minimum.at(reach, start[other], position[end[other]])
    np.minimum.at(reach, end[other], position[start[other]])
    earliest, size, parents = [*reach.tolist(), 0], [1] * (buses + 1), parent.tolist()
    for bus in order[::-1].tolist():
        size[parents[bus]] += size[bus]
        earliest[parents[bus]] = min(earliest[parents[bus]], earliest[bus])

    span = np.column_stack([position, position + size[:-1]])
    bridges = tree[np.array(earliest)[child[tree]] >= position[child[tree]]]

    # Each edge outside the tree closes one loop and draws its bits. An edge of the tree gets the
    # exclusive or of the loops through it, which are those with one end beyond it.
    loops = np.random.default_rng(0).integers(1, 2**64, len(start), np.uint64)
    ends = np.zeros(buses + 1, np.uint64)
    np.bitwise_xor.at(ends, position[np.r_[start[other], end[other]]] + 1, np.tile(loops[other], 2))
    loops[tree] = np.bitwise_xor.reduce(np.bitwise_xor.accumulate(ends)[span[child[tree]]], axis=1)
    return Topology(island, order, span[tops], bridges, span[child[bridges]], loops)


def stays_whole(loops: NDArray[np.uint64], lost: Bools) -> Bools:
    """For each row of signatures, whether it is certain that losing those edges splits nothing.

    Every loop crosses a cut an even number of times, so the signatures of a cut cancel (Pritchard
    and Thurimella, 2011). Those of other edges do so once in 2**64 times.
    """
    left = np.where(lost, loops, np.uint64(0))
    for later in range(left.shape[1]):
        for earlier in range(later):
            np.minimum(left[:, later], left[:, later] ^ left[:, earlier], out=left[:, later])
    return ((left != 0) | ~lost).all(axis=1)


def find_parts(buses: int, start: Ints, end: Ints) -> Ints:
    """For each bus, a number that it shares with the buses that these edges join it to."""
    _, part = scipy.sparse.csgraph.connected_components(_graph(buses, start, end), directed=False)
    return np.asarray(part, np.intp)


def serves_most_load(load: Floats, capacity: Floats, buses: Ints, lowest_bus: Ints) -> Ints:
    """Which part of a split grid is kept: the position along the last axis of these totals.

    It is the part that can serve the most load, the lesser of its load and its generators'
    capacity in MW. Ties go to a part with any capacity, then to more buses, more capacity and the
    lowest bus number, so the order of the file plays no part.
    """
    load, capacity = np.round(load, 6), np.round(capacity, 6)
    keys = -lowest_bus, capacity, buses, capacity > 0, np.minimum(load, capacity)
    return np.lexsort(keys, axis=-1)[..., -1]


def _graph(buses: int, start: Ints, end: Ints) -> "scipy.sparse.csr_matrix":
    return scipy.sparse.csr_matrix((np.ones(len(start)), (start, end)), shape=(buses, buses))
