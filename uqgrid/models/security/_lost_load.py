"""The load that is lost when an outage splits the grid or takes generators out."""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.dc import DCOutages, OutageGroup
from uqgrid.models.security._chances import add_rows


class LostLoad:
    """All load that is cut off, and what the kept part's generators cannot cover within Pmax.

    What an outage takes from an island is booked to its first term there.

    Args:
        demand_rows: The rows of the bus table of the grid's loads, and then of any infeed.

    Attributes:
        held: The generators that make up no imbalance after an outage: fixed injections and
            dispatchable loads.
    """

    def __init__(self, outages: DCOutages, demand_rows: Ints) -> None:
        network, terms, grid = outages.network, outages.terms, outages.network.grid
        self.held = np.flatnonzero(grid.gen_is_load | (grid.gen_in_service & ~grid.gen_balances))
        self._balances = grid.gen_balances[:, None]
        islands, hosts = len(network.slack), grid.gen_bus_rows
        keys, first = np.unique(terms.event * islands + terms.island, return_index=True)

        def booked(by_event: "scipy.sparse.csr_matrix", island: Ints) -> "scipy.sparse.csr_matrix":
            event, place = by_event.nonzero()
            term = first[np.searchsorted(keys, event * islands + island[place])]
            shape = len(terms.event), len(island)
            return scipy.sparse.csr_matrix((np.ones(len(term)), (term, place)), shape=shape)

        buses = booked(terms.cut_off, network.island)
        units = booked(terms.dead[:, network.branches :], network.island[hosts])
        self._taking = np.flatnonzero(buses.getnnz(axis=1) + units.getnnz(axis=1))
        self._slot = np.full(len(terms.event), -1)
        self._slot[self._taking] = np.arange(len(self._taking))
        self._island = terms.island[self._taking]
        # Rows: the terms that take something, then the islands.
        buses = scipy.sparse.vstack([buses[self._taking], network.at_islands], "csr")
        units = scipy.sparse.vstack([units[self._taking], network.at_islands[:, hosts]], "csr")
        self._units, self._shunt = units, (buses @ network.shunt)[:, None]
        self._drawn = scipy.sparse.hstack([buses[:, demand_rows], units[:, self.held]], "csr")
        is_load = np.r_[np.arange(len(demand_rows)) < len(grid.loads), grid.gen_is_load[self.held]]
        self._load = self._drawn.multiply(is_load).tocsr()

    def balances(
        self, demand: Floats, held_outputs: Floats | None, capacity: Floats
    ) -> tuple[Floats, Floats]:
        """The load and the lack of capacity, for `lost`. Samples are columns."""
        drawn = demand if held_outputs is None else np.vstack([demand, -held_outputs])
        supply = self._units @ (np.clip(capacity, 0, col.UNLIMITED) * self._balances)
        return self._load @ np.maximum(drawn, 0), self._drawn @ drawn + (self._shunt - supply)

    def slopes(
        self, demand: Floats, held_outputs: Floats, capacity: Floats, on_balances: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Carry slopes in `balances` back to the demand, the generation and the capacity."""
        on_load, on_lack = on_balances
        drawn = np.vstack([demand, -held_outputs])
        on_drawn = (self._load.T @ on_load) * (drawn > 0) + self._drawn.T @ on_lack
        on_generation = np.zeros((len(capacity), demand.shape[1]))
        on_generation[self.held] = -on_drawn[len(demand) :]
        on_capacity = -(self._units.T @ on_lack) * (self._balances & (capacity >= 0))
        return on_drawn[: len(demand)], on_generation, on_capacity

    def lost(
        self,
        group: OutageGroup,
        load: Floats,
        lack: Floats,
        adjoint: tuple[Floats, Floats] | None = None,
    ) -> tuple[Ints, Floats]:
        """The rows of a group that can lose load, and their MW in each sample.

        ``adjoint`` is a weight per outage, and the slopes in load and lack that it adds to.
        """
        slots = self._slot[group.terms]
        rows = np.flatnonzero((slots >= 0).any(axis=1))
        slots, count = slots[rows], len(self._taking)
        takes, island = slots >= 0, self._island[slots]
        lost = np.zeros((len(rows), load.shape[1]))
        for slot, real in zip(slots.T, takes.T, strict=True):
            lost += load[slot] * real[:, None]
            if adjoint is not None:
                add_rows(adjoint[1][0], slot[real], adjoint[0][rows[real]])
        least = np.fmin.reduce(lack[:count], axis=1)[slots] * takes
        most = np.fmax.reduce(lack[count:], axis=1)
        for term in range(slots.shape[1]):
            same = takes & (island == island[:, [term]])
            leads = same[:, term] & ~same[:, :term].any(axis=1)
            short = np.flatnonzero(leads & (most[island[:, term]] > (least * same).sum(axis=1)))
            if not short.size:
                continue
            # The island's total, less what the outage takes from it.
            places = np.column_stack([count + island[short, term], slots[short].clip(0)])
            signs = np.column_stack([np.ones(len(short)), -1.0 * same[short]])
            entries = signs.ravel(), places.ravel(), np.arange(0, signs.size + 1, signs.shape[1])
            kept = scipy.sparse.csr_matrix(entries, (len(short), len(load)))
            kept_load, kept_lack = kept @ load, kept @ lack
            unserved = np.maximum(np.minimum(kept_lack, kept_load), 0)
            lost[short] += unserved
            if adjoint is not None:
                weights = adjoint[0][rows[short]] * (unserved > 0)
                adjoint[1][0] += kept.T @ (weights * (kept_load < kept_lack))
                adjoint[1][1] += kept.T @ (weights * (kept_load >= kept_lack))
        return rows, lost
