"""``uqgrid check``: what a grid or a study holds, and what it lacks."""

import argparse
import textwrap
from pathlib import Path

import numpy as np

from uqgrid._core.arrays import short
from uqgrid._core.errors import InputError, choices, listing
from uqgrid._core.resources import seconds_in_words
from uqgrid._core.text import aligned
from uqgrid.analyses import MonteCarlo, Workload, workload_of
from uqgrid.analyses.execution import LONG, SLOW
from uqgrid.cli.console import Console
from uqgrid.cli.sources import StudySource, is_study, open_grid, open_study, quoted, with_ending
from uqgrid.cli.survey import seconds_per_sample, size_of, survey, try_model
from uqgrid.grid import BUNDLED, HOURS_PER_YEAR, Grid
from uqgrid.grid import columns as col
from uqgrid.inputs import Input
from uqgrid.models import declared_inputs, declared_outputs, name_of
from uqgrid.study import Study, bundled_files, start_run, suspect_units


def main(arguments: argparse.Namespace, console: Console) -> None:
    target = arguments.target
    if is_study(target):
        _check_study(open_study(target), console)
        return
    if not (
        target in BUNDLED or Path(target).suffix or Path(target).exists() or with_ending(target)
    ):
        known = dict.fromkeys([*bundled_files(), *BUNDLED])
        raise InputError(f"there is no grid or study {target!r}. {choices(target, known)}")
    lacks = _describe_grid(open_grid(target), console)
    _say_list(console, "Lacks, for a risk study", lacks)
    stand_ins = ", with stand-ins marked for what it lacks" if lacks else ""
    console.say(f"To write a study for it{stand_ins}: uqgrid init {quoted(Path(target))}")


def _describe_grid(grid: Grid, console: Console) -> list[str]:
    """Print what the grid holds, and return what it lacks."""
    console.say(f"Grid {grid.name}: {size_of(grid)}")
    found, capacity = survey(grid), grid.gen[grid.gen_in_service, col.PMAX].sum()
    rates = "none"
    if grid.failure_rates is not None and found.live:
        yearly = grid.failure_rates[grid.in_service] * HOURS_PER_YEAR
        ends = dict.fromkeys(f"{end:.3g}" for end in (yearly.min(), yearly.max()))
        rates = f"{' to '.join(ends)} outages a year per branch"
    most = f"{capacity:,.6g} MW of" if np.isfinite(capacity) else "unlimited"
    rows = [
        ("loads", f"{len(grid.loads):,}, of which {(grid.loads < 0).sum():,} negative"),
        ("generators", f"{grid.gen_in_service.sum():,} in service, {most} capacity"),
        ("branches", f"{found.live:,} in service, {found.rated:,} of them rated"),
        ("bridges", f"{found.bridges:,} (branches whose loss splits the grid)"),
        ("islands", f"{found.islands:,}"),
        ("costs", "yes" if not found.cost_problem else "none that dispatch can use"),
        ("failure rates", rates),
    ]
    console.say(*(f"  {line}" for line in aligned(rows)))
    warned = "".join(console.warned)
    _say_list(console, "From the file", [n for n in grid.conversion_notes if n[1:] not in warned])
    lacks = []
    if grid.failure_rates is None:
        lacks.append("Failure rates. Give outages_per_year under [grid] in the study file.")
    if unrated := np.flatnonzero(np.isinf(grid.ratings) & grid.in_service).tolist():
        names = listing((grid.branch_names[row] for row in unrated), 4)
        which = f"branch {names}" if found.rated else "every branch"
        lacks.append(
            f"Ratings for {which}, so overloads there go unseen. Give ratings under [grid]."
        )
    if found.cost_problem:
        lacks.append(f'Costs, unless dispatch = "case" keeps the schedule: {found.cost_problem}')
    if capacity < grid.loads.sum():
        lacks.append("Generation: the capacity is below the load, so load will be shed.")
    return lacks


def _check_study(source: StudySource, console: Console) -> None:
    study, model = source.study, source.study.model
    seed = f"seed {study.seed}" if source.seeded else "no seed"
    console.say(
        f"Study {source.name}: {name_of(model)}, {seed}", *filter(None, [study.description])
    )
    specs = declared_inputs(model) or {}
    rows = [(f"input {name}", short(value)) for name, value in study.inputs.items()]
    if fixed := [name for name in specs if name not in study.inputs and specs[name].labels != []]:
        rows.append(("left at default", ", ".join(fixed)))
    for name, analysis in study.analyses.items():
        rows.append((f"analysis {name}{' (done)' * (name in study.results)}", repr(analysis)))
    console.say(*(f"  {line}" for line in aligned(rows)))
    if isinstance(grid := getattr(model, "grid", None), Grid):
        _describe_grid(grid, console)

    workloads = {k: workload_of(each, start_run(study, k)) for k, each in study.analyses.items()}
    outputs, alerts = try_model(study)
    console.say("With each input at its median:")
    units = {name: spec.unit for name, spec in declared_outputs(model).items()}
    rows = [(k, f"{v:z.4g} {units.get(k, '')}") for k, v in outputs.items() if not np.ndim(v)]
    console.say(*(f"  {line}" for line in aligned(rows)))
    slow = _forecast(study, workloads, console)
    for doubt in suspect_units(study):
        console.warn(doubt)
    notes = [f"At the medians, {alert}" for alert in alerts] + slow
    if failed := [name for name, values in outputs.items() if np.isnan(values).all()]:
        notes.append(f"At the medians, the model fails to give {listing(failed)}.")
    uncertain = [item for item in study.inputs.values() if isinstance(item, Input)]
    if not uncertain:
        notes.append("No input is uncertain, so every sample is the same.")
    sampled = all(isinstance(analysis, MonteCarlo) for analysis in study.analyses.values())
    if sampled and not all(item.is_precise for item in uncertain):
        notes.append(
            "MonteCarlo takes imprecise inputs at their midpoints. Add Slicing for bounds."
        )
    if not source.seeded:
        notes.append("Without a seed, each run gives other figures. Add seed = 1 at the top.")
    _say_list(console, "Note", notes)


def _forecast(study: Study, workloads: dict[str, Workload | None], console: Console) -> list[str]:
    """Print the work to expect, and return advice for the analyses that will take long."""
    due = {k: found for k, found in workloads.items() if found and k not in study.results}
    if not due:
        return []
    rows, advice, pace = [], [], seconds_per_sample(study)
    for name, workload in due.items():
        seconds = pace * workload.evaluations
        rows.append((name, f"{workload.evaluations:,.0f} evaluations", seconds_in_words(seconds)))
        if pace > SLOW and seconds > LONG:
            advice.append(f"A model this slow makes for a long run. {workload.cheaper}")
    console.say(f"To expect, roughly, on one core at {seconds_in_words(pace)} an evaluation:")
    console.say(*(f"  {line}" for line in aligned(rows)))
    return list(dict.fromkeys(advice))


def _say_list(console: Console, title: str, items: list[str]) -> None:
    if items:
        console.say(f"{title}:")
    for item in items:
        console.say(*textwrap.wrap(item, 96, initial_indent="  - ", subsequent_indent="    "))
