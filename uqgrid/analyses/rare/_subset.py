"""Subset simulation."""

from contextlib import suppress
from itertools import product
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import UQGridError
from uqgrid.analyses._estimate import CONFIDENCE, Z, binomial_bounds
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation import extreme_parameters
from uqgrid.analyses.rare._chains import Climb, climb
from uqgrid.analyses.rare._corners import worst_corners
from uqgrid.analyses.rare._estimator import Attempt, Estimator, space_at
from uqgrid.analyses.rare._guide import Guide, causes, find_guide
from uqgrid.analyses.rare._results import SubsetResult

# Samples per level of the first run towards a tolerance.
_FIRST = 2000
# One run holds at most this many numbers per level, and this many samples.
_RUN_ENTRIES, _RUN_SAMPLES = 2**24, 100_000
# Above this relative error, the interval for an output with ties covers too seldom.
_STEPPED_ERROR = 0.15


class SubsetSimulation(Estimator):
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

    def _starts(self, run: Run) -> list[Floats]:
        size = len(run.space.parameters.labels)
        if size <= 3:
            return list(np.array([*product((0.0, 1.0), repeat=size)]))
        some = run.rng("corners").integers(2, size=(2, size))
        some = np.vstack([np.ones(size), some])
        starts = [*some, *(1 - some), *extreme_parameters(run, 1)]
        if callable(getattr(run.model, "faces", None)) and run.space.normal_moments() is not None:
            with suppress(UQGridError):
                starts += worst_corners(run.model, run.space)
        return list(np.unique(starts, axis=0))

    def _estimate(self, attempt: Attempt) -> SubsetResult:
        run, length = attempt.run, round(1 / self.level_probability)
        size = int(attempt.space.random.sum())
        most = int(np.clip(_RUN_ENTRIES // size, _FIRST, _RUN_SAMPLES))
        guide = find_guide(run, attempt.space, self.threshold)
        runs: list[dict[str, Any]] = []
        wanted = min(self._budget, _FIRST) if self.tolerance else self._budget
        while wanted > 0:
            parts = -(-wanted // most)
            count = max(-(-wanted // parts), 2 * length, min(self._budget, _FIRST))
            settings = count, length, guide, self.max_levels
            tasks = [
                Climb(attempt.space, (attempt.key, len(runs) + part), *settings)
                for part in range(parts)
            ]
            runs += run.map(climb, tasks) if parts > 1 else [climb(run, tasks[0])]
            value, error, done = _combine(runs)
            wanted = self._wanted(done, error) if value else 0

        longest = max(runs, key=lambda found: found["samples"])
        if value:
            self._check_tolerance(attempt, error)
        else:
            attempt.warnings.append(
                f"No sample passed the threshold of {self.threshold:g}. Read the interval's "
                "upper end, not the 0. If the output is flat below the threshold, use one that "
                "rises towards failure; otherwise raise samples or max_levels."
            )
        if value and error > 1:
            attempt.warnings.append(
                "The estimate is uncertain by more than a factor of 7, and more often too low than "
                "too high. Raise samples."
            )
        elif value and error > _STEPPED_ERROR and longest["stepped"] > 1:
            attempt.warnings.append(
                "The output rises in steps, across which the chains mix slowly. At this error the "
                "interval is often too low. Raise samples, or use an output that rises gradually."
            )
        attempt.slopes = lambda point, step: _slopes(run, guide, longest, point, step)
        lower, upper = _interval(runs, value, error)
        return SubsetResult(
            method="subset simulation",
            threshold=self.threshold,
            value=value,
            std_error=value * error if value else upper / Z,
            lower=lower,
            upper=upper,
            causes=causes(run, attempt.space, longest["failures"], guide),
            samples=done,
            levels=longest["levels"],
            guided=guide.faces is not None,
        )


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


def _interval(runs: list[dict[str, Any]], value: float, error: float) -> tuple[float, float]:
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
    centre, ratio = value * np.exp(error**2 / 2), np.exp(Z * error)
    solved = binomial_bounds(hits - unsolved, hits, hits, CONFIDENCE)[0] if unsolved else 1.0
    return min(float(centre / ratio * solved), value), min(float(centre * ratio), 1.0)


def _slopes(
    run: Run, guide: Guide, found: dict[str, Any], point: Floats, step: Floats
) -> tuple[Floats, Floats]:
    """How each parameter moves the output of the samples next to the threshold."""
    z, slopes = found["edge"], []
    for group in np.array_split(np.arange(len(point)), len(point) * z.size // 2**20 + 1):
        ends = np.clip(point[group, None] + np.outer(step[group], [-0.5, 0.5]), 0, 1)
        moved = np.tile(point, (2 * len(group), 1))
        moved[np.arange(len(moved)), group.repeat(2)] = ends.ravel()
        x = [space_at(run.space, each).from_normal(z) for each in moved]
        if x:
            y = guide.heights(run, {key: np.concatenate([part[key] for part in x]) for key in x[0]})
            with np.errstate(invalid="ignore"):
                slopes.append(np.diff(y.reshape(len(group), 2, -1), axis=1)[:, 0] / np.diff(ends))
    rise = np.nan_to_num(np.vstack(slopes).T, nan=0, posinf=0, neginf=0)
    return np.zeros(len(z)), rise / (found["scale"] or 1.0)
