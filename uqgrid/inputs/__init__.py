"""Inputs: what is uncertain, and how."""

# Saved inputs are rebuilt only from classes that are already defined.
from uqgrid.inputs import _data, _distribution_free  # noqa: F401
from uqgrid.inputs._data import chosen_correlation, measurements
from uqgrid.inputs._dependence import Correlation, Pairs, factor
from uqgrid.inputs._distributions import PBox, RandomVariable
from uqgrid.inputs._families import find_family
from uqgrid.inputs._input import LEVELS, Input, between
from uqgrid.inputs._interval import Interval
from uqgrid.inputs._space import InputSpace

__all__ = [
    "LEVELS",
    "Correlation",
    "Input",
    "InputSpace",
    "Interval",
    "PBox",
    "Pairs",
    "RandomVariable",
    "between",
    "chosen_correlation",
    "factor",
    "find_family",
    "measurements",
]
