"""What a loading after an outage scores, and the slopes of that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats

# A dispatch leaves flows on their ratings, give or take rounding. Beyond this is an overload.
OVERLOAD = 1 + 1e-7
# Of loading, for slopes by differences.
_STEP = 1e-6


@dataclass(frozen=True)
class Severity:
    """A score for each loading after an outage.

    Attributes:
        start: The loading up to which the score is 0. At 0, nothing is known of it.
        function: Of the loadings after, elementwise; with ``uses_before``, of those before too.
        ramp: In its place, the slope of a score that is that times the loading beyond ``start``.
    """

    start: float
    function: Callable[..., Floats] | None = None
    ramp: float = 0.0
    uses_before: bool = False

    def __call__(self, after: Floats, *before: Floats) -> Floats:
        """A new array of scores."""
        if self.function is not None and self.uses_before:
            return self.function(after, *before)
        if self.function is not None:
            # A user's function may change its argument, or return a view.
            return np.require(self.function(after.copy()), requirements=["O", "W"])
        scores = after - self.start
        # Twice as fast against a row of zeros as against the number.
        np.maximum(scores, np.zeros(after.shape[-1]), out=scores)
        scores *= self.ramp
        return scores

    def slopes(self, scores: Floats, *loadings: Floats) -> list[Floats]:
        """The slopes of ``scores`` in each of the loadings that gave them."""
        if self.ramp:
            return [np.multiply(scores > 0, self.ramp, dtype=float)]
        places = np.flatnonzero(scores)
        slopes = [np.zeros(scores.shape) for _ in loadings]
        at = [np.broadcast_to(each, scores.shape).ravel()[places] for each in loadings]
        for moved, slope in enumerate(slopes if places.size else ()):
            ends = at[moved] + _STEP, np.maximum(at[moved] - _STEP, 0)
            above, below = (self(*at[:moved], end, *at[moved + 1 :]) for end in ends)
            slope.ravel()[places] = (above - below) / (ends[0] - ends[1])
        return slopes


# An outage counts as a smooth overload with 1 - 1 / (1 + s)**2, for this score s over all lines.
NEARNESS = Severity(0.97, ramp=1 / 0.03)
