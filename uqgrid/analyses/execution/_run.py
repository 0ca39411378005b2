"""One run of one analysis: its model, inputs and random numbers, and the count of its work."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from typing import Any, Self, TypeVar

import numpy as np

from uqgrid._core.arrays import Floats, as_floats, numbers
from uqgrid._core.errors import InputError, ModelError, UQGridWarning
from uqgrid.analyses._result import Result
from uqgrid.analyses.execution._backend import Journal, Pool
from uqgrid.analyses.execution._batches import Batch, Pace, evaluate_batch
from uqgrid.analyses.execution._progress import Progress
from uqgrid.analyses.execution._tasks import map_tasks
from uqgrid.inputs import Input
from uqgrid.inputs._dependence import Pairs
from uqgrid.inputs._space import InputSpace
from uqgrid.models import Model, OutputSpec
from uqgrid.models._evaluation import Namer, Tally

_Task = TypeVar("_Task")
_Found = TypeVar("_Found")

# An input that the model has not read in this many evaluations counts as unused.
_PATIENCE = 256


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


def input_space(
    model: Model, inputs: Mapping[str, Any], correlation: Pairs | None = None
) -> InputSpace:
    """The inputs, checked against the model and labelled by it."""
    inputs = {name: as_input(name, value) for name, value in inputs.items()}
    model._check_inputs(
        {
            name: value.size if isinstance(value, Input) or np.ndim(value) else None
            for name, value in inputs.items()
        }
    )
    labels = {name: spec.labels for name, spec in (model._inputs or {}).items() if spec.labels}
    return InputSpace(inputs, labels, correlation)


class Run:
    """What an analysis works with. A study makes it, and hands it to `Analysis.analyse`.

    An analysis that draws from `rng` and evaluates through `evaluate`, `values` or `map` is
    reproducible, runs on workers and resumes from checkpoints with no code of its own for that.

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
        correlation: Pairs | None = None,
        name: str = "",
        output: str | None = None,
        progress: bool = False,
    ) -> None:
        self.model, self.output = model, output
        self.space = input_space(model, inputs, correlation)
        self._seed, self._name = seed, name
        self._progress = Progress(name, progress)
        self._pace = Pace()
        self._pool: Pool | None = None
        self._journal: Journal | None = None
        self._begin("", Tally())

    def _begin(self, scope: str, before: Tally) -> None:
        self._scope, self._before = scope, before
        # Evaluations that end before this time stay out of the journal.
        self._grace = -np.inf
        self._calls: Counter[str] = Counter()
        self._tally = Tally(used=set(before.used))
        # Each message, and whether it is a warning.
        self._notes: list[tuple[Any, ...]] = []

    def _child(self, scope: str) -> Self:
        """The run of one task, with a count and notes of its own."""
        child = copy(self)
        child._begin(scope, Tally(self._evaluated, used=self._tally.used))
        return child

    def _key(self, call: str) -> str:
        """What the journal's keys for a call begin with."""
        self._calls[call] += 1
        return f"{self._scope}{call}.{self._calls[call]}/"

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
        return self._evaluate(x, namer, None)

    def values(self, x: Mapping[str, Floats], namer: Namer | None = None) -> Floats:
        """The analysed output alone, which must be one number per sample."""
        values = self._evaluate(x, namer, ())[str(self.output)]
        if values.ndim == 2 and values.shape[1] > 1:
            raise InputError(
                f"The output {self.output!r} is a vector, and this analysis needs one number per "
                "sample. Choose another with output=."
            )
        return values.ravel()

    def _evaluate(
        self, x: Mapping[str, Floats], namer: Namer | None, only: tuple[str, ...] | None
    ) -> dict[str, Floats]:
        x = {name: as_floats(value) for name, value in x.items()}
        counts = {len(value) if value.ndim else -1 for value in x.values()} or {1}
        if len(counts) > 1 or -1 in counts:
            shapes = ", ".join(f"{name} has shape {value.shape}" for name, value in x.items())
            raise InputError(f"Give each input one row per sample: {shapes}.")
        done = self._evaluated
        name = namer or (lambda row: f"sample {done + row}")
        return evaluate_batch(self, Batch(x, counts.pop(), name, only))

    @property
    def _evaluated(self) -> int:
        return self._before.evaluations + self._tally.evaluations

    def _count(self, tally: Tally, given: Iterable[str]) -> None:
        self._tally.add(tally)
        if self._evaluated >= _PATIENCE:
            self._tally.check_used(self.model, given)
        self._progress.evaluated(self._evaluated)

    def map(
        self, function: Callable[["Run", _Task], _Found], tasks: Iterable[_Task]
    ) -> Iterator[_Found]:
        """``function(run, task)`` for each of some independent tasks, in order.

        The function may run in another process, so it must use only the run that it is given,
        take its random numbers from ``run.rng`` with a key of the task's own, and change nothing
        outside itself. Checkpoints keep what it returns, if that is made of numbers, text, arrays,
        lists and dicts.
        """
        return map_tasks(self, function, tasks, self._key("m"))

    def expect(self, total: int | None, unit: str = "evaluations") -> None:
        """Set the length of the progress bar. Evaluations count themselves; see `advance`."""
        self._progress.expect(total, unit)

    def advance(self, count: int = 1) -> None:
        """Move the progress bar on, in the unit given to `expect`."""
        self._progress.advance(count)

    def note(self, message: str, *, warning: bool = False) -> None:
        """Add a remark to the result, and if asked issue it as a warning when the analysis ends."""
        self._notes.append((message, warning))

    def _named(self, result: Result) -> Result:
        """The result with the name and unit of its output."""
        # The name is unknown if nothing was evaluated, as when every slice is unbounded.
        output = result.output or self.output or next(iter(self.model._outputs), "output")
        unit = result.unit or self.model._outputs.get(output, OutputSpec()).unit
        return result._unchecked(output=output, unit=unit)

    def _finish(self, result: Result) -> tuple[Result, list[tuple[str, type[UQGridWarning]]]]:
        """The result with the run's counts and notes, and the warnings to issue."""
        if not isinstance(result, Result):
            raise ModelError(f"analyse returned {type(result).__name__}. Return a uq.Result.")
        if self._tally.evaluations:
            self._tally.check_used(self.model, [*self.space.inputs, *self.space.constants])
        notes = dict(self._notes)
        counted = self._tally.report(self.model)
        warnings = counted + [(text, UQGridWarning) for text, warning in notes.items() if warning]
        finished = self._named(result)._unchecked(
            evaluations=self._tally.evaluations + result.evaluations,
            failed=self._tally.failed + result.failed,
            notes=(*dict(counted), *notes, *result.notes),
            warnings=(*dict(warnings), *result.warnings),
        )
        return finished, warnings
