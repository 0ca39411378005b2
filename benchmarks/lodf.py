"""The LODF risk model and slicing, against PYPOWER's DC optimal power flow alone."""

from collections.abc import Iterator

import numpy as np

import uqgrid as uq
from benchmarks._harness import (
    Row,
    duration,
    in_new_process,
    pglib_path,
    rundcopf_seconds,
    seconds,
    speedup,
    within_solves,
)

_MONTE_CARLO = """
import warnings
import uqgrid as uq
warnings.simplefilter("ignore", uq.UQGridWarning)
grid = uq.read_grid({case!r}).scaled(rating={rating}).with_failure_rates(0.5, per="year")
load = uq.RandomVariable("normal", mean=grid.loads, std=0.05 * abs(grid.loads))
assert not uq.MonteCarlo({samples}).run(uq.LODFRiskModel(grid), {{"load": load}}).failed
"""


def _per_sample(name: str, grid: uq.Grid, samples: int, target: int) -> Row:
    """Each repeat makes a new model, so the time includes setting it up."""
    noise = np.random.default_rng(0).standard_normal((samples, len(grid.loads)))
    loads = grid.loads * (1 + 0.05 * noise)
    rated = grid.with_failure_rates(0.5, per="year")
    ours = seconds(lambda: uq.LODFRiskModel(rated)(load=loads), 5) / samples
    task = f"LODF risk per sample, {name}, {samples:,} samples"
    return speedup(task, ours, rundcopf_seconds(grid), "rundcopf", target)


def _memory(name: str, case: str, rating: float, samples: int, limit: int) -> Row:
    elapsed, peak = in_new_process(_MONTE_CARLO.format(case=case, rating=rating, samples=samples))
    task = f"Monte Carlo of LODF risk, {name}, {samples:,} samples, whole process"
    return Row(task, duration(elapsed), "", f"{peak:.2f} GB", f"{limit} GB", peak < limit)


def rows() -> Iterator[Row]:
    yield _per_sample("RTS-24", uq.read_grid("rts24").scaled(rating=0.7), 100_000, 20_000)
    yield _per_sample("IEEE 118", uq.read_grid("ieee118"), 20_000, 2_000)
    yield _per_sample("1354_pegase", uq.read_grid(pglib_path("1354_pegase")), 2_000, 300)
    study = uq.bundled_study("rts24")
    slicing = seconds(lambda: uq.Slicing(100).run(study.model, study.inputs), 3)
    yield within_solves("Slicing of `rts24`, 100 slices", slicing, 75)
    yield _memory("RTS-24", "rts24", 0.7, 1_000_000, 2)
    yield _memory("9241_pegase", str(pglib_path("9241_pegase")), 1, 1_000, 4)
