"""The probability of rare failures, and its bounds over interval parameters."""

from uqgrid.analyses.rare._bounds import FailureBounds, FailureBoundsResult
from uqgrid.analyses.rare._corners import exposed_corners
from uqgrid.analyses.rare._importance import ALOE, MirrorDescentIS
from uqgrid.analyses.rare._results import FailureResult, ImportanceResult, SubsetResult
from uqgrid.analyses.rare._subset import SubsetSimulation

__all__ = [
    "ALOE",
    "FailureBounds",
    "FailureBoundsResult",
    "FailureResult",
    "ImportanceResult",
    "MirrorDescentIS",
    "SubsetResult",
    "SubsetSimulation",
    "exposed_corners",
]
