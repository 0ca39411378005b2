"""Grids and their deterministic physics."""

from uqgrid.grid._checks import check_per_branch
from uqgrid.grid._costs import find_segments
from uqgrid.grid._grid import HOURS_PER_YEAR, Grid
from uqgrid.grid._read import BUNDLED, read_grid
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
    "Grid",
    "OptimalPowerFlow",
    "PowerFlow",
    "ac_opf",
    "ac_power_flow",
    "bridges",
    "check_per_branch",
    "dc_opf",
    "dc_power_flow",
    "find_segments",
    "lodf",
    "outage_flows",
    "ptdf",
    "read_grid",
]
