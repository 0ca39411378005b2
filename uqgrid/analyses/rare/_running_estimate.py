"""The running estimate of an importance sampler, and its error."""

from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.analyses._estimate import CONFIDENCE, Z, binomial_bounds
from uqgrid.analyses.rare._mixture import Mixture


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
        self.count = 0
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
        value, error, _, _ = self.estimate()
        self.trace.append((self.count, value * self.scale, error * self.scale))

    @property
    def relative_error(self) -> float:
        value, error, _, _ = self.estimate()
        return error / value

    def estimate(self) -> tuple[float, float, float, float]:
        """The value, its standard error and its interval, within the bounds that always hold."""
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
            error, radius = np.hypot(seen, unseen), np.hypot(self._student * seen, Z * unseen)
            low, high = value - radius, value + radius
        value, low, high = np.clip([value, low, high], 1, self.most).tolist()
        return value, min(float(error), (self.most - 1) / 2), low, high

    @property
    def _student(self) -> float:
        """Student's factor for the few large weights that make up most of the variance."""
        freedom = self._variance**2 / self._fourth if self._fourth else np.inf
        return float(scipy.special.stdtrit(max(freedom, 2), (1 + CONFIDENCE) / 2))

    def _unseen(self, own: Floats) -> float:
        """What one more sample from the faces that are drawn least for their worth could add.

        The variance of the samples knows nothing of a face that none of them came from.
        """
        worth = own / self._expected
        order = np.argsort(-worth)
        return float(np.minimum(worth[order], np.cumsum(own[order])).max())
