"""Calling a model safely: checked shapes, errors that name their sample, failures counted."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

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
from uqgrid.models._culprit import CulpritSearch
from uqgrid.models._declared import declared_inputs, declared_outputs, name_of, offers
from uqgrid.models._specs import InputSpec

if TYPE_CHECKING:
    from uqgrid.models._model import Model

# Names the sample in a given row, for a message.
Namer = Callable[[int], str]
# Of alerts with this many characters, one stands for those like it.
_LONG_ALERT = 160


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

    def check_used(self, model: "Model", names: Iterable[str]) -> None:
        """Refuse inputs that a model without declared inputs has not read."""
        unused = [name for name in names if name not in self.used]
        if declared_inputs(model) is None and unused:
            raise InputError(
                f"{name_of(model)} never uses the input {listing(map(repr, unused))}; it reads "
                f"{listing(map(repr, sorted(self.used))) or 'none'}. Remove the input or correct "
                "its name. If it is read only at times, declare it in input_specs()."
            )

    def merged_alerts(self) -> Counter[str]:
        """The alerts, with those that share their first line as one that names the commonest."""
        endings, merged = defaultdict[str, dict[str, int]](dict), Counter[str]()
        for alert, count in sorted(self.alerts.items(), key=lambda item: (-item[1], item[0])):
            head, _, ending = alert.partition("\n")
            endings[head][ending] = count
        for head, counts in endings.items():
            text = f"{head} {next(iter(counts))}".rstrip()
            if len(counts) > 1:
                named = (f"{ending.rstrip('.')} ({count:,})" for ending, count in counts.items())
                text = f"{head} {listing(named, 3 if len(text) < _LONG_ALERT else 1)}."
            merged[text] = sum(counts.values())
        return merged

    def report(self, model: "Model") -> list[tuple[str, type[UQGridWarning]]]:
        """The warnings that failed evaluations and alerts call for."""
        total = f"of {self.evaluations:,} evaluations of {name_of(model)}"
        found: list[tuple[str, type[UQGridWarning]]] = [
            (f"In {count:,} {total}, {alert}", UQGridWarning)
            for alert, count in sorted(self.merged_alerts().items())
        ]
        if self.failed:
            message = f"{self.failed:,} {total} failed (NaN). They are not counted as safe."
            found.insert(0, (message, FailedEvaluationWarning))
        return found


class _Values(Mapping[str, Floats]):
    """A model's inputs, which note the names that it reads."""

    def __init__(self, model: "Model", values: Mapping[str, Floats]) -> None:
        self._model, self.arrays = model, values
        self.used: set[str] = set()

    def __getitem__(self, name: str) -> Floats:
        if name not in self.arrays:
            raise UnknownNameError(
                f"{name_of(self._model)} reads the input {name!r}, which was not given. Add it, or "
                f"correct a name. {choices(name, self.arrays)}"
            )
        self.used.add(name)
        return self.arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self.arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self.arrays)

    def __len__(self) -> int:
        return len(self.arrays)


def call(model: "Model", inputs: Mapping[str, Any]) -> dict[str, Floats]:
    """A user's direct call: shapes are matched up first, and warnings come at once."""
    specs = declared_inputs(model) or {}
    arrays = {name: as_rows(name, value, specs.get(name)) for name, value in inputs.items()}
    model.check_input_sizes(
        {name: a.shape[1] if a.ndim > 1 else None for name, a in arrays.items()}
    )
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


def as_rows(name: str, value: Any, spec: InputSpec | None) -> Floats:
    try:
        array = as_floats(value)
    except InputError as error:
        raise InputError(f"Input {name!r}: {error} Uncertain inputs belong in a Study.") from None
    if array.ndim > 2:
        raise InputError(f"Input {name!r} has shape {array.shape}. Give one row per sample.")
    if spec is not None and spec.is_lone and array.ndim == 0:
        return array.reshape(1, 1)
    vector = spec is not None and spec.labels is not None and not spec.scalar
    return array[None] if array.ndim == 0 or (array.ndim == 1 and vector) else array


def with_defaults(
    model: "Model", values: Mapping[str, Any], namer: Namer = "sample {}".format, count: int = 0
) -> dict[str, Floats]:
    """Rows of inputs as `Model.evaluate` gets them: checked, read-only, and with all defaults."""
    specs = declared_inputs(model) or {}
    x = {name: read_only(as_rows(name, value, specs.get(name))) for name, value in values.items()}
    count = count or max(map(len, x.values()), default=1)
    for name, spec in specs.items():
        if name in x:
            if len(x[name]) == 1 < count:
                x[name] = np.broadcast_to(x[name], (count, *x[name].shape[1:]))
            check_values(name, x[name], spec, namer)
        elif spec.default is None:
            raise InputError(f"{name_of(model)} needs the input {name!r}. {spec.remedy}")
        else:
            x[name] = np.broadcast_to(as_floats(spec.default), (count, *np.shape(spec.default)))
    return x


def _given(model: "Model", values: Mapping[str, Floats], count: int, namer: Namer) -> _Values:
    """`with_defaults` for rows of known shape, in which a vector of one may be 1-D."""
    specs, rows = declared_inputs(model) or {}, dict(values)
    for name, value in values.items():
        if name in specs and specs[name].is_lone and value.ndim == 1:
            rows[name] = value[:, None]
    x = with_defaults(model, rows, namer, count)
    return _Values(model, x if count else {name: value[:0] for name, value in x.items()})


def evaluate(
    model: "Model",
    values: Mapping[str, Floats],
    count: int,
    namer: Namer,
    output: str | None = None,
    only: Collection[str] | None = None,
) -> tuple[dict[str, Floats], Tally]:
    """Evaluate ``count`` rows. A row has failed if ``output``, or else the first one, has a NaN.

    With ``only``, the model may skip all outputs but those, that one and any that raise alerts.
    """
    given, specs = _given(model, values, count, namer), declared_outputs(model)
    x = given.arrays
    compute: Callable[[_Values], Any] = model.evaluate
    if only is not None and offers(model, "evaluate_outputs") and (output in (None, *specs)):
        output = output or next(iter(specs))
        names = [name for name, spec in specs.items() if spec.alert or name in (output, *only)]
        compute = partial(model.evaluate_outputs, names=names)
    reuse_memory()
    began = time.perf_counter()
    try:
        with one_thread(model.model_spec().one_thread):
            returned = compute(given)
    except (UQGridError, MemoryError):
        raise
    except Exception as error:

        def again(rows: slice) -> None:
            compute(_Values(model, {name: value[rows] for name, value in x.items()}))

        search = CulpritSearch(again, values, count, error, time.perf_counter() - began)
        search.raise_error(name_of(model), namer)

    outputs = _check_outputs(model, returned, count)
    if output is not None and output not in outputs:
        raise InputError(f"{name_of(model)} has no output {output!r}. {choices(output, outputs)}")
    main = outputs[output or next(iter(outputs))]
    failed = np.isnan(main) if main.ndim == 1 else np.isnan(main).any(axis=1)
    tally = Tally(count, int(np.count_nonzero(failed)), used=given.used)
    tally.alerts.update(model.count_alerts(x))
    for name, declared in specs.items():
        if declared.alert and name in outputs and (hits := np.count_nonzero(outputs[name] > 0)):
            tally.alerts[declared.alert] = int(hits)
    return outputs, tally


def call_optional(
    model: "Model", method: str, batches: Sequence[Mapping[str, Floats]], *arguments: Any
) -> Any:
    """What an optional method gives for batches of inputs; None if the model does not have it."""
    if not offers(model, method):
        return None
    count = max(map(len, batches[0].values()), default=1)
    given = [_given(model, batch, count, "sample {}".format) for batch in batches]
    try:
        with one_thread(model.model_spec().one_thread):
            return getattr(model, method)(*given, *arguments)
    except (UQGridError, MemoryError):
        raise
    except Exception as error:
        problem = f"{name_of(model)}.{method} raised {type(error).__name__}: {error}"
        raise ModelError(problem) from error


def checked_gradient(
    model: "Model", x: Mapping[str, Floats], output: str | None, names: Iterable[str] | None = None
) -> dict[str, Floats] | None:
    """The slopes in the inputs ``names``, by default all of ``x``; None if it lacks any of them."""
    found, slopes = call_optional(model, "gradient", [x], output), {}
    if found is None:
        return None
    for name in x if names is None else names:
        if not isinstance(found, Mapping) or name not in found:
            return None
        slope = as_floats(found[name])
        if slope.size != x[name].size or slope.shape[:1] != x[name].shape[:1]:
            raise ModelError(
                f"{name_of(model)}.gradient gave shape {slope.shape} for the input {name!r}. "
                f"Return its slopes in that input's shape, {x[name].shape}."
            )
        slopes[name] = slope.reshape(x[name].shape)
    return slopes


def distinct_rows(array: Floats) -> Floats:
    """One row of an array that is known to repeat it, and otherwise the array."""
    return array[:1] if array.strides[0] == 0 else array


def check_values(name: str, array: Floats, spec: InputSpec, namer: Namer) -> None:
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


def _check_outputs(model: "Model", returned: Any, count: int) -> dict[str, Floats]:
    if not isinstance(returned, Mapping) or not returned:
        raise ModelError(
            f"{name_of(model)}.evaluate returned {short(returned)}. "
            'Return the outputs by name, as in {"y": values}.'
        )
    outputs = {}
    for name, value in returned.items():
        try:
            outputs[name] = array = as_floats(value)
        except InputError as error:
            raise ModelError(f"Output {name!r} of {name_of(model)}: {error}") from None
        if array.ndim not in (1, 2) or len(array) != count:
            raise ModelError(
                f"Output {name!r} of {name_of(model)} has shape {array.shape} for {count:,} "
                "samples. Return one row per sample: sum over axis=1, not over the whole array."
            )
    return outputs
