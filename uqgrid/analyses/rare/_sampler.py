"""What the estimators that sample to a count or a tolerance share."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import Field

from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._estimator import FailureEdge, FailureEstimator
from uqgrid.analyses.rare._results import FailureResult

_DEFAULT_SAMPLES = 10_000
# The samples of each estimate in a search over parameters.
_SEARCH_SAMPLES = 2000


class Budget:
    """At most ``samples``, and with a ``tolerance`` only as many as that relative error takes."""

    def __init__(self, samples: int, tolerance: float | None) -> None:
        self.samples, self.tolerance = samples, tolerance

    def wanted(self, done: int, error: float) -> int:
        """How many more samples to draw, given the relative error so far."""
        left = self.samples - done
        if self.tolerance is None:
            return left
        if error <= self.tolerance:
            return 0
        growth = np.clip(1.05 * min(error / self.tolerance, 1e3) ** 2 - 1, 0.1, 15)
        return min(left, max(int(done * growth), 1))

    def warn_if_short(self, run: Run, error: float, setting: str = "samples") -> None:
        if self.tolerance is not None and error > self.tolerance:
            run.note(
                f"The relative error is {error:.2g} after {self.samples:,} {setting}, above the "
                f"tolerance of {self.tolerance:g}. Allow more with {setting}=.",
                warning=True,
            )


class SamplingEstimator(FailureEstimator):
    """An estimator with a number of ``samples`` and a ``tolerance``."""

    samples: int | None = Field(default=None, ge=10, kw_only=False)
    tolerance: float | None = Field(default=None, gt=0, lt=1)
    _most_samples: ClassVar[int]

    def estimate_failure(self, run: Run) -> FailureResult:
        return self._estimate(run, Budget(self._samples, self.tolerance))[0]

    def estimate_edge(self, run: Run) -> tuple[FailureResult, FailureEdge | None]:
        return self._estimate(run, Budget(min(self._samples, _SEARCH_SAMPLES), None))

    @abstractmethod
    def _estimate(self, run: Run, budget: Budget) -> tuple[FailureResult, FailureEdge | None]: ...

    @property
    def _samples(self) -> int:
        return self.samples or (self._most_samples if self.tolerance else _DEFAULT_SAMPLES)
