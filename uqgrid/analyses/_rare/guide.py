"""What subset simulation climbs: the output, or for linear limits the distance to the nearest.

A line that sits just below its rating and hardly moves has the greatest violation in nearly every
sample. Chains that climbed the violation would follow it, and miss a line that is further from
its rating but swings widely. Measured in standard deviations, the second is the nearer.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqgrid._arrays import Floats
from uqgrid.analyses._rare import linear
from uqgrid.analyses._run import Run
from uqgrid.inputs._space import InputSpace
from uqgrid.models._faces import Faces

# The samples that give the inputs' moments, and those on which a user's faces are tried.
_PILOT, _TRIED = 1024, 32
# Faces are chosen under a law this much wider, which allows for heavier tails than the normal.
_WIDER = 3.0
_MOST_FACES = 1024


@dataclass(frozen=True, eq=False)
class Guide:
    """The model alone decides what fails; ``faces``, in standard deviations, only show the way."""

    threshold: float
    faces: Faces | None = None

    @property
    def goal(self) -> float:
        """The height above which a sample has failed."""
        return self.threshold if self.faces is None else 0.0

    def heights(self, run: Run, x: Mapping[str, Floats]) -> Floats:
        y = run.values(x)
        if self.faces is None:
            return y
        near = self.faces._worst(filled(run, x))[0]
        height = np.where(y > self.threshold, np.maximum(near, 1e-300), np.minimum(near, 0))
        return np.where(np.isnan(y), np.nan, height)


def filled(run: Run, x: Mapping[str, Floats]) -> dict[str, Floats]:
    """The samples with the model's defaults for the inputs that were left out."""
    count = max(map(len, x.values()))
    return {
        name: value if name in x else np.broadcast_to(value, (count, *np.shape(value)))
        for name, value in linear.with_defaults(run.model, x).items()
    }


def find_guide(run: Run, space: InputSpace, threshold: float) -> Guide:
    model: Any = run.model
    if not callable(getattr(model, "faces", None)):
        return Guide(threshold)
    x = space.from_normal(run.rng("guide").standard_normal((_PILOT, int(space.random.sum()))))
    if not linear.is_ours(model):
        some = {name: values[:_TRIED] for name, values in x.items()}
        given = filled(run, some)
        if not np.allclose(run.values(some), linear.faces_of(model, given)._worst(given)[0]):
            # The output is not the faces' excess, so they might lead away from its failures.
            return Guide(threshold)
    values = np.column_stack([x[name] for name in space.columns])
    moments = values.mean(axis=0), _WIDER * values.std(axis=0) * space.random
    law = linear.normal_law(model, space, moments)
    found = linear.polytope(model, law)
    moving = np.flatnonzero(found.std > 0)
    scale = found.std[moving] / _WIDER
    distance = (found.margin[moving] + threshold) / scale
    nearest = np.argsort(distance, kind="stable")[:_MOST_FACES]
    if not nearest.size:
        return Guide(threshold)
    rows = found.rows[moving[nearest]] / scale[nearest, None]
    coefficients = {name: rows[:, part] for name, part in law.parts.items()}
    return Guide(threshold, Faces(coefficients, distance[nearest] + rows @ law.mean))
