"""Grids from pandapower networks, in memory or saved as JSON."""

from uqgrid.grid._pandapower.convert import convert
from uqgrid.grid._pandapower.saved import read_network

__all__ = ["convert", "read_network"]
