"""Inputs: what is uncertain, and how."""

from uqgrid.inputs._correlation import Correlation, FactorCorrelation, factor
from uqgrid.inputs._data import chosen_correlation, measurements
from uqgrid.inputs._dependence import Pairs
from uqgrid.inputs._estimate import Estimate, Z
from uqgrid.inputs._families import find_family
from uqgrid.inputs._input import Input, Interval
from uqgrid.inputs._pbox import PBox
from uqgrid.inputs._random_variable import RandomVariable
from uqgrid.inputs._slices import LEVELS, between
from uqgrid.inputs._space import InputSpace
from uqgrid.inputs._time_series import TimeSeries
from uqgrid.inputs._timeline import Timeline, Times, common_timeline, split_times

__all__ = [
    "LEVELS",
    "Correlation",
    "Estimate",
    "FactorCorrelation",
    "Input",
    "InputSpace",
    "Interval",
    "PBox",
    "Pairs",
    "RandomVariable",
    "TimeSeries",
    "Timeline",
    "Times",
    "Z",
    "between",
    "chosen_correlation",
    "common_timeline",
    "factor",
    "find_family",
    "measurements",
    "split_times",
]
