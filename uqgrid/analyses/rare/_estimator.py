"""What the estimators of a failure probability share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, listing
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._results import FailureResult
from uqgrid.inputs import InputSpace

_DEFAULT_SAMPLES = 10_000

# Given a point of the parameter box and a step along each parameter, both as shares of the box:
# w and S such that log P changes like logsumexp(w + S @ move) nearby.
Slopes = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass
class Attempt:
    """One estimate at precise inputs. Attempts with the same ``key`` share their random numbers.

    Attributes:
        warnings: What the user must hear if the estimate is reported.
        slopes: Set by the estimator, for a search over the parameters of ``run.space``.
    """

    run: Run
    space: InputSpace
    key: str = ""
    warnings: list[str] = field(default_factory=list)
    slopes: Slopes | None = None

    def advance(self, samples: int) -> None:
        if not self.key:
            self.run.advance(samples)


class Estimator(Analysis):
    """Estimates the probability that a model's output is above a threshold."""

    samples: int | None = Field(default=None, ge=10, kw_only=False)
    tolerance: float | None = Field(default=None, gt=0, lt=1)
    _most_samples: ClassVar[int]

    def analyse(self, run: Run) -> FailureResult:
        name, inputs = type(self).__name__, run.space.inputs
        if imprecise := [key for key, item in inputs.items() if not item.is_precise]:
            raise InputError(
                f"{name} needs precise inputs, and {listing(map(repr, imprecise))} is imprecise. "
                f"FailureBounds({name}(...)) gives the least and greatest failure probability."
            )
        self._check(run, run.space)
        self._expect(run)
        attempt = Attempt(run, run.space)
        result = self._estimate(attempt)
        for message in attempt.warnings:
            run.note(message, warning=True)
        return result

    def _check(self, run: Run, space: InputSpace) -> None:
        """Refuse a model or inputs that the estimator cannot serve."""
        if not space.random.any():
            raise InputError(
                f"{type(self).__name__} has no random input to sample. Give the study a "
                "RandomVariable; for intervals alone, Slicing gives the range of the output."
            )

    def _expect(self, run: Run) -> None:
        """Set up the progress bar."""

    @abstractmethod
    def _estimate(self, attempt: Attempt) -> FailureResult: ...

    @abstractmethod
    def _starts(self, run: Run) -> list[Floats]:
        """Points of the parameter box, as shares of it, where failures may be most likely."""

    @property
    def _budget(self) -> int:
        return self.samples or (self._most_samples if self.tolerance else _DEFAULT_SAMPLES)

    def _wanted(self, done: int, error: float) -> int:
        """How many more samples to draw, given the relative error so far."""
        left = self._budget - done
        if self.tolerance is None:
            return left
        if error <= self.tolerance:
            return 0
        growth = np.clip(1.05 * min(error / self.tolerance, 1e3) ** 2 - 1, 0.1, 15)
        return min(left, int(done * growth))

    def _check_tolerance(self, attempt: Attempt, error: float) -> None:
        if self.tolerance is not None and error > self.tolerance:
            attempt.warnings.append(
                f"The relative error is {error:.2g} after {self._budget:,} samples, above the "
                f"tolerance of {self.tolerance:g}. Allow more with samples=."
            )


def space_at(space: InputSpace, point: Floats) -> InputSpace:
    """The precise inputs at a point given as shares of the parameter box."""
    return space.at(parameters_at(space, point))


def parameters_at(space: InputSpace, point: Floats) -> Floats:
    _, lower, upper = space.parameters
    return np.clip(lower * (1 - point) + upper * point, lower, upper)


def by_name(names: Iterable[str], values: Iterable[float]) -> dict[str, float]:
    """The sum of the values of each name, largest first."""
    sums: dict[str, float] = {}
    for name, value in zip(names, values, strict=True):
        sums[name] = sums.get(name, 0.0) + float(value)
    return dict(sorted(sums.items(), key=lambda item: -item[1]))
