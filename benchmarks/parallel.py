"""What a second worker gains, what a checkpoint costs, and how long starting takes.

These are wall-clock times, with the start of the workers included. They need two idle cores.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import uqgrid as uq
from benchmarks._harness import Row, duration, speedup


def _wall(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _rows(task: str, bundled: str, analysis: uq.Analysis, *, shared: bool = True) -> Iterator[Row]:
    def run(**options: object) -> float:
        study = uq.bundled_study(bundled).replace(analyses={"timed": analysis})
        return _wall(lambda: study.run(progress=False, **options))

    # In turns, so that a drift of the machine's speed touches all alike.
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for turn in range(3):
            path = Path(folder) / f"{turn}.uq"
            times.append((run(), run(checkpoint=path), run(workers=2) if shared else 0))
    plain, saving, two = map(min, zip(*times, strict=True))
    if shared:
        yield speedup(f"Two workers, {task}", two, plain, "one", 1.7)
    cost = 100 * (saving / plain - 1)
    peer = f"without: {duration(plain)}"
    yield Row(f"Checkpoint, {task}", duration(saving), peer, f"{cost:+.1f} %", "5 %", cost < 5)


def _start(task: str, *arguments: str) -> Row:
    command = [sys.executable, *arguments]
    best = min(
        _wall(lambda: subprocess.run(command, check=True, capture_output=True)) for _ in range(5)
    )
    return Row(task, duration(best), target="1 s", met=best < 1)


def rows() -> Iterator[Row]:
    yield from _rows("AC Monte Carlo, 2,000 samples", "rts24-ac", uq.MonteCarlo(2_000))
    yield from _rows("pinching of `rts24`, 200 slices", "rts24", uq.Pinching(200))
    lean = uq.MonteCarlo(4_000_000, keep=())
    yield from _rows("LODF Monte Carlo, 4,000,000 samples, `keep=()`", "rts24", lean, shared=False)
    yield _start("`import uqgrid`", "-c", "import uqgrid")
    yield _start("`uqgrid --help`", "-m", "uqgrid", "--help")
