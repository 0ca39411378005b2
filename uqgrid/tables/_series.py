"""The series in a table, which has a column for each or a row for each time and bus."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import listing
from uqgrid.tables._table import Table
from uqgrid.tables._text import Names, clean, is_empty, key, stem, words

BUS = {"bus", "busno", "busnr", "busnumber", "busid", "busname", "busi", "node"}

_TIME = {"time", "timestamp", "date", "datetime", "hour", "day", "month", "year", "minute", "week"}
_TIME |= {"period", "step", "timestep", "snapshot", "utc", "index", "sample", "unnamed"}
_REACTIVE = {"q", "qd", "var", "kvar", "mvar", "reactive"}
_ROLE = r"(?:bus|node|load|demand|wind|generation|gen|at|no|pd|pg|p|b)"
_UNIT = r"(?:[kmg]?wh?|[kmg]va|m/s)"
_DRESSED = re.compile(
    rf"(?:{_ROLE}[ _.:#\[(-]*){{0,4}}(\d+)[\])]?(?:[ _-]*{_ROLE})?(?:[ _(\[/-]*{_UNIT}[)\]]?)?",
    re.I,
)
_PER_HOUR = re.compile(r"(?:/ ?|(?<![a-z])per[ _])hour", re.I)
_WITH_UNIT = re.compile(rf"(.*?)[ _(\[/]+{_UNIT}[)\]]?", re.I)


def is_time(heading: str) -> bool:
    """Whether a heading is that of a time, or of a part of one."""
    return not _TIME.isdisjoint(words(_PER_HOUR.sub(" ", heading))) or stem(heading) == "t"


def is_reactive(heading: str) -> bool:
    """Whether a heading is that of reactive power."""
    return not _REACTIVE.isdisjoint(words(heading))


def find_bus(buses: Names, heading: str) -> int | None:
    """The position in ``buses`` of a heading such as "Harbour", "3", "bus 3" or "load_3 (MW)"."""
    row = buses.find(heading)
    for pattern in (_WITH_UNIT, _DRESSED):
        if row is None and len(heading) < 200 and (bare := pattern.fullmatch(clean(heading))):
            row = buses.find(bare[1])
    return row


@dataclass(frozen=True)
class Series:
    """Named series over the same times.

    Attributes:
        names: As the file has them.
        columns: The table's column for each.
        rows: Times by series: the table's row, or -1 where it has none. None if each time has
            one row.
        times: What to call each time in a message.
    """

    table: Table
    names: list[str]
    columns: list[int]
    rows: Ints | None
    times: list[str]

    def candidates(self) -> list[tuple[int, str]]:
        """The place and name of each series, without the columns that hold units."""
        units = set(self.table.unit_columns.values())
        return [(i, name) for i, name in enumerate(self.names) if self.columns[i] not in units]

    def values(self, chosen: Sequence[int], decimal: str | None) -> Floats:
        """Times by some series, NaN where there is no value."""
        if self.rows is None:
            return self.table.numbers([self.columns[i] for i in chosen], decimal)
        return np.r_[self.table.numbers(self.columns[:1], decimal)[:, 0], np.nan][
            self.rows[:, chosen]
        ]


def wide(table: Table) -> Series:
    """A series per column."""
    places = [table.place(row) for row in range(len(table.rows))]
    return Series(table, table.headings, list(range(len(table.headings))), None, places)


def long(table: Table, bus: int, value: str | None) -> Series:
    """A series per entry of the column ``bus``, with the rows of one time side by side."""
    named = None if value is None else table.column(value)
    clock = [i for i, heading in enumerate(table.headings) if is_time(heading) and i != named]
    rest = [
        i
        for i, heading in enumerate(table.headings)
        if heading and i not in clock and stem(heading) not in BUS and not is_reactive(heading)
    ]
    rest = [i for i in rest if table.is_numeric(i)] or rest
    if not clock:
        raise table.error(
            f"the table has a column {table.headings[bus]!r} but none for the time. Give a row per "
            'time and bus, with a column "time", or a row per time and a column per bus.'
        )
    if value is None and len(rest) != 1:
        raise table.error(
            f"it is not clear which of the columns {listing(table.headings)} holds the values. "
            "Name it, as in column=..."
        )
    column = rest[0] if named is None else named
    times: dict[str, int] = {}
    series: dict[str, int] = {}
    names: list[str] = []
    seen: dict[tuple[int, int], int] = {}
    for row, cells in enumerate(table.rows):
        time, name = " ".join(clean(cells[i]) for i in clock).strip(), clean(cells[bus])
        if is_empty(time) or not name:
            raise table.error("the time or the bus is empty. Fill it in on every row.", row)
        if key(name) not in series:
            series[key(name)] = len(names)
            names.append(name)
        place = times.setdefault(time, len(times)), series[key(name)]
        if place in seen:
            raise table.error(
                f"bus {name} at {time} is also on {table.place(seen[place])}. Keep one row, or "
                "tell the times apart, as by their UTC offset.",
                row,
            )
        seen[place] = row
    if len(times) * len(names) > 100 * len(seen):
        raise table.error("the buses have hardly any times in common. Give all at the same times.")
    rows = np.full((len(times), len(names)), -1)
    rows[tuple(np.array(list(seen)).T)] = list(seen.values())
    return Series(table, names, [column] * len(names), rows, list(times))
