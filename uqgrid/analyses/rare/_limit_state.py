"""A model's output over its threshold, as a function of independent standard normals."""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import differences
from uqgrid.models import offers

# The step, in standard deviations, across which the slope of an input's own value is taken.
_NUDGE = 1e-4


class LimitState:
    """Above 0 is a failure. ``step`` is that of finite differences, in standard deviations.

    *Scores* are the inputs' normal scores, which are the independent normals z once correlated.

    Attributes:
        has_gradient: False once the model has shown that it gives no slopes.
    """

    def __init__(self, run: Run, threshold: float, step: float) -> None:
        self.run, self.size = run, int(run.space.random.sum())
        self._space, self._threshold, self.has_gradient = run.space, threshold, True
        # A discrete input shows a slope only across a long step.
        self._discrete = run.space.discrete[run.space.random]
        self._steps = np.where(self._discrete, 1.0, step)

    def __call__(self, z: Floats) -> Floats:
        return self._at_scores(self._space.mix(z))

    def values(self, scores: Floats) -> Floats:
        """The inputs at some scores, with all columns of the space."""
        space = self._space
        table = np.zeros((len(scores), space.size))
        table[:, space.random] = scores
        for name, part in space.columns.items():
            table[:, part] = space.inputs[name].quantiles_at_scores(table[:, part])
        return table

    def _at_scores(self, scores: Floats) -> Floats:
        return self.run.values(self._space.by_name(self.values(scores))) - self._threshold

    def score_slopes(self, z: Floats, excess: Floats | None = None) -> Floats:
        """The slopes in the scores, at rows of z whose ``excess`` may be known."""
        space = self._space
        scores = space.mix(z)
        found = self.run.gradient(space.by_name(self.values(scores))) if self.has_gradient else None
        if found is None:
            self.has_gradient = False
            return differences(lambda _, rows: self._at_scores(rows), scores, self._steps, excess)
        step = np.where(self._discrete, 1.0, _NUDGE)
        rise = (self.values(scores + step) - self.values(scores - step))[:, space.random]
        slopes = np.column_stack([found[name] for name in space.columns])[:, space.random]
        return np.asarray(slopes * rise / (2 * step))


def search_cost(run: Run) -> int:
    """About the evaluations that finding a design point and looking for others takes."""
    size = int(run.space.random.sum())
    return 8 * (2 if offers(run.model, "gradient") else size + 1) + 2 * min(size, 100) + 8
