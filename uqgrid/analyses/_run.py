"""One run of one analysis: its model, inputs and random numbers, and the count of its work."""

import hashlib
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from uqgrid._arrays import Floats, numbers
from uqgrid._errors import InputError, ModelError, warn
from uqgrid.analyses._progress import Progress
from uqgrid.analyses._result import Result
from uqgrid.inputs import Input
from uqgrid.inputs._space import InputSpace
from uqgrid.models import Model, OutputSpec
from uqgrid.models._evaluation import Namer, Tally, evaluate

_Task = TypeVar("_Task")
_Found = TypeVar("_Found")

# An input that the model has not read in this many evaluations counts as unused.
_PATIENCE = 256
# While someone watches, a slow model is called with as many rows as take about this long.
_CALL_SECONDS = 0.5


def as_input(name: str, value: Any) -> Any:
    """An Input as it is, and anything else as a constant."""
    if isinstance(value, Input):
        return value
    try:
        return numbers(value)
    except InputError as error:
        raise InputError(
            f"Input {name!r}: {error} An input is a constant, an Interval, a RandomVariable or a "
            "PBox; a vector is one of those with array parameters."
        ) from None


def input_space(model: Model, inputs: Mapping[str, Any]) -> InputSpace:
    """The inputs, checked against the model and labelled by it."""
    inputs = {name: as_input(name, value) for name, value in inputs.items()}
    model._check_inputs(
        {
            name: value.size if isinstance(value, Input) or np.ndim(value) else None
            for name, value in inputs.items()
        }
    )
    labels = {name: spec.labels for name, spec in (model._inputs or {}).items() if spec.labels}
    return InputSpace(inputs, labels)


class Run:
    """What an analysis works with.

    Attributes:
        model: The model. Call it through `evaluate`, which keeps count.
        space: The inputs as columns.
        output: The name of the output to analyse; None for the first, until that is known.
    """

    def __init__(
        self,
        model: Model,
        inputs: Mapping[str, Any],
        *,
        seed: int,
        name: str = "",
        output: str | None = None,
        progress: bool = False,
    ) -> None:
        self.model, self.output = model, output
        self.space = input_space(model, inputs)
        self._seed, self._name = seed, name
        self._progress = Progress(name, progress)
        self._tally = Tally()
        self._notes: list[str] = []
        self._rows_per_call = 1

    def rng(self, *key: str | int) -> np.random.Generator:
        """A generator that depends only on the study's seed, the analysis's name and ``key``."""
        words = [part if isinstance(part, str) else int(part) for part in (self._name, *key)]
        digest = hashlib.sha256(ascii(words).encode()).digest()
        spawn_key = np.frombuffer(digest, "<u4").tolist()
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=spawn_key))
        )

    def evaluate(self, x: Mapping[str, Floats], namer: Namer | None = None) -> dict[str, Floats]:
        """All outputs of the model for inputs with one row per sample.

        ``namer`` gives the words for a row in an error message.
        """
        count = max(map(len, x.values()), default=1)
        done = self._tally.evaluations
        name = namer or (lambda row: f"sample {done + row}")
        if not self._progress.shown:
            return self._evaluate(x, 0, count, name)
        parts: list[dict[str, Floats]] = []
        start = 0
        while start < count or not parts:
            stop, began = min(start + self._rows_per_call, count), time.perf_counter()
            parts.append(self._evaluate(x, start, stop, name))
            affordable = (stop - start) * _CALL_SECONDS / (time.perf_counter() - began + 1e-9)
            self._rows_per_call = max(min(int(affordable), 8 * self._rows_per_call, 2**30), 1)
            start = stop
        if len(parts) == 1:
            return parts[0]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def values(self, x: Mapping[str, Floats], namer: Namer | None = None) -> Floats:
        """The analysed output alone, which must be one number per sample."""
        values = self.evaluate(x, namer)[str(self.output)]
        if values.ndim == 2 and values.shape[1] > 1:
            raise InputError(
                f"The output {self.output!r} is a vector, and this analysis needs one number per "
                "sample. Choose another with output=."
            )
        return values.ravel()

    def _evaluate(
        self, x: Mapping[str, Floats], start: int, stop: int, namer: Namer
    ) -> dict[str, Floats]:
        rows = {name: value[start:stop] for name, value in x.items()}
        outputs, tally = evaluate(
            self.model, rows, stop - start, lambda row: namer(start + row), self.output
        )
        self.output = self.output or next(iter(outputs))
        self._tally.add(tally)
        if self._tally.evaluations >= _PATIENCE:
            self._tally.check_used(self.model, x)
        self._progress.evaluated(tally.evaluations, self._tally.evaluations)
        return outputs

    def map(
        self, function: Callable[["Run", _Task], _Found], tasks: Iterable[_Task]
    ) -> Iterator[_Found]:
        """``function(run, task)`` for each of some independent tasks, in order."""
        for task in tasks:
            yield function(self, task)

    def expect(self, total: int, unit: str = "evaluations") -> None:
        """Set the length of the progress bar. Evaluations count themselves; see `advance`."""
        self._progress.expect(total, unit)

    def advance(self, count: int = 1) -> None:
        """Move the progress bar on, in the unit given to `expect`."""
        self._progress.advance(count)

    def note(self, message: str, *, warning: bool = False) -> None:
        """Add a remark to the result, and if asked issue it as a warning too."""
        self._notes.append(message)
        if warning:
            warn(message)

    def _finish(self, result: Result) -> Result:
        if not isinstance(result, Result):
            raise ModelError(f"analyse returned {type(result).__name__}. Return a uq.Result.")
        if self._tally.evaluations:
            self._tally.check_used(self.model, [*self.space.inputs, *self.space.constants])
        output = self.output or ""
        return result.replace(
            output=output,
            unit=self.model._outputs.get(output, OutputSpec()).unit,
            evaluations=self._tally.evaluations,
            failed=self._tally.failed,
            notes=(*self._tally.report(self.model), *self._notes, *result.notes),
        )
