"""The operating limits of a grid under DC flow, as linear functions of its injections."""

from uqgrid.models.limits._model import DCLimitsModel
from uqgrid.models.linear import Faces, PolytopeModel

__all__ = ["DCLimitsModel", "Faces", "PolytopeModel"]
