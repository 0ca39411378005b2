"""Calling a model safely: checked shapes, errors that name their sample, failures counted."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, as_floats, read_only, reuse_memory, short
from uqgrid._core.errors import (
    FailedEvaluationWarning,
    InputError,
    ModelError,
    UnknownNameError,
    UQGridError,
    UQGridWarning,
    choices,
    listing,
    warn,
)
from uqgrid._core.threads import one_thread
from uqgrid.models._model import Model
from uqgrid.models._specs import InputSpec

# Names the sample in a given row, for a message.
Namer = Callable[[int], str]


class RowError(Exception):
    """Raised from another exception by a model that knows which row caused it."""

    def __init__(self, row: int) -> None:
        self.row = row


@dataclass
class Tally:
    """What happened in some evaluations of a model."""

    evaluations: int = 0
    failed: int = 0
    alerts: Counter[str] = field(default_factory=Counter)
    used: set[str] = field(default_factory=set)

    def add(self, other: "Tally") -> None:
        self.evaluations += other.evaluations
        self.failed += other.failed
        self.alerts += other.alerts
        self.used |= other.used

    def to_plain(self) -> list[Any]:
        return [self.evaluations, self.failed, dict(self.alerts), sorted(self.used)]

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "Tally":
        evaluations, failed, alerts, used = plain
        return cls(evaluations, failed, Counter(alerts), set(used))

    def check_used(self, model: Model, names: Iterable[str]) -> None:
        """Refuse inputs that a model without declared inputs has not read."""
        unused = [name for name in names if name not in self.used]
        if model._inputs is None and unused:
            raise InputError(
                f"{model._name} never uses the input {listing(map(repr, unused))}; it reads "
                f"{listing(map(repr, sorted(self.used))) or 'none'}. Remove the input or correct "
                "its name. If it is read only at times, declare it in input_specs()."
            )

    def report(self, model: Model) -> list[tuple[str, type[UQGridWarning]]]:
        """The warnings that failed evaluations and alerts call for."""
        total = f"of {self.evaluations:,} evaluations of {model._name}"
        found: list[tuple[str, type[UQGridWarning]]] = [
            (f"In {count:,} {total}, {alert}", UQGridWarning)
            for alert, count in sorted(self.alerts.items())
        ]
        if self.failed:
            message = f"{self.failed:,} {total} failed (NaN). They are not counted as safe."
            found.insert(0, (message, FailedEvaluationWarning))
        return found


class _Values(Mapping[str, Floats]):
    """A model's inputs, which note the names that it reads."""

    def __init__(self, model: Model, values: Mapping[str, Floats]) -> None:
        self._model, self._values = model, values
        self.used: set[str] = set()

    def __getitem__(self, name: str) -> Floats:
        if name not in self._values:
            raise UnknownNameError(
                f"{self._model._name} reads the input {name!r}, which was not given. Add it, or "
                f"correct a name. {choices(name, self._values)}"
            )
        self.used.add(name)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def call(model: Model, inputs: Mapping[str, Any]) -> dict[str, Floats]:
    """A user's direct call: shapes are matched up first, and warnings come at once."""
    specs = model._inputs or {}
    arrays = {name: _as_rows(name, value, specs.get(name)) for name, value in inputs.items()}
    model._check_inputs({name: a.shape[1] if a.ndim > 1 else None for name, a in arrays.items()})
    counts = {len(array) for array in arrays.values()} - {1}
    if len(counts) > 1:
        found = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise InputError(
            f"The inputs differ in their number of samples: {found}. Give each one row per sample, "
            "or one row for all; a single sample of a vector is written [values]."
        )
    count = max(counts, default=1)
    values = {name: np.broadcast_to(a, (count, *a.shape[1:])) for name, a in arrays.items()}
    outputs, tally = evaluate(model, values, count, "sample {}".format)
    tally.check_used(model, values)
    for message, category in tally.report(model):
        warn(message, category)
    return outputs


def _as_rows(name: str, value: Any, spec: InputSpec | None) -> Floats:
    try:
        array = as_floats(value)
    except InputError as error:
        raise InputError(f"Input {name!r}: {error} Uncertain inputs belong in a Study.") from None
    if array.ndim > 2:
        raise InputError(f"Input {name!r} has shape {array.shape}. Give one row per sample.")
    if spec is not None and spec._lone and array.ndim == 0:
        return array.reshape(1, 1)
    vector = spec is not None and spec.labels is not None and not spec.scalar
    return array[None] if array.ndim == 0 or (array.ndim == 1 and vector) else array


def evaluate(
    model: Model,
    values: Mapping[str, Floats],
    count: int,
    namer: Namer,
    output: str | None = None,
) -> tuple[dict[str, Floats], Tally]:
    """Evaluate ``count`` rows. A row has failed if ``output``, or else the first one, has a NaN."""
    x = {name: read_only(value) for name, value in values.items()}
    for name, spec in (model._inputs or {}).items():
        if name in x:
            if spec._lone and x[name].ndim == 1:
                x[name] = x[name][:, None]
            _check_values(name, x[name], spec, namer)
        else:
            x[name] = np.broadcast_to(as_floats(spec.default), (count, *np.shape(spec.default)))
    given = _Values(model, x)
    reuse_memory()
    try:
        with one_thread(model._small):
            returned = model.evaluate(given)
    except (UQGridError, MemoryError):
        raise
    except Exception as error:
        row, cause = _find_culprit(model, x, count, error)
        problem = f"{model._name} raised {type(cause).__name__}: {cause}"
        if row is None:
            raise ModelError(
                f"{problem}\nIt did so for a batch of {count:,} samples, not for a certain one. "
                "Let it work on arrays with one row per sample, or wrap a function of one sample "
                "in FunctionModel(function, vectorized=False)."
            ) from cause
        shown = ", ".join(f"{name}={_in_full(value[row])}" for name, value in values.items())
        raise ModelError(
            f"{problem}\nIt did so at {namer(row)}, where {shown or 'all inputs are defaults'}. "
            "Return NaN for such a sample to have it counted as a failed evaluation."
        ) from cause

    outputs = _check_outputs(model, returned, count)
    if output is not None and output not in outputs:
        raise InputError(f"{model._name} has no output {output!r}. {choices(output, outputs)}")
    main = outputs[output or next(iter(outputs))]
    failed = np.isnan(main) if main.ndim == 1 else np.isnan(main).any(axis=1)
    tally = Tally(count, int(np.count_nonzero(failed)), used=given.used)
    tally.alerts.update(model._alerts(x))
    for name, declared in model._outputs.items():
        if declared.alert and name in outputs and (hits := np.count_nonzero(outputs[name] > 0)):
            tally.alerts[declared.alert] = int(hits)
    return outputs, tally


def distinct_rows(array: Floats) -> Floats:
    """One row of an array that is known to repeat it, and otherwise the array."""
    return array[:1] if array.strides[0] == 0 else array


def _in_full(row: Floats) -> str:
    return repr(row.tolist()) if row.size <= 60 else short(row)


def _check_values(name: str, array: Floats, spec: InputSpec, namer: Namer) -> None:
    array = distinct_rows(array)
    largest = np.finfo(float).max if spec.finite else np.inf
    least = max(spec.minimum, -largest)
    if not array.size or (array.min() >= least and array.max() <= largest):
        return
    where = np.argwhere(~((array >= least) & (array <= largest)))[0]
    if array.ndim > 1:
        name += f"[{spec.labels[where[1]] if spec.labels else where[1]}]"
    valid = "a finite number" if spec.finite else "a number"
    if spec.minimum > -np.inf:
        valid += f" of {spec.minimum:g} or more; choose a distribution that stays in that range"
    raise InputError(f"{name} is {array[tuple(where)]:g} at {namer(where[0])}. It must be {valid}.")


def _find_culprit(
    model: Model, x: Mapping[str, Floats], count: int, error: Exception
) -> tuple[int | None, BaseException]:
    """The first row that raises on its own, found by halving, and its exception."""
    if isinstance(error, RowError):
        return error.row, error.__cause__ or error

    def attempt(start: int, stop: int) -> Exception | None:
        try:
            model.evaluate(_Values(model, {name: rows[start:stop] for name, rows in x.items()}))
        except Exception as raised:
            return raised
        return None

    # What fails even without a sample is a fault of the code, not of any sample.
    if count > 1 and isinstance(error, TypeError) and str(attempt(0, 0)) == str(error):
        return None, error
    start, stop = 0, count
    while stop - start > 1:
        middle = (start + stop) // 2
        start, stop = (start, middle) if attempt(start, middle) else (middle, stop)
    alone = error if count == 1 else attempt(start, stop)
    return (start, alone) if alone and count else (None, error)


def _check_outputs(model: Model, returned: Any, count: int) -> dict[str, Floats]:
    if not isinstance(returned, Mapping) or not returned:
        raise ModelError(
            f"{model._name}.evaluate returned {short(returned)}. "
            'Return the outputs by name, as in {"y": values}.'
        )
    outputs = {}
    for name, value in returned.items():
        try:
            outputs[name] = array = as_floats(value)
        except InputError as error:
            raise ModelError(f"Output {name!r} of {model._name}: {error}") from None
        if array.ndim not in (1, 2) or len(array) != count:
            raise ModelError(
                f"Output {name!r} of {model._name} has shape {array.shape} for {count:,} samples. "
                "Return one row per sample: sum over axis=1, not over the whole array."
            )
    return outputs
