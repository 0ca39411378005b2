"""``uqgrid init``: a commented study file for a grid."""

import argparse
import json
import os
import textwrap
import tomllib
import warnings
from pathlib import Path

import numpy as np

from uqgrid._core.atomic import replacing
from uqgrid._core.errors import GridError, InputError, UQGridWarning
from uqgrid.cli.console import Console
from uqgrid.cli.outputs import target_file
from uqgrid.cli.sources import open_grid, quoted
from uqgrid.cli.survey import Survey, size_of, survey, try_model
from uqgrid.grid import BUNDLED, HOURS_PER_YEAR, Grid
from uqgrid.study.toml import Entry, StudyFileError, build_study

_MARK = "ASSUMED"
_YEARLY = 0.3
# Up to this many branches: the samples, and the slices with their optimizer.
_EFFORT = (
    (60, 10_000, 100, '"GeneticAlgorithm"'),
    (250, 10_000, 50, '{ type = "CoordinateSearch", starts = 2 }'),
    (1_000, 2_000, 0, ""),
    (4_000, 500, 0, ""),
    (np.inf, 100, 0, ""),
)


def main(arguments: argparse.Namespace, console: Console) -> None:
    source = Path(arguments.grid).expanduser()
    if source.suffix.lower() in (".toml", ".uq"):
        raise InputError(f"{source} is a study already. Run it with: uqgrid run {quoted(source)}")
    grid = open_grid(arguments.grid)
    path = target_file(arguments, source, ".toml")
    case = arguments.grid if arguments.grid in BUNDLED else _seen_from(path.parent, source)
    found = survey(grid)
    text = _study_text(grid, found, case, path)
    try:
        # The grid's warnings were shown when it was first read.
        with warnings.catch_warnings(action="ignore", category=UQGridWarning):
            outputs, alerts = try_model(build_study(Entry(tomllib.loads(text), path)))
    except StudyFileError as error:
        raise GridError(f"{source} cannot be studied as it is: {error.problem}") from None
    with replacing(path) as file:
        file.write(text.encode())
    console.say(f"Wrote {path} for {grid.name}: {size_of(grid)}.")
    if np.isnan(outputs["risk"]):
        alerts.append("no dispatch was found. Check the ratings, angle limits and phase shifts.")
    elif not outputs["risk"] and found.bridges < found.live:
        alerts.append("no outage overloads any branch. Check that the ratings are real.")
    for alert in alerts:
        console.warn(f"at the case's own loads, {alert}")
    console.say(
        f"It makes {text.count(f'# {_MARK}')} assumptions, each marked {_MARK}. "
        f"Review them, then: uqgrid run {quoted(path)}"
    )


def _seen_from(directory: Path, source: Path) -> str:
    """The path to write: relative where the two files may move together."""
    directory, source = directory.resolve(), source.parent.resolve() / source.name
    if source.is_relative_to(directory.parent) and directory.parent != Path(directory.anchor):
        return Path(os.path.relpath(source, directory)).as_posix()
    return source.as_posix()


def _study_text(grid: Grid, found: Survey, case: str, path: Path) -> str:
    lines = [
        *_comment(
            f"A study of {grid.name}: {size_of(grid)}. Each {_MARK} line is a stand-in, not a fact "
            "about your grid: replace it before you rely on the figures."
        ),
        *_comment(f"Run it with: uqgrid run {quoted(Path(path.name))}"),
        "",
        f"description = {_string(f'Risk of {grid.name} after one outage, on assumed data')}",
        "seed = 1",
        "",
        "[grid]",
        f"case = {_string(case)}",
        *_grid_lines(grid, found),
        "",
        "[model]",
        *_comment(
            "Each sample is dispatched by DC optimal power flow, and each branch is lost in turn. "
            "The risk adds up each outage's probability in an hour times its overloads' severity."
        ),
        'type = "LODFRiskModel"',
        *_assumed("a branch is overloaded above 90 % of its normal rating."),
        "severity_threshold = 0.9",
        *_horizon_lines(grid),
        "",
        "[inputs]",
        *_comment(
            "A percentage is of the value in the grid. A plain number is in MW for a load, and per "
            "hour for a failure rate."
        ),
        *_input_lines(grid),
        *_analysis_lines(grid, found),
    ]
    return "\n".join(lines) + "\n"


def _grid_lines(grid: Grid, found: Survey) -> list[str]:
    lines = []
    if grid.failure_rates is None:
        lines += _assumed(
            f"the case has no failure rates, so every branch fails {_YEARLY} times a year, about "
            "the mean of the IEEE Reliability Test System."
        )
        lines += [
            f"outages_per_year = {_YEARLY}",
            *_comment(
                "For rates of your own, replace that line with the next. The table has the columns "
                "from, to and rate; others is for the branches that it leaves out."
            ),
            '# outages_per_year = { file = "branches.csv", column = "rate", '
            f"others = {_YEARLY} }}",
        ]
    if found.cost_problem:
        lines += _assumed(
            "all generators run at the same share of their range, where the branches allow, "
            f"because {found.cost_problem}"
        )
        lines += ["assumed_costs = true"]
    if not found.rated:
        lines += _assumed(
            "the case has no ratings, so each branch is rated at 150 % of its base-case flow, or "
            "of the median flow if that is more. The overloads are only as real as these ratings."
        )
        lines += [
            'assumed_ratings = "150 %"',
            '# ratings = { file = "branches.csv", column = "rating" }',
        ]
    elif found.rated < found.live:
        lines += _assumed(
            f"{found.live - found.rated:,} of the {found.live:,} branches have no rating, and "
            "never overload. The next line would rate them at 150 % of their base-case flow."
        )
        lines += ['# assumed_ratings = "150 %"']
    return [*lines, "# load_factor = 1.1", "# rating_factor = 0.9"]


def _horizon_lines(grid: Grid) -> list[str]:
    """On a large grid, several outages in one hour are common, and the model leaves them out."""
    rates = _YEARLY / HOURS_PER_YEAR if grid.failure_rates is None else grid.failure_rates
    expected = float((rates * grid.in_service).sum())
    several = 1 - np.exp(-expected) * (1 + expected)
    if several < 0.01:
        return []
    lines = _assumed(
        f"one outage at a time. At these failure rates, {100 * several:.0f} % of all hours have "
        "several, and they add nothing to the risk. A shorter horizon, in hours, leaves out fewer."
    )
    return [*lines, "horizon = 1"]


def _input_lines(grid: Grid) -> list[str]:
    lines = []
    if len(grid.loads):
        lines += _assumed(
            "the loads are independent and normal around the case's values, with a standard "
            "deviation of 5 % and a mean known within 2 %. Loads that move together often raise "
            "the risk: add correlation = 0.5 inside the braces."
        )
        lines += ['load = { family = "normal", mean = { within = "2 %" }, std = "5 %" }']
    return [
        *lines,
        *_assumed("the failure rates are known within 2 %."),
        'failure_rate = { within = "2 %" }',
        *_assumed("calm weather. Wind above 8 m/s raises the failure rates."),
        '# wind_speed = { family = "weibull_min", c = 2, scale = 7 }',
    ]


def _analysis_lines(grid: Grid, found: Survey) -> list[str]:
    _, samples, slices, optimizer = next(row for row in _EFFORT if len(grid.branch) <= row[0])
    output = ['output = "islanding_risk"'] * (found.bridges == found.live)
    radial = "The grid is radial: an outage cuts load off, so this is the expected MW cut off."
    # A ranking of outages by overload would be a list of zeros.
    kept = 'keep = ["load", "risk", "load_shed"]' if len(grid.loads) else 'keep = ["risk"]'
    bounds = [
        "[analyses.bounds]",
        'type = "Slicing"',
        f"slices = {slices or 20}",
        f"optimizer = {optimizer or _EFFORT[1][3]}",
        *output,
    ]
    slow = "" if slices else " On a grid of this size they take long, so they are switched off."
    return [
        "",
        *_comment("The spread that chance causes, and the worst outages."),
        "[analyses.aleatory]",
        'type = "MonteCarlo"',
        f"samples = {samples:_}",
        *(_comment(radial) + output + [kept] if output else _bridge_lines(found)),
        "# thresholds = [0.01]  # also give the chance of passing each of these",
        "",
        *_comment(f"Bounds that allow for what is known only within limits.{slow}"),
        *(line if slices else f"# {line}" for line in bounds),
    ]


def _bridge_lines(found: Survey) -> list[str]:
    if not found.bridges:
        return []
    lines = _comment(
        f"The loss of {found.bridges:,} of the {found.live:,} branches splits the grid. The risk "
        "counts overloads, and not the load that is cut off. The next line would analyse that."
    )
    return [*lines, '# output = "islanding_risk"']


def _assumed(sentence: str) -> list[str]:
    return _comment(f"{_MARK}: {sentence}")


def _comment(words: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in words)
    return [f"# {line}" for line in textwrap.wrap(printable, 96)]


def _string(text: str) -> str:
    """A TOML string, whose escapes are JSON's."""
    return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False)
