"""The contingency list of a study file: its own events, a file's, and the parallel circuits."""

import math
from dataclasses import replace
from typing import Any

from uqgrid.grid import HOURS_PER_YEAR, Contingencies, Contingency, Grid, parallel_circuits
from uqgrid.study.toml._entry import Entry
from uqgrid.tables import read_contingencies

_HOURS = {"outages_per_year": HOURS_PER_YEAR, "outages_per_hour": 1}
_GENERATOR = "generator_"
_FILE_OPTIONS = ("column", "per", "sheet", "decimal", "encoding")
_KEYS = (
    *Contingencies.model_fields,
    *("file", "skip_unsupported", *_FILE_OPTIONS, "parallel_circuits"),
    *(prefix + key for prefix in ("", _GENERATOR) for key in _HOURS),
)


def read_contingency_entry(entry: Entry, grid: Grid) -> Contingencies:
    """``contingencies = "file"``, or a table."""
    if isinstance(entry.value, str):
        entry = replace(entry, value={"file": entry.value})
    entry.allow(_KEYS)
    if not isinstance((listed := entry.get("listed", [])).value, list):
        listed.expected("a list of events, each a table with a name")
    events = [*map(_event, listed.elements()), *_from_file(entry, grid)]
    if entry.get("parallel_circuits", False).flag():
        events += parallel_circuits(grid)
    rate, unit_rate = _rate(entry), _rate(entry, _GENERATOR)

    def with_rate(event: Contingency) -> Contingency:
        assumed = rate if event.branches or unit_rate is None else unit_rate
        return event if event.rate is not None or assumed is None else event.replace(rate=assumed)

    fields: dict[str, Any] = {k: entry[k].flag() for k in ("branches", "generators") if k in entry}
    with entry.blamed():
        order = entry.get("order", 1).value
        return Contingencies(order=order, listed=tuple(map(with_rate, events)), **fields)


def _from_file(entry: Entry, grid: Grid) -> tuple[Contingency, ...]:
    options: dict[str, Any] = {key: entry[key].text() for key in _FILE_OPTIONS if key in entry}
    if "file" not in entry and not options:
        return ()
    skip = entry.get("skip_unsupported", False).flag()
    with entry["file"].blamed():
        return read_contingencies(entry["file"].path(), grid, skip_unsupported=skip, **options)


def _event(entry: Entry) -> Contingency:
    entry.allow((*Contingency.model_fields, *_HOURS))
    fields = {key: value for key, value in entry.table().items() if key not in _HOURS}
    if (rate := _rate(entry)) is not None and fields.setdefault("rate", rate) != rate:
        entry.fail("give one rate.")
    with entry.blamed():
        fields["name"] = entry["name"].text()
        return Contingency(**fields)


def _rate(entry: Entry, prefix: str = "") -> float | None:
    """Per hour, from whichever key gives it."""
    hours = {prefix + key: count for key, count in _HOURS.items() if prefix + key in entry}
    if len(hours) > 1:
        entry.fail(f"give {' or '.join(hours)}, not both.")
    for key, count in hours.items():
        if type(rate := entry[key].value) not in (int, float) or not 0 <= rate < math.inf:
            entry[key].expected("a number of 0 or more")
        return rate / count
    return None
