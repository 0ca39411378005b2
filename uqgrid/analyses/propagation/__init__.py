"""How the uncertainty of the inputs carries over to an output."""

from uqgrid.analyses.propagation._correlation import SHOWN, beyond
from uqgrid.analyses.propagation._double_loop import DoubleLoop, DoubleLoopResult
from uqgrid.analyses.propagation._extremes import extreme_parameters
from uqgrid.analyses.propagation._monte_carlo import MonteCarlo, block_rows
from uqgrid.analyses.propagation._monte_carlo_result import MonteCarloResult, estimate_table
from uqgrid.analyses.propagation._pbox_result import PBoxResult
from uqgrid.analyses.propagation._slicing import (
    UNKNOWN,
    Slices,
    Slicing,
    draw_slices,
    known_ranges,
    report_unknown,
    search_slices,
)

__all__ = [
    "SHOWN",
    "UNKNOWN",
    "DoubleLoop",
    "DoubleLoopResult",
    "MonteCarlo",
    "MonteCarloResult",
    "PBoxResult",
    "Slices",
    "Slicing",
    "beyond",
    "block_rows",
    "draw_slices",
    "estimate_table",
    "extreme_parameters",
    "known_ranges",
    "report_unknown",
    "search_slices",
]
