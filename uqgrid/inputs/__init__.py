"""Inputs: what is uncertain, and how."""

from uqgrid.inputs._distributions import PBox, RandomVariable
from uqgrid.inputs._input import Input
from uqgrid.inputs._interval import Interval

__all__ = ["Input", "Interval", "PBox", "RandomVariable"]
