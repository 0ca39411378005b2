"""Contingency lists, slopes and proofs of the LODF risk model."""

import warnings
from collections.abc import Iterator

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
    speedup,
)
from benchmarks.lodf import noisy_loads

_PAIRS = """
import uqgrid as uq
from benchmarks.lodf import noisy_loads
grid = uq.read_grid({case!r}).with_failure_rates(0.5, per="year")
model = uq.LODFRiskModel(grid, contingencies=uq.Contingencies(order=2))
x = {{"load": noisy_loads(grid, {samples})}}
assert (model.evaluate_outputs(x, ["risk"])["risk"] > 0).all()
"""


def _at_most(task: str, ours: float, other: float, name: str, most: float) -> Row:
    ratio = ours / other
    peer = f"{name}: {duration(other)}"
    return Row(task, duration(ours), peer, f"{ratio:.2f} times", f"{most:g} times", ratio <= most)


def _listed(grid: uq.Grid) -> Row:
    """Each repeat makes a new model, so the times include setting it up."""
    events = uq.read_contingencies(matpower_path("contab_ACTIVSg2000"), grid)
    listed = uq.Contingencies(branches=False, listed=[e.replace(rate=1e-5) for e in events])
    loads = noisy_loads(grid, 1000)

    def time(chosen: uq.Contingencies) -> float:
        return seconds(lambda: uq.LODFRiskModel(grid, contingencies=chosen)(load=loads), 3)

    task = f"ACTIVSg2000 with its {len(events):,} listed contingencies, 1,000 samples"
    return _at_most(task, time(listed), time(uq.Contingencies()), "its branches", 1.5)


def _pairs(small: uq.Grid) -> Iterator[Row]:
    loads, pairs = noisy_loads(small, 1000), uq.Contingencies(order=2)
    ours = seconds(lambda: uq.LODFRiskModel(small, contingencies=pairs)(load=loads), 2) / 1000
    task = "Order 2 per sample, IEEE 118, 1,000 samples"
    yield speedup(task, ours, rundcopf_seconds(small), "rundcopf", 10)
    for samples in (1, 200):
        code = _PAIRS.format(case=str(pglib_path("1354_pegase")), samples=samples)
        elapsed, peak = in_new_process(code)
        task = f"Order 2, 1354_pegase (2 million pairs), {samples} in a batch, whole process"
        yield Row(task, duration(elapsed), "", f"{peak:.2f} GB", "4 GB", peak < 4)


def _gradient(name: str, grid: uq.Grid, samples: int, **fields: object) -> Row:
    model, x = uq.LODFRiskModel(grid, **fields), {"load": noisy_loads(grid, samples, 0.02)}
    value = seconds(lambda: model.evaluate_outputs(x, ["risk"]), 10)
    task = f"Slopes in every input, {name}, {samples} samples"
    return _at_most(task, seconds(lambda: model.gradient(x), 10), value, "`risk` alone", 4)


def _proof(name: str, grid: uq.Grid) -> Row:
    """At the least-cost schedule, with loads within 2 % and failure rates within 20 %."""
    gen = grid.gen.copy()
    gen[:, 1] = uq.grid.dc_opf(grid).generation
    model = uq.LODFRiskModel(grid.replace(gen=gen), dispatch="case")
    spans = {"load": (grid.loads, 0.02), "failure_rate": (np.asarray(grid.failure_rates), 0.2)}
    lower, upper = ({k: v + side * w * abs(v) for k, (v, w) in spans.items()} for side in (-1, 1))
    box = {key: uq.Interval(lower[key], upper[key]) for key in spans}
    found = uq.Slicing(1).run(model, box)
    ratio = float((found.proven_upper - found.proven_lower)[0] / (found.upper - found.lower)[0])
    ours = duration(seconds(lambda: model.enclose_output(lower, upper), 2))
    return Row(f"Proven over attained range, {name}", ours, "", f"{ratio:.3f}", "1.1", ratio <= 1.1)


def rows() -> Iterator[Row]:
    cases = {
        "IEEE 118": "ieee118",
        "1354_pegase": pglib_path("1354_pegase"),
        "ACTIVSg2000": matpower_path("case_ACTIVSg2000"),
    }
    grids = {"RTS-24": uq.read_grid("rts24").scaled(rating=0.7)} | {
        name: uq.read_grid(case).with_failure_rates(0.5, per="year") for name, case in cases.items()
    }
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        texas = grids["ACTIVSg2000"].with_generator_failure_rates(1e-4)
        found = [_listed(texas), *_pairs(grids["IEEE 118"])]
        found += [_gradient(name, grid, 32) for name, grid in grids.items()]
        units = uq.Contingencies(generators=True)
        name = "ACTIVSg2000 with generators at the schedule"
        found.append(_gradient(name, texas, 32, contingencies=units, dispatch="case"))
        found.append(
            _gradient("IEEE 118, order 2", grids["IEEE 118"], 32, contingencies={"order": 2})
        )
        found += [_proof(name, grid) for name, grid in grids.items()]
    yield from found
