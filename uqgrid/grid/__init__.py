"""Grids and their deterministic physics."""

from uqgrid.grid._grid import Grid
from uqgrid.grid._read import read_grid
from uqgrid.grid.ac._power_flow import ACOptimalPowerFlow, ACPowerFlow, ac_opf, ac_power_flow
from uqgrid.grid.dc._optimal_power_flow import OptimalPowerFlow, dc_opf
from uqgrid.grid.dc._power_flow import PowerFlow, bridges, dc_power_flow, lodf, outage_flows, ptdf

__all__ = [
    "ACOptimalPowerFlow",
    "ACPowerFlow",
    "Grid",
    "OptimalPowerFlow",
    "PowerFlow",
    "ac_opf",
    "ac_power_flow",
    "bridges",
    "dc_opf",
    "dc_power_flow",
    "lodf",
    "outage_flows",
    "ptdf",
    "read_grid",
]
