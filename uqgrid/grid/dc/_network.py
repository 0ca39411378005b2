"""The DC network equations of a grid, factorised once."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import columns as col
from uqgrid.grid._grid import Grid
from uqgrid.grid._topology import find_topology

# Right-hand sides per sparse solve: more fall out of the processor's cache.
_SOLVE_BLOCK = 16
# What stands in for zero reactance, as a share of the median one. Less would add more rounding
# to the flows than it takes error from them.
_SHORT = 1e-8


class DCNetwork:
    """Flows as a linear function of injections. Each island's slack bus takes its imbalance.

    Arrays have buses or branches down the rows, in file order, and cases across the columns.
    Power is in MW.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.buses, self.branches = len(grid.bus), len(grid.branch)
        self.start = grid.bus_rows(grid.branch[:, col.F_BUS])
        self.end = grid.bus_rows(grid.branch[:, col.T_BUS])
        self.live = np.flatnonzero(grid.in_service)
        self.topology = find_topology(self.buses, self.start[self.live], self.end[self.live])
        self.island = self.topology.island
        self.bridges = self.live[self.topology.bridges]
        self.slack = self._slack_buses()
        self.susceptance = self._susceptance()
        self.shift = np.radians(grid.branch[:, col.SHIFT])
        self.shunt = grid.bus[:, col.GS] * grid.bus_in_service

        rows = np.tile(np.arange(self.branches), 2)
        signs = np.repeat([1.0, -1.0], self.branches)
        self.incidence = scipy.sparse.csr_matrix(
            (signs, (rows, np.r_[self.start, self.end])), shape=(self.branches, self.buses)
        )
        self._flow_per_angle = (scipy.sparse.diags(self.susceptance) @ self.incidence).tocsr()

    def _susceptance(self) -> Floats:
        """MW per radian; 0 for a branch that is out of service."""
        branch = self.grid.branch[self.live]
        reactance = branch[:, col.BR_X] * np.where(branch[:, col.TAP] == 0, 1, branch[:, col.TAP])
        if (short := reactance == 0).any():
            typical = 1.0 if short.all() else np.median(np.abs(reactance[~short]))
            reactance[short] = _SHORT * typical
        susceptance = np.zeros(self.branches)
        susceptance[self.live] = self.grid.base_mva / reactance
        return susceptance

    def _slack_buses(self) -> Ints:
        """Per island: a reference bus with a live generator, or else the first PV bus with one."""
        kind = self.grid.bus[:, col.BUS_TYPE]
        generates = np.zeros(self.buses, bool)
        generates[self.grid.gen_bus_rows[self.grid.gen_balances]] = True
        ranked = np.lexsort((-kind, ~generates, self.island))
        return ranked[np.unique(self.island[ranked], return_index=True)[1]]

    @cached_property
    def further_references(self) -> Ints:
        """The reference buses with a live generator, apart from each island's slack bus."""
        grid = self.grid
        rows = np.setdiff1d(grid.gen_bus_rows[grid.gen_balances], self.slack)
        return rows[grid.bus[rows, col.BUS_TYPE] == col.REFERENCE]

    def holding_power(self, injection: Floats) -> Floats:
        """The extra MW that hold each further reference at the case's angle to its slack bus."""
        bus, rows = self.grid.bus, self.further_references
        if not rows.size:
            return np.zeros(0)
        driven = injection + self.incidence.T @ (self.susceptance * self.shift)
        angles = self.angles(np.column_stack([driven, self.at_buses(rows).toarray()]))[rows]
        wanted = np.radians(bus[rows, col.VA] - bus[self.slack[self.island[rows]], col.VA])
        return np.linalg.solve(angles[:, 1:], wanted - angles[:, 0])

    @cached_property
    def _factors(self) -> Any:
        # Each slack bus keeps an equation of its own, so that solving needs no copy without them.
        free = np.ones(self.buses)
        free[self.slack] = 0
        within = scipy.sparse.diags(free)
        matrix = within @ self.incidence.T @ self._flow_per_angle @ within
        matrix = matrix + scipy.sparse.diags(1 - free)
        try:
            return scipy.sparse.linalg.splu(
                matrix.tocsc(),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.1,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise GridError(
                f"{self.grid.name}: the DC flow has no unique solution, because reactances cancel "
                "each other. Check the negative reactance of branch "
                f"{self.names(np.flatnonzero(self.susceptance < 0))}."
            ) from None

    def names(self, branches: Ints) -> str:
        """Some branches, for a message."""
        return listing(self.grid.branch_names[row] for row in branches)

    def angles(self, injection: Floats) -> Floats:
        """Bus angles in radians, 0 at each slack bus, leaving phase shifts aside."""
        angles = np.zeros(injection.shape)
        for start in range(0, injection.shape[1], _SOLVE_BLOCK):
            block = slice(start, start + _SOLVE_BLOCK)
            angles[:, block] = self._factors.solve(injection[:, block])
        angles[self.slack] = 0
        return angles

    def transfer(self, injection: Floats) -> Floats:
        """The flows that these injections cause: the PTDF times ``injection``."""
        return self._flow_per_angle @ self.angles(injection)

    def ptdf(self, branches: Ints) -> Floats:
        """Some rows of the PTDF. The bus matrix is symmetric, so each costs one solve."""
        return self.angles(self._flow_per_angle[branches].toarray().T).T

    @cached_property
    def circulation(self) -> Floats:
        """The flows that phase shifters drive when nothing is injected."""
        driven = self.susceptance * self.shift
        return self.transfer((self.incidence.T @ driven)[:, None])[:, 0] - driven

    @cached_property
    def at_islands(self) -> "scipy.sparse.csr_matrix":
        """The matrix that adds up each island's buses."""
        entries = np.ones(self.buses), (self.island, np.arange(self.buses))
        return scipy.sparse.csr_matrix(entries)

    def at_buses(self, rows: Ints) -> "scipy.sparse.csr_matrix":
        """The matrix that adds up quantities located at these rows of the bus table."""
        entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
        return scipy.sparse.csr_matrix(entries, shape=(self.buses, len(rows)))
