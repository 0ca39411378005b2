"""Analyses: where to evaluate a model, and what to conclude."""

from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._estimate import Estimate
from uqgrid.analyses._monte_carlo import MonteCarlo
from uqgrid.analyses._pbox import PBoxResult
from uqgrid.analyses._ranking import Ranking
from uqgrid.analyses._result import Result
from uqgrid.analyses._run import Run
from uqgrid.analyses._sample import MonteCarloResult
from uqgrid.analyses._slicing import Slicing

__all__ = [
    "Analysis",
    "Estimate",
    "MonteCarlo",
    "MonteCarloResult",
    "PBoxResult",
    "Ranking",
    "Result",
    "Run",
    "Slicing",
]
