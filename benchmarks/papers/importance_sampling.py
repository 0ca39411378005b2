"""Lukashevich and Maximov's polytopes and grids."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

import uqgrid as uq
from benchmarks._harness import duration, matpower_path
from benchmarks.papers import Finding
from tests.polytopes import known, standard

TITLE = "Lukashevich and Maximov: adaptive importance sampling for power grid reliability"
RUNS = 100


def _ratios(analysis: Any, model: Any, truth: float) -> Any:
    inputs = standard(model)
    return np.array([analysis.run(model, inputs, seed=s).value for s in range(RUNS)]) / truth


def _errors(model: Any, truth: float, samples: int) -> str:
    samplers = {
        "ALOE": uq.ALOE(samples),
        "variance": uq.MirrorDescentIS(samples),
        "KL": uq.MirrorDescentIS(samples, "kl"),
    }
    errors = {name: _ratios(sampler, model, truth) - 1 for name, sampler in samplers.items()}
    return ", ".join(f"{name} {np.sqrt(np.mean(e**2)):.1%}" for name, e in errors.items())


def _angles(case: str, limit: float) -> tuple[Any, float]:
    start = time.process_time()
    grid = uq.read_grid(matpower_path(case))
    model = uq.DCLimitsModel(grid, ["angle"], limit, dispatch="case", balance="slack")
    load = uq.RandomVariable("normal", mean=grid.loads, std=0.25 * abs(grid.loads))
    found = uq.MirrorDescentIS(tolerance=0.01).run(model, {"load": load})
    return found, time.process_time() - start


def findings() -> Iterator[Finding]:
    problems = known()
    polygon = problems["polygon"][0]
    yield Finding(
        "Regular polygon, 360 faces at 6 standard deviations",
        "exp(-18) = 1.52e-8 in the limit",
        repr(uq.MirrorDescentIS(100_000).run(polygon, standard(polygon)).probability),
        "The caption of the paper's Fig. 3 gives Phi(-6), which is one face's probability.",
    )
    yield Finding(
        f"The polygon's RMS error, {RUNS} runs of 1,000 samples",
        "mirror descent is slightly better than ALOE (Fig. 3)",
        _errors(*problems["polygon"], 1000),
        "By symmetry ALOE's weights are already the best. Only stratification can gain here.",
    )
    yield Finding(
        f"The degenerate polytope's RMS error, {RUNS} runs of 1,000 samples",
        "ALOE neglects the lone face, and mirror descent does better (Fig. 4)",
        _errors(*problems["degenerate"], 1000),
        "Agrees. Here the gain comes from starting weights that allow for overlap.",
    )
    for name, paper in ("Iceland", "1.1e-2"), ("Polish", "3.4e-2"):
        model, truth = problems[name]
        yield Finding(
            f"{name} grid, angles within pi/4, on the published faces",
            f"{paper} (Table III)",
            repr(uq.MirrorDescentIS(100_000).run(model, standard(model)).probability),
        )
        yield Finding(
            f"{name} grid's RMS error, {RUNS} runs of 200 samples",
            "mirror descent is below ALOE, or for KL on the Polish grid about level (Table III)",
            _errors(model, truth, 200),
        )
    yield Finding(
        "IEEE 57, angles within pi/3, built from the case file",
        "8.4e-2 (Table III)",
        f"{_angles('case57', np.pi / 3)[0].value:.1e}",
        "Cannot be reproduced. Ours has MATPOWER's case, angles in radians and loads with a "
        "standard deviation of 25 %; the paper varies the generators.",
    )
    found, took = _angles("case3120sp", np.pi / 4)
    yield Finding(
        "Polish 3120sp, angles within pi/4, built from the case file",
        "3.4e-2 (Table III), in under two minutes",
        f"{found.value:.1e}, in {duration(took)}",
        "The probability cannot be reproduced, as for IEEE 57. The nearest limit is "
        f"{found.face_distances[0]:.0f} standard deviations away.",
    )
