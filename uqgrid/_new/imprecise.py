"""Pinching, the double loop and Sobol indices."""

from uqgrid.analyses._double_loop import DoubleLoop, DoubleLoopResult
from uqgrid.analyses._pinching import Pinching
from uqgrid.analyses._pinching_result import PinchingResult
from uqgrid.analyses._sobol import Sobol, SobolResult

__all__ = ["DoubleLoop", "DoubleLoopResult", "Pinching", "PinchingResult", "Sobol", "SobolResult"]
