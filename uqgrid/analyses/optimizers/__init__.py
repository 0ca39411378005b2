"""Optimizers: how slicing looks for a model's range in each slice."""

from uqgrid.analyses.optimizers._boxes import NOISE, Boxes, Walkers, scores
from uqgrid.analyses.optimizers._coordinate import CoordinateSearch
from uqgrid.analyses.optimizers._genetic import GeneticAlgorithm
from uqgrid.analyses.optimizers._optimizer import Optimizer, RandomSearch, Vertices

__all__ = [
    "NOISE",
    "Boxes",
    "CoordinateSearch",
    "GeneticAlgorithm",
    "Optimizer",
    "RandomSearch",
    "Vertices",
    "Walkers",
    "scores",
]
