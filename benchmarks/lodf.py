"""The LODF risk model and slicing, against PYPOWER's DC-OPF alone and against lightsim2grid."""

from collections.abc import Iterator
from typing import Any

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
_COMPILING = """
import os, sys, tempfile, warnings
folder = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = folder.name
if not {numba}:
    sys.modules["numba"] = None
import uqgrid as uq
from benchmarks.lodf import noisy_loads
warnings.simplefilter("ignore", uq.UQGridWarning)
grid = uq.read_grid({case!r}).with_failure_rates(0.5, per="year")
model, loads = uq.LODFRiskModel(grid), noisy_loads(grid, 2000)
for _ in range(10):
    model(load=loads)
"""


def noisy_loads(grid: uq.Grid, samples: int, spread: float = 0.05) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal((samples, len(grid.loads)))
    return np.asarray(grid.loads * (1 + spread * noise))


def _per_sample(name: str, grid: uq.Grid, samples: int, target: int, alone: bool = False) -> Row:
    """Each repeat makes a new model, so the time includes setting it up."""
    x, rated = {"load": noisy_loads(grid, samples)}, grid.with_failure_rates(0.5, per="year")

    def work() -> object:
        model = uq.LODFRiskModel(rated)
        return model.evaluate_outputs(x, ["risk"]) if alone else model(**x)

    outputs = "`risk` alone" if alone else "all outputs"
    task = f"LODF risk per sample, {name}, {samples:,} samples, {outputs}"
    return speedup(task, seconds(work, 5) / samples, rundcopf_seconds(grid), "rundcopf", target)


def _by_lightsim2grid(grid: uq.Grid, loads: np.ndarray, chance: float) -> np.ndarray:
    """The risk at the case's schedule, over the outages that split nothing."""
    from lightsim2grid.network import init_from_matpower

    peer = init_from_matpower(grid.to_ppc())
    peer.dc_pf(np.ones(len(grid.bus), complex), 1, 1e-8)
    flows = np.r_[peer.get_line_res1_full()[0], peer.get_trafo_res1_full()[0]]
    ptdf, lodf = peer.get_ptdf(), peer.get_lodf()
    whole = np.flatnonzero(np.isfinite(lodf).all(axis=0))
    # It lists lines before transformers.
    ratings = grid.ratings[np.argsort(grid.branch[:, 8:10].any(axis=1), kind="stable")]
    factors = np.ascontiguousarray(lodf[:, whole] / ratings[:, None])
    shares = ptdf[:, grid.gen_bus_rows] @ grid.gen[:, 8] / grid.gen[:, 8].sum()
    response = shares[:, None] - ptdf[:, grid.load_rows]
    lack = grid.loads.sum() + grid.bus[:, 4].sum() - grid.gen[:, 1].sum()
    risks, loadings = [], np.empty(factors.shape)
    for before in flows + lack * shares + (loads - grid.loads) @ response.T:
        np.multiply(factors, before[whole], out=loadings)
        loadings += (before / ratings)[:, None]
        np.abs(loadings, out=loadings)
        risks.append(chance * 10 * (loadings[loadings > 0.9] - 0.9).sum())
    return np.array(risks)


def _against_lightsim2grid() -> Iterator[Row]:
    grid = uq.read_grid(pglib_path("1354_pegase")).with_failure_rates(0.5, per="year")
    gen = grid.gen.copy()
    gen[:, 1] = uq.grid.dc_opf(grid).generation
    grid, x, rate = grid.replace(gen=gen), {"load": noisy_loads(grid, 200)}, 0.5 / 8760
    chance = np.expm1(rate) * np.exp(-rate * len(grid.branch))
    by_outage = uq.LODFRiskModel(grid, dispatch="case")(**x)["contingency_risk"]
    expected = np.delete(by_outage, uq.grid.bridges(grid), axis=1).sum(axis=1)
    np.testing.assert_allclose(_by_lightsim2grid(grid, x["load"][:3], chance), expected[:3])
    peer = seconds(lambda: _by_lightsim2grid(grid, x["load"], chance), 2)
    for dispatch, words in (("case", "at the schedule"), ("opf", "with a DC-OPF each")):

        def work(dispatch: Any = dispatch) -> object:
            return uq.LODFRiskModel(grid, dispatch=dispatch).evaluate_outputs(x, ["risk"])

        task = f"LODF risk, 1354_pegase, 200 samples {words}"
        yield speedup(task, seconds(work, 5), peer, "lightsim2grid at the schedule", 5)


def _compiling() -> Row:
    case = str(pglib_path("1354_pegase"))
    ours, plain = (in_new_process(_COMPILING.format(case=case, numba=k))[0] for k in (True, False))
    task = "LODF risk, 1354_pegase, 20,000 samples, whole process with compiling"
    return speedup(task, ours, plain, "without Numba", 2)


def _memory(name: str, case: str, rating: float, samples: int, limit: int) -> Row:
    elapsed, peak = in_new_process(_MONTE_CARLO.format(case=case, rating=rating, samples=samples))
    task = f"Monte Carlo of LODF risk, {name}, {samples:,} samples, whole process"
    return Row(task, duration(elapsed), "", f"{peak:.2f} GB", f"{limit} GB", peak < limit)


def rows() -> Iterator[Row]:
    yield _per_sample("RTS-24", uq.read_grid("rts24").scaled(rating=0.7), 100_000, 20_000)
    yield _per_sample("RTS-24", uq.read_grid("rts24").scaled(rating=0.7), 100_000, 100_000, True)
    yield _per_sample("IEEE 118", uq.read_grid("ieee118"), 20_000, 2_000)
    yield _per_sample("1354_pegase", uq.read_grid(pglib_path("1354_pegase")), 2_000, 300)
    yield from _against_lightsim2grid()
    yield _compiling()
    study = uq.bundled_study("rts24")
    slicing = seconds(lambda: uq.Slicing(100).run(study.model, study.inputs), 3)
    yield within_solves("Slicing of `rts24`, 100 slices", slicing, 75)
    yield _memory("RTS-24", "rts24", 0.7, 1_000_000, 2)
    yield _memory("9241_pegase", str(pglib_path("9241_pegase")), 1, 1_000, 4)
