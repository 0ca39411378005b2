"""Reading a history of loads, infeed, capacities or wind from tables."""

from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np

from uqgrid._core.errors import InputError, choices, listing
from uqgrid.grid import Grid
from uqgrid.tables._buses import Buses
from uqgrid.tables._clock import mentions_time
from uqgrid.tables._conversion import SHARES, Conversion
from uqgrid.tables._history import History
from uqgrid.tables._loads import Loads
from uqgrid.tables._measured import Measured, check_headings, joined, measure
from uqgrid.tables._series import Series, long, wide
from uqgrid.tables._sheets import Source
from uqgrid.tables._sources import SPREADS
from uqgrid.tables._table import matching, read_table
from uqgrid.tables._targets import Columns, ElementValues, Infeeds, Target
from uqgrid.tables._text import stem

_LONGEST_HEADING = 1000


def read_history(
    path: "Source | Sequence[Source]",
    grid: Grid | None = None,
    *,
    buses: Sequence[int | str] | None = None,
    column: str | Sequence[str] | None = None,
    spread: str | None = None,
    quantity: str | None = None,
    unit: str | None = None,
    gaps: str = "refuse",
    fillers: Sequence[float | str] | None = None,
    absent: str = "refuse",
    every: int = 1,
    day_first: bool | None = None,
    ids: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> History:
    """Read measurements, with their times, from CSV, TSV or xlsx tables or from pandas objects.

    A table has a row per time and a column per bus, or else the columns time, bus and value.
    With a grid, the history follows ``grid.load_buses``, as the input ``load`` does.

    Args:
        path: The table, or a list of tables that have other series for the same times. Titles
            above the headings, blank rows and totals are passed over.
        grid: Whose buses the table is about.
        buses: The numbers or names of the buses to read instead, in this order, as for infeed.
        column: Columns to read by their heading. One heading gives a scalar history, as for a wind
            speed. In a table with a row per time and bus, it is the heading of the values.
        spread: "area", "zone" or "system" for loads that are totals of those, and are shared among
            the buses as in the case; "bus" if they are not. By default the headings decide.
        quantity: "capacity", "schedule" or "rating" for that input: a column per generator or
            branch of the grid. One without a series keeps its capacity or rating.
        unit: "W", "kW", "MW" or "GW", where the file does not say. Power is converted to MW,
            and speed to m/s. It also confirms that a column in MWh or MVA may be read as power.
            Totals of load, and generators, may be in "p.u." or "%" of the case's load or capacity.
        gaps: "drop" leaves out the times at which a value is missing, and "interpolate" fills it
            in, both with a warning.
        fillers: The numbers that stand for a missing value. By default implausible ones are
            looked for; ``[]`` says that there are none.
        absent: "case" holds a load or a schedule that the table lacks at the case's value.
        every: Keep only one time in so many, which makes the rows less alike.
        day_first: Whether 01/02/2024 is in February, if the dates do not show it.
        ids, sheet, decimal, encoding: As in `read_branch_table`.
    """
    _check_options(grid, buses, fillers, every)
    for name, value, valid in (
        ("gaps", gaps, ("refuse", "drop", "interpolate")),
        ("absent", absent, ("refuse", "case")),
        ("unit", unit or "MW", ("W", "kW", "MW", "GW", *SHARES)),
        ("spread", spread or "bus", SPREADS),
        ("quantity", quantity or "load", ("load", "capacity", "schedule", "rating")),
    ):
        if value not in valid:
            raise InputError(f"{name} is {value!r}. {choices(value, valid)}")
    paths = list(path) if isinstance(path, list | tuple) else [path]
    if not paths:
        raise InputError("The list of tables is empty. Give one or more.")
    headings = [column] if isinstance(column, str) else list(column or ())
    target = _target(grid, buses, spread, quantity, absent, ids)

    files: list[Measured] = []
    # The columns of the files, side by side, that add up to each component.
    parts: dict[int, list[int]] = {}
    unread: list[str] = []
    for each in paths:
        series, asked = _series(each, target, headings, sheet, decimal, encoding)
        if asked and not (spread or quantity) and not isinstance(target, Columns):
            if buses is not None:
                raise InputError("Choose the series by column or by buses, not by both.")
            target = Columns(target.known, is_power=True)
        sources = target.sources(series, asked, partly=len(paths) > 1)
        chosen = [index for _, indices in sorted(sources.parts.items()) for index in indices]
        if not chosen:
            target.check(series, sources.strays, {})
            raise series.table.error(
                f"none of the columns {listing(series.table.headings)} holds a series."
            )
        places = dict(zip(chosen, count(sum(len(file.chosen) for file in files))))
        for component, indices in sources.parts.items():
            if component in parts:
                raise series.table.error(
                    f"{series.names[indices[0]]!r} is about {target.describe(component)}, which an "
                    "earlier table has too. Keep one series. Tables for different times are to be "
                    "joined into one."
                )
            parts[component] = [places[index] for index in indices]
        bases = {
            i: b for c, ii in sources.parts.items() for i in ii if (b := target.base(c)) is not None
        }
        if unit in SHARES and not bases:
            raise InputError(f'unit="{unit}" is for totals of load and for generators. Give MW.')
        conversion = Conversion(
            series, sources.buses or target.known, unit, target.is_power, headings, bases
        )
        unread += sources.unread
        target.check(series, sources.strays, parts if len(files) + 1 == len(paths) else None)
        is_load = isinstance(target, Loads)
        files.append(measure(conversion, chosen, fillers, gaps, day_first, is_load=is_load))
    table = files[0].series.table
    found, timeline = joined(files, gaps)
    if len(found := found[::every]) < 2:
        raise table.error("fewer than two times are left. A history needs two or more.")
    totals = {component: found[:, columns].sum(axis=1) for component, columns in parts.items()}
    fields = target.fields(totals, table.source)
    if isinstance(target, Columns) and isinstance(column, str) and asked:
        fields["values"] = fields["values"][:, 0]
    times, offsets = (
        a if a is None else a[::every] for a in (timeline.times, timeline.utc_offsets)
    )
    problem = files[0].problem
    return History(
        **fields,
        times=times,
        utc_offsets=offsets,
        time_problem=problem,
        unread=tuple(unread),
        every=int(every),
    )


def _check_options(grid: object, buses: Any, fillers: Any, every: int) -> None:
    if not (grid is None or isinstance(grid, Grid)):
        raise InputError(f"grid must be a Grid, not {type(grid).__name__}. See read_grid.")
    if buses is not None and (np.ndim(buses) != 1 or not np.size(buses)):
        raise InputError("buses must be a list of one or more numbers or names, such as [3, 7].")
    if fillers is not None and not isinstance(fillers, list | tuple):
        raise InputError("fillers must be a list of the numbers that mean no value, such as [99].")
    if not isinstance(every, int | np.integer) or every < 1:
        raise InputError(f"every is {every!r}. Give a whole number of 1 or more.")


def _target(
    grid: Grid | None,
    buses: Sequence[int | str] | None,
    spread: str | None,
    quantity: str | None,
    absent: str,
    ids: str | None,
) -> Target:
    if (grid is None or buses is not None) and (absent == "case" or spread or quantity):
        option = 'absent="case"' if absent == "case" else "spread" if spread else "quantity"
        raise InputError(
            f"{option} is for the loads or generators of a grid. Give a grid, and no buses."
        )
    if buses is not None:
        return Infeeds(grid, buses, ids)
    if grid is None:
        return Columns(Buses(None), is_power=False)
    if quantity and quantity != "load":
        if spread:
            raise InputError(f"spread is for loads, not for the {quantity}. Leave it out.")
        return ElementValues(grid, quantity, absent, ids)
    return Loads(grid, spread, absent, ids)


def _series(
    path: Source,
    target: Target,
    headings: list[str],
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
) -> tuple[Series, list[str]]:
    """The series of a table, and the headings by which some of them are asked for."""

    def score(cells: list[str]) -> int:
        timed = len(cells) > 1 and any(0 < len(cell) < 40 and mentions_time(cell) for cell in cells)
        cells = [cell for cell in cells if 0 < len(cell) < _LONGEST_HEADING]
        named = sum(bool(matching(cells, heading)) for heading in headings)
        found = {target.find(cell) for cell in cells} - {None}
        # Data can look like bus numbers, but not like these.
        stacked = timed and not target.keys.keys().isdisjoint(map(stem, cells))
        return (
            (named + stacked) * 10**6 + (timed and bool(found)) * 10**5 + timed * 10**4 + len(found)
        )

    table = read_table(path, score, sheet, encoding, target.known.labels if target.grid else ())
    keys = [] if len(headings) > 1 else table.known(target.keys)
    if any(target.find(heading) is not None for heading in table.headings):
        # Beside a column per element, one such as "zone" or "unit" is a remark.
        keys = [column for column in keys if target.keys[stem(table.headings[column])] == "bus"]
    # Rows that name their bus may name its area too.
    keys.sort(key=lambda c: [*target.keys.values()].index(target.keys[stem(table.headings[c])]))
    # A first heading "Bus" may only say that the other headings are buses.
    if keys and (keys != [0] or any(map(mentions_time, table.headings))):
        kind = target.keys[stem(table.headings[keys[0]])]
        return long(table, keys[0], kind, headings[0] if headings else None, decimal), []
    check_headings(table)
    return wide(table, decimal, headings), headings
