"""Extended betweenness: how much of the grid's transfer capacity passes through each branch."""

import numpy as np

from uqgrid._arrays import Floats
from uqgrid._errors import GridError
from uqgrid.grid import _columns as col
from uqgrid.grid._network import Network

# Samples times load buses worked on at once, for each generator bus.
_BLOCK_ENTRIES = 2**16
# A smaller share of a transfer is rounding error.
_NO_FLOW = 1e-10


def betweenness(network: Network, ratings: Floats) -> Floats:
    """MW per branch, for each row of ratings.

    Each generator bus sends each PQ bus of its island as much as the ratings allow for that pair
    alone. A branch's betweenness is the sum of the flows, whatever their direction.
    """
    grid = network.grid
    ptdf = np.ascontiguousarray(network.ptdf(np.arange(network.branches)).T)
    generates = network.at_buses(grid._gen_rows) @ grid._gen_balances > 0
    draws = ~generates | (grid.bus[:, col.BUS_TYPE] == col.PQ)
    scarcity = np.ascontiguousarray(1 / ratings.T)
    least, most = scarcity.min(axis=1), scarcity.max(axis=1)
    total = np.zeros(ratings.shape)
    for source in np.flatnonzero(generates):
        sinks = np.flatnonzero(draws & (network.island == network.island[source]))
        if not (sinks := sinks[sinks != source]).size:
            continue
        shares = np.abs(ptdf[source] - ptdf[sinks])
        shares[shares < _NO_FLOW] = 0
        # Only a branch that may be the first to fill, for some row, is looked at for each row.
        surely = (shares * least).max(axis=1, keepdims=True)
        sink, line = (shares * most >= surely).nonzero()
        firsts = np.searchsorted(sink, np.arange(len(sinks)))
        step = max(_BLOCK_ENTRIES // len(sink), 1)
        for start in range(0, len(ratings), step):
            rows = slice(start, start + step)
            use = np.maximum.reduceat(scarcity[line, rows] * shares[sink, line, None], firsts)
            if not use.all():
                ends = grid._bus_labels(grid.buses[[source, sinks[use.min(axis=1).argmin()]]])
                raise GridError(
                    f"{grid.name}: no rated branch limits a transfer from bus {ends[0]} to bus "
                    f"{ends[1]}, so the betweenness is infinite. Give those branches ratings."
                )
            total[rows] += (1 / use).T @ shares
    return total
