"""The DC dispatch of many samples at once: at least cost, or by the operator's schedule."""

from uqgrid.grid._costs import CostCurves, output_limits, steady_injections
from uqgrid.grid.dc.opf._dispatch import Dispatch
from uqgrid.grid.dc.opf._dispatcher import Dispatcher
from uqgrid.grid.dc.opf._limits import Security
from uqgrid.grid.dc.opf._point import OperatingPoint, Slopes, Weights
from uqgrid.grid.dc.opf._schedule import ScheduleDispatcher
from uqgrid.grid.dc.opf._variables import Supply

__all__ = [
    "CostCurves",
    "Dispatch",
    "Dispatcher",
    "OperatingPoint",
    "ScheduleDispatcher",
    "Security",
    "Slopes",
    "Supply",
    "Weights",
    "output_limits",
    "steady_injections",
]
