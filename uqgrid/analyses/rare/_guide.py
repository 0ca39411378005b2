"""What subset simulation climbs: the output, or for linear limits the distance to the nearest.

A line that sits just below its rating and hardly moves has the greatest violation in nearly every
sample. Chains that climbed the violation would follow it, and miss a line that is further from
its rating but swings widely. Measured in standard deviations, the second is the nearer.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import UQGridError
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare import _linear as linear
from uqgrid.inputs import InputSpace
from uqgrid.models.limits import Faces

# The samples that give the inputs' moments, and those on which a user's faces are tried.
_PILOT, _TRIED = 1024, 32
# Faces are chosen under a law this much wider, which allows for heavier tails than the normal.
_WIDER = 3.0
_MOST_FACES = 1024
# The first and the last limit of a tie share its blame.
_LEANS = 1, -1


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
        near = self.faces._worst(_filled(run, x))[0]
        height = np.where(y > self.threshold, np.maximum(near, 1e-300), np.minimum(near, 0))
        return np.where(np.isnan(y), np.nan, height)


def _filled(run: Run, x: Mapping[str, Floats]) -> dict[str, Floats]:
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
        found = _by_faces(run, some)
        if found is None or not np.allclose(run.values(some), found[0]):
            # The output is not the faces' excess, so they might lead away from its failures.
            return Guide(threshold)
    values = np.column_stack([x[name] for name in space.columns])
    moments = values.mean(axis=0), _WIDER * values.std(axis=0) * space.random
    law = linear.normal_law(model, space, moments)
    near = linear.polytope(model, law)
    moving = np.flatnonzero(near.std > 0)
    scale = near.std[moving] / _WIDER
    distance = (near.margin[moving] + threshold) / scale
    nearest = np.argsort(distance, kind="stable")[:_MOST_FACES]
    if not nearest.size:
        return Guide(threshold)
    rows = near.rows[moving[nearest]] / scale[nearest, None]
    coefficients = {name: rows[:, part] for name, part in law.parts.items()}
    return Guide(threshold, Faces(coefficients, distance[nearest] + rows @ law.mean))


def causes(run: Run, space: InputSpace, z: Floats, guide: Guide) -> dict[str, float]:
    """The shares of the most violated limits in some failed samples, if faces describe them."""
    model: Any = run.model
    if not len(z) or not callable(getattr(model, "faces", None)):
        return {}
    x = space.from_normal(z)
    if linear.is_ours(model) and hasattr(model, "_worst_limits"):
        given = _filled(run, x)
        names = [name for lean in _LEANS for name in model._worst_limits(given, lean)]
    elif (found := _by_faces(run, x)) and (guide.faces is not None or (found[0] > -1e-9).all()):
        names = found[1]
    else:
        return {}
    return {name: count / len(names) for name, count in Counter(names).most_common()}


def _by_faces(run: Run, x: Mapping[str, Floats]) -> tuple[Floats, list[str]] | None:
    """Each sample's greatest excess, and its face for each lean; None if the faces do not fit."""
    given = _filled(run, x)
    try:
        faces = linear.faces_of(run.model, given)
        (excess, first), (_, last) = (faces._worst(given, lean) for lean in _LEANS)
    except UQGridError:
        return None
    return excess, faces._names(np.r_[first, last])
