"""Cascades: states per PYPOWER power flow, and the time to an answer on large grids."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from pypower.api import ppoption, rundcpf

import uqgrid as uq
from benchmarks._harness import (
    Row,
    duration,
    in_new_process,
    matpower_path,
    pglib_path,
    rundcopf_seconds,
    seconds,
    speedup,
)

_EXPLORE = """
import os, pathlib, warnings
{setup}
import uqgrid as uq
warnings.simplefilter("ignore", uq.UQGridWarning)
model = uq.CascadeModel(uq.read_grid({path!r}), estimate_failure_rates=True, relative_load_std=0.05)
risk = model.explore().risk_estimate
pathlib.Path({answer!r}).write_text(f"{{risk.value}} {{risk.std_error}}")
"""


def rows() -> Iterator[Row]:
    grid = uq.read_grid("ieee118")
    model = uq.CascadeModel(grid, estimate_failure_rates=True, relative_load_std=0.05)
    # The first call loads the compiled code, and the last row gives the time to compile it.
    model.explore()
    yield _per_state(model, repeats=5)
    # The paper's count. With the default least probability the tree ends before that.
    yield _per_state(model.replace(max_states=38_000, min_probability=0), repeats=2)

    small = uq.CascadeModel(uq.read_grid("rts24"), relative_load_std=0.05)
    load = uq.RandomVariable("normal", mean=small.grid.loads, std=0.03 * small.grid.loads)
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        each = seconds(lambda: uq.MonteCarlo(50, explain=0).run(small, {"load": load})) / 50
    yield Row("Tree and sampled paths of one Monte Carlo sample, RTS-24", duration(each))

    path = pglib_path("1354_pegase")
    elapsed, _, found, error = _explore(str(path))
    peer = rundcopf_seconds(uq.read_grid(path))
    yield Row(
        f"Cascade risk of 1354_pegase in a new process: {found}",
        duration(elapsed),
        f"rundcopf: {duration(peer)}",
        f"{elapsed / peer:.1f} solves",
        "10 % in 30 solves",
        error <= 0.1 and elapsed <= 30 * peer,
    )
    elapsed, gigabytes, found, error = _explore(str(matpower_path("case_ACTIVSg2000")))
    yield Row(
        f"Cascade risk of ACTIVSg2000 in a new process: {found}",
        duration(elapsed),
        figure=f"{gigabytes:.2f} GB",
        target="25 % in 120 s and 2 GB",
        met=error <= 0.25 and elapsed <= 120 and gigabytes < 2,
    )
    elapsed = _explore("rts24", compiling=True)[0]
    yield Row("The first cascade after installing, which compiles", duration(elapsed))


def _explore(path: str, compiling: bool = False) -> tuple[float, float, str, float]:
    """The seconds and GB of a program at the defaults, its risk, and its relative error."""
    with TemporaryDirectory() as folder:
        answer, setup = Path(folder, "answer"), f"os.environ['NUMBA_CACHE_DIR'] = {folder!r}"
        code = _EXPLORE.format(path=path, answer=str(answer), setup=setup * compiling)
        elapsed, gigabytes = in_new_process(code)
        risk, error = map(float, answer.read_text().split())
    return elapsed, gigabytes, f"{risk:.3g} MW to {100 * error / risk:.1f} %", error / risk


def _per_state(model: uq.CascadeModel, repeats: int) -> Row:
    case, options = model.grid.to_ppc(), ppoption(VERBOSE=0, OUT_ALL=0)
    trees, ours, peer = [], [], []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(repeats):
            # A new model each time, so that its set-up and the dispatch are paid for.
            ours.append(seconds(lambda: trees.append(model.replace().explore())))
            peer.append(seconds(lambda: rundcpf(case, options), 30))
    states = trees[0].states + trees[0].sampled_states
    task = f"Cascade state, IEEE 118 ({states:,} explored or sampled in {duration(min(ours))})"
    return speedup(task, min(ours) / states, min(peer), "rundcpf", 50)
