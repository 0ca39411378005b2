"""The running estimate of an importance sampler, and its error."""

from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.analyses._estimate import CONFIDENCE, binomial_bounds
from uqgrid.analyses.rare._mixture import Mixture
from uqgrid.inputs import Z

# The room above an interval, in standard errors, times the terms that make up the variance.
_MORE = 24
# Fewer effective samples than this are too few, unless the relative error is as small as this.
_FEW, _SMALL_ERROR = 5, 0.05
# Weights with a greater variance, over their squared mean, have a tail that is seldom all seen.
_MOST_VARIANCE = 40


def skewed_radii(variance: float, fourth: float) -> tuple[float, float]:
    """How far an interval reaches below and above a sum of terms with a long upper tail.

    ``variance`` is the sum of the squared residuals, and ``fourth`` that of their squares. The
    interval is Student's for the few large terms that make up most of the variance. A sample that
    lacks such terms is both too low and too sure, so there is room above for more like them.
    """
    freedom = variance**2 / fourth if fourth else np.inf
    radius = float(scipy.special.stdtrit(max(freedom, 2), (1 + CONFIDENCE) / 2) * np.sqrt(variance))
    return radius, radius + _MORE * float(np.sqrt(variance)) / max(freedom, 2)


class RunningEstimate:
    """Adds up batches. Figures are multiples of `scale`, the likeliest face's probability.

    Args:
        mixture: The faces.
        own: About how much of the failure probability each face accounts for; None for batches
            of `Mixture.draw_plain`.
    """

    def __init__(self, mixture: Mixture, own: Floats | None) -> None:
        self.scale = float(np.exp(mixture.log_chance[0]))
        self.most = min(float(mixture.chance.sum()), 1 / max(self.scale, 1e-300))
        # The value, its standard error and the ends of its interval.
        self.estimate = (0.0, np.inf, 0.0, np.inf)
        self.count, self.flat = 0, mixture.flat
        self.beyond = np.zeros((2, len(mixture.tau)))
        self.blame = np.zeros(len(mixture.tau))
        self.trace: list[tuple[float, float, float]] = []
        self._own, self._left = own, float(scipy.special.ndtr(mixture.tau[0]))
        self._total = self._variance = self._fourth = 0.0
        self._expected = np.zeros(len(mixture.tau))

    def add(self, count: int, x: Floats, batch: dict[str, Any]) -> None:
        self.count += count
        self._total += batch["total"]
        self._variance += batch["variance"]
        self._fourth += batch["fourth"]
        self._expected += count * x
        self.blame += batch["blame"]
        self.beyond += batch.get("beyond", 0)
        value, error, _, _ = self.estimate = self._estimate()
        self.trace.append((self.count, value * self.scale, error * self.scale))

    @property
    def relative_error(self) -> float:
        value, error, _, _ = self.estimate
        return error / value if value else np.inf

    @property
    def rests_on_few(self) -> bool:
        """Whether so few samples make up the variance that it cannot be trusted."""
        few = self._variance**2 < _FEW * self._fourth
        few |= self.count * self.relative_error**2 > _MOST_VARIANCE
        return (few and self.relative_error > _SMALL_ERROR) or not self._total

    def _estimate(self) -> tuple[float, float, float, float]:
        """For flat faces it is kept within the bounds that always hold."""
        count = self.count
        if self._own is None:
            left, hits = self._left / self.scale, int(self._total)
            share = hits / count
            value = 1 + left * share
            error = left * np.sqrt(share * (1 - share) / count + 1 / count**2)
            low, high = (1 + left * p for p in binomial_bounds(hits, hits, count, CONFIDENCE))
        else:
            value = self._total / count
            seen, unseen = np.sqrt(self._variance) / count, self._unseen(self._own)
            radii = np.array(skewed_radii(self._variance, self._fourth)) / count
            below, above = np.hypot(radii, Z * unseen)
            error, low, high = np.hypot(seen, unseen), value - below, value + above
        if not self.flat:
            return value, float(error), max(low, 0), high
        value, low, high = np.clip([value, low, high], 1, self.most).tolist()
        return value, min(float(error), (self.most - 1) / 2), low, high

    def _unseen(self, own: Floats) -> float:
        """What one more sample from the faces that are drawn least for their worth could add.

        The variance of the samples knows nothing of a face that none of them came from.
        """
        worth = own / self._expected
        order = np.argsort(-worth)
        return float(np.minimum(worth[order], np.cumsum(own[order])).max())
