"""How the uncertainty of the inputs carries over to an output."""

from uqgrid.analyses.propagation._correlation import SHOWN, beyond
from uqgrid.analyses.propagation._double_loop import DoubleLoop, DoubleLoopResult
from uqgrid.analyses.propagation._monte_carlo import MonteCarlo, block_rows
from uqgrid.analyses.propagation._monte_carlo_result import MonteCarloResult, estimate_table
from uqgrid.analyses.propagation._parameter_search import (
    extreme_parameters,
    parameter_slopes,
    space_at,
)
from uqgrid.analyses.propagation._pbox_result import PBoxResult, wider_bounds
from uqgrid.analyses.propagation._search_notes import note_searches, report_unknown, search_signs
from uqgrid.analyses.propagation._slices import (
    UNKNOWN,
    Found,
    Slices,
    SliceSearch,
    known_ranges,
    stage_optima,
)
from uqgrid.analyses.propagation._slicing import Slicing, slicing_workload

__all__ = [
    "SHOWN",
    "UNKNOWN",
    "DoubleLoop",
    "DoubleLoopResult",
    "Found",
    "MonteCarlo",
    "MonteCarloResult",
    "PBoxResult",
    "SliceSearch",
    "Slices",
    "Slicing",
    "beyond",
    "block_rows",
    "estimate_table",
    "extreme_parameters",
    "known_ranges",
    "note_searches",
    "parameter_slopes",
    "report_unknown",
    "search_signs",
    "slicing_workload",
    "space_at",
    "stage_optima",
    "wider_bounds",
]
