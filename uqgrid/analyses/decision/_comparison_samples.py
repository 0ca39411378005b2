"""One set of samples for several models, whose inputs are matched by name and by label."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest

import numpy as np

from uqgrid._core.arrays import Floats, Ints, short
from uqgrid._core.errors import FailedEvaluationWarning, InputError, listing, warn
from uqgrid._core.frozen import fields_of
from uqgrid.analyses._sampling import Sampler, draw_levels, task_size
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.models import (
    InputSpec,
    Model,
    Tally,
    declared_inputs,
    declared_outputs,
    distinct_rows,
    name_of,
)

_TASK_ROWS = 100
# The number of the first sample, how many there are, and their inputs.
Task = tuple[int, int, dict[str, Floats]]


def sampling_workload(run: Run, count: int, *, kept: bool) -> Workload:
    """The forecast for the study's model. With ``kept``, two models' outputs are held."""
    outputs = sum(len(spec.labels or "1") for spec in declared_outputs(run.model).values())
    columns = 2 * int(run.space.random.sum()) + 2 * max(outputs, 1) * kept
    return Workload(evaluations=count, memory=8 * count * columns, setting=f"samples = {count:,}")


def shared_samples(run: Run, count: int, sampler: Sampler) -> dict[str, Floats]:
    """The samples that `MonteCarlo` would draw."""
    if imprecise := [name for name, item in run.space.inputs.items() if not item.is_precise]:
        run.note(f"Imprecise inputs were taken at their midpoints: {listing(imprecise)}.")
    return run.space.central(next(draw_levels(run, count, count, sampler)))


def in_tasks(x: Mapping[str, Floats], count: int) -> Iterator[Task]:
    size = task_size(count, _TASK_ROWS)
    for start in range(0, count, size):
        yield start, min(size, count - start), {k: v[start : start + size] for k, v in x.items()}


def prepare(run: Run, other: Model, x: Mapping[str, Floats], name: str) -> dict[str, Floats]:
    """Check that another model can take the run's samples, and return those that it takes."""
    taken = taken_by(other, run.model, x)
    if name and (ignored := [key for key in x if key not in taken]):
        run.note(ignored_note(name, ignored))
    other.check_input_sizes({k: v.shape[1] if v.ndim > 1 else None for k, v in taken.items()})
    _check_meanings(run, other, taken)
    if caveat := other.model_spec().caveat:
        run.note(caveat)
    other.forget_samples()
    return taken


def distinct_names(first: Model, second: Model) -> tuple[str, str]:
    """Names that tell two models apart, by a setting if they are of one class."""
    if name_of(first) != name_of(second):
        return name_of(first), name_of(second)
    for field, value in fields_of(first).items():
        other = fields_of(second).get(field)
        if (
            isinstance(value, str | int | float)
            and isinstance(other, type(value))
            and value != other
        ):
            return f"{field}={short(value)}", f"{field}={short(other)}"
    return f"first {name_of(first)}", f"second {name_of(second)}"


def ignored_note(name: str, inputs: Iterable[str]) -> str:
    return f"{name} does not take the input {listing(inputs)}."


def note_alerts(run: Run, model: Model, tally: Tally) -> None:
    """Tell of the failures and alerts of evaluations that did not go through the run."""
    for message, category in tally.report(model):
        run.note(message, warning=category is not FailedEvaluationWarning)
        if category is FailedEvaluationWarning:
            warn(message, category)


def taken_by(other: Model, first: Model, x: Mapping[str, Floats]) -> dict[str, Floats]:
    """The inputs of another model, with their components in its order."""
    declared = declared_inputs(other)
    taken = {name: x[name] for name in x if declared is None or name in declared}
    for name, rows in taken.items():
        if rows.ndim == 2 and (order := column_order(other, first, name)) is not None:
            taken[name] = np.broadcast_to(distinct_rows(rows)[:, order], rows.shape)
    return taken


def column_order(other: Model, first: Model, name: str) -> Ints | None:
    """The first model's column of an input for each of the other's, if only their order differs."""
    ours, theirs = _labels(first, name), _labels(other, name)
    return None if ours == theirs else positions(theirs, ours)


def positions(wanted: Sequence[str], among: Sequence[str]) -> Ints | None:
    """Where each wanted label is, or None unless both hold the same labels, each once."""
    place = {label: index for index, label in enumerate(among)}
    if len(place) < len(among) or sorted(wanted) != sorted(among):
        return None
    return np.array([place[label] for label in wanted], np.intp)


def by_position(what: str, first: Sequence[str], second: Sequence[str]) -> str:
    """The warning for labels that differ and cannot be matched."""
    ours, theirs = next(pair for pair in zip_longest(first, second) if pair[0] != pair[1])
    return (
        f"The models label {what} differently, so it was matched by position: {ours!r} of the "
        f"first with {theirs!r} of the second, and so on. If those are not the same element, the "
        "comparison is wrong. Give the elements the same names in both models."
    )


def _labels(model: Model, name: str) -> tuple[str, ...]:
    labels = (declared_inputs(model) or {}).get(name, InputSpec()).labels
    return () if labels is None else tuple(map(str, labels))


def _check_meanings(run: Run, other: Model, taken: Mapping[str, Floats]) -> None:
    """The same numbers must mean the same to both models."""
    specs, others = declared_inputs(run.model) or {}, declared_inputs(other) or {}
    for name, rows in taken.items():
        if name not in specs or name not in others:
            continue
        units = specs[name].unit, others[name].unit
        if all(units) and units[0] != units[1]:
            problem = (
                f"The input {name!r} is in {units[0]} for the first model, and in {units[1]} "
                "for the second."
            )
            # One rating may limit active power in one model and apparent power in the other.
            if set(units) != {"MW", "MVA"}:
                raise InputError(
                    f"{problem} Let both take it in one unit, or leave it out of the inputs."
                )
            run.note(f"{problem} Both got the same numbers.")
        ours, theirs = _labels(run.model, name), _labels(other, name)
        # One number for all of several components has no order.
        if not ours or not theirs or ours == theirs or (rows.ndim == 1 and len(ours) > 1):
            continue
        if positions(theirs, ours) is None:
            run.note(by_position(f"the input {name!r}", ours, theirs), warning=True)
        else:
            run.note(f"The input {name!r} was put into the second model's order, by label.")
