"""The operating limits of a grid under DC flow, as linear functions of its injections."""

from uqgrid.models.limits._model import DCLimitsModel

__all__ = ["DCLimitsModel"]
