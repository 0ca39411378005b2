"""The operating limits of a grid under DC flow, as linear functions of its injections."""

from uqgrid.models.limits._faces import (
    BLOCK_ENTRIES,
    NEGLIGIBLE,
    Faces,
    NormalLaw,
    distance,
    tied_for_worst,
    worth_keeping,
)
from uqgrid.models.limits._model import DCLimitsModel
from uqgrid.models.limits._polytope import PolytopeModel

__all__ = [
    "BLOCK_ENTRIES",
    "NEGLIGIBLE",
    "DCLimitsModel",
    "Faces",
    "NormalLaw",
    "PolytopeModel",
    "distance",
    "tied_for_worst",
    "worth_keeping",
]
