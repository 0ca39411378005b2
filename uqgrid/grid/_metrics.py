"""Metrics of a grid's graph, and what the loss of each branch does to them.

No metric is computed afresh per outage. A loss changes a matrix by rank one or two, so one
eigendecomposition serves all; and it lengthens only the paths that used that branch.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from uqgrid._arrays import Bools, Floats, Ints

_BISECTIONS = 52


@dataclass(frozen=True)
class Graph:
    """A graph, and the edges that may be lost.

    Attributes:
        adjacency: Symmetric weights, dense.
        start, end, loss: The two nodes of each outage, and the weight that it takes from them.
        splits: Whether an outage disconnects the graph.
    """

    adjacency: Floats
    start: Ints
    end: Ints
    loss: Floats
    splits: Bools


def efficiency(graph: Graph) -> tuple[float, Floats]:
    """The mean inverse distance, an edge's length being 1 over its weight; its relative drops."""
    lengths = scipy.sparse.csr_matrix(graph.adjacency)
    lengths.data = 1 / lengths.data
    distance, previous = scipy.sparse.csgraph.dijkstra(lengths, return_predecessors=True)
    np.fill_diagonal(distance, np.inf)
    total, size = (1 / distance).sum(), len(distance)
    drops = np.zeros(len(graph.loss))
    for row in np.flatnonzero(graph.loss):
        i, j = graph.start[row], graph.end[row]
        # A path over the edge joins a node that reaches j through i to one that reaches i through
        # j. So searches from the smaller of those two sets meet each such path once.
        sides = np.flatnonzero(previous[:, j] == i), np.flatnonzero(previous[:, i] == j)
        if (sources := min(sides, key=len)).size:
            weight, damaged = graph.adjacency[i, j] - graph.loss[row], lengths.copy()
            damaged[i, j] = damaged[j, i] = 1 / weight if weight > 0 else np.inf
            after = scipy.sparse.csgraph.dijkstra(damaged, indices=sources)
            after[np.arange(len(sources)), sources] = np.inf
            drops[row] = 2 * (1 / distance[sources] - 1 / after).sum()
    return total / (size * (size - 1)), np.maximum(drops, 0) / total


def spectral_radius(graph: Graph) -> tuple[float, Floats]:
    """The largest eigenvalue of the adjacency matrix, and its relative drops."""
    values, vectors = np.linalg.eigh(graph.adjacency)
    gaps, start, end = values[-1] - values, vectors[graph.start], vectors[graph.end]
    products = np.array([start * start, end * end, start * end])

    def too_small(drop: Floats) -> Bools:
        # By Haynsworth's inertia formula, the new radius is below (radius - drop) exactly if this
        # 2 by 2 matrix of the resolvent's entries is negative definite.
        ii, jj, ij = np.einsum("akn,kn->ak", products, 1 / (gaps - drop[:, None])) * graph.loss
        return (ii < 0) & (ii * jj > (ij + 1) ** 2)

    # By interlacing, the radius stays above the second eigenvalue.
    return values[-1], _bisect(too_small, np.full(len(start), gaps[-2])) / values[-1]


def algebraic_connectivity(graph: Graph) -> tuple[float, Floats]:
    """The second smallest eigenvalue of the Laplacian, and its relative drops; inf on a split."""
    values, shares = _laplacian_modes(graph)
    gaps = values - values[0]

    def too_small(drop: Floats) -> Bools:
        return (shares / (gaps + drop[:, None])).sum(axis=1) > 1

    drops = _bisect(too_small, np.full(len(shares), values[0])) / values[0]
    return values[0], np.where(graph.splits, np.inf, drops)


def effective_resistance(graph: Graph) -> tuple[float, Floats]:
    """The resistance summed over all pairs of nodes, and its relative rises; inf on a split."""
    values, shares = _laplacian_modes(graph)
    trace, meshed = (1 / values).sum(), ~graph.splits
    rises = np.full(len(shares), np.inf)
    # Sherman and Morrison's formula, for the trace of the pseudo-inverse.
    rises[meshed] = shares[meshed] @ values**-2 / (1 - shares[meshed] @ (1 / values))
    return len(graph.adjacency) * trace, rises / trace


def _laplacian_modes(graph: Graph) -> tuple[Floats, Floats]:
    """The non-zero eigenvalues of a connected graph, and each lost edge's part in them."""
    values, vectors = np.linalg.eigh(np.diag(graph.adjacency.sum(axis=1)) - graph.adjacency)
    across = vectors[graph.start, 1:] - vectors[graph.end, 1:]
    return values[1:], graph.loss[:, None] * across**2


def _bisect(too_small: Callable[[Floats], Bools], high: Floats) -> Floats:
    """Where a test first fails between 0 and ``high``, for several at once."""
    low = np.zeros(len(high))
    with np.errstate(all="ignore"):
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            below = too_small(middle)
            low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low


METRICS: dict[str, Callable[[Graph], tuple[float, Floats]]] = {
    metric.__name__: metric
    for metric in (efficiency, spectral_radius, algebraic_connectivity, effective_resistance)
}
