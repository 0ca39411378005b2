"""The load that is lost when an outage splits the grid."""

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.dc import Outages


class Islanding:
    """All load that is cut off, and what the kept part's generators cannot cover within Pmax.

    Args:
        demand_rows: The rows of the bus table of the grid's loads, and then of any infeed.

    Attributes:
        held: The generators that are dispatched, but make up no imbalance afterwards, as
            dispatchable loads do not.
    """

    def __init__(self, outages: Outages, demand_rows: Ints) -> None:
        network, grid = outages.network, outages.network.grid
        least, most = grid.gen[:, [col.PMIN, col.PMAX]].T
        fixed = grid.gen_in_service & ~grid.gen_balances
        self.held = np.flatnonzero(grid.gen_is_load | (fixed & (least < most)))
        rows = np.r_[demand_rows, grid.gen_bus_rows[self.held]]
        is_load = np.r_[np.arange(len(demand_rows)) < len(grid.loads), grid.gen_is_load[self.held]]
        self._island = network.island[network.start[network.bridges]]
        self._whole, self._cut = network.at_islands[:, rows], outages.cut_off[:, rows]
        self._whole_load, self._cut_load = (
            matrix.multiply(is_load).tocsr() for matrix in (self._whole, self._cut)
        )
        steady = np.where(fixed & (least == most), most, 0)
        given = network.at_buses(grid.gen_bus_rows) @ steady - network.shunt
        kept = (network.at_islands @ given)[self._island] - outages.cut_off @ given
        self._supply = (outages.kept_capacity + kept)[:, None]

    def lost(self, demand: Floats, outputs: Floats) -> Floats:
        """MW per bridge, given the demand and the outputs of `held`. Samples are columns."""
        drawn = np.vstack([demand, -outputs]) if self.held.size else demand
        loads = np.maximum(drawn, 0)
        lost = self._cut_load @ loads
        short = (self._whole @ drawn)[self._island] - self._cut @ drawn - self._supply
        if (short > 0).any():
            kept_load = (self._whole_load @ loads)[self._island] - lost
            lost += np.maximum(np.minimum(short, kept_load), 0)
        return lost
