"""The AC network equations of a grid."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import columns as col
from uqgrid.grid.dc import DCNetwork

Phasors = NDArray[np.complex128]
# What a rating limits: MW or MVA, at the end of the branch where there is more.
Flow = Literal["active", "apparent"]


class ACNetwork:
    """Branches as pi sections behind an ideal transformer at the from end, as in MATPOWER.

    Quantities are per unit. Arrays have buses or branches down the rows, in file order, and any
    cases across the columns.

    Attributes:
        balances: Whether a bus has a live generator that may make up an imbalance.
        energised: Whether a bus has a path to a live generator. The others are at 0 volts.
        regulated: Whether a bus holds its voltage: it is a slack bus, or a PV or reference bus
            with a live generator.
        slack: The slack bus of each energised island.
        lines: The in-service branches between energised buses.
        sections: The admittances from-from, from-to, to-from and to-to, a row for each.
    """

    def __init__(self, network: DCNetwork) -> None:
        self.network = network
        self.grid = grid = network.grid
        self.generators_at = network.at_buses(grid.gen_bus_rows)
        self.balances = self.generators_at @ grid.gen_balances > 0
        self.energised = np.isin(network.island, network.island[self.balances])
        for row in np.flatnonzero(grid.gen_in_service & ~self.energised[grid.gen_bus_rows])[:1]:
            raise GridError(
                f"{grid.name}: {grid.describe_generator(row)} is a fixed injection in an island "
                "with no "
                "generator to set the voltage, which AC flow needs. Add one, or switch it off."
            )
        self.slack = network.slack[self.energised[network.slack]]
        if not self.slack.size:
            raise GridError(f"{grid.name} has no live generator. Switch one on.")
        self.regulated = (self.generators_at @ grid.gen_in_service > 0) & (
            grid.bus[:, col.BUS_TYPE] != col.PQ
        )
        self.regulated[self.slack] = True
        self.lines = network.live[self.energised[network.start[network.live]]]
        losses = 0 if grid.ac_conductance is None else grid.ac_conductance
        self.shunt = (grid.bus[:, col.GS] + losses + 1j * grid.bus[:, col.BS]) / grid.base_mva
        self.sections = np.zeros((4, network.branches), complex)
        self.sections[:, self.lines] = self._sections()
        start, end = network.start, network.end
        self.cells = np.array([start, start, end, end]), np.array([start, end, start, end])

    def _sections(self) -> list[Phasors]:
        branch = self.grid.branch[self.lines]
        impedance = branch[:, col.BR_R] + 1j * branch[:, col.BR_X]
        if (short := self.lines[impedance == 0]).size:
            raise GridError(
                f"{self.grid.name}: branch {self.network.names(short)} has zero impedance, which "
                "AC flow cannot serve. Give it a small reactance or merge its two buses."
            )
        series = 1 / impedance
        own = np.tile(series + 0.5j * branch[:, col.BR_B], (2, 1))
        if (shunts := self.grid.branch_shunts) is not None:
            own += (shunts[self.lines, ::2] + 1j * shunts[self.lines, 1::2]).T
        # A tap of 0 stands for 1, also on a phase shifter.
        tap = np.where(branch[:, col.TAP] == 0, 1, branch[:, col.TAP])
        ratio = tap * np.exp(1j * np.radians(branch[:, col.SHIFT]))
        return [own[0] / tap**2, -series / ratio.conj(), -series / ratio, own[1]]

    @cached_property
    def admittance(self) -> "scipy.sparse.csc_matrix":
        """The bus matrix. It has an entry, if only a zero, for every branch and every bus."""
        buses = np.arange(self.network.buses)
        rows, columns = (np.r_[index.ravel(), buses] for index in self.cells)
        matrix = scipy.sparse.csc_matrix(
            (np.r_[self.sections.ravel(), self.shunt], (rows, columns))
        )
        matrix.sort_indices()
        return matrix

    @cached_property
    def demand(self) -> Phasors:
        """The case's own demand at each bus."""
        bus = self.grid.bus
        return (
            (bus[:, col.PD] + 1j * bus[:, col.QD]) * self.grid.bus_in_service / self.grid.base_mva
        )

    def demand_at(self, rows: Ints) -> "scipy.sparse.csr_matrix":
        """The matrix that turns active demand at some rows of the bus table into complex demand.

        The first rows are those of the grid's loads, which keep their power factor. Any others are
        those of infeed, which has no Mvar.
        """
        loads, power_factor = self.grid.load_rows, np.ones(len(rows), complex)
        power_factor[: len(loads)] = self.demand[loads] / self.demand[loads].real
        return self.network.at_buses(rows).multiply(power_factor).tocsr()

    @cached_property
    def constant_demand(self) -> Phasors:
        """The Mvar drawn at buses that have no MW for them to follow."""
        return np.where(self.demand.real == 0, self.demand, 0)

    @cached_property
    def unit_reactive_range(self) -> Floats:
        """The least and the most reactive power of each generator, in a row."""
        limits = self.grid.gen[:, [col.QMIN, col.QMAX]]
        limits = np.clip(limits, -col.UNLIMITED, col.UNLIMITED) * self.grid.gen_in_service[:, None]
        for row in np.flatnonzero(limits[:, 0] > limits[:, 1])[:1]:
            raise GridError(
                f"{self.grid.name}: {self.grid.describe_generator(row)} has Qmin "
                f"{limits[row, 0]:g} above Qmax {limits[row, 1]:g}. Correct the limits."
            )
        return limits / self.grid.base_mva

    @cached_property
    def reactive_range(self) -> Floats:
        """The least and the most reactive power that the generators at each bus can give."""
        return (self.generators_at @ self.unit_reactive_range).T

    def names(self, buses: Ints | Bools) -> str:
        """Some rows of the bus table, for a message."""
        return listing(self.grid.bus_labels(self.grid.buses[buses]))

    def injection(self, voltage: Phasors) -> Phasors:
        """The power that each bus feeds into the intact network."""
        return voltage * (self.admittance @ voltage).conj()

    @cached_property
    def _ends(self) -> list[tuple[Ints, Any]]:
        """For the from ends and the to ends: their buses, and their currents per volt."""
        start, end = self.network.start, self.network.end
        cells = np.tile(np.arange(len(start)), 2), np.r_[start, end]
        shape = len(start), self.network.buses
        return [
            (buses, scipy.sparse.csr_matrix((pair.ravel(), cells), shape=shape))
            for buses, pair in ((start, self.sections[:2]), (end, self.sections[2:]))
        ]

    def powers(self, voltage: Phasors) -> tuple[Phasors, Phasors]:
        """The power that enters each branch at its from end and at its to end."""
        start, end = (voltage[buses] * (matrix @ voltage).conj() for buses, matrix in self._ends)
        return start, end

    def powers_back(self, voltage: Phasors, weights: tuple[Phasors, Phasors]) -> Phasors:
        """The slopes in each bus's angle (real) and log voltage (imaginary) of a result whose
        slopes in the active (real) and reactive (imaginary) `powers` are ``weights``."""
        total = np.zeros_like(voltage)
        for (buses, matrix), weight in zip(self._ends, weights, strict=True):
            total += self.network.at_buses(buses) @ (weight * (matrix @ voltage)).conj()
            total += matrix.T @ (weight * voltage[buses].conj())
        return 1j * total * voltage

    def carried(self, powers: tuple[Phasors, Phasors], flow: Flow) -> Floats:
        """The MW or MVA that count against each branch's rating."""
        start, end = (np.abs(power.real if flow == "active" else power) for power in powers)
        return np.maximum(start, end) * self.grid.base_mva

    def carried_back(
        self, powers: tuple[Phasors, Phasors], flow: Flow, weights: Floats
    ) -> tuple[Phasors, Phasors]:
        """The slopes in ``powers`` of a result whose slopes in `carried` are ``weights``."""
        start, end = (power.real if flow == "active" else power for power in powers)
        first, weights = np.abs(start) >= np.abs(end), weights * self.grid.base_mva
        ends = np.array([np.sign(start) * first, np.sign(end) * ~first], complex) * weights
        return ends[0], ends[1]
