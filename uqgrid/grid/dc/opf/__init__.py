"""The DC optimal power flow, solved for many samples at once."""

from uqgrid.grid.dc.opf._dispatcher import Dispatch, Dispatcher
from uqgrid.grid.dc.opf._variables import Supply

__all__ = ["Dispatch", "Dispatcher", "Supply"]
