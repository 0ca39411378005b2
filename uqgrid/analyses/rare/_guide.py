"""What subset simulation climbs: the output, or for linear limits the distance to the nearest.

A line that sits just below its rating and hardly moves has the greatest violation in nearly every
sample. Chains that climbed the violation would follow it, and miss a line that is further from
its rating but swings widely. Measured in standard deviations, the second is the nearer.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import UQGridError
from uqgrid.analyses.execution import Run
from uqgrid.analyses.linear import Polytope, find_polytope, has_faces, normal_law
from uqgrid.analyses.rare._limits import blame, defines_output, limit_fields
from uqgrid.models.linear import Faces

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
        near = self.faces.worst(x)[0]
        height = np.where(y > self.threshold, np.maximum(near, 1e-300), np.minimum(near, 0))
        return np.where(np.isnan(y), np.nan, height)


def near_faces(run: Run, threshold: float) -> tuple[Polytope | None, bool]:
    """The model's faces that could matter, if any fit, and whether they give its output.

    Their distances are in standard deviations of the inputs, whatever their distribution.
    """
    if not has_faces(run.model):
        return None, False
    space = run.space
    x = space.from_normal(run.rng("guide").standard_normal((_PILOT, int(space.random.sum()))))
    values = np.column_stack([x[name] for name in space.columns])
    mean = (space.normal_moments() or [values.mean(axis=0)])[0]
    try:
        law = normal_law(space, (mean, _WIDER * values.std(axis=0) * space.random))
        found = find_polytope(run.model, replace(law, threshold=threshold))
    except UQGridError:
        return None, False
    found = replace(found, tau=found.tau * _WIDER, std=found.std / _WIDER)
    if defines_output(run, found):
        return found, True
    some = {name: values[:_TRIED] for name, values in x.items()}
    excess = found.points(some) @ law.join(found.source.A).T - found.source.b
    # Faces that are not the output's might lead away from its failures.
    return found, bool(np.allclose(run.values(some), excess.max(axis=1)))


def guide_by(found: Polytope | None, threshold: float) -> Guide:
    if found is None or not (moving := np.flatnonzero(found.std > 0)[:_MOST_FACES]).size:
        return Guide(threshold)
    found = found[moving]
    rows = found.law.split(found.rows / found.std[:, None])
    return Guide(threshold, Faces(rows, found.limits / found.std))


def named_limits(
    run: Run, found: Polytope | None, failures: Floats, agree: bool, weights: Floats | None = None
) -> dict[str, Any]:
    """The fields of a result that name limits, if the faces describe these failed samples."""
    if found is None:
        return {}
    blamed = np.zeros(len(found.tau))
    if len(failures) and len(blamed):
        excess = found.points(run.space.from_normal(failures)) @ found.rows.T - found.limits
        if not (agree or (excess.max(axis=1) > -1e-9).all()):
            return {}
        weights = np.ones(len(failures)) if weights is None else weights
        blamed = blame(excess + found.law.threshold, weights)
    return limit_fields(found, blamed) if agree or blamed.any() else {}
