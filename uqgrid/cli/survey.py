"""What a grid has and lacks, and whether a study's model evaluates."""

import time
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError
from uqgrid.analyses import Run
from uqgrid.grid import Grid, find_segments
from uqgrid.grid.dc import DCNetwork
from uqgrid.models import declared_outputs
from uqgrid.study import Study


@dataclass(frozen=True)
class GridSurvey:
    """Counts of a grid's in-service branches, and what stands in the way of a study.

    Attributes:
        cost_problem: Why the costs cannot be used; empty if they can.
    """

    live: int
    rated: int
    bridges: int
    islands: int
    cost_problem: str


def survey(grid: Grid) -> GridSurvey:
    """Raises GridError for a grid that has no DC model."""
    network = DCNetwork(grid)
    try:
        find_segments(grid)
        cost_problem = ""
    except GridError as error:
        cost_problem = "the case has no generator costs." if grid.gencost is None else str(error)
    return GridSurvey(
        live=len(network.live),
        rated=int(np.isfinite(grid.ratings[network.live]).sum()),
        bridges=len(network.bridges),
        islands=len(set(network.island[grid.bus_in_service].tolist())),
        cost_problem=cost_problem,
    )


def size_of(grid: Grid) -> str:
    return (
        f"{len(grid.bus):,} buses, {len(grid.branch):,} branches, {len(grid.gen):,} generators, "
        f"{grid.loads.sum():,.6g} MW of load"
    )


def seconds_per_sample(study: Study) -> float:
    """The time of an evaluation, from batches that grow until one is slow or large."""
    run = Run(study.model, study.inputs, seed=study.seed)
    rng, rows = run.rng(), 1
    while True:
        x = run.space.central(rng.random((rows, int(run.space.random.sum()))))
        began = time.perf_counter()
        run.evaluate(x, outputs=())
        if (seconds := time.perf_counter() - began) > 2 or rows * (run.space.size + 100) > 2**18:
            return seconds / rows
        rows *= 4


def try_model(study: Study) -> tuple[dict[str, Floats], list[str]]:
    """The model's outputs with each input at its median, and the alerts that they raise."""
    run = Run(study.model, study.inputs, seed=study.seed)
    outputs = run.evaluate(run.space.central(np.full((1, int(run.space.random.sum())), 0.5)))
    specs = declared_outputs(study.model).items()
    alerts = [spec.alert for name, spec in specs if spec.alert and np.any(outputs[name] > 0)]
    return {name: values[0] for name, values in outputs.items()}, alerts
