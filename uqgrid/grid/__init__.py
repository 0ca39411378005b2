"""Grids and their deterministic physics."""

from uqgrid.grid._ac.flows import ACOptimalPowerFlow, ACPowerFlow, ac_opf, ac_power_flow
from uqgrid.grid._dc import (
    OptimalPowerFlow,
    PowerFlow,
    bridges,
    dc_opf,
    dc_power_flow,
    lodf,
    outage_flows,
    ptdf,
)
from uqgrid.grid._grid import Grid
from uqgrid.grid._read import read_grid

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
