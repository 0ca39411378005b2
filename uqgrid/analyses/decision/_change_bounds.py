"""Bounds on the mean change that an option makes, over all values of the imprecise parameters.

The parameters are the same for the option and for the study's model, so what they do to both
cancels. That is far narrower than the difference between two separate bounds.
"""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, listing
from uqgrid.analyses._sampling import Sampler, draw_levels
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import GradientSearch, Optimizer, function_range
from uqgrid.analyses.propagation import block_rows, parameter_slopes, space_at
from uqgrid.inputs import between
from uqgrid.models import Model, Tally, Variant, offers

# The search runs on a small sample: on the most rows where it has only a few parameters.
_FEWEST_ROWS, _MOST_ROWS = 32, 256
# The points that it may take along a model's own slopes; by differences, per parameter.
_SLOPED_POINTS, _POINTS_EACH = 60, 8
# Long enough a step for a sample of an output that jumps.
_NUDGE = 0.02


@dataclass(frozen=True)
class ChangeSearch:
    """Finds where an option's change is least and greatest, and evaluates all samples there."""

    samples: int
    sampler: Sampler
    optimizer: Optimizer | None

    @staticmethod
    def check(run: Run) -> None:
        labels, lower, upper = run.space.parameters
        if endless := [labels[index] for index in np.flatnonzero(np.isinf(upper - lower))]:
            raise InputError(
                f"Alternatives cannot bound a change over {listing(endless)}, as they are "
                "unbounded. Give finite bounds, or set bounds=False."
            )
        if free := run.space.distribution_free:
            run.note(
                f"No family is given for {listing(free)}, so the search moved between the two "
                "bounding CDFs. Unless the change is monotone there, other shapes give wider ones."
            )

    def evaluations(self, run: Run) -> float:
        """About how many one option takes."""
        return 4 * self.samples + 2 * self._rows(run) * self._points(
            run, offers(run.model, "gradient")
        )

    def _rows(self, run: Run) -> int:
        few = len(run.space.parameters.labels) <= 8
        return min(self.samples, _MOST_ROWS if few else _FEWEST_ROWS)

    def _points(self, run: Run, sloped: bool) -> int:
        count = len(run.space.parameters.labels)
        # With nothing random, a point is one evaluation.
        return (_SLOPED_POINTS + _POINTS_EACH * count * (not sloped)) * (
            1 if self.samples > 1 else 8
        )

    def __call__(self, run: Run, task: tuple[Model, str]) -> dict[str, Any]:
        """The ``changes`` per sample at both extremes, and the parameters that ``reached`` them."""
        space, rows = run.space, self._rows(run)
        levels = next(draw_levels(run, rows, rows, "lhs"))
        change, count = _Change(run, *task, levels), len(space.parameters.labels)
        sloped = change.slopes(np.full(count, 0.5)) is not None
        found = function_range(
            lambda points: np.array([change.mean(point) for point in points]),
            np.zeros(count),
            np.ones(count),
            self.optimizer or GradientSearch(self._points(run, sloped)),
            run.rng("change"),
            gradient=(lambda points: np.array([*map(change.slopes, points)])) if sloped else None,
            nudge=_NUDGE,
        )
        points = found.least_at, found.greatest_at
        changes = np.full((2, self.samples), np.nan)
        for row, point in enumerate(() if found.failed else points):
            blocks = draw_levels(run, self.samples, block_rows(run), self.sampler)
            changes[row] = np.concatenate([change.values(point, block) for block in blocks])
        labels, lower, upper = space.parameters
        reached = {
            end: dict(zip(labels, between(lower, upper, point).tolist(), strict=True))
            for end, point in zip(("least", "greatest"), points, strict=True)
        }
        # Alerts at the points of a search say nothing of the samples.
        tally = Tally(change.tally.evaluations, change.tally.failed)
        return {"changes": changes, "reached": reached, "tally": tally.to_plain()}


class _Change:
    """An option's output less the model's, at a point: shares of the parameters' box."""

    def __init__(self, run: Run, option: Model, output: str, levels: Floats) -> None:
        self._space, self._output, self._levels, self.tally = run.space, output, levels, Tally()
        x = run.space.central(levels)
        self._both = [Variant(model, run.model, x) for model in (copy(option), run.model)]
        for variant in self._both:
            variant.model.forget_samples()

    def values(self, point: Floats, levels: Floats) -> Floats:
        x, found = space_at(self._space, point).central(levels), []
        for variant in self._both:
            outputs, tally = variant.evaluate(x, len(levels), self._output)
            self.tally.add(tally)
            found.append(outputs[self._output].ravel())
        return found[0] - found[1]

    def mean(self, point: Floats) -> float:
        return float(self.values(point, self._levels).mean())

    def slopes(self, point: Floats) -> Floats | None:
        space, x = self._space, space_at(self._space, point).central(self._levels)
        own, usual = (variant.gradient(x, self._output, space.inputs) for variant in self._both)
        if own is None or usual is None:
            return None
        self.tally.evaluations += 2 * len(self._levels)
        slopes = {name: own[name] - usual[name] for name in own}
        return parameter_slopes(space, self._levels, point, slopes).mean(axis=0)
