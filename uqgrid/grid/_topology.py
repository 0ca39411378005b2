"""Islands and bridges, found from the graph alone."""

from dataclasses import dataclass

import numpy as np
import scipy

from uqgrid._core.arrays import Ints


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
    """

    island: Ints
    order: Ints
    island_span: Ints
    bridges: Ints
    beyond: Ints


def find_topology(buses: int, start: Ints, end: Ints) -> Topology:
    """Analyse the multigraph with edges ``start[i]``-``end[i]``, by Tarjan's (1974) method."""
    graph = _graph(buses, start, end)
    _, island = scipy.sparse.csgraph.connected_components(graph, directed=False)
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
    return Topology(island.astype(np.intp), order, span[tops], bridges, span[child[bridges]])


def _graph(buses: int, start: Ints, end: Ints) -> "scipy.sparse.csr_matrix":
    return scipy.sparse.csr_matrix((np.ones(len(start)), (start, end)), shape=(buses, buses))
