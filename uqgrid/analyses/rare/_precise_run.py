"""A run at one point of the imprecise parameters, as `FailureBounds` gives it to an estimator."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.analyses.execution import Run

_Task = TypeVar("_Task")
_Found = TypeVar("_Found")


class PreciseRun(Run):
    """Counts its evaluations with the whole run, but keeps its notes and shows no progress.

    Runs with the same ``key`` share their random numbers. With none, they are those of the
    estimator run alone.
    """

    def __init__(self, whole: Run, parameters: Floats, key: tuple[str, ...] = ()) -> None:
        vars(self).update(vars(whole))
        self.space = whole.space.at(parameters)
        self._whole, self._parameters, self._key = whole, parameters, key
        self.notes: list[tuple[str, bool]] = []

    def rng(self, *key: str | int) -> np.random.Generator:
        return super().rng(*self._key, *key)

    def map(
        self, function: Callable[[Run, _Task], _Found], tasks: Iterable[_Task]
    ) -> Iterator[_Found]:
        self._whole.output = self.output
        there = partial(_task, function=function, parameters=self._parameters, key=self._key)
        for outcome in self._whole.map(there, tasks):
            self.output = self._whole.output
            self.notes += map(tuple, outcome["notes"])
            yield outcome["found"]

    def expect(self, total: int | None, unit: str = "evaluations") -> None:
        pass

    def advance(self, count: int = 1) -> None:
        pass

    def note(self, message: str, *, warning: bool = False) -> None:
        self.notes.append((message, warning))


def _task(
    whole: Run,
    task: Any,
    function: Callable[[Run, Any], Any],
    parameters: Floats,
    key: tuple[str, ...],
) -> dict[str, Any]:
    """A worker knows only the whole run, so the point is chosen again there."""
    run = PreciseRun(whole, parameters, key)
    found = function(run, task)
    whole.output = run.output
    return {"found": found, "notes": run.notes}
