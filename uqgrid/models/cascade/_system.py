"""What stays the same in every state of a cascade, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid import Causes
from uqgrid.grid import columns as col
from uqgrid.grid.dc import DCNetwork
from uqgrid.models._switching import Graph, Solver
from uqgrid.models._yielding import built_in
from uqgrid.models.cascade._settings import CascadeSettings, error_covariance, error_std


@dataclass(frozen=True)
class Controls:
    """The generators, and the settings of frequency control.

    Attributes:
        bus, movable: Per generator, its bus's row and whether any control may move it.
        balancing: Whether it also answers forecast errors and secondary control.
        gain: Its MW per Hz of primary control, for each MW of capacity.
        part, zone: Per bus, counted from 0: its island in the intact grid, and its control zone.
        stage_start: The Hz at which each stage sheds load.
        kept: The share of load that is connected at each stage; at stage -1, none.
    """

    bus: Ints
    movable: Bools
    balancing: Bools
    gain: Floats
    part: Ints
    zone: Ints
    stage_start: Floats
    kept: Floats
    parts: int
    self_regulation: float
    collapse_imbalance: float
    lowest_frequency: float
    highest_frequency: float
    secondary: bool
    redispatch: bool


@dataclass(frozen=True)
class Sensitivities:
    """The intact grid's flows in MW, and their spread. The covariances are empty without any.

    Attributes:
        circulation: The flows that phase shifters drive.
        ptdf: Buses by branches, with each injection taken up by the generators by ``weights``.
        weights: Per bus, its share in balancing its island at the case's capacities.
        capacity: Per generator, those capacities.
        bus_covariance, bus_total: Among the forecast errors, and of each with their sum.
        flow_covariance, flow_variance: Of the flows.
    """

    circulation: Floats
    ptdf: Floats
    weights: Floats
    capacity: Floats
    bus_covariance: Floats
    bus_total: Floats
    flow_covariance: Floats
    flow_variance: Floats


@dataclass(frozen=True)
class Protection:
    """What trips branches and generators.

    Attributes:
        delayed, immediate: Per branch, the loadings at which trips begin, and become certain.
        simultaneous: The hazard from which trips go together.
        first, elements: From ``first[event]`` on, what each event takes out.
    """

    delayed: Floats
    immediate: Floats
    simultaneous: float
    first: Ints
    elements: Ints


class System:
    """A grid and its settings, ready for cascades.

    A *trigger* is what starts a step of a cascade: the trip of a branch, or one of the *events*,
    which are the other causes of the contingency list. An *element* is a branch or a generator.

    Attributes:
        triggers: Their names, the branches first.
        events: A sparse 0/1 matrix of events by elements.
        uncertain: Whether there are forecast errors.
    """

    def __init__(self, settings: CascadeSettings, network: DCNetwork, causes: Causes) -> None:
        self.settings, self.network, self.causes = settings, network, causes
        self.grid = grid = settings.grid
        self.buses, self.branches, self.units = network.buses, network.branches, len(grid.gen)
        self.graph, self.solver = Graph.of(network), Solver.of(network)
        self.at_buses = network.at_buses(grid.gen_bus_rows)
        self.triggers = trigger_names(causes)
        self.events = causes.elements[len(causes.names) - len(self.triggers) + self.branches :]
        self.controls = self._controls()
        self.zones = int(self.controls.zone.max()) + 1
        self.uncertain = bool(error_std(settings).any())
        self.sensitivities = self._sensitivities()
        with np.errstate(divide="ignore"):
            simultaneous = float(-np.log1p(-settings.simultaneous_probability))
        self.protection = Protection(
            delayed=np.full(self.branches, settings.delayed_loading),
            immediate=np.full(self.branches, settings.immediate_loading, float),
            simultaneous=simultaneous,
            first=self.events.indptr.astype(np.intp),
            elements=self.events.indices.astype(np.intp),
        )

    @cached_property
    def error_factor(self) -> Floats:
        """A matrix that turns independent standard normal numbers into each bus's error."""
        covariance = self.sensitivities.bus_covariance
        sources = np.flatnonzero(covariance.diagonal() > 0)
        factor = np.zeros((self.buses, len(sources)))
        if self.settings.correlation is None:
            factor[sources, np.arange(len(sources))] = np.sqrt(covariance[sources, sources])
        else:
            # The symmetric root is unique, so the draws are the same on every machine.
            values, vectors = np.linalg.eigh(covariance[np.ix_(sources, sources)])
            factor[sources] = vectors * np.sqrt(values * (values > 1e-12 * values[-1])) @ vectors.T
        return factor

    def _controls(self) -> Controls:
        grid, settings, part = self.grid, self.settings, self.network.island
        movable = grid.gen_balances & ~grid.gen_is_load
        droop = np.broadcast_to(settings.droop, self.units)
        stages = np.reshape(settings.shedding_stages * settings.load_shedding, (-1, 2))
        zones = settings.zones
        if isinstance(zones, str):
            zones = grid.bus[:, col.BUS_AREA if zones == "area" else col.ZONE].tolist()
        # Parts that no branch joins cannot restore each other's exchange.
        zone = np.unique(np.column_stack([part, zones]), axis=0, return_inverse=True)[1]
        return Controls(
            bus=grid.gen_bus_rows.astype(np.intp),
            movable=movable,
            balancing=movable & ~np.isin(grid.generator_names, built_in(settings).non_balancing),
            gain=settings.primary_control / (settings.nominal_frequency * droop),
            part=part.astype(np.intp),
            zone=zone.ravel(),
            stage_start=np.r_[stages[:, 0], np.nan],
            kept=np.r_[1, np.maximum(1 - stages[:, 1].cumsum(), 0), 0],
            parts=int(part.max()) + 1,
            self_regulation=settings.self_regulation,
            collapse_imbalance=settings.collapse_imbalance,
            lowest_frequency=settings.frequency_limits[0],
            highest_frequency=settings.frequency_limits[1],
            secondary=settings.secondary_control,
            redispatch=settings.redispatch,
        )

    def _sensitivities(self) -> Sensitivities:
        grid, network, controls = self.grid, self.network, self.controls
        capacity = np.clip(grid.gen[:, col.PMAX], 0, col.UNLIMITED) * controls.movable
        weights = np.zeros(self.buses)
        for size in (capacity * controls.balancing, capacity):
            weights += self.at_buses @ size * (network.at_islands @ weights == 0)[network.island]
        total = (network.at_islands @ weights)[network.island]
        weights /= np.where(total > 0, total, 1)
        ptdf = np.ascontiguousarray(network.ptdf(np.arange(self.branches)).T)
        ptdf -= (network.at_islands.multiply(weights) @ ptdf)[network.island]

        of_buses = of_flows = np.zeros((0, 0))
        if self.uncertain:
            signs = np.repeat([-1.0, 1.0], [len(grid.loads), self.units])
            rows = np.r_[grid.load_rows, grid.gen_bus_rows]
            inject = scipy.sparse.csr_matrix(network.at_buses(rows).multiply(signs))
            of_buses = np.ascontiguousarray(inject @ (inject @ error_covariance(self.settings)).T)
            sources = np.flatnonzero(of_buses.diagonal() > 0)
            if self.settings.correlation is None:
                scaled = np.sqrt(of_buses[sources, sources])[:, None] * ptdf[sources]
                of_flows = scaled.T @ scaled
            else:
                of_flows = ptdf[sources].T @ (of_buses[np.ix_(sources, sources)] @ ptdf[sources])
        return Sensitivities(
            circulation=network.circulation,
            ptdf=ptdf,
            weights=weights,
            capacity=capacity,
            bus_covariance=of_buses,
            bus_total=of_buses.sum(axis=1),
            flow_covariance=of_flows,
            flow_variance=of_flows.diagonal().copy(),
        )


def trigger_names(causes: Causes) -> tuple[str, ...]:
    """The branches, and then the causes that are no single branch."""
    branches = causes.grid.branch_names
    if causes.contingencies.branches:
        return causes.names
    taken = set(branches)
    return (*branches, *(f"{name} (event)" if name in taken else name for name in causes.names))
