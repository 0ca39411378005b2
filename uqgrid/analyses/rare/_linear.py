"""A linear model with normal inputs, as faces in standard normal space."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, as_floats, short
from uqgrid._core.errors import InputError, ModelError, choices, listing
from uqgrid.analyses.execution import Run
from uqgrid.inputs import InputSpace
from uqgrid.models import Model, declared_inputs, declared_outputs, name_of
from uqgrid.models.limits import NEGLIGIBLE, Faces, NormalLaw, distance, worth_keeping

_OTHERWISE = "SubsetSimulation serves any model and any distribution."
# The faces next to which a user's model is compared with its faces, and points for each.
_CHECKED_FACES, _CHECKED_POINTS = 8, 4


@dataclass(frozen=True, eq=False)
class Polytope:
    """The faces that can be crossed, nearest first: ``unit @ z > tau``.

    Attributes:
        rows: The coefficients over the columns of ``law``.
        std, margin: A face's excess in the model's own unit is ``std * (unit @ z) - margin``.
        dropped: A bound on the probability that all other faces add.
    """

    law: NormalLaw
    names: list[str]
    rows: Floats
    unit: Floats
    tau: Floats
    std: Floats
    margin: Floats
    dropped: float


def check_linear(run: Run, space: InputSpace, method: str) -> None:
    """Refuse a model without faces, and inputs that are not normal."""
    model = run.model
    if not callable(getattr(model, "faces", None)):
        raise InputError(
            f"{method} needs a model with linear limits, and {name_of(model)} declares none. "
            f"{_OTHERWISE} A linear model joins with a method faces() that returns uq.Faces."
        )
    if space.normal_moments() is None:
        others = [n for n, i in space.inputs.items() if i.is_random and i._normal_moments() is None]
        raise InputError(
            f"{method} needs normal inputs, and {listing(map(repr, others))} is not. {_OTHERWISE}"
        )
    if is_ours(model):
        if run.output not in (None, *declared_outputs(model)):
            known = choices(run.output, declared_outputs(model))
            raise InputError(f"{name_of(model)} has no output {run.output!r}. {known}")
        run.output = next(iter(declared_outputs(model)))
    else:
        _compare(run, space)


def is_ours(model: Model) -> bool:
    """Whether the model's faces and values are both the library's, and so known to agree."""
    methods = (getattr(type(model), name, None) for name in ("faces", "evaluate"))
    return all(str(getattr(m, "__module__", "")).startswith("uqgrid.") for m in methods)


def faces_of(model: Model, given: Mapping[str, Any]) -> Faces:
    faces = model.faces()  # type: ignore[attr-defined]
    if not isinstance(faces, Faces):
        raise ModelError(f"{name_of(model)}.faces returned {short(faces)}. Return uq.Faces(A, b).")
    if missing := [name for name in given if name not in faces.A]:
        raise ModelError(
            f"The faces of {name_of(model)} leave out the input {listing(map(repr, missing))}. "
            "Give each input its coefficients, zeros if it has no effect."
        )
    if extra := [name for name in faces.A if name not in given]:
        raise ModelError(
            f"The faces of {name_of(model)} use the input {extra[0]!r}, which was not given. "
            f"{choices(extra[0], given)}"
        )
    return faces


def with_defaults(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """Inputs by name, in the order of the model's own list, with its defaults filled in."""
    specs = declared_inputs(model) or {}
    return {**{name: spec.default for name, spec in specs.items()}, **values}


def normal_law(
    model: Model, space: InputSpace, moments: tuple[Floats, Floats] | None = None
) -> NormalLaw:
    """The inputs' own law, or one with another mean and standard deviation per column."""
    moments = moments or space.normal_moments()
    assert moments is not None
    means = {name: moments[0][part] for name, part in space.columns.items()}
    parts, columns, start = {}, [], 0
    for name, value in with_defaults(model, {**space.constants, **means}).items():
        columns.append(np.atleast_1d(as_floats(value)))
        if not np.isfinite(columns[-1]).all():
            raise InputError(f"Input {name!r} is not finite. Give it finite values.")
        parts[name] = slice(start, start := start + len(columns[-1]))
    place = np.concatenate([np.arange(start)[parts[name]] for name in space.columns])
    std = np.zeros(start)
    std[place] = moments[1]
    mean = np.concatenate(columns)
    return NormalLaw(parts, mean, std, place[space.random], space.mix, space.mix_back)


def screened_faces(model: Model, law: NormalLaw) -> tuple[Faces, float]:
    """The faces that matter under a law, and a bound on the probability that the rest add."""
    if is_ours(model) and hasattr(model, "_screened_faces"):
        return model._screened_faces(law)
    return faces_of(model, law.parts), 0.0


def polytope(model: Model, law: NormalLaw) -> Polytope:
    faces, dropped = screened_faces(model, law)
    rows = law.join(faces.A)
    unit = law.directions(rows)
    # Squares of coefficients in an odd unit could underflow, and hide their face.
    size = np.abs(unit).max(axis=1)
    std = size * np.linalg.norm(unit / np.where(size > 0, size, 1)[:, None], axis=1)
    margin = faces.b - rows @ law.mean
    tau = distance(margin - law.reach(rows), std)
    kept = np.flatnonzero(tau < np.inf)
    if kept.size and tau.min() > -np.inf:
        chance = scipy.special.log_ndtr(-tau[kept])
        if chance.max() > -np.inf:
            best, lost = worth_keeping(np.exp(chance - chance.max()), NEGLIGIBLE / 2, len(kept))
            kept, dropped = kept[best], dropped + lost * np.exp(chance.max())
        else:
            kept = kept[:0]
    kept = kept[np.argsort(tau[kept], kind="stable")]
    dropped = min(dropped, float(scipy.special.ndtr(tau.min())))
    unit = unit[kept]
    unit /= np.where(std > 0, std, 1)[kept, None]
    names = faces._names(kept)
    return Polytope(law, names, rows[kept], unit, tau[kept], std[kept], margin[kept], dropped)


def _compare(run: Run, space: InputSpace) -> None:
    """Evaluate a user's model on both sides of its nearest faces, and further out."""
    model, rng = run.model, run.rng("check")
    law = normal_law(model, space)
    faces, found = faces_of(model, law.parts), polytope(model, law)
    near = np.flatnonzero(np.abs(found.tau) < 40)[:_CHECKED_FACES].repeat(_CHECKED_POINTS)
    z = rng.standard_normal((len(near) + 2 * _CHECKED_POINTS, len(law.random)))
    unit, depth = found.unit[near], found.tau[near] + np.resize([0.01, -0.01], len(near))
    z[: len(near)] += (depth - (z[: len(near)] * unit).sum(axis=1))[:, None] * unit
    z[-_CHECKED_POINTS:] *= 4
    points = law.mean + law.deviations(z)
    excess = faces._worst({name: points[:, part] for name, part in law.parts.items()})[0]
    values = run.values(space.from_normal(z))
    wrong = ((values > 0) != (excess > 0)) & (np.abs(excess) > 1e-9) | np.isnan(values)
    if wrong.any():
        row = int(wrong.argmax())
        raise ModelError(
            f"{name_of(model)}.faces disagrees with its output {run.output!r}: at a sample that "
            f"lies {'beyond a face' if excess[row] > 0 else 'within all faces'} the output is "
            f"{values[row]:.4g}. It must be above 0 exactly beyond a face. If the model is not "
            f"linear: {_OTHERWISE}"
        )


def box_columns(space: InputSpace, law: NormalLaw) -> tuple[Any, Any]:
    """For each interval parameter, its column of ``law``, and whether it is a spread."""
    columns, spread = [], []
    for name, ranges in space._ranges.items():
        for key, (lower, upper) in ranges.items():
            wide = np.flatnonzero(lower < upper)
            columns += (law.parts[name].start + wide).tolist()
            spread += [key in ("std", "scale")] * len(wide)
    return np.array(columns, np.intp), np.array(spread, bool)


def tau_slopes(found: Polytope, space: InputSpace) -> Floats:
    """How each face's distance falls as each parameter crosses its interval."""
    law, (_, lower, upper) = found.law, space.parameters
    columns, spread = box_columns(space, law)
    slopes = found.rows[:, columns] / np.where(found.std > 0, found.std, 1)[:, None]
    if spread.any():
        place = np.zeros(len(law.mean), np.intp)
        place[law.random] = np.arange(len(law.random))
        scores = law.mix(found.unit)[:, place[columns[spread]]]
        slopes[:, spread] *= np.clip(found.tau, -40, 40)[:, None] * scores
    return slopes * (upper - lower)
