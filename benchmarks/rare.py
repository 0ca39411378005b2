"""Rare failures: the estimators' statistics over many seeds, their cost, and large grids."""

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.stats import norm

import uqgrid as uq
from benchmarks._harness import Row, duration, in_new_process, matpower_path, seconds
from tests.polytopes import known, limit_states, lognormal_tail, near_copies, standard

SEEDS, SAMPLES = 100, 1000
# The relative error of the published polytopes' probabilities: four digits, from four million
# ALOE samples. The degenerate polytope's near copies add a few parts in ten million.
REFERENCE_ERROR = {"polygon": 1e-6, "degenerate": 1e-6, "Iceland": 5.4e-4, "Polish": 1.2e-4}

_LARGE = """
import numpy as np, uqgrid as uq
from benchmarks.rare import secured
grid = uq.read_grid({path!r})
model = {model}
load = uq.RandomVariable("normal", mean=grid.loads, std={std} * abs(grid.loads))
found = uq.MirrorDescentIS(tolerance=0.01).run(model, {{"load": load}})
assert found.relative_error <= 0.01 and 0 < found.value < 0.1, found
"""


def rows() -> Iterator[Row]:
    yield from _statistics()
    yield from _near_copies()
    yield from _subset_statistics()
    yield from _bounds()
    yield from _cost_of_one_per_cent()
    yield from _texas()
    yield from _large_grids()


def _repeat(analysis: Any, model: Any, inputs: Any, truth: float, seeds: int) -> tuple[Any, float]:
    """The estimates as multiples of the truth, and the share of intervals that cover it."""
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        found = [analysis.run(model, inputs, seed=seed) for seed in range(seeds)]
    covered = float(np.mean([truth in each.interval for each in found]))
    return np.array([each.value for each in found]) / truth, covered


def _rms(ratios: Any) -> float:
    return float(np.sqrt(np.mean((ratios - 1) ** 2)))


def _scatter(ratios: Any, covered: float, reference_error: float = 0.0) -> tuple[str, str, bool]:
    """The error and the coverage in words, the bias, and whether that is within sampling error."""
    bias = ratios.mean() - 1
    error = np.hypot(ratios.std(ddof=1) / np.sqrt(len(ratios)), reference_error)
    return (
        f"RMS error {_rms(ratios):.2%}, coverage {covered:.1%}",
        f"bias {bias:+.2%}, or {abs(bias) / error:.1f} s.e.",
        bool(abs(bias) < 3 * error),
    )


def _statistics() -> Iterator[Row]:
    for name, (model, truth) in known().items():
        # The degenerate polytope is slow to set up, and mirror descent hardly errs on it.
        problem = model, standard(model), truth, SEEDS // 4 if name == "degenerate" else SEEDS
        aloe, aloe_covered = _repeat(uq.ALOE(SAMPLES), *problem)
        peer = f"ALOE: {_rms(aloe):.2%}, {aloe_covered:.1%}"
        most, target = {
            "degenerate": (0.02, "2 %"),
            "Iceland": (_rms(aloe) / 1.5, "ALOE's / 1.5"),
        }.get(name, (1.15 * _rms(aloe), "1.15 ALOE's"))
        for objective in ("variance", "kl"):
            ratios, covered = _repeat(uq.MirrorDescentIS(SAMPLES, objective), *problem)
            ours, bias, unbiased = _scatter(ratios, covered, REFERENCE_ERROR[name])
            met = unbiased and _rms(ratios) <= most and min(covered, aloe_covered) >= 0.9
            task = f"Mirror descent ({objective}), {name}, {SAMPLES:,} samples"
            yield Row(task, ours, peer, bias, f"{target}, 90 %, 3 s.e.", met)


def _near_copies() -> Iterator[Row]:
    bundles = (300, 10, 0.003, 4.0), (300, 3, 0.02, 3.0), (20, 5, 0.002, 3.0)
    for count, size, angle, tau in bundles:
        model, truth = near_copies(count, size, angle, tau)
        (ratios, covered), (aloe, aloe_covered) = (
            _repeat(sampler(SAMPLES), model, standard(model), truth, 2 * SEEDS)
            for sampler in (uq.MirrorDescentIS, uq.ALOE)
        )
        yield Row(
            f"Mirror descent, {count} near copies in {size} dimensions, {SAMPLES:,} samples",
            _scatter(ratios, covered)[0],
            f"ALOE: {_rms(aloe):.2%}, {aloe_covered:.1%}",
            target="92 % for both",
            met=min(covered, aloe_covered) >= 0.92,
        )


def _texas() -> Iterator[Row]:
    grid = uq.read_grid(matpower_path("case_ACTIVSg2000"))
    load = {"load": uq.RandomVariable("lognormal", mean=grid.loads, std=0.1 * grid.loads)}

    def timed(analysis: Any, inputs: Any = load) -> tuple[Any, float]:
        start = time.process_time()
        return analysis.run(uq.DCLimitsModel(grid), inputs), time.process_time() - start

    def shown(found: Any, took: float) -> str:
        return f"{found.value:.3g} to {found.relative_error:.1%} in {duration(took)}"

    timed(uq.MirrorDescentIS(100))
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        ours, peer = timed(uq.MirrorDescentIS(tolerance=0.024)), timed(uq.SubsetSimulation())
    task = "case_ACTIVSg2000, lognormal loads with 10 % error"
    yield Row(
        f"{task}, dispatch included",
        shown(*ours),
        f"subset simulation: {shown(*peer)}",
        f"{peer[1] / ours[1]:.3g}x in time",
        "2.4 % in a fifth of its time",
        ours[0].relative_error <= 0.024 and ours[1] <= peer[1] / 5,
    )
    (found, took), faces = timed(uq.MirrorDescentIS()), uq.DCLimitsModel(grid).faces()
    rows, names = faces.A["load"], np.array(faces.names)
    margin, exact = faces.b - rows @ grid.loads, 0.0
    for name in list(found.limit_probabilities)[:8]:
        face = min(np.flatnonzero(names == name), key=margin.__getitem__)
        # Loads that hardly move this limit count with their means.
        felt = np.abs(rows[face] * grid.loads) > 0.003 * np.linalg.norm(rows[face] * grid.loads)
        limit = margin[face] + rows[face, felt] @ grid.loads[felt]
        exact += lognormal_tail(rows[face, felt], limit, grid.loads[felt], 0.1)
    off = abs(found.value - exact) / found.std_error
    yield Row(
        f"{task}, 10,000 samples",
        shown(found, took),
        f"the eight likeliest limits by Fourier inversion, added up: {exact:.3g}",
        f"{off:.1f} s.e. apart",
        "3 s.e.",
        bool(off < 3),
    )
    unsure = uq.PBox("lognormal", mean=uq.Interval.around(grid.loads, 0.01), std=0.1 * grid.loads)
    bounds, took = timed(uq.FailureBounds(uq.MirrorDescentIS(tolerance=0.024)), {"load": unsure})
    yield Row(
        f"{task}, bounds for {len(grid.loads):,} means within 1 %",
        f"{bounds.probability:.2g} in {duration(took)}",
    )


def _subset_statistics() -> Iterator[Row]:
    for name, problem in limit_states().items():
        ours, bias, unbiased = _scatter(*_repeat(uq.SubsetSimulation(2000), *problem, SEEDS))
        yield Row(f"Subset simulation, {name}, 2,000 a level", ours, "", bias, "3 s.e.", unbiased)


def _bounds() -> Iterator[Row]:
    x = uq.PBox("normal", mean=uq.Interval([-1, -1], [1, 1]), std=uq.Interval([1, 1], [2, 2]))
    exact = norm.sf([11 / np.sqrt(2), 7 / np.sqrt(8)])
    for estimator in uq.MirrorDescentIS(), uq.SubsetSimulation(10_000_000, tolerance=0.015):
        found = uq.FailureBounds(estimator).run(uq.PolytopeModel([[-1, -1]], [9]), {"x": x})
        off = np.abs(np.array([*found.probability]) / exact - 1).max()
        yield Row(
            f"Bounds on P(X + Y < -9), {type(estimator).__name__}",
            f"{found.probability:.4g}",
            f"exact: {uq.Interval(*exact):.4g}",
            f"{off:.1%} off",
            "5 %",
            bool(off < 0.05),
        )
    t = np.linspace(0, 12, 100_001)
    exact = norm.sf(np.quantile(5 - np.sin(t) - 0.1 * t, [1, 0]))
    model = uq.FunctionModel(lambda z, t: z - 5 + np.sin(t) + 0.1 * t)
    inputs = {"z": uq.RandomVariable("normal", mean=0, std=1), "t": uq.Interval(0, 12)}
    for method in uq.FORM(), uq.LineSampling(), uq.SubsetSimulation(tolerance=0.03):
        found = uq.FailureBounds(method).run(model, inputs)
        off = np.abs(np.array([*found.probability]) / exact - 1).max()
        yield Row(
            f"Bounds over a wave with two peaks, {type(method).__name__}",
            f"{found.probability:.3g}, {found.evaluations:,} evaluations",
            f"exact: {uq.Interval(*exact):.3g}",
            f"{off:.1%} off",
            "10 %",
            bool(off < 0.1),
        )


def _openturns(model: Any, name: str, variable: Any) -> Callable[[int], tuple[float, int]]:
    """OpenTURNS's subset sampling of the same batched model, with 10,000 samples a level."""
    import openturns as ot

    mean, std = variable.normal_moments()
    function = ot.PythonFunction(
        len(mean), 1, func_sample=lambda x: model(**{name: np.asarray(x)})["violation"][:, None]
    )
    law = ot.RandomVector(ot.Normal(mean, np.broadcast_to(std, len(mean)).tolist()))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, law), ot.Greater(), 0.0)

    def once(seed: int) -> tuple[float, int]:
        ot.RandomGenerator.SetSeed(seed)
        sampler = ot.SubsetSampling(event, 2.0, 0.1)
        sampler.setBlockSize(1000)
        sampler.setMaximumOuterSampling(10)
        sampler.run()
        return sampler.getResult().getProbabilityEstimate(), 10_000 * sampler.getStepsNumber()

    return once


def _scaled_cost(once: Callable[[int], tuple[float, int]], truth: float) -> tuple[float, float]:
    """Evaluations and seconds for a 1 % error, from the error that 40 seeds really make."""
    start = time.process_time()
    values, counts = np.array([once(seed) for seed in range(40)]).T
    growth = (_rms(values / truth) / 0.01) ** 2
    return counts.mean() * growth, (time.process_time() - start) / 40 * growth


def _cost_of_one_per_cent() -> Iterator[Row]:
    grid, iceland = uq.read_grid("rts24"), known()["Iceland"][0]
    load = uq.RandomVariable("normal", mean=grid.loads, std=0.1 * grid.loads)
    outages = uq.DCLimitsModel(grid, contingencies=True, emergency_rating="rateC")
    problems = {"Iceland": (iceland, standard(iceland)), "RTS-24 N-1": (outages, {"load": load})}
    for name, problem in problems.items():
        yield from _costs(name, *problem)


def _costs(name: str, model: Any, inputs: Any) -> Iterator[Row]:
    truth = uq.MirrorDescentIS(500_000).run(model, inputs).value

    def ours(analysis: Any) -> Callable[[int], tuple[float, int]]:
        def once(seed: int) -> tuple[float, int]:
            found = analysis.run(model, inputs, seed=seed)
            return found.value, found.evaluations

        return once

    def to_tolerance(analysis: Any) -> tuple[float, float]:
        start = time.process_time()
        counts = [ours(analysis)(seed)[1] for seed in range(40)]
        return float(np.mean(counts)), (time.process_time() - start) / 40

    def shown(cost: tuple[float, float]) -> str:
        took = duration(cost[1]) if cost[1] < 1000 else f"{cost[1]:,.0f} s"
        return f"{cost[0]:,.0f} evaluations, {took}"

    needed = (1 - truth) / truth / 0.01**2
    each = seconds(lambda: uq.MonteCarlo(100_000, keep=()).run(model, inputs), 2) / 100_000
    descent = to_tolerance(uq.MirrorDescentIS(tolerance=0.01))
    subset = _scaled_cost(ours(uq.SubsetSimulation(10_000)), truth)
    openturns = _scaled_cost(_openturns(model, *next(iter(inputs.items()))), truth)
    pairs = [
        ("mirror descent", descent, "Monte Carlo, scaled up", (needed, needed * each)),
        ("mirror descent", descent, "ALOE", to_tolerance(uq.ALOE(tolerance=0.01))),
        ("mirror descent", descent, "OpenTURNS, scaled up", openturns),
        ("subset simulation, scaled up", subset, "OpenTURNS, scaled up", openturns),
    ]
    for method, cost, peer, other in pairs:
        ratios = [f"{r:,.0f}" if r >= 100 else f"{r:.3g}" for r in np.divide(other, cost)]
        yield Row(
            f"{name} (P = {truth:.2g}) to a 1 % error, {method}",
            shown(cost),
            f"{peer}: {shown(other)}",
            f"{ratios[0]}x in evaluations, {ratios[1]}x in time",
        )


def secured(grid: uq.Grid, spare: float) -> uq.Grid:
    """The grid with ratings that every single outage keeps to, by 20 % and ``spare`` MW."""
    from uqgrid.grid.dc import DCNetwork, DCOutages

    flow, outages = uq.grid.dc_power_flow(grid), DCOutages(DCNetwork(grid))
    before, worst = np.r_[flow.flows, flow.generation], np.abs(flow.flows)
    for lines in np.array_split(np.arange(len(worst)), len(worst) // 128 + 1):
        for group in outages.groups():
            change = (outages.factors(lines, group) * before[group.sources]).sum(axis=2)
            after = np.fmax.reduce(np.abs(before[lines, None] + change), axis=1)
            worst[lines] = np.fmax(worst[lines], after)
    return grid.with_ratings(1.2 * worst + spare)


def _large_grids() -> Iterator[Row]:
    # At their own ratings these cases fail almost surely, which is the easy question.
    angles = 'uq.DCLimitsModel(grid, ["angle"], {}, "case", "slack")'
    outages = 'uq.DCLimitsModel(secured(grid, {}), dispatch="case", contingencies=True)'
    cases = [
        ("case3120sp", "angle limits", angles.format(0.33), 0.25, 3.0, None),
        ("case3120sp", "N-1, ratings made secure first", outages.format(10), 0.05, None, None),
        ("case9241pegase", "angle limits", angles.format(0.85), 0.25, None, 2.0),
        ("case9241pegase", "N-1, ratings made secure first", outages.format(100), 0.05, None, 2.0),
    ]
    for case, what, model, std, most_seconds, most_memory in cases:
        code = _LARGE.format(path=str(matpower_path(case)), model=model, std=std)
        if "secured" not in model:
            code = code.replace("from benchmarks.rare import secured\n", "")
        took, memory = in_new_process(code)
        task = f"{case}, {what}: from Python's start to a 1 % estimate"
        ours = f"{duration(took)}, {memory:.2f} GB"
        if most_seconds:
            peer, figure = "the paper: under 2 minutes", ""
            yield Row(task, ours, peer, figure, f"{most_seconds:g} s", took <= most_seconds)
        elif most_memory:
            yield Row(task, ours, target=f"{most_memory:g} GB", met=memory < most_memory)
        else:
            yield Row(task, ours)
