"""Grids from pandapower networks, in memory or saved as JSON."""

from uqgrid.grid.io.pandapower._convert import convert
from uqgrid.grid.io.pandapower._saved import read_network

__all__ = ["convert", "read_network"]
