"""Optimizers: how slicing looks for a model's range in each slice."""

from uqgrid.analyses.optimizers._boxes import NOISE, SIGNS, Boxes, Walkers, scores
from uqgrid.analyses.optimizers._coordinate import CoordinateSearch
from uqgrid.analyses.optimizers._differences import differences
from uqgrid.analyses.optimizers._function_range import FunctionRange, function_range
from uqgrid.analyses.optimizers._genetic import RUGGED, GeneticAlgorithm
from uqgrid.analyses.optimizers._gradient import GradientSearch
from uqgrid.analyses.optimizers._optimizer import Optimizer, RandomSearch, Vertices

__all__ = [
    "NOISE",
    "RUGGED",
    "SIGNS",
    "Boxes",
    "CoordinateSearch",
    "FunctionRange",
    "GeneticAlgorithm",
    "GradientSearch",
    "Optimizer",
    "RandomSearch",
    "Vertices",
    "Walkers",
    "differences",
    "function_range",
    "scores",
]
