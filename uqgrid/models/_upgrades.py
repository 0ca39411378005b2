"""Variants of a grid model with one branch reinforced, for the branches where that matters most."""

from collections.abc import Mapping
from itertools import count as counting
from typing import Any, Literal

import numpy as np

from uqgrid._core.arrays import Floats, Ints, numbers
from uqgrid._core.errors import InputError, choices, warn
from uqgrid.grid import Grid
from uqgrid.inputs import Input, InputSpace
from uqgrid.models._declared import declared_inputs, declared_outputs, name_of
from uqgrid.models._evaluation import checked_gradient, evaluate, with_defaults
from uqgrid.models._grid_model import GridModel
from uqgrid.models._model import Model
from uqgrid.models._variant import Variant

Kind = Literal["rating", "circuit", "both"]
# The samples on which options are tried, and how many are tried for each that is wanted.
_SAMPLES, _TRIED = 16, 3
# The settings and the parts of a grid that hold a value per branch.
_SETTINGS = "emergency_rating", "lengths", "immediate_loading"
_COLUMNS = "branch", "failure_rates", "repair_hours", "branch_shunts"
# A factor above this was meant in per cent.
_MOST_FACTOR = 10


def upgrades(
    model: Model,
    factor: float = 1.1,
    count: int = 10,
    *,
    kind: Kind = "rating",
    inputs: Mapping[str, Any] | None = None,
    output: str | None = None,
) -> dict[str, Model]:
    """The reinforcements of single branches that change the risk most, as options by name.

    All branches are screened by the output's slope in their rating. The leading ones are then
    evaluated in full, with the dispatch free to respond. The result is ordered from the largest
    fall to the largest rise, since more room can let a cheaper and riskier dispatch through. At
    least half of it goes to the best options. Give it to `Alternatives`.

    Args:
        model: A model of a grid.
        factor: What an uprating multiplies the branch's ratings by, emergency ratings included.
        count: How many options.
        kind: "rating" for upratings, named as their branch; "circuit" for a further circuit like
            the branch, named "second circuit 14-16"; or "both".
        inputs: As in a `Study`; by default the model's own values. Random ones are sampled a few
            times, and imprecise ones taken at their midpoints.
        output: The output to lower; by default the model's first.
    """
    _check(model, factor, count, kind)
    assert isinstance(model, GridModel)
    grid, (x, rows) = model.grid, _samples(model, inputs or {})
    model.check_input_sizes({k: v.shape[1] if v.ndim > 1 else None for k, v in x.items()})
    found = evaluate(model, x, rows, "sample {}".format, output)[0]
    output = output or next(iter(found))
    if found[output].ndim > 1 or np.isnan(before := found[output].mean()):
        raise InputError(
            f"upgrades needs one number per sample from {output!r}, but {name_of(model)} gave a "
            "vector or failed (NaN). Choose another output, or other inputs."
        )

    names, changes = grid.branch_names, {}
    for circuit in {"rating": [False], "circuit": [True], "both": [False, True]}[kind]:
        allowed = grid.in_service & (circuit | np.isfinite(grid.ratings))
        promise = _promise(model, x, rows, output, found, factor, circuit)
        if promise is None:
            promise, first = np.zeros(len(names)), {name: own[:1] for name, own in x.items()}
            for row in np.flatnonzero(allowed).tolist():
                after = _tried(model, first, 1, output, factor, row, circuit)
                promise[row] = abs(after - found[output][0])
        for row in _leading(promise, allowed, _TRIED * count + (0 if circuit else 10)):
            changes[row, circuit] = _tried(model, x, rows, output, factor, row, circuit) - before
    if not changes:
        raise InputError(f"No branch of {grid.name} has a rating (rateA) to raise. Add ratings.")
    if not any(changes.values()):
        warn(
            f"No reinforcement changed {output!r}, which is {before:.4g}, so the options are "
            "arbitrary. Give upgrades the inputs of a stressed condition, with inputs=."
        )
    # An option that failed is shown too, as one that may be worst.
    ordered = sorted(changes, key=lambda key: np.nan_to_num(changes[key], nan=np.inf))
    best = ordered[: (count + 1) // 2]
    rest = sorted(
        ordered[len(best) :], key=lambda key: -np.nan_to_num(abs(changes[key]), nan=np.inf)
    )
    kept = {*best, *rest[: count - len(best)]}
    return {
        f"second circuit {names[row]}" if circuit else names[row]: (
            doubled(model, row) if circuit else uprated(model, row, factor)
        )
        for row, circuit in ordered
        if (row, circuit) in kept
    }


def uprated(model: GridModel, row: int, factor: float) -> GridModel:
    """The model with all ratings of one branch multiplied."""
    factors = np.where(np.arange(len(model.grid.branch)) == row, factor, 1.0)
    changes: dict[str, Any] = {"grid": model.grid.scaled(rating=factors)}
    if isinstance(emergency := getattr(model, "emergency_rating", None), np.ndarray):
        changes["emergency_rating"] = emergency * factors
    return model.replace(**changes)


def doubled(model: GridModel, row: int) -> GridModel:
    """The model with a copy of one branch as its last. The two fail independently."""
    settings: dict[str, Any] = {name: getattr(model, name, None) for name in _SETTINGS}
    longer = {name: _with_copy(own, row) for name, own in settings.items() if np.ndim(own) == 1}
    return model.replace(grid=_with_circuit(model.grid, row), **longer)


def _with_circuit(grid: Grid, row: int) -> Grid:
    names, stem = grid.branch_names, grid.branch_names[row].rsplit("#", 1)[0]
    name = next(f"{stem}#{number}" for number in counting(2) if f"{stem}#{number}" not in names)
    columns = {key: getattr(grid, key) for key in _COLUMNS}
    changes: dict[str, Any] = {
        k: _with_copy(own, row) for k, own in columns.items() if own is not None
    }
    changes["names"] = {**grid.names, "branch": (*names, name)}
    for key in ("identifiers", "source_ids", "case_names"):
        changes[key] = {
            table: own for table, own in getattr(grid, key).items() if table != "branch"
        }
    return grid.replace(**changes)


def _with_copy(values: Any, row: int) -> Floats:
    return np.concatenate([values, values[row : row + 1]])


def _check(model: Model, factor: float, count: int, kind: str) -> None:
    if not isinstance(model, GridModel):
        raise InputError(
            "upgrades needs a model of a grid, such as LODFRiskModel(grid). For another model, "
            "write the options yourself, as in {name: model.replace(...)}."
        )
    if not isinstance(factor, int | float | np.number) or not 1 < factor <= _MOST_FACTOR:
        raise InputError(
            f"factor is {factor!r}. Give what the rating is multiplied by, above 1 and up to "
            f"{_MOST_FACTOR}: 1.1 is 10 % more."
        )
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"count is {count!r}. Give a whole number of 1 or more.")
    if kind not in (kinds := ("rating", "circuit", "both")):
        raise InputError(f"kind {kind!r} is unknown. {choices(kind, kinds)}")


def _samples(model: Model, inputs: Mapping[str, Any]) -> tuple[dict[str, Floats], int]:
    """A fixed Latin hypercube of the inputs, or one row if none is random."""
    given = {k: v if isinstance(v, Input) else numbers(v) for k, v in inputs.items()}
    labels = {k: spec.labels for k, spec in (declared_inputs(model) or {}).items() if spec.labels}
    space = InputSpace(given, labels)
    rows = _SAMPLES if space.random.any() else 1
    levels = np.tile((np.arange(rows)[:, None] + 0.5) / rows, int(space.random.sum()))
    return space.central(space.couple(np.random.default_rng(0).permuted(levels, axis=0))), rows


def _promise(
    model: GridModel,
    x: dict[str, Floats],
    rows: int,
    output: str,
    found: dict[str, Floats],
    factor: float,
    circuit: bool,
) -> Floats | None:
    """Roughly how much each branch's option changes the output, or None if nothing tells."""
    wanted = [name for name in ("rating", "failure_rate") if name in (declared_inputs(model) or {})]
    given = with_defaults(model, x, count=rows)
    slopes = checked_gradient(model, given, output, wanted) if "rating" in wanted else None
    scored, own = (_by_branch(model, found, name) for name in ("branch_risk", "contingency_risk"))
    if slopes is None and not scored.any():
        return None
    if slopes is not None:
        terms = {k: v * np.where(np.isfinite(given[k]), given[k], 0) for k, v in slopes.items()}
        # A slope can cancel between the overload that it eases and the flow that it lets in.
        scored *= abs(found[output].mean()) / (2 * scored.sum() or 1)
        scored += (factor - 1) * np.abs(terms["rating"]).mean(axis=0)
        own = np.abs(terms["failure_rate"]).mean(axis=0) if "failure_rate" in terms else own
    # A further circuit also takes the sting out of the branch's own outage.
    return scored / (factor - 1) + own if circuit else scored


def _tried(
    model: GridModel,
    x: dict[str, Floats],
    rows: int,
    output: str,
    factor: float,
    row: int,
    circuit: bool,
) -> float:
    """The output's mean with one option."""
    if circuit or not _rating_decides(model):
        option = doubled(model, row) if circuit else uprated(model, row, factor)
        return float(Variant(option, model, x).evaluate(x, rows, output)[0][output].mean())
    higher = _with_rating(model, x, rows, row, factor)
    return float(evaluate(model, higher, rows, "sample {}".format, output, ())[0][output].mean())


def _by_branch(model: GridModel, found: dict[str, Floats], name: str) -> Floats:
    """The mean of an output for each branch, and 0 for those that it does not name."""
    labels = spec.labels if (spec := declared_outputs(model).get(name)) and name in found else None
    means = dict(zip(labels, found[name].mean(axis=0), strict=True)) if labels else {}
    return np.array([means.get(branch, 0.0) for branch in model.grid.branch_names])


def _leading(promise: Floats, allowed: Any, count: int) -> list[int]:
    rows: Ints = np.flatnonzero(allowed)
    return [*map(int, rows[np.argsort(-promise[rows], kind="stable")[:count]])]


def _rating_decides(model: GridModel) -> bool:
    """Whether the input ``rating`` is all that an uprating changes, which spares a new model."""
    takes = "rating" in (declared_inputs(model) or {})
    return takes and getattr(model, "emergency_rating", None) is None


def _with_rating(
    model: GridModel, x: dict[str, Floats], rows: int, row: int, factor: float
) -> dict[str, Floats]:
    rating = np.array(with_defaults(model, x, count=rows)["rating"])
    rating[:, row] *= factor
    return x | {"rating": rating}
