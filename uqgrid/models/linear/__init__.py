"""Linear limits on a model's inputs, which importance sampling needs. Nothing here knows grids."""

from uqgrid.models.linear._faces import BLOCK_ENTRIES, Faces, columns, fitted, tied_for_worst
from uqgrid.models.linear._normal_law import NEGLIGIBLE, NormalLaw, distance, worth_keeping
from uqgrid.models.linear._polytope import PolytopeModel

__all__ = [
    "BLOCK_ENTRIES",
    "NEGLIGIBLE",
    "Faces",
    "NormalLaw",
    "PolytopeModel",
    "columns",
    "distance",
    "fitted",
    "tied_for_worst",
    "worth_keeping",
]
