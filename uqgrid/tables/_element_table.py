"""One value per branch or generator from a table: rates, lengths, ratings or capacities."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Bools, Floats, as_floats
from uqgrid._core.errors import InputError, listing
from uqgrid.grid import HOURS_PER_YEAR, Grid
from uqgrid.inputs import Interval
from uqgrid.tables._column_units import check_units
from uqgrid.tables._elements import Elements
from uqgrid.tables._matching import Matching
from uqgrid.tables._sheets import Source
from uqgrid.tables._table import matching, read_table
from uqgrid.tables._units import terms

HOURS = {"hour": 1, "year": HOURS_PER_YEAR}


class ElementTable:
    """A table whose rows are matched to elements, from which ``columns`` are to be read.

    The other arguments are those of `read_branch_table`.
    """

    def __init__(
        self,
        path: Source,
        elements: Elements,
        columns: Sequence[str],
        *,
        keys: str | Sequence[str] | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        given = [keys] if isinstance(keys, str) else keys

        def score(cells: list[str]) -> int:
            named = sum(bool(matching(cells, name)) for name in [*columns, *(given or ())])
            return 5 * named + elements.kind.likeness(cells)

        self.elements, self._decimal = elements, decimal
        names = *elements.names, *elements.buses.labels
        self.table = table = read_table(path, score, sheet, encoding, names)
        self._matching = Matching(elements)
        self._rows = self._matching.match(table, given, [*map(table.column, columns)])
        self._keys = self._matching.key_columns(table) | {*map(table.column, given or ())}

    def read(
        self, column: str, unit: str | None = None, per: str | None = None, *, signed: bool = False
    ) -> Floats:
        """A value per element, NaN where it has none, as the file has them.

        The file must not state another ``unit``, or for a rate another period than ``per``. For the
        unit "share", a column in per cent is converted.
        """
        if per is not None and per not in HOURS:
            raise InputError(f'per must be "hour" or "year", not {per!r}.')
        table, index = self.table, self.table.column(column)
        check_units(table, index, self._keys, column, unit, per)
        found = table.numbers([index], self._decimal)[:, 0]
        self._check_rows(found)
        if unit == "share" and "percent" in terms(table.headings[index], table.units[index]):
            found = found / 100
        least, most = -np.inf if signed else 0, 1 if unit == "share" else np.inf
        for row in np.flatnonzero((found < least) | (found > most))[:1].tolist():
            remedy = (
                'a share from 0 to 1, or put "(%)" in the heading' if most == 1 else "0 or more"
            )
            name = f"{self.elements.kind.word} {self.elements.names[self._rows[row]]}"
            raise table.error(f"{name} has {found[row]:g}. Give {remedy}.", row)
        values = np.full(len(self.elements.names), np.nan)
        values[self._rows] = found
        return values

    def completed(
        self, values: Floats, column: str, default: ArrayLike | None, needed: Bools
    ) -> Floats:
        """Values with the ``default`` for NaN. What is left is 0, or refused if ``needed``."""
        kind, table = self.elements.kind, self.table
        if default is not None:
            if (fallback := as_floats(default)).shape not in ((), values.shape):
                raise InputError(f"default must be one number, or one per {kind.word}.")
            values = np.where(np.isnan(values), fallback, values)
        if lacking := np.flatnonzero(np.isnan(values) & needed).tolist():
            places = {
                item: f" ({table.place(row)} is empty)" for row, item in enumerate(self._rows)
            }
            names = (self.elements.names[item] + places.get(item, "") for item in lacking)
            raise table.error(
                f"there is no {table.headings[table.column(column)]!r} for {kind.word} "
                f"{listing(names)}. Add the values, or give default=... for the {kind.plural} "
                "that have none."
            )
        return np.where(np.isnan(values), 0, values)

    def rate_bounds(
        self, events: str, exposure: str | float, per: str, confidence: float
    ) -> Floats:
        """The lower and upper rate per hour from counts, NaN for an element without a record.

        ``exposure`` is a heading or one number, in hours or years as ``per`` says.
        """
        counts = self.read(events, "count")
        unit = "h" if per == "hour" else per
        time = self.read(exposure, unit) if isinstance(exposure, str) else exposure + 0 * counts
        known = ~np.isnan(counts + time)
        if (bad := known & ((counts != np.round(counts)) | ~(time > 0))).any():
            item = int(bad.argmax())
            raise self.table.error(
                f"{self.elements.names[item]} has {counts[item]:g} events in {time[item]:g} "
                f"{per}s. Give the whole number of events in the record, and a time above 0.",
                self._rows.index(item),
            )
        ends = np.full((2, len(counts)), np.nan)
        if known.any():
            ends[:, known] = [
                *Interval.from_counts(counts[known], time[known] * HOURS[per], confidence)
            ]
        return ends

    def _check_rows(self, values: Floats) -> None:
        elements, table, rows = self.elements, self.table, self._rows
        entries = defaultdict(list)
        for row, item in enumerate(rows):
            entries[item].append(row)
        doubled = [twins for twins in entries.values() if len(twins) > 1]
        doubled += [
            t for t in self._matching.guessed if len(t) > 1 and len(np.unique(values[t])) > 1
        ]
        if doubled:
            kind = elements.kind
            places = (
                f"{elements.names[rows[t[0]]]} ({listing(map(table.place, t), 3)})" for t in doubled
            )
            apart = (
                f", and tell {kind.plural} at the same buses apart by a column "
                f'"{kind.identifier}": 1, 2 and so on'
            )
            raise table.error(
                f"more than one row is about {kind.word} {listing(places)}. Keep one row for each"
                f"{apart * bool(kind.ends)}."
            )


def read_branch_table(
    path: Source,
    grid: Grid,
    column: str,
    *,
    per: str | None = None,
    default: ArrayLike | None = None,
    keys: str | Sequence[str] | None = None,
    ids: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Floats:
    """Read one value per branch, in the grid's order, from a CSV, TSV or xlsx table.

    Rows that match no branch, branches that are given twice, and in-service branches without a
    value are refused by name. A branch that is out of service may be left out, and then gets 0.

    Args:
        path: The file, or a pandas object. Titles, blank rows and totals are passed over.
        grid: Whose branches the table is about.
        column: The heading of the values. Case, punctuation and a unit in brackets do not matter.
        per: "hour" or "year", for failure rates: what the file has. The result is then per hour.
        default: For branches without a value: one number or one per branch, in the file's unit.
        keys: The headings that say which branch a row is about, if they are not the usual ones:
            one for the row number (from 1) or name, or from-bus, to-bus and perhaps circuit.
            With ``[]``, the rows are taken in the order of the case.
        ids: "name" or "number": what the table's whole numbers are, if one element's name is
            another's number or pandapower index.
        sheet: The sheet of a workbook, if several have such a table.
        decimal: "." or ",", if the file's numbers can be read in two ways.
        encoding: The code page of a file that is neither Unicode nor Western European.
    """
    options: Any = {"keys": keys, "sheet": sheet, "decimal": decimal, "encoding": encoding}
    table = ElementTable(path, Elements.branches(_checked(grid, column), ids), [column], **options)
    values = table.completed(table.read(column, per=per), column, default, grid.in_service)
    return values / HOURS[per or "hour"]


def read_generator_table(
    path: Source,
    grid: Grid,
    column: str,
    *,
    per: str | None = None,
    default: ArrayLike | None = None,
    ids: str | None = None,
    **options: Any,
) -> Floats:
    """Read one value per generator, in the grid's order, as `read_branch_table` does for branches.

    A row gives its generator by name, by bus and machine identifier, or by its row in the case.
    The other options are ``keys``, ``sheet``, ``decimal`` and ``encoding``.
    """
    table = ElementTable(
        path, Elements.generators(_checked(grid, column), ids), [column], **options
    )
    values = table.read(column, per=per, signed=per is None)
    # The terminals of DC lines have rows in the case, but none in a table of outages.
    needed = grid.gen_balances if per else grid.gen_in_service
    return table.completed(values, column, default, needed) / HOURS[per or "hour"]


def read_outage_record(
    path: Source,
    grid: Grid,
    events: str,
    *,
    years: str | float | None = None,
    hours: str | float | None = None,
    generators: bool = False,
    confidence: float = 0.95,
    default: ArrayLike | Interval | None = None,
    ids: str | None = None,
    **options: Any,
) -> Interval:
    """Bounds on each failure rate per hour, from a table that counts outages.

    Args:
        path, grid, ids, **options: As in `read_branch_table`.
        events: The heading of the counts.
        years, hours: One of these: how long the record is, as a heading or one number for all.
        generators: Whether the table is about generators, not branches.
        confidence: As in `Interval.from_counts`.
        default: The rate per hour, or bounds on it, of the elements without a record.
    """
    if (exposure := hours if years is None else years) is None or None not in (years, hours):
        raise InputError("Say how long the record is, with either years= or hours=.")
    elements = (Elements.generators if generators else Elements.branches)(
        _checked(grid, events), ids
    )
    columns = [events, *[exposure] * isinstance(exposure, str)]
    table = ElementTable(path, elements, [*map(str, columns)], **options)
    ends = table.rate_bounds(events, exposure, "hour" if years is None else "year", confidence)
    defaults = default if isinstance(default, Interval) else (default, default)
    needed = grid.gen_balances if generators else grid.in_service
    return Interval(
        *(
            table.completed(end, events, other, needed)
            for end, other in zip(ends, defaults, strict=True)
        )
    )


def _checked(grid: Grid, column: str) -> Grid:
    if not isinstance(grid, Grid) or not isinstance(column, str):
        raise InputError("A table is read with its path, a Grid and the heading of a column.")
    return grid
