"""What the voltages after an outage score."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid.grid.ac import PostOutageStates
from uqgrid.models.security._ac_sweep import BlockFindings
from uqgrid.models.security._chances import add_rows

# Per unit, for slopes by differences.
_STEP = 1e-6
SIDES = {"low": -1.0, "high": 1.0}


@dataclass(frozen=True)
class VoltageSeverity:
    """Scores each side of the band. An outage that diverges scores 1 at every bus, as low.

    Attributes:
        limits: The voltage limit of each bus, by side.
        function: Of the excess beyond a limit, elementwise.
        anywhere: Whether that may score within the limits too.
    """

    limits: dict[str, Floats]
    function: Callable[[Floats], Floats]
    anywhere: bool

    def may_score(self, voltages: Floats) -> Bools:
        """For buses by outages by states."""
        least, most = (self.limits[side][:, None, None] for side in SIDES)
        return (voltages < least) | (voltages > most) | self.anywhere

    def of_pairs(self, found: BlockFindings, side: str) -> Floats:
        """The score of each pair of ``found.voltages`` in each sample."""
        pairs = found.voltages
        excess = SIDES[side] * (pairs.values - self.limits[side][pairs.element, None])
        return np.where(np.isnan(excess), 0, self.function(np.nan_to_num(excess)))

    def of_outages(self, found: BlockFindings, side: str, scores: Floats) -> Floats:
        """Outages by samples, given the scores `of_pairs`."""
        total = found.diverged * found.energised.sum(axis=0)[:, None] * float(side == "low")
        add_rows(total, found.voltages.row, scores)
        return total

    def slopes(self, after: PostOutageStates, side: str) -> tuple[Floats, Floats]:
        """The score of each outage and state, and its slopes in the voltages."""
        solved = after.energised & ~after.diverged
        excess = SIDES[side] * (np.nan_to_num(after.voltages) - self.limits[side][:, None, None])
        scores = np.where(solved, self.function(excess.copy()), after.energised * (side == "low"))
        slopes, scored = np.zeros(scores.shape), solved & (scores != 0)
        if scored.any():
            at = excess[scored]
            slopes[scored] = (self.function(at + _STEP) - self.function(at)) / _STEP
        return scores.sum(axis=0), SIDES[side] * slopes
