"""Which inputs matter."""

from uqgrid.analyses.sensitivity._pinching import Pinching
from uqgrid.analyses.sensitivity._pinching_result import PinchingResult
from uqgrid.analyses.sensitivity._sobol import Sobol, SobolResult

__all__ = ["Pinching", "PinchingResult", "Sobol", "SobolResult"]
