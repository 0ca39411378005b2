"""Subset simulation."""

from functools import partial
from typing import Any, ClassVar

import numpy as np
import scipy
from pydantic import Field

from uqgrid.analyses._estimate import CONFIDENCE, binomial_bounds
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._chains import Climb, climb
from uqgrid.analyses.rare._estimator import FailureEdge
from uqgrid.analyses.rare._guide import Guide, guide_by, named_limits, near_faces
from uqgrid.analyses.rare._results import SubsetResult
from uqgrid.analyses.rare._sampler import Budget, SamplingEstimator
from uqgrid.inputs import Z

# Samples per level of the first run towards a tolerance.
_FIRST = 2000
# One run holds at most this many numbers per level, and this many samples.
_RUN_ENTRIES, _RUN_SAMPLES = 2**24, 100_000
# Where the levels' directions differ by this many degrees, the error is this many times too low.
_SWERVE, _WIDENED = 40, 2
# The levels that a forecast of the work counts on.
_USUAL_LEVELS = 5
# Above this relative error, the interval for an output with ties covers too seldom.
_STEPPED_ERROR = 0.15


class SubsetSimulation(SamplingEstimator):
    """The probability that any model's output is above a threshold, however rare (Au and Beck).

    The rare event is reached through a chain of likelier ones. The inputs may have any precise
    distribution and correlation. The output must rise gradually towards failure.

    Args:
        samples: Per level; by default 10,000. With a tolerance, the most; by default a million.
        threshold: An output above it is a failure.
        tolerance: Stop once the standard error is this share of the probability, such as 0.05.
        level_probability: The share of each level's samples that seed the next.
        max_levels: Where to give up. The default reaches probabilities of about 1e-120.
    """

    threshold: float = Field(default=0.0, allow_inf_nan=False, kw_only=False)
    level_probability: float = Field(default=0.1, ge=0.01, le=0.5)
    max_levels: int = Field(default=120, ge=1, le=300)
    _most_samples: ClassVar[int] = 1_000_000

    def expected_workload(self, run: Run) -> Workload:
        # Runs hold a limited number of samples each, but every run keeps some failures.
        samples = (
            min(self._samples, int(30 / self.tolerance**2)) if self.tolerance else self._samples
        )
        return Workload(
            evaluations=_USUAL_LEVELS * samples,
            memory=samples // _RUN_SAMPLES * 16_000 * int(run.space.random.sum()),
            setting=f"samples = {self._samples:,}",
            cheaper="LineSampling takes a few hundred evaluations, and FORM a few tens.",
        )

    def _estimate(self, run: Run, budget: Budget) -> tuple[SubsetResult, FailureEdge | None]:
        length = round(1 / self.level_probability)
        size = int(run.space.random.sum())
        most = int(np.clip(_RUN_ENTRIES // size, _FIRST, _RUN_SAMPLES))
        faces, agree = near_faces(run, self.threshold)
        guide = guide_by(faces if agree else None, self.threshold)
        runs: list[dict[str, Any]] = []
        wanted = min(budget.samples, _FIRST) if budget.tolerance else budget.samples
        while wanted > 0:
            parts = -(-wanted // most)
            count = max(-(-wanted // parts), 2 * length, min(budget.samples, _FIRST))
            settings = count, length, guide, self.max_levels
            tasks = [Climb(len(runs) + part, *settings) for part in range(parts)]
            runs += run.map(climb, tasks) if parts > 1 else [climb(run, tasks[0])]
            value, error, done = _combine(runs)
            wanted = budget.wanted(done, error) if value else 0

        warn = partial(run.note, warning=True)
        longest = max(runs, key=lambda found: found["samples"])
        if value:
            budget.warn_if_short(run, error)
        else:
            warn(
                f"No sample passed the threshold of {self.threshold:g}. Read the interval's "
                "upper end, not the 0. If the output is flat below the threshold, use one that "
                "rises towards failure; otherwise raise samples or max_levels."
            )
        if value and error > 1:
            warn(
                "The estimate is uncertain by more than a factor of 7, and more often too low than "
                "too high. Raise samples."
            )
        elif value and error > _STEPPED_ERROR and longest["stepped"] > 1:
            warn(
                "The output rises in steps, across which the chains mix slowly. At this error the "
                "interval is often too low. Raise samples, or use an output that rises gradually."
            )
        swerved = longest["swerve"] > _SWERVE and error > _STEPPED_ERROR
        if value and swerved:
            warn(
                "The samples fail in one way at moderate outputs and in another nearer the "
                "threshold, and few chains change over. The interval was widened, and may still "
                "miss. Raise samples, or put the ways of failing on a common scale."
            )
        lower, upper = _interval(runs, value, error, _WIDENED if swerved else 1)
        result = SubsetResult(
            method="subset simulation",
            threshold=self.threshold,
            value=value,
            std_error=value * error if value else upper / Z,
            lower=lower,
            upper=upper,
            samples=done,
            levels=longest["levels"],
            guided=guide.faces is not None,
            **named_limits(run, faces, longest["failures"], agree),
        )
        return result, _edge(run, guide, longest, value or upper)


def _combine(runs: list[dict[str, Any]]) -> tuple[float, float, int]:
    """The mean of independent runs, its relative error, and their samples per level."""
    samples, chance, variance, hits = (
        np.array([found[name] for found in runs], float)
        for name in ("samples", "chance", "variance", "hits")
    )
    share = samples / samples.sum()
    value = float(share @ (chance * (hits > 0)))
    # A run that found no failure is as far from the mean as the mean is from 0.
    error = np.sqrt(share**2 @ np.where(hits > 0, variance, 1))
    return value, float(error), int(samples.sum())


def _interval(
    runs: list[dict[str, Any]], value: float, error: float, wider: float
) -> tuple[float, float]:
    """The lower end leaves out the samples that the model could not evaluate."""
    samples, hits, unsolved = (
        sum(found[name] for found in runs) for name in ("samples", "hits", "unsolved")
    )
    if all(len(found["levels"]) == (found["hits"] > 0) for found in runs):
        return binomial_bounds(hits - unsolved, hits, samples, CONFIDENCE)
    if not value:
        found = runs[0]
        reached = found["chance"] * np.exp(Z * np.sqrt(found["variance"]))
        # The samples of a chain are worth little more than its seed.
        unseen = binomial_bounds(0, 0, max(found["samples"] // 10, 1), CONFIDENCE)[1]
        return 0.0, min(float(reached * unseen), 1.0)
    # The estimate is about lognormal with the true value as its mean, not its median.
    centre, ratio = value * np.exp(error**2 / 2), np.exp(Z * error * wider)
    solved = binomial_bounds(hits - unsolved, hits, hits, CONFIDENCE)[0] if unsolved else 1.0
    return min(float(centre / ratio * solved), value), min(float(centre * ratio), 1.0)


def _edge(run: Run, guide: Guide, found: dict[str, Any], chance: float) -> FailureEdge:
    """The samples next to the threshold."""
    z, distance, slopes = found["edge"], -scipy.special.ndtri(np.clip(chance, 1e-300, 0.99)), None
    each, scale = np.ones(len(z)), found["scale"] * max(distance, 1)
    if guide.faces is not None:
        face = guide.faces.worst(run.space.from_normal(z))[1]
        slopes = np.hstack([guide.faces.A[name][face] for name in run.space.inputs])
    return FailureEdge(z, each, distance * each, scale * each, slopes)
