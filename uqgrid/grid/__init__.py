"""Grids and their deterministic physics."""

from uqgrid.grid._causes import Causes
from uqgrid.grid._checks import check_per_branch, check_per_generator
from uqgrid.grid._contingencies import Contingencies, Contingency, parallel_circuits
from uqgrid.grid._costs import find_segments
from uqgrid.grid._grid import HOURS_PER_YEAR, Grid
from uqgrid.grid._read import BUNDLED, read_grid
from uqgrid.grid._topology import serves_most_load
from uqgrid.grid.ac import ACOptimalPowerFlow, ACPowerFlow, ac_opf, ac_power_flow
from uqgrid.grid.dc import (
    OptimalPowerFlow,
    PowerFlow,
    bridges,
    dc_opf,
    dc_power_flow,
    lodf,
    outage_flows,
    ptdf,
)

__all__ = [
    "BUNDLED",
    "HOURS_PER_YEAR",
    "ACOptimalPowerFlow",
    "ACPowerFlow",
    "Causes",
    "Contingencies",
    "Contingency",
    "Grid",
    "OptimalPowerFlow",
    "PowerFlow",
    "ac_opf",
    "ac_power_flow",
    "bridges",
    "check_per_branch",
    "check_per_generator",
    "dc_opf",
    "dc_power_flow",
    "find_segments",
    "lodf",
    "outage_flows",
    "parallel_circuits",
    "ptdf",
    "read_grid",
    "serves_most_load",
]
