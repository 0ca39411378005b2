"""Analyses: where to evaluate a model, and what to conclude."""

from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._comparison import Comparison, compare
from uqgrid.analyses._comparison_result import ComparisonResult, RankAgreement
from uqgrid.analyses._double_loop import DoubleLoop, DoubleLoopResult
from uqgrid.analyses._estimate import Estimate
from uqgrid.analyses._monte_carlo import MonteCarlo
from uqgrid.analyses._pbox import PBoxResult
from uqgrid.analyses._pinching import Pinching
from uqgrid.analyses._pinching_result import PinchingResult
from uqgrid.analyses._ranking import Ranking
from uqgrid.analyses._rare import (
    ALOE,
    FailureBounds,
    FailureBoundsResult,
    FailureResult,
    ImportanceResult,
    MirrorDescentIS,
    SubsetResult,
    SubsetSimulation,
)
from uqgrid.analyses._result import Result
from uqgrid.analyses._run import Run
from uqgrid.analyses._sample import MonteCarloResult
from uqgrid.analyses._slicing import Slicing
from uqgrid.analyses._sobol import Sobol, SobolResult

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
