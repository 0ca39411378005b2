"""Users' contingency lists: MATPOWER change tables, PSS/E .con files, and CSV or xlsx tables."""

import math
import os
import re
from collections import Counter
from numbers import Real
from pathlib import Path

from uqgrid._core.errors import GridError, InputError, listing, warn
from uqgrid.grid import HOURS_PER_YEAR, Contingency, Grid
from uqgrid.tables._contingencies_con import read_con
from uqgrid.tables._contingencies_contab import read_contab
from uqgrid.tables._contingencies_events import Event
from uqgrid.tables._contingencies_table import read_event_table


def read_contingencies(
    path: str | os.PathLike[str],
    grid: Grid,
    *,
    default: float | None = None,
    per: str | None = None,
    column: str | None = None,
    skip_unsupported: bool = False,
    ids: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Contingency, ...]:
    """Read a contingency list, for ``Contingencies(listed=...)``. The rates come back per hour.

    An element that the grid lacks is refused with its line. An event for which neither the file
    nor ``default`` gives a rate has none, and a risk model then asks for it.

    Args:
        path: A MATPOWER change table (``.m``), a PSS/E ``.con`` file, or a CSV, TSV or xlsx table.
        grid: Whose elements the file names.
        default: The rate of each event that has none in the file, in the unit of ``per``.
        per: "hour" or "year": the period of the file's rates and of ``default``. It is an hour,
            unless a table's heading says otherwise.
        column: The heading of a table's rates, if it is not a usual one.
        skip_unsupported: Leave out, with a warning, the actions that are no outage of a branch,
            generator or bus, such as a change of load. Otherwise they are refused.
        ids, sheet, decimal, encoding: For a table, as in `read_branch_table`.
    """
    if not isinstance(path, str | os.PathLike) or not isinstance(grid, Grid):
        raise InputError("read_contingencies takes a path and a Grid.")
    if per not in (None, "hour", "year"):
        raise InputError(f'per must be "hour" or "year", not {per!r}.')
    if default is not None and not (isinstance(default, Real) and 0 <= default < math.inf):
        raise InputError(f"default is {default!r}. Give one rate of 0 or more.")
    path = Path(path).expanduser()
    if reader := {".m": read_contab, ".con": read_con}.get(path.suffix.lower()):
        if (column, ids, sheet, decimal, encoding) != (None,) * 5:
            raise InputError(f"{path} is no table. Leave out the options that are for tables.")
        try:
            events = reader(path, grid)
        except GridError as error:
            raise InputError(str(error)) from None
    else:
        events, per = read_event_table(path, grid, per, column, ids, sheet, decimal, encoding)

    events = _with_outages(events, path, skip_unsupported)
    hours = HOURS_PER_YEAR if per == "year" else 1
    rates = (default if event.rate is None else event.rate for event in events)
    return tuple(
        Contingency(
            name,
            tuple(event.branches),
            tuple(event.generators),
            None if rate is None else rate / hours,
        )
        for event, name, rate in zip(events, _names(events), rates, strict=True)
    )


def _with_outages(events: list[Event], path: Path, skip_unsupported: bool) -> list[Event]:
    """The events that take something out. What is left out is refused or named."""
    if unsupported := [action for event in events for action in event.unsupported]:
        if not skip_unsupported:
            place, action = unsupported[0]
            raise InputError(
                f"{path}, {place}: {action} is no outage of a branch, generator or bus, and is not "
                f"modelled. The file has {len(unsupported):,} such. Remove them, or leave them out "
                "with skip_unsupported=True."
            )
        places = listing(place for place, _ in unsupported)
        warn(f"{path}: the actions on {places} are left out, so their effect is in no risk.")
    kept = [event for event in events if event.branches or event.generators]
    if not kept:
        raise InputError(f"{path}: the file lists no outage of a branch, generator or bus.")
    if empty := [event for event in events if not (event.branches or event.generators)]:
        places = listing(event.place for event in empty)
        warn(f"{path}: the contingencies on {places} take nothing out, and are left out.")
    return kept


def _names(events: list[Event]) -> list[str]:
    """The file's names or else the elements', with the place in the file where they repeat."""
    names = [
        event.name or listing([*event.branches, *event.generators], 3).replace(", ", " + ")
        for event in events
    ]
    uses = Counter(names)
    return [
        name if uses[name] == 1 else f"{name} ({event.place})"
        for name, event in zip(names, events, strict=True)
    ]


def find_contingency_file(grid_path: str | os.PathLike[str]) -> Path | None:
    """The contingency list that is named after a grid file and lies beside it, if there is one.

    For ``case_x.m`` that is ``contab_x.m``. For any ``x.raw`` and the like it is ``x.con``, or
    ``x_contingencies.csv`` or ``.xlsx``.
    """
    path = Path(grid_path).expanduser()
    stem = path.stem.lower()
    wanted = [f"{stem}.con"]
    if path.suffix.lower() in (".m", ".mat"):
        wanted[:0] = f"contab_{re.sub('^case_?', '', stem)}.m", f"contab_{stem}.m"
    wanted += [f"{stem}{mark}contingencies.{kind}" for mark in "_-" for kind in ("csv", "xlsx")]
    try:
        beside = {other.name.lower(): other for other in path.parent.iterdir()}
    except OSError:
        return None
    return next((beside[name] for name in wanted if name in beside), None)
