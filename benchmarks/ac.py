"""AC risk, the cascading index and the graph metrics, against PYPOWER and brute force."""

import warnings
from collections.abc import Iterator

import numpy as np

import uqgrid as uq
from benchmarks._harness import Row, duration, matpower_path, rundcopf_seconds, seconds, speedup


def rows() -> Iterator[Row]:
    yield _ac_risk()
    yield from _slices()
    yield from _texas()
    grid = uq.read_grid("ieee118")
    yield from _cascading_index(grid)
    yield from _metrics(grid)


def _pypower_n_minus_1(grid: uq.Grid) -> None:
    """One AC optimal power flow, and an AC power flow for each outage."""
    from pypower.api import ppoption, runopf, runpf

    options = ppoption(VERBOSE=0, OUT_ALL=0, OPF_FLOW_LIM=1)
    with warnings.catch_warnings(action="ignore"):
        solved = runopf(grid.to_ppc(), options)
        if not solved["success"]:
            raise RuntimeError(f"PYPOWER did not solve {grid.name}.")
        state = {key: solved[key] for key in ("version", "baseMVA", "bus", "gen")}
        bridges = uq.grid.bridges(grid)
        for outage in range(len(grid.branch)):
            branch = grid.branch.copy()
            # PYPOWER has no islanding. A bridge stays in, which can only make it quicker.
            branch[outage, 10] = outage in bridges
            runpf({**state, "branch": branch}, options)


def _per_sample(model: uq.Model, study: uq.Study, samples: int, repeats: int = 3) -> float:
    """Seconds per sample of a Monte Carlo run of a fresh copy of the model, setting up included."""

    def run() -> None:
        with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
            uq.MonteCarlo(samples).run(model.replace(), study.inputs)

    return seconds(run, repeats) / samples


def _ac_risk() -> Row:
    study = uq.bundled_study("rts24-ac")
    peer = seconds(lambda: _pypower_n_minus_1(study.model.grid), 3)
    ours = _per_sample(study.model, study, 1000)
    return speedup("AC risk on RTS-24, per sample", ours, peer, "runopf and 38 runpf", 500)


def _slices() -> Iterator[Row]:
    study, found = uq.bundled_study("rts24-ac"), {}

    def search(name: str, optimizer: uq.Optimizer, slices: int) -> None:
        with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
            found[name] = uq.Slicing(slices, optimizer).run(study.model, study.inputs, seed=1)

    theirs = seconds(lambda: search("genetic", uq.GeneticAlgorithm(), 4)) / 4
    ours = seconds(lambda: search("slopes", uq.GradientSearch(40), 4)) / 4
    widths = {name: result.upper - result.lower for name, result in found.items()}
    share = (widths["slopes"] / widths["genetic"]).min()
    yield Row(
        "An AC slice of RTS-24 from 40 evaluations, the worst of four",
        duration(ours),
        f"genetic search, {found['genetic'].evaluations // 4:,} evaluations: {duration(theirs)}",
        f"{100 * share:.1f} % of its range",
        "97 %",
        share >= 0.97,
    )
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        whole = seconds(study.run)
    yield Row("The study rts24-ac, with both p-boxes", duration(whole), "", "", "60 s", whole <= 60)


def _texas() -> Iterator[Row]:
    from pypower.api import ppoption, runpf

    grid = uq.read_grid(matpower_path("case_ACTIVSg2000")).with_failure_rates(1e-5)
    model, x = uq.ACRiskModel(grid, dispatch="case"), {"load": 1.01 * grid.loads}
    with warnings.catch_warnings(action="ignore"):
        flow = seconds(lambda: runpf(grid.to_ppc(), ppoption(VERBOSE=0, OUT_ALL=0)), 2)
        ours, slopes = seconds(lambda: model(**x)), seconds(lambda: model.gradient(x))
    peer = flow * len(grid.branch)
    yield Row(
        "AC risk on ACTIVSg2000 at its own schedule, per sample",
        duration(ours),
        f"one runpf, times 3,206 outages: {duration(peer)}",
        f"{peer / ours:.0f}x",
    )
    yield Row("Its slopes in all inputs", duration(slopes), "", f"{slopes / ours:.1f} samples")


def _cascading_index(grid: uq.Grid) -> Iterator[Row]:
    study = uq.bundled_study("ieee118-ranking")
    ours, peer = _per_sample(study.model, study, 2000, 10), rundcopf_seconds(grid)
    yield speedup("DC cascading index on IEEE 118, per sample", ours, peer, "rundcopf", 1000)
    ours = _per_sample(uq.CEIModel(grid, "ac"), study, 100, 1)
    peer = seconds(lambda: _pypower_n_minus_1(grid))
    yield Row(
        "AC cascading index on IEEE 118, per sample",
        duration(ours),
        f"runopf and 186 runpf: {duration(peer)}",
        f"{peer / ours:.0f}x",
    )


def _metrics(grid: uq.Grid) -> Iterator[Row]:
    ratings = grid.ratings * np.random.default_rng(0).uniform(0.98, 1.02, (2000, len(grid.branch)))
    model = uq.VulnerabilityModel(grid, "efficiency")
    one = seconds(lambda: model.replace()(), 5)
    many = seconds(lambda: model.replace()(rating=ratings), 5)
    yield Row(
        "Efficiency on IEEE 118, 2,000 samples of ratings, which it does not read",
        duration(many),
        f"one sample: {duration(one)}",
        f"{many / one:.2f} samples",
        "under 2 samples",
        many < 2 * one,
    )
    model = uq.VulnerabilityModel(grid, "betweenness")
    ours = seconds(lambda: model(rating=ratings), 3) / len(ratings)
    yield Row("Betweenness on IEEE 118, per sample of ratings", duration(ours))
