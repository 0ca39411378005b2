"""One run of one analysis: its model, inputs and random numbers, and the count of its work."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from typing import Any, Self, TypeVar

import numpy as np

from uqgrid._core.arrays import Floats, as_floats, numbers
from uqgrid._core.errors import InputError
from uqgrid.analyses.execution._batches import Batch, evaluate_batch
from uqgrid.analyses.execution._progress import Progress
from uqgrid.analyses.execution._state import RunState
from uqgrid.analyses.execution._tasks import map_tasks
from uqgrid.inputs import Input, InputSpace, Pairs
from uqgrid.models import (
    Explanation,
    Model,
    Namer,
    OutputSpec,
    Tally,
    call_optional,
    checked_gradient,
    declared_inputs,
    declared_outputs,
)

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
    model.check_input_sizes(
        {
            name: value.size if isinstance(value, Input) or np.ndim(value) else None
            for name, value in inputs.items()
        }
    )
    labels = {
        name: spec.labels for name, spec in (declared_inputs(model) or {}).items() if spec.labels
    }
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
        self._seed = seed
        self.state = RunState(name, Progress(name, progress))

    def for_task(self, scope: str) -> Self:
        child = copy(self)
        child.state = self.state.for_task(scope)
        return child

    def rng(self, *key: str | int) -> np.random.Generator:
        """A generator that depends only on the study's seed, the analysis's name and ``key``."""
        words = [part if isinstance(part, str) else int(part) for part in (self.state.name, *key)]
        digest = hashlib.sha256(ascii(words).encode()).digest()
        spawn_key = np.frombuffer(digest, "<u4").tolist()
        return np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=spawn_key))
        )

    def evaluate(
        self,
        x: Mapping[str, Floats],
        namer: Namer | None = None,
        *,
        outputs: Iterable[str] | None = None,
    ) -> dict[str, Floats]:
        """The outputs of the model for inputs with one row per sample.

        ``namer`` gives the words for a row in an error message. With ``outputs``, only those and
        the analysed one are returned, and the model may skip the work on the others.
        """
        return self._evaluate(x, namer, None if outputs is None else tuple(outputs))

    def values(self, x: Mapping[str, Floats], namer: Namer | None = None) -> Floats:
        """The analysed output alone, which must be one number per sample."""
        values = self._evaluate(x, namer, ())[str(self.output)]
        if values.ndim == 2 and values.shape[1] > 1:
            raise InputError(
                f"The output {self.output!r} is a vector, and this analysis needs one number per "
                "sample. Choose another with output=."
            )
        return values.ravel()

    def gradient(self, x: Mapping[str, Floats]) -> dict[str, Floats] | None:
        """The slopes of the analysed output in each uncertain input; None if the model has none.

        For an output that names a ``guide``, they are the guide's. Each row counts as one
        evaluation.
        """
        specs = declared_outputs(self.model)
        spec = specs.get(self.output or next(iter(specs), ""), OutputSpec())
        slopes = checked_gradient(self.model, x, spec.guide or self.output, self.space.inputs)
        if slopes is not None:
            self.count(Tally(max(map(len, x.values()), default=1)), ())
        return slopes

    def enclose(
        self, lower: Mapping[str, Floats], upper: Mapping[str, Floats]
    ) -> tuple[Floats, Floats] | None:
        """Proven bounds on the analysed output over a box per row; None if the model has none."""
        found = call_optional(self.model, "enclose_output", [lower, upper], self.output)
        return None if found is None else (as_floats(found[0]), as_floats(found[1]))

    def explain(self, x: Mapping[str, Floats]) -> Explanation | None:
        """What the model can say about these samples, if anything."""
        return call_optional(self.model, "explain_samples", [x])

    def _evaluate(
        self, x: Mapping[str, Floats], namer: Namer | None, only: tuple[str, ...] | None
    ) -> dict[str, Floats]:
        x = {name: as_floats(value) for name, value in x.items()}
        counts = {len(value) if value.ndim else -1 for value in x.values()} or {1}
        if len(counts) > 1 or -1 in counts:
            shapes = ", ".join(f"{name} has shape {value.shape}" for name, value in x.items())
            raise InputError(f"Give each input one row per sample: {shapes}.")
        done = self.state.evaluated
        name = namer or (lambda row: f"sample {done + row}")
        return evaluate_batch(self, Batch(x, counts.pop(), name, only))

    def count(self, tally: Tally, given: Iterable[str]) -> None:
        self.state.tally.add(tally)
        if self.state.evaluated >= _PATIENCE:
            self.state.tally.check_used(self.model, given)
        self.state.progress.evaluated(self.state.evaluated)

    def map(
        self, function: Callable[["Run", _Task], _Found], tasks: Iterable[_Task]
    ) -> Iterator[_Found]:
        """``function(run, task)`` for each of some independent tasks, in order.

        The function may run in another process, so it must use only the run that it is given,
        take its random numbers from ``run.rng`` with a key of the task's own, and change nothing
        outside itself. Checkpoints keep what it returns, if that is made of numbers, text, arrays,
        lists and dicts.
        """
        return map_tasks(self, function, tasks, self.state.key("m"))

    def expect(self, total: int | None, unit: str = "evaluations") -> None:
        """Set the length of the progress bar. Evaluations count themselves; see `advance`."""
        self.state.progress.expect(total, unit)

    def advance(self, count: int = 1) -> None:
        """Move the progress bar on, in the unit given to `expect`."""
        self.state.progress.advance(count)

    def note(self, message: str, *, warning: bool = False) -> None:
        """Add a remark to the result, and if asked issue it as a warning when the analysis ends."""
        self.state.notes.append((message, warning))
