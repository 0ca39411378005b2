"""What estimators say of a model's linear limits, and the check that those describe its output."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import ModelError, listing
from uqgrid.analyses.execution import Run
from uqgrid.analyses.linear import Polytope
from uqgrid.models import declared_outputs, name_of
from uqgrid.models.linear import tied_for_worst

OTHERWISE = "SubsetSimulation serves any model and any distribution."
# The faces next to which a user's model is compared with its faces, and points for each.
_CHECKED_FACES, _CHECKED_POINTS = 8, 4
# In standard deviations: a limit nearer than this is reached.
_REACHED = 1e-3


def by_name(names: Iterable[str], values: Iterable[float]) -> dict[str, float]:
    """The sum of the values of each name, largest first, where it is above 0."""
    sums: dict[str, float] = {}
    for name, value in zip(names, values, strict=True):
        if name and value > 0:
            sums[name] = sums.get(name, 0.0) + float(value)
    return dict(sorted(sums.items(), key=lambda item: -item[1]))


def blame(excess: Floats, weights: Floats) -> Floats:
    """Each sample's weight, given to its most violated face, or shared among those that tie."""
    tied = tied_for_worst(excess, 1e-9)
    return (weights / tied.sum(axis=1)) @ tied


def limit_fields(found: Polytope, blamed: Floats) -> dict[str, Any]:
    """The fields of a `FailureResult` that name limits, given the blame of each face."""
    names, shares = found.names, blamed / (blamed.sum() or 1)
    reached = tuple(dict.fromkeys(names[k] for k in np.flatnonzero(found.tau < _REACHED)))
    notes, left_out = [], found.source.left_out
    if reached:
        notes.append(
            f"The mean of the inputs already reaches or violates: {listing(reached, 4)}. Such "
            f"limits hide all others. {found.source.remedy}".rstrip()
        )
    if left_out:
        notes.append(f"These limits were left out, and may be violated: {listing(left_out, 4)}.")
    return {
        "causes": by_name(names, shares),
        "element_shares": by_name(found.elements, shares),
        "reached": reached,
        "left_out": left_out,
        "notes": tuple(notes),
    }


def defines_output(run: Run, found: Polytope) -> bool:
    """Whether the model vouches that the analysed output is the greatest excess over its faces."""
    first = next(iter(declared_outputs(run.model)), None)
    if first is None or not found.source.defines_output or run.output not in (None, first):
        return False
    run.output = first
    return True


def check_output(run: Run, found: Polytope) -> None:
    """Evaluate a model on both sides of its nearest faces and further out, and compare."""
    if defines_output(run, found):
        return
    near = np.flatnonzero(np.abs(found.tau) < 40)[:_CHECKED_FACES].repeat(_CHECKED_POINTS)
    z = run.rng("check").standard_normal((len(near) + 2 * _CHECKED_POINTS, len(found.law.random)))
    unit, depth = found.unit[near], found.tau[near] + np.resize([0.01, -0.01], len(near))
    z[: len(near)] += (depth - (z[: len(near)] * unit).sum(axis=1))[:, None] * unit
    z[-_CHECKED_POINTS:] *= 4
    x = run.space.from_normal(z)
    excess = (found.points(x) @ found.law.join(found.source.A).T - found.source.b).max(axis=1)
    values = run.values(x)
    wrong = ((values > 0) != (excess > 0)) & (np.abs(excess) > 1e-9)
    if found.source.dropped:
        wrong &= excess > 0
    if (wrong := wrong | np.isnan(values)).any():
        row = int(wrong.argmax())
        raise ModelError(
            f"{name_of(run.model)}.faces disagrees with its output {run.output!r}: at a sample "
            f"that lies {'beyond a face' if excess[row] > 0 else 'within all faces'} the output is "
            f"{values[row]:.4g}. It must be above 0 exactly beyond a face. If the model is not "
            f"linear: {OTHERWISE}"
        )
