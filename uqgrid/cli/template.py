"""The text of a new study file, with its stand-ins marked."""

import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uqgrid.cli.sources import quoted
from uqgrid.cli.survey import GridSurvey, size_of
from uqgrid.grid import HOURS_PER_YEAR, Contingency, Grid

MARK = "ASSUMED"
# Outages a year, about the means of the IEEE Reliability Test System.
_YEARLY, _YEARLY_OF_UNITS = 0.3, 7
# The expected outages within the horizon, up to which few of them coincide.
_MOST_EXPECTED = 0.15
# Up to this many branches: the samples, the slices for bounds, and those for pinching.
_EFFORT = (
    (60, 10_000, 500, 50),
    (250, 10_000, 200, 50),
    (1_000, 2_000, 200, 40),
    (4_000, 1_000, 200, 40),
    (np.inf, 100, 0, 0),
)
_CHRONOLOGY = ["", "# Every snapshot in turn.", "[analyses.snapshots]", 'type = "Chronology"']


@dataclass(frozen=True)
class EventFile:
    """A contingency file, by its path from the study, and whether actions in it are skipped."""

    path: str
    events: tuple[Contingency, ...]
    skipping: bool


def study_text(
    grid: Grid,
    found: GridSurvey,
    case: str,
    path: Path,
    listed: EventFile | None,
    series: Sequence[str],
) -> str:
    lines = [
        *_comment(
            f"A study of {grid.name}: {size_of(grid)}. Each {MARK} line is a stand-in, not a fact "
            "about your grid: replace it, and delete its comment, before you rely on the "
            "figures. The report names those that are left."
        ),
        *_comment(f"Run it with: uqgrid run {quoted(Path(path.name))}"),
        "",
        f"description = {_string(f'Risk of {grid.name} after one outage, on assumed data')}",
        "seed = 1",
        "",
        "[grid]",
        f"case = {_string(case)}",
        *_grid_lines(grid, found, listed is None),
        "",
        "[model]",
        *_comment(
            "Each sample is dispatched, and each outage is tried in turn by DC flow. The risk adds "
            "up each outage's probability within the horizon times the severity of its overloads."
        ),
        'type = "LODFRiskModel"',
        *_dispatch_lines(grid),
        *_assumed("a loading adds to the risk above 90 % of the normal rating."),
        "severity_threshold = 0.9",
        *_horizon_lines(_expected_outages(grid, listed)),
        *_contingency_lines(listed, found),
        "",
        "[inputs]",
        *_comment(
            "A percentage is of the value in the grid. A plain number is in MW for a load, and per "
            "hour for a failure rate."
        ),
        *(f"{name} = {{ series = {_string(case)} }}" for name in series),
        *_input_lines(grid, "listed_rate" if listed else "failure_rate", "load" in series),
        *_analysis_lines(grid, found),
        *_CHRONOLOGY * bool(series),
    ]
    return "\n".join(lines) + "\n"


def _grid_lines(grid: Grid, found: GridSurvey, needs_rates: bool) -> list[str]:
    lines = []
    if grid.failure_rates is None and needs_rates:
        lines += _assumed(
            f"every branch fails {_YEARLY} times a year. The case has no failure rates, and this "
            "is about the mean of the IEEE Reliability Test System."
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
    if found.cost_problem and not _keeps_schedule(grid):
        lines += _assumed(
            "all generators run at the same share of their range, where the branches allow. That "
            f"is because {found.cost_problem}"
        )
        lines += ["assumed_costs = true"]
    if not found.rated:
        lines += _assumed(
            "the ratings, of which the case has none. Each branch gets 150 % of its base-case "
            "flow, or of the median flow if that is more. The overloads are only as real as these."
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


def _keeps_schedule(grid: Grid) -> bool:
    """Operators' formats hold a real schedule and no costs."""
    return grid.gencost is None and grid.source_format not in ("", "pandapower")


def _dispatch_lines(grid: Grid) -> list[str]:
    if _keeps_schedule(grid):
        lines = _comment("The generators keep the file's schedule, and share changes of the load.")
        return [*lines, 'dispatch = "case"']
    lines = _comment(
        'The dispatch is that of least cost. Write "case" to assess the case\'s own schedule, or '
        '"secure" for the cheapest one that withstands every outage.'
    )
    return [*lines, 'dispatch = "opf"']


def _expected_outages(grid: Grid, listed: EventFile | None) -> float:
    """In an hour."""
    if listed:
        assumed = np.array([_YEARLY_OF_UNITS, _YEARLY]) / HOURS_PER_YEAR
        return sum(
            assumed[int(bool(e.branches))] if e.rate is None else e.rate for e in listed.events
        )
    rates = _YEARLY / HOURS_PER_YEAR if grid.failure_rates is None else grid.failure_rates
    return float((rates * grid.in_service).sum())


def _horizon_lines(expected: float) -> list[str]:
    """On a large grid, several outages in one hour are common, and the model leaves them out."""
    if expected <= _MOST_EXPECTED:
        return []
    horizon = 10.0 ** np.floor(np.log10(_MOST_EXPECTED / expected))
    several = 1 - np.exp(-expected) * (1 + expected)
    lines = _assumed(
        f"one outage at a time. At these rates, {100 * several:.0f} % of all hours have several, "
        f"which the risk would leave out. So it is taken over {horizon:g} hours, in which few "
        "coincide. The overloads a year are scaled up from that."
    )
    return [*lines, f"horizon = {horizon:g}"]


def _contingency_lines(listed: EventFile | None, found: GridSurvey) -> list[str]:
    if listed is None:
        lines = _comment(
            "Only single branches fail. The next line would add the loss of all circuits between "
            "two buses, as on one tower; file = ... there reads a contingency list."
        )
        return [*lines, "# contingencies = { parallel_circuits = true, outages_per_year = 0.02 }"]
    lines = ["", "[model.contingencies]", f"file = {_string(listed.path)}"]
    lines += ["skip_unsupported = true"] * listed.skipping
    alone = {e.branches for e in listed.events if len(e.branches) == 1 and not e.generators}
    if len(alone) < found.live:
        lines += _assumed(
            f"only the listed outages happen, which take out {len(alone):,} of the {found.live:,} "
            "branches singly. With branches = true and failure rates, every branch fails too."
        )
    lines += ["branches = false"]
    unrated = {bool(event.branches) for event in listed.events if event.rate is None}
    source = (
        "The list has no rates, and this is about the mean of the IEEE Reliability Test System."
    )
    if True in unrated:
        lines += _assumed(f"each listed loss of branches happens {_YEARLY} times a year. {source}")
        lines += [f"outages_per_year = {_YEARLY}"]
    if False in unrated:
        lines += _assumed(f"each listed generator trips {_YEARLY_OF_UNITS} times a year. {source}")
        lines += [f"generator_outages_per_year = {_YEARLY_OF_UNITS}"]
    return lines


def _input_lines(grid: Grid, rates: str, has_loads: bool) -> list[str]:
    lines = []
    if len(grid.loads) and not has_loads:
        lines += _assumed(
            "the loads vary by 5 % with a correlation of 0.5, around means known within 2 %. They "
            "are normal around the case's values. Independent loads would cancel out on a large "
            "grid, and the answer would look certain."
        )
        lines += [
            'load = { family = "normal", mean = { within = "2 %" }, std = "5 %", '
            "correlation = 0.5 }"
        ]
    return [
        *lines,
        *_assumed("the failure rates are known within 20 %."),
        f'{rates} = {{ within = "20 %" }}',
        *_assumed("calm weather. Wind above 8 m/s raises the failure rates."),
        '# wind_speed = { family = "weibull_min", c = 2, scale = 7 }',
    ]


def _analysis_lines(grid: Grid, found: GridSurvey) -> list[str]:
    _, samples, slices, pinched = next(row for row in _EFFORT if len(grid.branch) <= row[0])
    radial = found.bridges == found.live
    output = ['output = "islanding_risk"'] * radial
    why = "The grid is radial: an outage cuts load off, so this is the expected MW cut off."
    # A ranking of outages by overload would be a list of zeros.
    kept = 'keep = ["load", "risk", "load_shed"]' if len(grid.loads) else 'keep = ["risk"]'
    slow = "" if slices else " On a grid of this size that takes long, so it is switched off."

    def searched(purpose: str, name: str, kind: str, count: int, *more: str) -> list[str]:
        table = [
            f"[analyses.{name}]",
            f'type = "{kind}"',
            f"slices = {count or 8}",
            'sampler = "lhs"',
            *more,
        ]
        return ["", *_comment(purpose + slow), *(line if count else f"# {line}" for line in table)]

    lines = [
        "",
        *_comment("What overloads, after which outage, how often and how far."),
        "[analyses.aleatory]",
        'type = "MonteCarlo"',
        f"samples = {samples:_}",
        *(_comment(why) + output + [kept] if radial else _bridge_lines(found)),
        "# thresholds = [0.01]  # also give the chance of passing each of these",
        *searched(
            "Bounds that allow for what is known only within limits.",
            "bounds",
            "Slicing",
            slices,
            *output,
        ),
    ]
    if not radial:
        counted = 'output = "overload_probability"'
        lines += searched(
            "Bounds on the overloads a year.", "overloads", "Slicing", slices // 5, counted
        )
    return lines + searched(
        "Which inputs are worth measuring better.", "what_matters", "Pinching", pinched, *output
    )


def _bridge_lines(found: GridSurvey) -> list[str]:
    if not found.bridges:
        return []
    lines = _comment(
        f"The loss of {found.bridges:,} of the {found.live:,} branches splits the grid. The risk "
        "counts overloads, and not the load that is cut off. The next line would analyse that."
    )
    return [*lines, '# output = "islanding_risk"']


def _assumed(sentence: str) -> list[str]:
    return _comment(f"{MARK}: {sentence}")


def _comment(words: str) -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in words)
    return [f"# {line}" for line in textwrap.wrap(printable, 96)]


def _string(text: str) -> str:
    """A TOML string, whose escapes are JSON's."""
    return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False)
