"""Independent tasks of an analysis: run here or on workers, and journalled when done."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from copy import deepcopy
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

from uqgrid.analyses.execution._backend import Pool
from uqgrid.models import Tally

if TYPE_CHECKING:
    from uqgrid.analyses.execution._run import Run

Function = Callable[["Run", Any], Any]
# What a task returned (``found``), with its ``tally``, ``notes`` and the analysed ``output``.
Outcome = dict[str, Any]

# The seconds after which a task on a worker hands in what it has evaluated, for the checkpoint.
_PAUSE_SECONDS = 5.0
# A quick model's many small batches cost a few per cent to journal. Most tasks end within this
# time, and a longer one repeats just this much after a kill.
_GRACE_SECONDS = 3.0


def map_tasks(run: "Run", function: Function, tasks: Iterable[Any], key: str) -> Iterator[Any]:
    """What ``function(run, task)`` returns for each task, in order."""
    keyed = ((f"{key}{index}/", task) for index, task in enumerate(tasks))
    pool = run.state.pool
    head = list(islice(keyed, pool.size if pool else 0))
    # With few tasks, workers do more for a slow model by sharing the rows of each batch.
    if pool and (2 * len(head) > pool.size or run.model.model_spec().whole_batches):
        outcomes = _on_workers(run, pool, function, chain(head, keyed))
    else:
        outcomes = _here(run, function, chain(head, keyed))
    for outcome in outcomes:
        run.output = run.output or outcome["output"]
        run.count(Tally.from_plain(outcome["tally"]), ())
        run.state.notes += map(tuple, outcome["notes"])
        yield outcome["found"]


def _recall(run: "Run", key: str) -> Outcome | None:
    return run.state.journal.find(f"{key}=").get(f"{key}=") if run.state.journal else None


def _record(run: "Run", key: str, outcome: Outcome) -> Outcome:
    if run.state.journal:
        run.state.journal.put(f"{key}=", outcome, replacing=key)
    return outcome


def _attempt(run: "Run", function: Function, task: Any) -> Outcome:
    if run.model.model_spec().whole_batches:
        run.model.forget_samples()
    found = function(run, task)
    return {
        "found": found,
        "tally": run.state.tally.to_plain(),
        "notes": run.state.notes,
        "output": run.output,
    }


def _here(run: "Run", function: Function, tasks: Iterable[tuple[str, Any]]) -> Iterator[Outcome]:
    for key, task in tasks:
        child = run.for_task(key)
        if outcome := _recall(run, key):
            yield outcome
            continue
        if (
            run.state.journal
            and run.model.model_spec().whole_batches
            and not run.state.journal.find(key)
        ):
            child.state.grace = time.monotonic() + _GRACE_SECONDS
        yield _record(run, key, _attempt(child, function, task))


def _on_workers(
    run: "Run", pool: Pool, function: Function, tasks: Iterator[tuple[str, Any]]
) -> Iterator[Outcome]:
    journal = run.state.journal
    running: dict[Future[Any], tuple[str, Any, Any]] = {}
    waiting: dict[str, Outcome | None] = {}

    def start(key: str, task: Any, entries: dict[str, Any] | None) -> None:
        arguments = function, task, key, run.output, entries
        running[pool.submit(run.state.name, _attempt_there, *arguments)] = key, task, entries

    while True:
        while len(running) < 2 * pool.size and (fresh := next(tasks, None)):
            key, task = fresh
            waiting[key] = _recall(run, key)
            if not waiting[key]:
                start(key, task, journal.find(key) if journal else None)
        while waiting and (outcome := waiting[first := next(iter(waiting))]):
            del waiting[first]
            yield outcome
        if not running:
            return
        for future in pool.wait(running):
            key, task, entries = running.pop(future)
            outcome = pool.result(future)
            if journal and "paused" in outcome:
                for inner, value in outcome["paused"].items():
                    journal.put(inner, value)
                start(key, task, entries | outcome["paused"])
            else:
                waiting[key] = _record(run, key, outcome)


def _attempt_there(
    run: "Run",
    function: Function,
    task: Any,
    key: str,
    output: str | None,
    entries: dict[str, Any] | None,
) -> Outcome:
    run.output, run.state.scope = output, key
    if entries is None:
        return _attempt(run, function, task)
    run.state.journal = relay = _Relay(entries)
    try:
        return _attempt(run, function, task)
    except _Pause:
        return {"paused": relay.added}


class _Pause(BaseException):
    """Not an Exception, so that it passes through the handlers of a user's analysis."""


class _Relay:
    """The journal of a task on a worker, which has no way to the checkpoint but by returning.

    It pauses a long task. Started again, the task replays its evaluations from the entries.
    """

    def __init__(self, entries: dict[str, Any]) -> None:
        self.added: dict[str, Any] = {}
        self._entries = entries
        self._began = self._replayed = time.perf_counter()

    def find(self, prefix: str) -> dict[str, Any]:
        found = {key: value for key, value in self._entries.items() if key.startswith(prefix)}
        if found:
            self._replayed = time.perf_counter()
        return found

    def put(self, key: str, value: Any, *, replacing: str | None = None) -> None:
        self.added[key] = deepcopy(value)
        # Replaying must stay a small part of the work.
        allowed = max(_PAUSE_SECONDS, 20 * (self._replayed - self._began))
        if time.perf_counter() - self._replayed > allowed:
            raise _Pause
