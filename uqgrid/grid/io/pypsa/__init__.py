"""Grids and their time series from PyPSA networks, in memory or saved as netCDF."""

from uqgrid.grid.io.pypsa._convert import convert
from uqgrid.grid.io.pypsa._saved import read_network
from uqgrid.grid.io.pypsa._series import Snapshots, find_snapshots

__all__ = ["Snapshots", "convert", "find_snapshots", "read_network"]
