"""Reading a history of loads, infeed or wind from a table."""

import os
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, choices, listing, warn
from uqgrid.grid import Grid
from uqgrid.grid import columns as col
from uqgrid.tables._buses import Buses
from uqgrid.tables._conversion import Conversion
from uqgrid.tables._history import History
from uqgrid.tables._numbers import is_number
from uqgrid.tables._series import BUS, Series, find_bus, is_reactive, is_time, long, wide
from uqgrid.tables._table import Table, matching, read_table
from uqgrid.tables._text import clean, is_empty, stem
from uqgrid.tables._units import NOT_WATTS, UnitEvidence, find_units

_SUMS = ("total", "sum")
# What loggers and weather services write in place of a missing value.
_FILLERS = (-999, -999.9, -9999, -9999.9, -99999, -999999)


def read_history(
    path: str | os.PathLike[str],
    grid: Grid | None = None,
    *,
    buses: Sequence[int | str] | None = None,
    column: str | Sequence[str] | None = None,
    unit: str | None = None,
    gaps: str = "refuse",
    absent: str = "refuse",
    every: int = 1,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> History:
    """Read measurements from a CSV, TSV or xlsx table.

    The table has a row per time and a column per bus, or else the columns time, bus and value.
    With a grid, the history follows ``grid.load_buses``, as the input ``load`` does.

    Args:
        path: The file. Titles above the headings, blank rows and totals are passed over.
        grid: Whose buses the table is about.
        buses: The numbers or names of the buses to read instead, in this order, as for infeed.
        column: Columns to read by their heading. One heading gives a scalar history, as for a wind
            speed. In a table with a row per time and bus, it is the heading of the values.
        unit: "W", "kW", "MW" or "GW", where the file does not say. Power is converted to MW,
            and speed to m/s. It also confirms that a column in MWh or MVA may be read as power.
        gaps: "drop" leaves out the times at which a value is missing, with a warning.
        absent: "case" holds a load that the table lacks at the case's value.
        every: Keep only one time in so many, which makes the rows less alike.
        sheet, decimal, encoding: As in `read_branch_table`.
    """
    _check_options(grid, buses, unit, gaps, absent, every)
    headings = [column] if isinstance(column, str) else list(column or ())
    known = Buses(grid, () if buses is None else buses)

    def score(cells: list[str]) -> int:
        timed = any(is_time(cell) and len(cell) < 40 for cell in cells) and len(cells) > 1
        named = sum(bool(matching(cells, heading)) for heading in headings)
        found = {find_bus(known, cell) for cell in cells} - {None}
        # Data can look like bus numbers, but not like these.
        stacked = timed and not BUS.isdisjoint(map(stem, cells))
        return (
            (named + stacked) * 10**6 + (timed and bool(found)) * 10**5 + timed * 10**4 + len(found)
        )

    table = read_table(path, score, sheet, encoding, known.labels if grid else ())
    asked = headings
    bus_columns = [] if len(headings) > 1 else table.known(BUS)
    # A first heading "Bus" may only say that the other headings are buses.
    if bus_columns and (bus_columns != [0] or any(map(is_time, table.headings))):
        series, headings = long(table, bus_columns[0], headings[0] if headings else None), []
    else:
        series = wide(table)
        _check_headings(table)
        _check_times(table)

    rows: list[int] = []
    # The series that add up to each component.
    sources: list[list[int]]
    if headings:
        sources = [[table.column(heading)] for heading in headings]
        names = [table.headings[index] for (index,) in sources]
        if buses is not None:
            raise InputError("Choose the series by column or by buses, not by both.")
    elif grid is None and buses is None:
        sources = [[i] for i, name in series.candidates() if name and not is_time(name)]
        names = [series.names[index] for (index,) in sources]
    else:
        rows = _wanted(grid, buses, known)
        names = [known.labels[row] for row in rows]
        matched = _match(series, known, rows, buses is None, absent, decimal)
        sources = [list(matched.get(row, {}).values()) for row in rows]
        if grid and buses is None:
            _check_parts(table, grid, known, matched)
    if not (present := [index for parts in sources for index in parts]):
        raise table.error(f"none of the columns {listing(table.headings)} holds a series.")

    is_power = grid is not None or buses is not None
    found = _without_fillers(series, present, series.values(present, decimal), gaps)
    found = Conversion(series, known, unit, is_power, asked).apply(present, found)
    found = _complete(series, found, [series.names[index] for index in present], gaps)[::every]
    if len(found) < 2:
        raise table.error("fewer than two times are left. A history needs two or more.")
    values = np.empty((len(found), len(sources)))
    counts = np.array([len(parts) for parts in sources])
    lacking = counts == 0
    if counts.max() > 1:
        found = np.add.reduceat(found, (counts.cumsum() - counts)[~lacking], axis=1)
    values[:, ~lacking] = found
    if grid and rows and buses is None:
        values[:, lacking] = grid.bus[rows, col.PD][lacking]
        _check_size(table, found, grid.loads[~lacking])
    scalar = isinstance(column, str) and bool(headings)
    numbers = grid.buses[rows].tolist() if grid else ()
    return History(values=values[:, 0] if scalar else values, names=tuple(names), buses=numbers)


def _check_options(
    grid: object, buses: Any, unit: str | None, gaps: str, absent: str, every: int
) -> None:
    if not (grid is None or isinstance(grid, Grid)):
        raise InputError(f"grid must be a Grid, not {type(grid).__name__}. See read_grid.")
    if buses is not None and (np.ndim(buses) != 1 or not np.size(buses)):
        raise InputError("buses must be a list of one or more numbers or names, such as [3, 7].")
    for name, value, valid in (
        ("gaps", gaps, ("refuse", "drop")),
        ("absent", absent, ("refuse", "case")),
        ("unit", unit or "MW", ("W", "kW", "MW", "GW")),
    ):
        if value not in valid:
            raise InputError(f"{name} is {value!r}. {choices(value, valid)}")
    if absent == "case" and (grid is None or buses is not None):
        raise InputError('absent="case" is for the loads of a grid. Give a grid, and no buses.')
    if not isinstance(every, int | np.integer) or every < 1:
        raise InputError(f"every is {every!r}. Give a whole number of 1 or more.")


def _wanted(grid: Grid | None, buses: Sequence[int | str] | None, known: Buses) -> list[int]:
    """The rows of the buses to read. A number is a bus number, and text is a name."""
    if buses is None:
        return grid.load_rows.tolist() if grid else []
    rows = [
        known.row(str(bus)) if isinstance(bus, str) or not grid else known.numbered.get(bus)
        for bus in buses
    ]
    if unknown := [bus for bus, row in zip(buses, rows, strict=True) if row is None]:
        raise InputError(f"buses: the grid has no bus {listing(unknown)}. See grid.bus_names.")
    if len(set(rows)) < len(rows):
        fused = " Buses that closed switches join are one." if grid and grid.fused_buses else ""
        raise InputError(f"buses names a bus twice. Name each once.{fused}")
    return [row for row in rows if row is not None]


def _match(
    series: Series,
    known: Buses,
    rows: list[int],
    loads: bool,
    absent: str,
    decimal: str | None,
) -> dict[int, dict[int, int]]:
    """The series of each wanted bus that has any, by the position in ``known`` that they name.

    For loads, no series of a bus may be left over, and fused buses may have one each.
    """
    table, labels, wanted = series.table, known.labels, set(rows)
    found: dict[int, dict[int, int]] = {}
    idle: dict[int, str] = {}
    strays: list[str] = []
    unread: list[str] = []
    for index, name in series.candidates():
        part = find_bus(known, name)
        if part is not None and (row := known.rows[part]) in wanted:
            parts = found.setdefault(row, {})
            if (
                rival := parts.get(part) if loads else next(iter(parts.values()), None)
            ) is not None:
                why = "" if part in parts else ", since a closed switch joins their buses"
                raise table.error(
                    f"{series.names[rival]!r} and {name!r} are both about bus {labels[row]}{why}. "
                    "Keep one, or add them up."
                )
            parts[part] = index
        elif loads and part is not None:
            idle[index] = labels[part]
        elif loads and name and not (is_time(name) or is_reactive(name) or stem(name) in _SUMS):
            if series.rows is not None or any(map(str.isdigit, name)):
                strays.append(repr(name))
            elif table.is_numeric(index):
                # With all loads accounted for, it is no misspelt bus, but perhaps a temperature.
                (strays if absent == "case" else unread).append(repr(name))
    if idle and (used := np.nan_to_num(series.values(list(idle), decimal)).any(axis=0)).any():
        names = listing(compress(idle.values(), np.ravel(used)))
        raise table.error(
            f"bus {names} has load here, but has none in the case or is out of service. Give it "
            "some there, or remove it from the table."
        )
    problems = [f"{listing(strays)} matches no bus of the grid"] if strays else []
    if absent != "case" and (lacking := [labels[row] for row in rows if row not in found]):
        problems.append(f"there is no series for bus {listing(lacking)}")
    if problems:
        stated = (
            (name, *find_units(name, False)) for name in series.names if not is_reactive(name)
        )
        if odd := [
            repr(n)
            for n, surety, units in stated
            if surety > UnitEvidence.WEAK and units[0] in NOT_WATTS
        ]:
            problems.append(f"{listing(odd)} is not active power in MW or kW")
        hold = ' To hold the loads that it lacks at the case\'s value, give absent="case".'
        raise table.error(
            f"{', and '.join(problems)}. Give the table one series per bus, named like "
            f"{labels[rows[0] if rows else 0]!r}.{hold * (loads and absent != 'case')}"
        )
    if unread:
        warn(f"{table.source}: the column {listing(unread)} matches no bus, and is not read.")
    return found


def _check_parts(table: Table, grid: Grid, known: Buses, found: dict[int, dict[int, int]]) -> None:
    """The series of only some loads on a fused bus may be their sum, or may leave the rest out."""
    loaded = [part for part, bus in enumerate(grid.fused_buses, len(grid.bus)) if bus.has_load]
    lacking = {
        part: f"{known.labels[part]} (in {known.labels[row]})" if part != row else known.labels[row]
        for fused in loaded
        if (row := known.rows[fused]) in found
        for part in (row, fused)
        if part not in found[row]
    }
    if lacking:
        warn(
            f"{table.source}: bus {listing(lacking.values())} has load but no series, and closed "
            "switches join it to a bus that has one. That series is taken to include its load. If "
            "it does not, add a series."
        )


def _check_headings(table: Table) -> None:
    """A row of data must not pass for a row of bus numbers."""
    doubtful = any(map(is_number, table.headings)) and not any(map(is_time, table.headings))
    if doubtful and len(table.above) >= len(table.headings):
        raise table.error(
            f"no heading among {listing(map(clean, table.above))} is known, and the row below "
            'may be data. Head the columns "time" and with the buses, or give column=...'
        )


def _check_times(table: Table) -> None:
    """A row without a time may be a total, and a repeated one would count twice."""
    clock = [i for i, heading in enumerate(table.headings) if is_time(heading)]
    blank = [all(is_empty(clean(cells[i])) for i in clock) for cells in table.rows]
    if any(blank) and not all(blank):
        raise table.error("the time is empty. Fill it in, or remove the row.", blank.index(True))
    stamps = [" ".join(clean(cells[i]) for i in clock).strip() for cells in table.rows]
    worded = [text[:1].isalpha() and not any(map(str.isdigit, text)) for text in stamps]
    if 0 < 2 * sum(worded) < len(worded):
        row = worded.index(True)
        raise table.error(f"{stamps[row]!r} is not a time like the others. Remove the row.", row)
    times = {tuple(cells[i] for i in clock) for cells in table.rows}
    # Times that mostly repeat, such as hours of the day, do not tell rows apart.
    if clock and 2 * len(times) > len(table.rows) > len(times):
        seen: dict[tuple[str, ...], int] = {}
        for row, cells in enumerate(table.rows):
            if (first := seen.setdefault(tuple(cells), row)) != row:
                raise table.error(f"the row repeats {table.place(first)}. Keep one.", row)


def _without_fillers(series: Series, chosen: list[int], values: Floats, gaps: str) -> Floats:
    """NaN in place of a value such as -9999, where the rest of its series is nothing like it."""
    fillers = np.isin(values, _FILLERS)
    for index in np.flatnonzero(fillers.any(axis=0)):
        column, marked = values[:, index], fillers[:, index]
        marked &= column < 2 * np.nanmin(column[~marked], initial=0)
        if marked.any() and gaps != "drop":
            time = marked.argmax()
            raise series.table.error(
                f"{series.names[chosen[index]]} ({series.times[time]}) is {column[time]:g}, which "
                'stands for a missing value. Fill it in, or give gaps="drop".'
            )
    return np.where(fillers, np.nan, values)


def _complete(series: Series, values: Floats, names: list[str], gaps: str) -> Floats:
    """The times at which all series have a value."""
    for time, index in np.argwhere(np.isinf(values))[:1]:
        raise series.table.error(f"{names[index]} ({series.times[time]}) is infinite. Correct it.")
    if not (empty := np.isnan(values)).any():
        return values
    places = [f"{names[index]} ({series.times[time]})" for time, index in np.argwhere(empty)[:4]]
    problem = f"there is no value for {', '.join(places)}"
    problem += f" and {empty.sum() - 4:,} more" * int(empty.sum() > 4)
    if gaps != "drop":
        raise series.table.error(f'{problem}. Fill them in, or give gaps="drop".')
    kept = ~empty.any(axis=1)
    warn(f"{series.table.source}: {problem}. {kept.sum():,} of {len(values):,} times are kept.")
    return values[kept]


def _check_size(table: Table, values: Floats, loads: Floats) -> None:
    typical, usual = np.abs(values).mean(axis=0).sum(), np.abs(loads).sum()
    if not usual / 10 < typical < usual * 10:
        warn(
            f"{table.source}: these loads add up to {typical:.4g} MW on average, and the case's "
            f'to {usual:.4g} MW. Check the unit, and give unit="kW" if that is what the file has.'
        )
    elif (total := values.mean(axis=0).sum()) < 0 < loads.sum():
        warn(
            f"{table.source}: these loads add up to {total:.4g} MW on average, and the case's to "
            f"{loads.sum():.4g} MW. Check the sign: consumption counts as positive."
        )
