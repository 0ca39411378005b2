"""Importance sampling from a mixture with a component beyond each linear limit."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import scipy
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import listing
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare import _linear as linear
from uqgrid.analyses.rare._corners import worst_corners
from uqgrid.analyses.rare._estimator import Attempt, Estimator, by_name
from uqgrid.analyses.rare._mixture import Mixture
from uqgrid.analyses.rare._results import ImportanceResult
from uqgrid.analyses.rare._running_estimate import RunningEstimate
from uqgrid.inputs import InputSpace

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
    key: tuple[str, int]
    count: int
    x: Floats | None
    stratify: bool
    power: int = 0


def _draw(run: Run, batch: _Draws) -> dict[str, Any]:
    rng, mixture = run.rng("samples", *batch.key), batch.mixture
    if batch.x is None:
        return mixture.draw_plain(rng, batch.count)
    return mixture.draw(rng, batch.count, batch.x, stratify=batch.stratify, power=batch.power)


class _FaceSampler(Estimator):
    _most_samples: ClassVar[int] = 10_000_000

    @property
    @abstractmethod
    def _power(self) -> int:
        """The power of the importance weight in the gradient, or 0 to keep ALOE's weights."""

    @property
    @abstractmethod
    def _method(self) -> str: ...

    def _check(self, run: Run, space: InputSpace) -> None:
        super()._check(run, space)
        linear.check_linear(run, space, type(self).__name__)

    def _expect(self, run: Run) -> None:
        run.expect(self._budget, "samples")

    def _starts(self, run: Run) -> list[Floats]:
        return worst_corners(run.model, run.space)

    def _estimate(self, attempt: Attempt) -> ImportanceResult:
        run = attempt.run
        found = linear.polytope(run.model, linear.normal_law(run.model, attempt.space))
        if not found.names:
            note = "No limit can be crossed: the random inputs move none of them."
            return ImportanceResult(
                method=self._method, upper=found.dropped, union_bound=found.dropped, notes=(note,)
            )
        # Common random numbers need the same axes at every point of a search.
        mixture = Mixture.of(found, rotate=not attempt.key)
        chance, pilot = mixture.chance, self._pilot(attempt, mixture)
        own = None if pilot[1] else chance / mixture.overlap()
        tally = RunningEstimate(mixture, own)
        start = own / own.sum() if own is not None and self._power else chance / chance.sum()
        x = self._sample(attempt, mixture, tally, start, plain=own is None)

        def slopes(point: Floats, step: Floats) -> tuple[Floats, Floats]:
            tau = np.clip(found.tau, -1, 1e3)
            hazard = np.sqrt(2 / np.pi) / scipy.special.erfcx(tau / np.sqrt(2))
            shares = np.log(chance if own is None else own)
            return shares, hazard[:, None] * linear.tau_slopes(found, run.space)

        attempt.slopes = slopes
        value, error, low, high = (figure * tally.scale for figure in tally.estimate())
        self._check_tolerance(attempt, tally.relative_error)
        if min(found.dropped, 1 - value) > max(error, 1e-3 * value, 1e-280):
            attempt.warnings.append(
                f"There are too many limits to sample them all. Those left out may add up to "
                f"{found.dropped:.2g} to the probability, which the interval allows for."
            )
        blame = tally.blame if tally.blame.any() else chance
        weights = np.array([chance / chance.sum(), start, x]).T
        return ImportanceResult(
            method=self._method,
            value=min(value, 1.0),
            std_error=error,
            lower=min(low, 1.0),
            upper=min(high + found.dropped, 1.0),
            causes={n: s for n, s in by_name(found.names, blame / blame.sum()).items() if s > 0},
            single_face_bound=tally.scale,
            union_bound=min(tally.most * tally.scale + found.dropped, 1.0),
            dropped_bound=found.dropped,
            face_names=tuple(found.names),
            face_distances=found.tau,
            weights=weights[:0] if own is None else weights,
            convergence=np.array(tally.trace),
            evaluations=tally.count + pilot[0],
            notes=_notes(found, plain=own is None),
        )

    def _pilot(self, attempt: Attempt, mixture: Mixture) -> tuple[int, bool]:
        """The samples spent on finding out whether failures are common, and the answer."""
        chances = np.exp(mixture.log_chance)
        if chances[0] > _COMMON or chances.sum() <= 1:
            return 0, bool(chances[0] > _COMMON)
        hits = mixture.draw_plain(attempt.run.rng("pilot", attempt.key), _PILOT)["total"]
        return _PILOT, bool(chances[0] + (1 - chances[0]) * hits / _PILOT > _COMMON)

    def _sample(
        self,
        attempt: Attempt,
        mixture: Mixture,
        tally: RunningEstimate,
        start: Floats,
        *,
        plain: bool,
    ) -> Floats:
        """Fill the tally, and return the last weights."""
        x, descent, power = start, start, 0 if plain else self._power

        def batch(done: int, count: int, power: int) -> _Draws:
            weights = None if plain else x
            return _Draws(mixture, (attempt.key, done), count, weights, self._power > 0, power)

        def wanted() -> int:
            if tally.count < _FEWEST:
                return self._budget - tally.count
            return self._wanted(tally.count, tally.relative_error)

        while tally.count < _LEARNING and wanted():
            count = _take(max(_BATCH, tally.count // 4), self._budget - tally.count)
            found = _draw(attempt.run, batch(tally.count, count, power))
            tally.add(count, x, found)
            attempt.advance(count)
            if power:
                descent = _descend(descent, found["moments"], found["weights"], power)
                x = (1 - _FLOOR) * descent + _FLOOR * start

        faces, size = mixture.unit.shape
        most = int(np.clip(_TASK_WORK // ((faces + 200) * (size + 100)), 1024, 2**17))
        while left := wanted():
            left, done, batches = _take(left, self._budget - tally.count), tally.count, []
            while left:
                batches.append(batch(done, _take(min(done // 2, most), left), 0))
                left, done = left - batches[-1].count, done + batches[-1].count
            for task, found in zip(batches, attempt.run.map(_draw, batches), strict=True):
                tally.add(task.count, x, found)
                attempt.advance(task.count)
        return x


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


def _notes(found: linear.Polytope, *, plain: bool) -> tuple[str, ...]:
    notes = []
    if (reached := np.flatnonzero(found.tau < 1e-3)).size:
        names = listing(dict.fromkeys(found.names[face] for face in reached), 4)
        notes.append(f"The mean of the inputs already reaches or violates: {names}.")
    if plain:
        notes.append("Failures are common here, so the inputs' own distribution was sampled.")
    if found.tau[0] > 37.5:
        notes.append(
            f"The nearest limit is {found.tau[0]:.3g} standard deviations away. The probability is "
            "too small for a float."
        )
    return tuple(notes)


class ALOE(_FaceSampler):
    """Importance sampling with each limit drawn in proportion to its own probability.

    This is "at least one event" sampling (Owen, Maximov and Chertkov), the baseline of
    `MirrorDescentIS`. It needs normal inputs and a model with `Faces`.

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
    is chosen. It needs normal inputs and a model with `Faces`, such as `DCLimitsModel`.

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
