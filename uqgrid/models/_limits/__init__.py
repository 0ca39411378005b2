"""The operating limits of a grid under DC flow, as linear functions of its injections."""

from uqgrid.models._limits.model import DCLimitsModel

__all__ = ["DCLimitsModel"]
