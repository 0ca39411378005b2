"""Optimizers: how slicing looks for a model's range in each slice."""

from uqgrid.analyses.optimizers._boxes import NOISE, PEAKS, SIGNS, Boxes, scores
from uqgrid.analyses.optimizers._coordinate import CoordinateSearch
from uqgrid.analyses.optimizers._differences import differences
from uqgrid.analyses.optimizers._function_range import FunctionRange, function_range
from uqgrid.analyses.optimizers._genetic import GeneticAlgorithm
from uqgrid.analyses.optimizers._gradient import GradientSearch
from uqgrid.analyses.optimizers._optimizer import Optimizer, RandomSearch, Vertices
from uqgrid.analyses.optimizers._walkers import Walkers, best_walkers

__all__ = [
    "NOISE",
    "PEAKS",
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
    "best_walkers",
    "differences",
    "function_range",
    "scores",
]
