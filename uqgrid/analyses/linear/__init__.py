"""What analyses ask of a model with linear limits."""

from uqgrid.analyses.linear._corners import exposed_corners, worst_corners
from uqgrid.analyses.linear._hooks import has_faces
from uqgrid.analyses.linear._polytope import Polytope, find_polytope, normal_law

__all__ = [
    "Polytope",
    "exposed_corners",
    "find_polytope",
    "has_faces",
    "normal_law",
    "worst_corners",
]
