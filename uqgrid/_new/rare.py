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
from uqgrid.models._faces import Faces
from uqgrid.models._limits import DCLimitsModel
from uqgrid.models._polytope import PolytopeModel

__all__ = [
    "ALOE",
    "DCLimitsModel",
    "Faces",
    "FailureBounds",
    "FailureBoundsResult",
    "FailureResult",
    "ImportanceResult",
    "MirrorDescentIS",
    "PolytopeModel",
    "SubsetResult",
    "SubsetSimulation",
]
