"""Positions for the nodes of a graph that has no coordinates.

Distances on the page should match distances along the edges. Pivot MDS (Brandes and Pich) gives a
start, and stress majorization refines it. In a large graph each node heeds only its nearest nodes
and some pivots that stand for the rest, as in the sparse model of Ortmann, Klimenta and Brandes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from uqgrid._core.arrays import Floats, Ints

Points = NDArray[np.complex128]

# Up to this many nodes, every node is a pivot, and the stress is exact.
_EXACT_NODES = 320
_PIVOTS = 64
_HOPS = 3
_MOST_NEIGHBOURS = 60
# Steps times pairs of nodes, which bounds the time.
_EFFORT = 5e7


def layout(count: int, ends: Ints) -> Points:
    """A point, as a complex number, for each of ``count`` nodes joined by the edges ``ends``."""
    if count < 3:
        return np.arange(count, dtype=complex)
    graph = _graph(count, ends)
    pivots, distances = _pivots(graph, count if count <= _EXACT_NODES else _PIVOTS)
    # Nodes with equal distances to all others would share one spot. The golden angle parts them.
    nudge = 0.2 * np.exp(2.399963j * np.arange(count))
    points = _majorize(_start(pivots, distances) + nudge, graph, pivots, distances) + nudge / 2
    if count <= _EXACT_NODES:
        points = _part(points, graph)
    points -= points.mean()
    # The long axis goes across the page.
    return points * np.exp(-0.5j * np.angle((points**2).sum()))


def _graph(count: int, ends: Ints) -> Any:
    """A connected, symmetric matrix of edge lengths."""
    ends = ends[ends[:, 0] != ends[:, 1]]
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    graph = ((graph + graph.T) > 0).astype(float)
    # Edges at busy nodes are longer, to make room for what surrounds them.
    rows, columns = graph.nonzero()
    degree = graph.sum(axis=1)
    graph.data = np.sqrt(degree[rows] + degree[columns])
    islands, island = csgraph.connected_components(graph, directed=False)
    if islands > 1:
        # Unseen edges tie the islands to the rim of the largest.
        firsts = np.unique(island, return_index=True)[1]
        main = np.bincount(island).argmax()
        rim = csgraph.breadth_first_order(graph, firsts[main], return_predecessors=False)[-1]
        others = np.delete(firsts, main)
        lengths = np.full(len(others), 4 + np.sqrt(islands))
        ties = sparse.csr_array((lengths, (others, np.full(len(others), rim))), shape=graph.shape)
        graph = graph + ties + ties.T
    return sparse.csr_matrix(graph)


def _pivots(graph: Any, count: int) -> tuple[Ints, Floats]:
    """Nodes that lie far apart, and their distances to all nodes, a column for each."""
    if count == graph.shape[0]:
        return np.arange(count), csgraph.dijkstra(graph)
    pivots, distances = np.empty(count, np.intp), np.empty((graph.shape[0], count))
    nearest = csgraph.dijkstra(graph, indices=0)
    for column in range(count):
        pivots[column] = nearest.argmax()
        distances[:, column] = csgraph.dijkstra(graph, indices=pivots[column])
        nearest = np.minimum(nearest if column else np.inf, distances[:, column])
    return pivots, distances


def _start(pivots: Ints, distances: Floats) -> Points:
    centred = distances**2 - (distances**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    strengths, vectors = np.linalg.eigh(centred.T @ centred)
    axes = vectors[:, :-3:-1]
    # The signs of eigenvectors differ between machines; the picture should not.
    axes *= np.where(np.sqrt(np.arange(len(axes))) @ axes < 0, -1, 1)
    xy = centred @ axes / np.maximum(strengths[:-3:-1], 1e-9) ** 0.25
    points = xy[:, 0] + 1j * xy[:, 1]
    return points * distances.sum() / np.abs(points[:, None] - points[pivots]).sum()


def _near_pairs(graph: Any) -> tuple[Ints, Ints, Floats]:
    """The pairs of nodes a few edges apart, and the shortest such way between them."""
    count = graph.shape[0]
    rows = columns = np.arange(count)
    lengths = np.zeros(count)
    degree = np.diff(graph.indptr)
    for hop in range(_HOPS):
        fan = degree[columns]
        if hop and fan.sum() > 4 * _MOST_NEIGHBOURS * count:
            break
        onward = graph[columns]
        rows = np.r_[rows, rows.repeat(fan)]
        lengths = np.r_[lengths, lengths.repeat(fan) + onward.data]
        columns = np.r_[columns, onward.indices]
        order = np.argsort(lengths, kind="stable")
        kept = order[np.unique((rows * count + columns)[order], return_index=True)[1]]
        rows, columns, lengths = rows[kept], columns[kept], lengths[kept]
    apart = rows != columns
    return rows[apart], columns[apart], lengths[apart]


def _majorize(points: Points, graph: Any, pivots: Ints, distances: Floats) -> Points:
    count = len(points)
    rows, slots = np.nonzero(distances)
    columns, lengths = pivots[slots], distances[rows, slots]
    weights = np.ones(len(rows))
    if len(pivots) < count:
        # A pivot stands for those nodes of its region that are nearer to it than half the way.
        region = distances.argmin(axis=1)
        for slot in range(len(pivots)):
            members, pairs = np.sort(distances[region == slot, slot]), slots == slot
            weights[pairs] = np.searchsorted(members, lengths[pairs] / 2, side="right")
        near = _near_pairs(graph)
        weights = np.r_[weights, np.ones(len(near[0]))]
        rows, columns = np.r_[rows, near[0]], np.r_[columns, near[1]]
        lengths = np.r_[lengths, near[2]]
    order = np.argsort(rows, kind="stable")
    rows, columns, lengths = rows[order], columns[order], lengths[order].astype(np.float32)
    weights = weights[order] / lengths**2
    weights = (weights / np.bincount(rows, weights)[rows]).astype(np.float32)
    sizes, starts = np.bincount(rows), np.searchsorted(rows, np.arange(count))

    now, move = points.astype(np.complex64), np.zeros(count, np.complex64)
    for _ in range(int(np.clip(_EFFORT / len(rows), 40, 400))):
        apart = now.repeat(sizes) - now.take(columns)
        apart *= weights * (lengths / (np.abs(apart) + 1e-6) - 1)
        move = 0.85 * move + 0.8 * np.add.reduceat(apart, starts)
        now += move
    return now.astype(complex)


def _part(points: Points, graph: Any) -> Points:
    """Push nodes off each other, so that their names fit, and off the edges that pass by."""
    room = 0.62 * np.median(graph.data)
    starts, stops = sparse.triu(graph).nonzero()

    def push(apart: Points, reach: float) -> Points:
        return (apart * np.maximum(reach / (np.abs(apart) + 1e-9) - 1, 0)).sum(axis=1)

    for _ in range(30):
        along, offsets = points[stops] - points[starts], points[:, None] - points[starts]
        share = (offsets / (along + 1e-12)).real
        beside = np.where((share > 0.02) & (share < 0.98), offsets - share * along, 0)
        points = points + 0.4 * push(points[:, None] - points, room) + 0.2 * push(beside, room / 2)
    return points
