"""The probability of rare failures, and its bounds over interval parameters."""

from uqgrid.analyses._rare.bounds import FailureBounds, FailureBoundsResult
from uqgrid.analyses._rare.importance import ALOE, MirrorDescentIS
from uqgrid.analyses._rare.results import FailureResult, ImportanceResult, SubsetResult
from uqgrid.analyses._rare.subset import SubsetSimulation

__all__ = [
    "ALOE",
    "FailureBounds",
    "FailureBoundsResult",
    "FailureResult",
    "ImportanceResult",
    "MirrorDescentIS",
    "SubsetResult",
    "SubsetSimulation",
]
