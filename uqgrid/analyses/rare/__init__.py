"""The probability of rare failures, and its bounds over interval parameters."""

from uqgrid.analyses.rare._bounds import FailureBounds, FailureBoundsResult
from uqgrid.analyses.rare._design_results import FORMResult, LineSamplingResult
from uqgrid.analyses.rare._estimator import FailureEdge, FailureEstimator
from uqgrid.analyses.rare._form import FORM
from uqgrid.analyses.rare._importance import ALOE, MirrorDescentIS
from uqgrid.analyses.rare._importance_result import ImportanceResult
from uqgrid.analyses.rare._line_sampling import LineSampling
from uqgrid.analyses.rare._results import FailureResult, SubsetResult
from uqgrid.analyses.rare._subset import SubsetSimulation

__all__ = [
    "ALOE",
    "FORM",
    "FORMResult",
    "FailureBounds",
    "FailureBoundsResult",
    "FailureEdge",
    "FailureEstimator",
    "FailureResult",
    "ImportanceResult",
    "LineSampling",
    "LineSamplingResult",
    "MirrorDescentIS",
    "SubsetResult",
    "SubsetSimulation",
]
