"""Slicing: the range found in a slice, and its time."""

import json
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np

import uqgrid as uq
from benchmarks._harness import (
    Row,
    duration,
    in_new_process,
    matpower_path,
    pglib_path,
    rundcopf_seconds,
    seconds,
)

BOXES = Path(__file__).parents[1] / "tests/data/large_boxes.json"
_FIRST_RUN = """
import os, tempfile
from uqgrid.cli import main
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    assert main(["init", {case!r}, "--output", "s.toml"]) == main(["run", "s.toml"]) == 0
"""


@cache
def _grid(case: str) -> uq.Grid:
    return uq.read_grid(pglib_path(case)).with_failure_rates(0.4 / 8760)


def _with_rates(grid: uq.Grid, load: uq.Input) -> tuple[uq.Model, dict]:
    rates = uq.Interval.around(grid.failure_rates, 0.2)
    return uq.LODFRiskModel(grid), {"load": load, "failure_rate": rates}


def reference_box(box: dict) -> tuple[uq.Model, dict]:
    """The model and the inputs of one of the reference boxes."""
    grid = _grid(box["case"])
    size = np.abs(grid.loads)
    middle = grid.loads + 0.03 * size * np.random.default_rng(box["seed"]).standard_normal(
        len(size)
    )
    radius = box["width"] * size
    return _with_rates(grid, uq.Interval(middle - radius, middle + radius))


def sliced_study(case: str) -> tuple[uq.Model, dict]:
    """Loads with a mean within 2 % and a deviation of 3 %, and failure rates within 20 %."""
    grid = _grid(case)
    mean = uq.Interval.around(grid.loads, 0.02)
    return _with_rates(grid, uq.PBox("normal", mean=mean, std=0.03 * np.abs(grid.loads)))


def rows() -> Iterator[Row]:
    boxes = json.loads(BOXES.read_text())["boxes"]
    results = [uq.Slicing(1).run(*reference_box(box)) for box in boxes]
    widths = np.array([np.ptp(box["risk"]) for box in boxes])
    # A box found wider than its reference makes up for no other.
    found = np.minimum([result.area for result in results], widths)
    summed, worst = found.sum() / widths.sum(), (found / widths).min()
    yield Row(
        "Range found in 8 boxes of 118 to 1,354 buses: summed, and in the worst",
        f"at most {max(result.evaluations for result in results):,} evaluations",
        "41,000 to 932,000 without slopes",
        f"{100 * summed:.2f} % and {100 * worst:.1f} %",
        "99.5 % and 97 %",
        bool(summed >= 0.995 and worst >= 0.97),
    )
    for case, slices, target in ("118_ieee", 100, 0.5), ("1354_pegase", 24, 1):
        ours = seconds(partial(uq.Slicing(slices).run, *sliced_study(case))) / slices
        peer = rundcopf_seconds(_grid(case))
        yield Row(
            f"A slice of {case}, the mean of {slices}",
            duration(ours),
            f"rundcopf: {duration(peer)}",
            f"{ours / peer:.2f} solves",
            f"{target} solves",
            ours <= target * peer,
        )
    study = uq.bundled_study("rts24")
    hidden = uq.FunctionModel(
        lambda load, failure_rate, wind_speed: study.model(
            load=load, failure_rate=failure_rate, wind_speed=wind_speed
        )["risk"]
    )
    ours = seconds(partial(uq.Slicing(2000).run, study.model, study.inputs)) / 2000
    plain = seconds(partial(uq.Slicing(100).run, hidden, study.inputs)) / 100
    yield Row(
        "A slice of the study rts24, the mean of 2,000",
        duration(ours),
        f"without slopes: {duration(plain)}",
        f"{plain / ours:.1f}x",
    )
    elapsed, gigabytes = in_new_process(
        _FIRST_RUN.format(case=str(matpower_path("case_ACTIVSg2000")))
    )
    yield Row(
        "`uqgrid init` and `uqgrid run` on ACTIVSg2000 with its contingency table",
        duration(elapsed),
        figure=f"{gigabytes:.2f} GB",
        target="300 s",
        met=elapsed <= 300,
    )
