"""What stays the same in every state of a cascade, as arrays."""

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.dc import DCNetwork
from uqgrid.models.cascade._outage_graph import OutageGraph
from uqgrid.models.cascade._settings import CascadeSettings


class System:
    """The intact grid's sensitivities and its generators. Power is in MW.

    Attributes:
        consumers: The rows of the generator table that are dispatchable loads. Once dispatched,
            they are loads like any other.
        units: Its other rows that can feed in or draw anything. Every array with an entry per
            generator covers these alone.
        capacity: The rated power that takes part in balancing.
        least, most: The limits of each generator's output.
        gain: MW per Hz of primary control.
        ptdf: Buses by branches, with each injection taken up by all generators by capacity.
        sources: The buses whose injection is uncertain or balances what is.
        source_covariance, source_flow_covariance, flow_covariance: Among the injections at the
            sources, between those and the intact grid's flows, and among these flows.
        zone: The control zone of each bus, counted from 0.
        kept: The share of load that is connected at each stage of shedding; at stage -1, none.
    """

    def __init__(self, settings: CascadeSettings) -> None:
        self.settings = settings
        self.grid = grid = settings.grid
        self.network = network = DCNetwork(grid)
        self.graph = OutageGraph(network)
        self.buses, self.branches = network.buses, network.branches
        self.parts = int(network.island.max()) + 1

        active = grid.gen[:, [col.PG, col.PMIN, col.PMAX]].any(axis=1) & grid.gen_in_service
        draws = grid.gen_is_load
        self.consumers, self.units = np.flatnonzero(draws), np.flatnonzero(active & ~draws)
        self.unit_bus = grid.gen_bus_rows[self.units]
        self.at_buses = network.at_buses(self.unit_bus)
        self.movable = grid.gen_balances[self.units]
        limits = np.clip(grid.gen[self.units], -col.UNLIMITED, col.UNLIMITED)
        self.least, self.most = limits[:, col.PMIN], limits[:, col.PMAX]
        self.capacity = np.maximum(self.most, 0) * self.movable
        droop = np.broadcast_to(settings.droop, len(grid.gen))[self.units]
        self.gain = settings.primary_control * self.capacity / (settings.nominal_frequency * droop)

        stages = np.reshape(settings.shedding_stages * settings.load_shedding, (-1, 2))
        self.stage_start = np.r_[stages[:, 0], np.nan]
        self.kept = np.r_[1, np.maximum(1 - stages[:, 1].cumsum(), 0), 0]
        self.zone = self._zones()
        self.zones = int(self.zone.max()) + 1

        self.bus_capacity = self.at_buses @ self.capacity
        self.ptdf = self._balanced_ptdf()
        self.unit_ptdf = self.ptdf[self.unit_bus]
        self.uncertain = bool(settings._std.any())
        if self.uncertain:
            self._set_covariances()

    def _zones(self) -> Ints:
        given = self.settings.zones
        if isinstance(given, str):
            numbers = self.grid.bus[:, col.BUS_AREA if given == "area" else col.ZONE]
        else:
            numbers = np.array(given)
        # Parts that no branch joins cannot restore each other's exchange.
        pairs = np.column_stack([self.network.island, numbers])
        return np.unique(pairs, axis=0, return_inverse=True)[1].ravel()

    def _balanced_ptdf(self) -> Floats:
        network = self.network
        ptdf = np.ascontiguousarray(network.ptdf(np.arange(self.branches)).T)
        total = network.at_islands @ self.bus_capacity
        weights = network.at_islands.multiply(self.bus_capacity)
        ptdf -= ((weights @ ptdf) / np.where(total > 0, total, 1)[:, None])[network.island]
        return ptdf

    def _set_covariances(self) -> None:
        grid, settings = self.grid, self.settings
        rows = np.r_[grid.load_rows, grid.gen_bus_rows]
        self.sources = np.union1d(rows[settings._std > 0], np.flatnonzero(self.bus_capacity))
        signs = np.repeat([-1.0, 1.0], [len(grid.loads), len(grid.gen)])
        inject = self.network.at_buses(rows).multiply(signs).tocsr()[self.sources]
        self.source_ptdf = self.ptdf[self.sources]
        self.source_covariance = inject @ (inject @ settings._covariance()).T
        self.source_flow_covariance = self.source_covariance @ self.source_ptdf
        self.flow_covariance = self.source_ptdf.T @ self.source_flow_covariance
        self.flow_variance = self.flow_covariance.diagonal().copy()
