"""Grids and their deterministic physics."""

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
    "Grid",
    "OptimalPowerFlow",
    "PowerFlow",
    "bridges",
    "dc_opf",
    "dc_power_flow",
    "lodf",
    "outage_flows",
    "ptdf",
    "read_grid",
]
