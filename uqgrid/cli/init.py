"""``uqgrid init``: a commented study file for a grid."""

import argparse
import os
import tomllib
import warnings
from pathlib import Path

import numpy as np

from uqgrid._core.atomic import replacing
from uqgrid._core.errors import GridError, InputError, UQGridError, UQGridWarning
from uqgrid.cli.console import Console
from uqgrid.cli.outputs import target_file
from uqgrid.cli.sources import open_grid, quoted
from uqgrid.cli.survey import size_of, survey, try_model
from uqgrid.cli.template import MARK, EventFile, study_text
from uqgrid.grid import BUNDLED, Grid
from uqgrid.study.toml import Entry, StudyFileError, build_study
from uqgrid.tables import find_contingency_file, read_contingencies, read_snapshots


def main(arguments: argparse.Namespace, console: Console) -> None:
    source = Path(arguments.grid).expanduser()
    if source.suffix.lower() in (".toml", ".uq"):
        raise InputError(f"{source} is a study already. Run it with: uqgrid run {quoted(source)}")
    grid, bundled = open_grid(arguments.grid), arguments.grid in BUNDLED
    path = target_file(arguments, source, ".toml")
    case = arguments.grid if bundled else _seen_from(path.parent, source)
    events = None
    if arguments.contingencies:
        events = _events(arguments.contingencies, grid, path.parent)
    elif not bundled and (beside := find_contingency_file(source)):
        try:
            events = _events(beside, grid, path.parent)
        except UQGridError as error:
            console.warn(f"the study takes out each branch, and does not use {beside}: {error}")
    found = survey(grid)
    text = study_text(grid, found, case, path, events, _series(source, grid))
    try:
        # The files' warnings were shown when they were first read.
        with warnings.catch_warnings(action="ignore", category=UQGridWarning):
            study = build_study(Entry(tomllib.loads(text), path))
            outputs, alerts = try_model(study)
    except StudyFileError as error:
        raise GridError(f"{source} cannot be studied as it is: {error.problem}") from None
    with replacing(path) as file:
        file.write(text.encode())
    console.say(f"Wrote {path} for {grid.name}: {size_of(grid)}.")
    if events:
        console.say(f"Its outages are the {len(events.events):,} contingencies of {events.path}.")
    if np.isnan(outputs["risk"]):
        alerts.append("no dispatch was found. Check the ratings, angle limits and phase shifts.")
    elif not outputs["risk"] and found.bridges < found.live:
        doubt = "the list has the outages that matter, and " * bool(events)
        alerts.append(f"no outage overloads any branch. Check that {doubt}the ratings are real.")
    for alert in alerts:
        console.warn(f"at the case's own loads, {alert}")
    console.say(
        f"It makes {text.count(f'# {MARK}:')} assumptions, each marked {MARK}. "
        f"Review them, then: uqgrid run {quoted(path)}"
    )


def _series(source: Path, grid: Grid) -> list[str]:
    """The inputs that vary over the snapshots of a PyPSA network."""
    found = read_snapshots(source, grid) if grid.source_format == "pypsa" else {}
    return [name for name, series in found.items() if len(series.values) > 1]


def _events(file: Path, grid: Grid, directory: Path) -> EventFile:
    """A file's contingencies. Actions that cannot be modelled are skipped, with a warning."""
    try:
        return EventFile(_seen_from(directory, file), read_contingencies(file, grid), False)
    except UQGridError:
        events = read_contingencies(file, grid, skip_unsupported=True)
        return EventFile(_seen_from(directory, file), events, True)


def _seen_from(directory: Path, source: Path) -> str:
    """The path to write: relative where the two files may move together."""
    directory, source = directory.resolve(), source.parent.resolve() / source.name
    if source.is_relative_to(directory.parent) and directory.parent != Path(directory.anchor):
        return Path(os.path.relpath(source, directory)).as_posix()
    return source.as_posix()
