"""Who makes up lost power when a sample's capacities differ from the case's.

The factors of `DCOutages` share it by the case's Pmax. Let the *shift* be the change of all
quantities when generators give 1 MW by the sample's shares in place of the case's. An outage's
factors, applied to the quantities plus the right amount of that shift, share the lost power by the
sample's capacities. The amount is the one at which the case's shares cancel.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.dc import DCOutages, OutageGroup

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import ScheduleDispatcher


class Pickup:
    """The shift of a batch. ``capacity`` is MW per generator, with a column per sample or one."""

    def __init__(
        self, outages: DCOutages, balancer: "ScheduleDispatcher", capacity: Floats
    ) -> None:
        self._outages, self._by = outages, balancer
        self._counted = balancer.balances & (capacity >= 0)
        self._capacity = np.clip(capacity, 0, col.UNLIMITED) * balancer.balances
        self.differs = bool((self._capacity != outages.unit_capacity[:, None]).any())
        total = balancer.island_units @ outages.unit_capacity
        self.case_capacity: Floats = np.where(total > 0, total, 1)

    @cached_property
    def shift(self) -> Floats:
        by = self._by
        units = by.shares(self._capacity) - by.shares(self._outages.unit_capacity[:, None])
        return np.vstack([by.transfer.flows(by.units_at @ units), units])

    def rise(self, group: OutageGroup, rows: Ints, island: Ints) -> Floats:
        """For some rows of a group, each in one island: the MW that all its generators would give
        by the case's shares, so that the kept ones make up the loss, per MW of each source."""
        terms, own = self._outages.terms, group.terms[rows]
        per_term = terms.rise[own] * (terms.island[own] == island[:, None])
        return group.on_sources(per_term, rows) * self.case_capacity[island, None]

    def amount(
        self, rise: Floats, sources: Ints, quantities: Floats, columns: slice = slice(None)
    ) -> tuple[Floats, Floats | float]:
        """The MW of shift for these rises, and how many that is per MW of rise."""
        needed = np.einsum("pt,pts->ps", rise, quantities[sources])
        if not self.differs:
            return needed, 1.0
        shift = self.shift if self.shift.shape[1] == 1 else self.shift[:, columns]
        kept = 1 - np.einsum("pt,pts->ps", rise, shift[sources])
        # With no capacity left in the sample, all kept load is lost and the case's shares stand.
        gain = 1 / np.where(kept > 1e-9, kept, np.inf)
        return needed * gain, gain

    def reach(self, group: OutageGroup, quantities: Floats) -> Floats:
        """The most that the shift adds to each quantity for any outage of a group."""
        terms, most = self._outages.terms, 0.0
        rows = np.flatnonzero(terms.rise[group.terms].any(axis=1))
        for island in np.unique(terms.island[group.terms[rows]]).tolist():
            rise = self.rise(group, rows, np.full(len(rows), island))
            most = max(most, np.abs(self.amount(rise, group.sources[rows], quantities)[0]).max())
        return most * np.abs(self.shift[: len(quantities)]).max(axis=1)

    def slopes(self, on_shift: Floats) -> Floats:
        """Carry slopes in the shift back to the capacities. Samples are columns."""
        by, branches = self._by, self._outages.network.branches
        units = by.transfer.back(on_shift[:branches])[by.hosts]
        if len(on_shift) > branches:
            units += on_shift[branches:]
        units -= (by.island_units @ (by.shares(self._capacity) * units))[by.island]
        total = (by.island_units @ self._capacity)[by.island]
        return units * (self._counted / np.where(total > 0, total, np.inf))
