"""The base class of the estimators of a failure probability."""

from abc import abstractmethod
from dataclasses import dataclass

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, listing
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._results import FailureResult


@dataclass(frozen=True, eq=False)
class FailureEdge:
    """Points at which failure begins. How a parameter moves the output there steers a search.

    Attributes:
        points: A row of standard normal scores each, as ``run.space.from_normal`` takes them.
        shares: The part of the probability that each point stands for, in any unit.
        distances: How many standard deviations away the failures at each point begin.
        scales: How much the output rises there over one standard deviation.
        slopes: For linear limits, each point's coefficients over the columns of ``run.space``.
            The model is then not evaluated.
    """

    points: Floats
    shares: Floats
    distances: Floats
    scales: Floats
    slopes: Floats | None = None


class FailureEstimator(Analysis):
    """Estimates the probability that a model's output is above a threshold.

    A subclass writes `estimate_failure`. It then runs by itself, and inside `FailureBounds`::

        class Counting(uq.FailureEstimator):
            samples: int = 10_000

            def estimate_failure(self, run):
                z = run.rng().standard_normal((self.samples, run.space.random.sum()))
                share = np.mean(~(run.values(run.space.from_normal(z)) <= 0))
                error = np.sqrt(share * (1 - share) / self.samples)
                return uq.FailureResult(method="counting", value=share, std_error=error)
    """

    @abstractmethod
    def estimate_failure(self, run: Run) -> FailureResult:
        """The probability for the inputs in ``run.space``, which are all precise."""

    def estimate_edge(self, run: Run) -> tuple[FailureResult, FailureEdge | None]:
        """Optional: a quicker estimate for the search of `FailureBounds`, and where failure begins.

        Without an edge the search compares whole estimates, and needs more of them.
        """
        return self.estimate_failure(run), None

    def analyse(self, run: Run) -> FailureResult:
        name, inputs = type(self).__name__, run.space.inputs
        if imprecise := [key for key, item in inputs.items() if not item.is_precise]:
            raise InputError(
                f"{name} needs precise inputs, and {listing(map(repr, imprecise))} is imprecise. "
                f"FailureBounds({name}(...)) gives the least and greatest failure probability."
            )
        require_random(run, name)
        return self.estimate_failure(run)


def require_random(run: Run, method: str) -> None:
    if not run.space.random.any():
        raise InputError(
            f"{method} has no random input to sample. Give the study a RandomVariable; for "
            "intervals alone, Slicing gives the range of the output."
        )
