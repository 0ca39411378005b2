"""Analyses: where to evaluate a model, and what to conclude."""

from uqgrid.analyses._analysis import Analysis, execute, workload_of
from uqgrid.analyses._export import length, write_csv, write_json
from uqgrid.analyses._ranking import Ranking
from uqgrid.analyses._result import Result, printed
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.decision import Comparison, ComparisonResult, RankAgreement, compare
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation import (
    DoubleLoop,
    DoubleLoopResult,
    MonteCarlo,
    MonteCarloResult,
    PBoxResult,
    Slicing,
)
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
from uqgrid.analyses.sensitivity import Pinching, PinchingResult, Sobol, SobolResult
from uqgrid.inputs import Estimate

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
    "Workload",
    "compare",
    "execute",
    "length",
    "printed",
    "workload_of",
    "write_csv",
    "write_json",
]
