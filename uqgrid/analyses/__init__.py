"""Analyses: where to evaluate a model, and what to conclude."""

from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._estimate import Estimate
from uqgrid.analyses._ranking import Ranking
from uqgrid.analyses._result import Result
from uqgrid.analyses.decision._comparison import Comparison, compare
from uqgrid.analyses.decision._comparison_result import ComparisonResult, RankAgreement
from uqgrid.analyses.execution._run import Run
from uqgrid.analyses.propagation._double_loop import DoubleLoop, DoubleLoopResult
from uqgrid.analyses.propagation._monte_carlo import MonteCarlo
from uqgrid.analyses.propagation._monte_carlo_result import MonteCarloResult
from uqgrid.analyses.propagation._pbox_result import PBoxResult
from uqgrid.analyses.propagation._slicing import Slicing
from uqgrid.analyses.rare import (
    ALOE,
    FailureBounds,
    FailureBoundsResult,
    FailureResult,
    ImportanceResult,
    MirrorDescentIS,
    SubsetResult,
    SubsetSimulation,
)
from uqgrid.analyses.sensitivity._pinching import Pinching
from uqgrid.analyses.sensitivity._pinching_result import PinchingResult
from uqgrid.analyses.sensitivity._sobol import Sobol, SobolResult

__all__ = [
    "ALOE",
    "Analysis",
    "Comparison",
    "ComparisonResult",
    "DoubleLoop",
    "DoubleLoopResult",
    "Estimate",
    "FailureBounds",
    "FailureBoundsResult",
    "FailureResult",
    "ImportanceResult",
    "MirrorDescentIS",
    "MonteCarlo",
    "MonteCarloResult",
    "PBoxResult",
    "Pinching",
    "PinchingResult",
    "RankAgreement",
    "Ranking",
    "Result",
    "Run",
    "Slicing",
    "Sobol",
    "SobolResult",
    "SubsetResult",
    "SubsetSimulation",
    "compare",
]
