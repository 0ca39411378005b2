"""Inputs: what is uncertain, and how."""

# Saved inputs are rebuilt only from classes that are already defined.
from uqgrid.inputs import _data, _distribution_free  # noqa: F401
from uqgrid.inputs._distributions import PBox, RandomVariable
from uqgrid.inputs._input import Input
from uqgrid.inputs._interval import Interval

__all__ = ["Input", "Interval", "PBox", "RandomVariable"]
