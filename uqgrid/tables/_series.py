"""The series in a table, which has a column for each or a row for each time and bus."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import InputError, listing, warn
from uqgrid.tables._clock import find_clock, mentions_time
from uqgrid.tables._gaps import find_letters
from uqgrid.tables._headings import BUS
from uqgrid.tables._numbers import is_number
from uqgrid.tables._table import Table
from uqgrid.tables._text import Names, clean, is_empty, key, stem, words
from uqgrid.tables._units import is_unit

_REACTIVE = {"q", "qd", "var", "kvar", "mvar", "reactive"}
_ROLE = r"(?:bus|node|load|demand|wind|generation|gen|at|no|pd|pg|p|b)"
_UNIT = r"(?:[kmg]?wh?|[kmg]va|m/s)"
_DRESSED = re.compile(
    rf"(?:{_ROLE}[ _.:#\[(-]*){{0,4}}(\d+)[\])]?(?:[ _-]*{_ROLE})?(?:[ _(\[/-]*{_UNIT}[)\]]?)?",
    re.I,
)
_WITH_UNIT = re.compile(rf"(.*?)[ _(\[/]+{_UNIT}[)\]]?", re.I)
_RELATIVE = re.compile(r"(.*?)[ _(\[]+(?:%|p\.? ?u\.?)[)\]]?", re.I)
_PLANT = re.compile(r"(?:bus[ _]?)?(\d+)[ _.:-]+([^\W\d_]+).*|([^_]+)_(\w+).*", re.I)
_MEASURES = {"m", "min", "minutes", "hours", "kv", "percent"}


def is_reactive(heading: str) -> bool:
    """Whether a heading is that of reactive power."""
    return not _REACTIVE.isdisjoint(words(heading))


def without_unit(heading: str) -> str:
    """A heading without the unit at its end."""
    text = clean(heading)
    bare = len(text) < 200 and (_WITH_UNIT.fullmatch(text) or _RELATIVE.fullmatch(text))
    return bare[1] if bare else text


def bus_text(heading: str) -> str:
    """The number in a heading such as "3", "bus 3" or "load_3 (MW)"; empty for any other."""
    found = len(heading) < 200 and _DRESSED.fullmatch(clean(heading))
    return found[1] if found else ""


def plant_bus(buses: Names, heading: str) -> int | None:
    """The position in ``buses`` of a plant whose name starts with it, as "309_WIND_1" does."""
    if len(heading) > 200 or not (found := _PLANT.fullmatch(clean(heading))):
        return None
    bus, word = found[1] or found[3], found[2] or found[4]
    # Not so "10 minute mean" or "50 MW farm".
    measures = word.casefold() in _MEASURES or is_unit(word) or mentions_time(word)
    return None if measures and found[1] and " " in heading.split(word)[0] else buses.find(bus)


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
        starts: The table's first row for each time.
        clock: The columns that give the time, each with its part of it.
        key: For a table with a row per time and element, the kind of those elements.
        decimal: The decimal mark, if the caller gave one.
        letters: The words that have been read as gaps.
    """

    table: Table
    names: list[str]
    columns: list[int]
    rows: Ints | None
    times: list[str]
    starts: Sequence[int]
    clock: dict[int, str]
    key: str = ""
    decimal: str | None = None
    letters: set[str] = field(default_factory=set)

    def candidates(self) -> list[tuple[int, str]]:
        """The place and name of each series, without the columns that hold times or units."""
        others = {*self.table.unit_columns.values(), *self.clock}
        return [
            (index, name)
            for index, name in enumerate(self.names)
            if self.columns[index] not in others and (name or self.is_numeric(index))
        ]

    def is_numeric(self, index: int) -> bool:
        """Whether a series has any number."""
        return any(is_number(row[self.columns[index]]) for row in self.table.rows)

    def values(self, chosen: Sequence[int]) -> Floats:
        """Times by some series, NaN where there is no value."""
        columns = [self.columns[i] for i in chosen] if self.rows is None else self.columns[:1]
        try:
            found = self.table.numbers(columns, self.decimal)
        except InputError:
            letters = set().union(*(find_letters(self.table.cells(c)) for c in columns))
            found = self.table.numbers(columns, self.decimal, letters)
            self.letters.update(text for text in map(clean, letters) if not is_empty(text))
        return found if self.rows is None else np.r_[found[:, 0], np.nan][self.rows[:, chosen]]


def wide(table: Table, decimal: str | None, asked: Sequence[str]) -> Series:
    """A series per column. Those that are ``asked`` for by their heading are no times."""
    clock, guessed = find_clock(table)
    for column in map(table.column, asked):
        clock.pop(column, None)
    if guessed and clock and not asked:
        warn(
            f"{table.source}: the column {table.headings[guessed[0]]!r} is taken for the time. If "
            "it is a series, name it in column=..."
        )
    places, starts = [table.place(row) for row in range(len(table.rows))], range(len(table.rows))
    columns = list(range(len(table.headings)))
    return Series(table, table.headings, columns, None, places, starts, clock, decimal=decimal)


def long(table: Table, bus: int, kind: str, value: str | None, decimal: str | None) -> Series:
    """A series per entry of the column ``bus``, which names elements of a ``kind``."""
    named = None if value is None else table.column(value)
    clock = {
        i: role for i, role in find_clock(table, ordered=False)[0].items() if i not in (named, bus)
    }
    rest = [
        i
        for i, heading in enumerate(table.headings)
        if heading
        and i not in clock
        and i != bus
        and stem(heading) not in BUS
        and not is_reactive(heading)
    ]
    rest = [i for i in rest if table.is_numeric(i)] or rest
    if not clock:
        raise table.error(
            f"the table has a column {table.headings[bus]!r} but none for the time. Give a row per "
            f'time and {kind}, with a column "time", or a row per time and a column per {kind}.'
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
            raise table.error(f"the time or the {kind} is empty. Fill it in on every row.", row)
        if key(name) not in series:
            series[key(name)] = len(names)
            names.append(name)
        place = times.setdefault(time, len(times)), series[key(name)]
        if place in seen:
            raise table.error(
                f"{kind} {name} at {time} is also on {table.place(seen[place])}. Keep one row, or "
                "tell the times apart, as by their UTC offset.",
                row,
            )
        seen[place] = row
    if len(times) * len(names) > 100 * len(seen):
        raise table.error("the series have hardly any times in common. Give all at the same times.")
    rows = np.full((len(times), len(names)), -1)
    rows[tuple(np.array(list(seen)).T)] = list(seen.values())
    starts = np.where(rows < 0, len(table.rows), rows).min(axis=1).tolist()
    return Series(
        table, names, [column] * len(names), rows, list(times), starts, clock, kind, decimal
    )
