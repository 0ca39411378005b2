"""Evaluating a batch in pieces, so that it can be watched, shared out and resumed."""

import hashlib
import time
import zlib
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import UQGridError
from uqgrid.analyses.execution._backend import Pool
from uqgrid.models import Namer, Tally, distinct_rows, evaluate

if TYPE_CHECKING:
    from uqgrid.analyses.execution._run import Run

# The seconds that a piece should take: at most, and on a worker at least.
_LONGEST, _SHORTEST = 0.5, 0.01
# Sending is worth it for work that takes longer than this, plus the time for its bytes.
_ROUND_TRIP, _BYTES_PER_SECOND = 0.004, 1e8

# Rows from ``start`` to ``stop`` with their ``outputs``, ``tally`` and ``seconds``.
Piece = dict[str, Any]


@dataclass
class Pace:
    """How fast the model has been. It sets the size of pieces, which no result depends on."""

    seconds_per_row: float = np.inf
    rows: int = 1

    def learn(self, piece: Piece) -> None:
        rows = max(piece["stop"] - piece["start"], 1)
        pace = max(piece["seconds"] / rows, 1e-9)
        # A few rows say little: their time is mostly that of a call.
        if pace < self.seconds_per_row or 8 * rows >= self.rows or piece["seconds"] > _LONGEST:
            self.seconds_per_row = pace
            self.rows = max(int(min(_LONGEST / pace, max(self.rows, 8 * rows))), 1)


@dataclass(frozen=True)
class Batch:
    """Rows to evaluate. ``only`` names the outputs wanted beside the analysed one; None is all."""

    x: Mapping[str, Floats]
    count: int
    namer: Namer
    only: tuple[str, ...] | None

    def rows(self, start: int, stop: int) -> dict[str, Floats]:
        return {name: value[start:stop] for name, value in self.x.items()}

    def checksum(self) -> str:
        """Tells batches apart in a small part of the time that the fastest model takes."""
        digest = hashlib.sha256(ascii((self.count, self.only, sorted(self.x))).encode())
        sums = np.zeros(self.count, np.uint64)
        for name in sorted(self.x):
            bits = np.asarray(distinct_rows(self.x[name]), float).view(np.uint64)
            digest.update(bits[:: max(len(bits) // 8, 1)].tobytes())
            sums *= np.uint64(31)
            sums += bits if bits.ndim == 1 else np.einsum("ij->i", bits)
        return f"{digest.hexdigest()[:24]}{zlib.crc32(sums.data):08x}"


def evaluate_batch(run: "Run", batch: Batch) -> dict[str, Floats]:
    """The outputs for all rows, from the journal, from workers or from this process."""
    early = time.monotonic() < run.state.grace
    if (
        early
        or not batch.count
        or not (run.state.journal or run.state.pool or run.state.progress.shown)
    ):
        pieces = [_evaluate_here(run, batch, 0, batch.count)]
        if early and run.state.journal and time.monotonic() > run.state.grace:
            run.state.journal.put(f"{_key(run, batch)}0", pieces[0])
        _absorb(run, batch, pieces[0])
    else:
        pieces = sorted(_pieces(run, batch), key=lambda piece: piece["start"])
    outputs = [piece["outputs"] for piece in pieces]
    if len(outputs) == 1:
        return outputs[0]
    return {name: np.concatenate([part[name] for part in outputs]) for name in outputs[0]}


def _key(run: "Run", batch: Batch) -> str:
    return run.state.key(f"e{batch.checksum()}")


def _pieces(run: "Run", batch: Batch) -> Iterator[Piece]:
    journal, key, gaps, start = run.state.journal, "", deque[tuple[int, int]](), 0
    if journal:
        key = _key(run, batch)
        for piece in sorted(journal.find(key).values(), key=lambda piece: piece["start"]):
            gaps.append((start, piece["start"]))
            start = piece["stop"]
            yield _absorb(run, batch, piece)
    gaps.append((start, batch.count))
    gaps = deque(gap for gap in gaps if gap[0] < gap[1])

    fresh: Iterator[Piece]
    if run.model.model_spec().whole_batches and run.state.scope:
        fresh = (_evaluate_here(run, batch, *gap) for gap in gaps)
    elif run.state.pool and _worth_sending(run.state.pace, batch):
        fresh = _on_workers(run, run.state.pool, batch, gaps)
    else:
        fresh = _here(run, batch, gaps)
    for piece in fresh:
        run.state.pace.learn(piece)
        if journal:
            journal.put(f"{key}{piece['start']}", piece)
        yield _absorb(run, batch, piece)


def _absorb(run: "Run", batch: Batch, piece: Piece) -> Piece:
    run.output = run.output or next(iter(piece["outputs"]))
    run.count(Tally.from_plain(piece["tally"]), batch.x)
    return piece


def _worth_sending(pace: Pace, batch: Batch) -> bool:
    # Outputs are taken to weigh as much as inputs.
    size = 2 * sum(distinct_rows(value).nbytes for value in batch.x.values())
    return batch.count * pace.seconds_per_row > _ROUND_TRIP + size / _BYTES_PER_SECOND


def _take(gaps: deque[tuple[int, int]], rows: int) -> tuple[int, int]:
    start, stop = gaps.popleft()
    if start + rows < stop:
        gaps.appendleft((start + rows, stop))
    return start, min(start + rows, stop)


def _here(run: "Run", batch: Batch, gaps: deque[tuple[int, int]]) -> Iterator[Piece]:
    while gaps:
        yield _evaluate_here(run, batch, *_take(gaps, run.state.pace.rows))


def _on_workers(
    run: "Run", pool: Pool, batch: Batch, gaps: deque[tuple[int, int]]
) -> Iterator[Piece]:
    pace, size = run.state.pace, pool.size
    running: list[Future[Any]] = []
    while gaps or running:
        while gaps and len(running) < 2 * size:
            # Pieces shrink towards the end, so that the workers finish together.
            share = sum(stop - start for start, stop in gaps) // (2 * size)
            least = int(_SHORTEST / pace.seconds_per_row)
            start, stop = _take(gaps, min(pace.rows, max(share, least, 1)))
            x = {name: distinct_rows(rows) for name, rows in batch.rows(start, stop).items()}
            arguments = x, start, stop, batch.only, run.output
            running.append(pool.submit(run.state.name, _evaluate_there, *arguments))
        done = pool.wait(running)
        if any(future.exception() for future in done):
            # In the order of the rows, so that an error names the same sample as without workers.
            done = set(running)
        for future in [future for future in running if future in done]:
            running.remove(future)
            try:
                yield pool.result(future)
            except UQGridError as error:
                if len(parts := str(error).split("\0")) == 3:
                    error.args = (parts[0] + batch.namer(int(parts[1])) + parts[2],)
                raise


def _evaluate_here(run: "Run", batch: Batch, start: int, stop: int) -> Piece:
    return _evaluate(run, batch.rows(start, stop), start, stop, batch.only, batch.namer)


def _evaluate_there(
    run: "Run",
    x: Mapping[str, Floats],
    start: int,
    stop: int,
    only: tuple[str, ...] | None,
    output: str | None,
) -> Piece:
    """A worker's part. It marks a row in a message, and leaves the words for it to the sender."""
    run.output = output
    x = {name: np.broadcast_to(rows, (stop - start, *rows.shape[1:])) for name, rows in x.items()}
    return _evaluate(run, x, start, stop, only, "\0{}\0".format)


def _evaluate(
    run: "Run",
    x: Mapping[str, Floats],
    start: int,
    stop: int,
    only: tuple[str, ...] | None,
    namer: Namer,
) -> Piece:
    began = time.perf_counter()
    outputs, tally = evaluate(
        run.model, x, stop - start, lambda row: namer(start + row), run.output, only
    )
    if only is not None:
        wanted = {run.output or next(iter(outputs)), *only}
        outputs = {name: values for name, values in outputs.items() if name in wanted}
    return {
        "start": start,
        "stop": stop,
        "outputs": outputs,
        "tally": tally.to_plain(),
        "seconds": time.perf_counter() - began,
    }
