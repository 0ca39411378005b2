"""What a second worker gains, what a checkpoint costs, and how long starting takes.

These are wall-clock times, with the start of the workers included. They need two idle cores.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import uqgrid as uq
from benchmarks._harness import Row, duration, speedup
from uqgrid.analyses.execution._batches import Batch
from uqgrid.study.checkpoint._checkpoint import Checkpoint
from uqgrid.study.checkpoint._journal import FileJournal

_CHECKPOINTING = {
    Checkpoint: ("__init__", "__enter__", "__exit__", "journal", "save"),
    FileJournal: ("find", "put"),
    Batch: ("checksum",),
}


def _wall(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _run(bundled: str, analysis: uq.Analysis, **options: Any) -> float:
    study = uq.bundled_study(bundled).replace(analyses={"timed": analysis})
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        return _wall(lambda: study.run(progress=False, **options))


def _workers(task: str, bundled: str, analysis: uq.Analysis) -> Row:
    # In turns, so that a drift of the machine's speed touches both alike.
    times = [(_run(bundled, analysis), _run(bundled, analysis, workers=2)) for _ in range(3)]
    one, two = map(sum, zip(*times, strict=True))
    return speedup(f"Two workers, {task}", two / 3, one / 3, "one", 1.7)


def _checkpoint(task: str, bundled: str, analysis: uq.Analysis, target: int | None = 5) -> Row:
    """Timed from within one run, since two runs differ by more than a checkpoint costs."""
    spent = 0.0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            nonlocal spent
            # A call within another one must not count twice.
            before, start = spent, time.perf_counter()
            try:
                return method(*args, **kwargs)
            finally:
                spent = before + time.perf_counter() - start

        return call

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        for cls, names in _CHECKPOINTING.items():
            for name in names:
                stack.enter_context(patch.object(cls, name, timed(getattr(cls, name))))
        rest = _run(bundled, analysis, checkpoint=Path(folder) / "run.uq") - spent
    cost = 100 * spent / rest
    row = f"Checkpoint, {task}", duration(spent), f"the rest: {duration(rest)}", f"{cost:.1f} %"
    return Row(*row, f"{target} %", cost < target) if target else Row(*row)


def _start(task: str, *arguments: str) -> Row:
    command = [sys.executable, *arguments]
    best = min(
        _wall(lambda: subprocess.run(command, check=True, capture_output=True)) for _ in range(5)
    )
    return Row(task, duration(best), target="1 s", met=best < 1)


def rows() -> Iterator[Row]:
    for case in (
        ("AC Monte Carlo, 15,000 samples", "rts24-ac", uq.MonteCarlo(15_000)),
        ("pinching of `rts24`, 3,000 slices", "rts24", uq.Pinching(3_000)),
    ):
        yield _workers(*case)
        yield _checkpoint(*case)
    task = "LODF Monte Carlo, 2,000,000 samples"
    yield _checkpoint(f"{task}, `keep=()`", "rts24", uq.MonteCarlo(2_000_000, keep=()))
    yield _checkpoint(f"{task}, all kept", "rts24", uq.MonteCarlo(2_000_000), target=None)
    yield _start("`import uqgrid`", "-c", "import uqgrid")
    yield _start("`uqgrid --help`", "-m", "uqgrid", "--help")
