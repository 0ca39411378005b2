"""Importance sampling from a mixture with a component beyond each linear limit."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, listing
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.linear import find_polytope, has_faces, normal_law
from uqgrid.analyses.rare._curved_mixture import CurvedMixture
from uqgrid.analyses.rare._design_points import design_points
from uqgrid.analyses.rare._estimator import FailureEdge
from uqgrid.analyses.rare._importance_findings import (
    curved_faces,
    edge_of,
    flat_faces,
    notes_on,
    warn_of_doubts,
)
from uqgrid.analyses.rare._importance_result import ImportanceResult
from uqgrid.analyses.rare._limits import OTHERWISE, check_output, limit_fields
from uqgrid.analyses.rare._mixture import Mixture
from uqgrid.analyses.rare._running_estimate import RunningEstimate
from uqgrid.analyses.rare._sampler import Budget, SamplingEstimator
from uqgrid.models import name_of

# The first samples come in small batches, between which the weights may change.
_BATCH, _LEARNING = 100, 5000
# A tolerance is not trusted on fewer samples.
_FEWEST = 400
# Above this probability, found by a pilot sample, the inputs' own law is the better one to sample.
_COMMON, _PILOT = 0.6, 128
# The step of mirror descent, and the share of its starting weight that a face always keeps.
_STEP, _FLOOR = 1.0, 0.1
# Roughly the arithmetic of one task.
_TASK_WORK = 2**32


@dataclass(frozen=True, eq=False)
class _Draws:
    mixture: Mixture
    done: int
    count: int
    x: Floats | None
    stratify: bool
    power: int = 0


def _draw(run: Run, batch: _Draws) -> dict[str, Any]:
    rng, mixture = run.rng("samples", "", batch.done), batch.mixture
    if batch.x is None:
        return mixture.draw_plain(rng, batch.count)
    return mixture.draw(run, rng, batch.count, batch.x, stratify=batch.stratify, power=batch.power)


class _FaceSampler(SamplingEstimator):
    _most_samples: ClassVar[int] = 10_000_000

    @property
    @abstractmethod
    def _power(self) -> int:
        """The power of the importance weight in the gradient, or 0 to keep ALOE's weights."""

    @property
    @abstractmethod
    def _method(self) -> str: ...

    def expected_workload(self, run: Run) -> Workload:
        # Under normal inputs the faces stand in for the model. Each batch is planned beforehand.
        samples = min(self._samples, int(self.tolerance**-2)) if self.tolerance else self._samples
        return Workload(
            evaluations=samples if run.space.normal_moments() is None else 0,
            memory=samples // 2**17 * 400,
            setting=f"samples = {self._samples:,}",
            cheaper="A tolerance, such as 0.05, stops the sampling as soon as it is met.",
        )

    def _estimate(self, run: Run, budget: Budget) -> tuple[ImportanceResult, FailureEdge | None]:
        self._check(run)
        run.expect(budget.samples, "samples")
        points = design_points(run) if run.space.normal_moments() is None else None
        found = points.found if points else find_polytope(run.model, normal_law(run.space))
        check_output(run, found)
        for message in () if points else found.source.warnings:
            run.note(message, warning=True)
        if not found.tau.size:
            limits = limit_fields(found, found.tau)
            limits["notes"] += ("No limit can be crossed: the random inputs reach none of them.",)
            limits |= {"upper": found.dropped, "union_bound": found.dropped}
            return ImportanceResult(method=self._method, **limits), None
        mixture = CurvedMixture.around(points) if points else Mixture.of(found)
        chance, (pilot, common) = mixture.chance, _pilot(run, mixture)
        own = None
        if not common:
            crossed, slack = mixture.overlap()
            own = chance / crossed
            if mixture.flat and self._power:
                mixture = replace(mixture, slack=slack)
        tally = RunningEstimate(mixture, own)
        start = own / own.sum() if own is not None and self._power else chance / chance.sum()
        x = self._sample(run, budget, mixture, tally, start, plain=common)

        value, error, low, high = (figure * tally.scale for figure in tally.estimate)
        budget.warn_if_short(run, tally.relative_error)
        warn_of_doubts(run, found, tally)
        weights = np.array([chance / chance.sum(), start, x]).T
        limits = limit_fields(found, tally.blame if tally.blame.any() else chance)
        limits["notes"] += notes_on(found, plain=common)
        result = ImportanceResult(
            method=self._method,
            value=min(value, 1.0),
            std_error=error,
            lower=min(low, 1.0),
            upper=min(high + found.dropped, 1.0),
            dropped_bound=found.dropped,
            convergence=np.array(tally.trace),
            evaluations=(tally.count + pilot) * mixture.flat,
            **limits,
            **curved_faces(points, tally, weights)
            if points
            else flat_faces(found, tally, weights[:0] if common else weights),
        )
        return result, edge_of(run, found, chance if own is None else own)

    def _check(self, run: Run) -> None:
        method = type(self).__name__
        if not has_faces(run.model):
            raise InputError(
                f"{method} needs a model with linear limits, and {name_of(run.model)} declares "
                f"none. {OTHERWISE} A linear model joins with a method faces() that returns "
                "uq.Faces."
            )
        if series := getattr(run.space, "series", None):
            raise InputError(
                f"{method} needs inputs with distributions, and {listing(map(repr, series))} is a "
                f"time series. {OTHERWISE}"
            )

    def _sample(
        self,
        run: Run,
        budget: Budget,
        mixture: Mixture,
        tally: RunningEstimate,
        start: Floats,
        *,
        plain: bool,
    ) -> Floats:
        """Fill the tally, and return the last weights."""
        x, descent, power = start, start, 0 if plain else self._power

        def batch(done: int, count: int, power: int) -> _Draws:
            return _Draws(mixture, done, count, None if plain else x, self._power > 0, power)

        def wanted() -> int:
            if tally.count < _FEWEST:
                return budget.samples - tally.count
            return budget.wanted(tally.count, tally.relative_error)

        while tally.count < _LEARNING and wanted():
            count = _take(max(_BATCH, tally.count // 4), budget.samples - tally.count)
            found = _draw(run, batch(tally.count, count, power))
            tally.add(count, x, found)
            run.advance(count)
            if power and found["total"]:
                descent = _descend(descent, found["moments"], found["weights"], power)
                x = (1 - _FLOOR) * descent + _FLOOR * start

        faces, size = mixture.unit.shape
        most = int(np.clip(_TASK_WORK // ((faces + 200) * (size + 100)), 1024, 2**17))
        while left := wanted():
            left, done, batches = _take(left, budget.samples - tally.count), tally.count, []
            while left:
                batches.append(batch(done, _take(min(done // 2, most), left), 0))
                left, done = left - batches[-1].count, done + batches[-1].count
            for task, found in zip(batches, run.map(_draw, batches), strict=True):
                tally.add(task.count, x, found)
                run.advance(task.count)
        return x


def _pilot(run: Run, mixture: Mixture) -> tuple[int, bool]:
    """The samples spent on finding out whether plain sampling is better, and the answer."""
    chances = np.exp(mixture.log_chance)
    if not mixture.flat or chances[0] > _COMMON or chances.sum() <= 1:
        return 0, mixture.flat and bool(chances[0] > _COMMON)
    hits = mixture.draw_plain(run.rng("pilot", ""), _PILOT)["total"]
    return _PILOT, bool(chances[0] + (1 - chances[0]) * hits / _PILOT > _COMMON)


def _take(size: int, left: int) -> int:
    """The size of the next batch, such that no tiny one remains."""
    return left if left < size + _BATCH // 2 else size


def _descend(point: Floats, moments: Floats, weights: Floats, power: int) -> Floats:
    """One step of entropic mirror descent, from a batch with the importance weights W.

    The gradient in x_i is -E[W^power 1_i] / P_i. As E[W 1_i] is P_i, the batch's own mean of
    W 1_i can take its place, which removes most of the noise. What stays within the rest of the
    noise is not followed: among many alike faces it would only unbalance good weights.
    """
    seen, pull = moments
    usual = (weights**power).sum() / weights.sum()
    spread = ((weights**power / usual - weights) ** 2).sum() / weights.sum()
    # One average sample more keeps a face that none crossed where it is.
    seen, pull = seen + weights.mean(), pull / usual + weights.mean()
    gradient = pull / seen - point @ (pull / seen)
    noise = np.sqrt(spread / seen)
    gradient -= np.clip(gradient, -noise, noise)
    point = point * np.exp(_STEP * np.clip(gradient, -1, 1))
    return point / point.sum()


class ALOE(_FaceSampler):
    """Importance sampling with each limit drawn in proportion to its own probability.

    This is "at least one event" sampling (Owen, Maximov and Chertkov), the baseline of
    `MirrorDescentIS`. It needs a model with `Faces`.

    Args:
        samples: How many; by default 10,000. With a tolerance, the most; by default ten million.
        tolerance: Stop once the standard error is this share of the probability, such as 0.01.
    """

    @property
    def _power(self) -> int:
        return 0

    @property
    def _method(self) -> str:
        return "ALOE"


class MirrorDescentIS(_FaceSampler):
    """The probability of crossing any linear limit, however rare (Lukashevich and Maximov).

    Every sample is drawn beyond one of the limits, and mirror descent tunes how often each limit
    is chosen. It needs a model with `Faces`, such as `DCLimitsModel`, and takes any distributions
    and correlation.

    Args:
        samples: How many; by default 10,000. With a tolerance, the most; by default ten million.
        objective: What the descent minimises: the estimate's "variance", or "kl", the divergence
            from the ideal sampler.
        tolerance: Stop once the standard error is this share of the probability, such as 0.01.
    """

    objective: Literal["variance", "kl"] = Field(default="variance", kw_only=False)

    @property
    def _power(self) -> int:
        return 3 if self.objective == "variance" else 2

    @property
    def _method(self) -> str:
        return f"mirror descent on {'the variance' if self.objective == 'variance' else 'KL'}"
