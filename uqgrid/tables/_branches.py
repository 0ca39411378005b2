"""One value per branch from a table: failure rates, lengths or ratings."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, as_floats
from uqgrid._core.errors import InputError, listing, warn
from uqgrid.grid import HOURS_PER_YEAR, Grid
from uqgrid.tables import _keys
from uqgrid.tables._table import Table, matching, read_table
from uqgrid.tables._text import clean, is_empty, stem
from uqgrid.tables._units import find_periods, fits, terms

# What a column in each unit holds, and the remedy for one in another.
_NEEDS = {
    "MW": "MW or MVA. Add a column in that unit, and name it",
    "MVA": "MVA. Add a column in that unit, and name it",
    "km": "km. Add a column in that unit, and name it",
    "m/s": "m/s. Add a column in that unit, and name it",
    "1/h": "outages of the whole branch per year or hour. Add a column of those, and name it. Or, "
    "for rates per km, give the model lengths and read the column as the input failure_rate",
    "1/(km h)": "outages per km and year or hour. Add a column of those, and name it",
}
_TAKEN = (
    "The models take MW, km, m/s, and outages per year or hour of each branch or, with lengths, of "
    "each km. Add a column in that unit if this one is not."
)
_NO_PERIODS = {"km", "branch", "line", "circuit", "element", "component"}
_RATE = re.compile(r"/|\bper\b", re.IGNORECASE)
_MENTION = re.compile(
    r"(?:[(\[](?!per )|\bin (?!a \w)|\bunits? ?[:=] ?)([^()\[\],; ]+)"
    r"|(?:\b1/|\bper )(?:\d+ ?)?[a-z/]+",
    re.IGNORECASE,
)


def read_branch_table(
    path: str | os.PathLike[str],
    grid: Grid,
    column: str,
    *,
    per: str | None = None,
    default: ArrayLike | None = None,
    keys: str | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Floats:
    """Read one value per branch, in the grid's order, from a CSV, TSV or xlsx table.

    Rows that match no branch, branches that are given twice, and in-service branches without a
    value are refused by name. A branch that is out of service may be left out, and then gets 0.

    Args:
        path: The file. Titles above the headings, blank rows and totals are passed over.
        grid: Whose branches the table is about.
        column: The heading of the values. Case, punctuation and a unit in brackets do not matter.
        per: "hour" or "year", for failure rates: what the file has. The result is then per hour.
        default: For branches without a value: one number or one per branch, in the file's unit.
        keys: The headings that say which branch a row is about, if they are not the usual ones:
            one for the row number (from 1) or name, or from-bus, to-bus and perhaps circuit.
            With ``[]``, the rows are taken in the order of the case.
        sheet: The sheet of a workbook, if several have such a table.
        decimal: "." or ",", if the file's numbers can be read in two ways.
        encoding: The code page of a file that is neither Unicode nor Western European.
    """
    return read_in_unit(path, grid, column, None, per, default, keys, sheet, decimal, encoding)


def read_in_unit(
    path: str | os.PathLike[str],
    grid: Grid,
    column: str,
    unit: str | None,
    per: str | None = None,
    default: ArrayLike | None = None,
    keys: str | Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Floats:
    """`read_branch_table` for a caller that may know which unit the values must have."""
    if not isinstance(grid, Grid) or not isinstance(column, str):
        raise InputError("read_branch_table takes a path, a Grid and the heading of a column.")
    if per is not None and per not in ("hour", "year"):
        raise InputError(f'per must be "hour" or "year", not {per!r}.')
    given = [keys] if isinstance(keys, str) else keys

    def score(cells: list[str]) -> int:
        usual = _keys.FROM, _keys.TO, _keys.CIRCUIT, _keys.BRANCH
        stems = set(map(stem, cells))
        named = sum(bool(matching(cells, name)) for name in [column, *(given or ())])
        return 5 * named + sum(not stems.isdisjoint(names) for names in usual)

    branches = _keys.Branches(grid)
    table = read_table(path, score, sheet, encoding, (*grid.branch_names, *branches.buses.labels))
    index = table.column(column)
    _check_units(table, index, column, unit, per)
    rows = branches.match(table, given)
    found = table.numbers([index], decimal)[:, 0]
    _check_rows(table, branches, rows, found)

    values = np.full(len(grid.branch), np.nan)
    values[rows] = found
    if default is not None:
        if (fallback := as_floats(default)).shape not in ((), values.shape):
            raise InputError(f"default must be one number, or one per branch: {len(values)}.")
        values = np.where(np.isnan(values), fallback, values)
    if lacking := np.flatnonzero(np.isnan(values) & grid.in_service).tolist():
        places = {branch: f" ({table.place(row)} is empty)" for row, branch in enumerate(rows)}
        names = (grid.branch_names[branch] + places.get(branch, "") for branch in lacking)
        raise table.error(
            f"there is no {table.headings[index]!r} for branch {listing(names)}. Add the values, "
            "or give default=... for the branches that have none."
        )
    return np.where(np.isnan(values), 0, values) / (HOURS_PER_YEAR if per == "year" else 1)


def _check_units(table: Table, column: int, name: str, unit: str | None, per: str | None) -> None:
    """Judge each unit that the file states for a column, or else those that may be meant for it."""
    keys = _keys.FROM | _keys.TO | _keys.CIRCUIT | _keys.BRANCH
    others = (i for i, heading in enumerate(table.headings) if stem(heading) not in keys)
    units = table.unit_column(column, sum(map(table.is_numeric, others)) == 1)
    cells = [""]
    if units is not None:
        cells = [clean(row[units]) for row in table.rows if not is_empty(clean(row[column]))]
    heading, stated = table.headings[column], False
    for cell in dict.fromkeys(cells):
        own = [text for text in (table.units[column], cell) if not is_empty(text)]
        said = terms(heading).union(*(terms("", text) for text in own))
        label = " ".join([heading, *own])
        if problem := _contradiction(said, unit, per):
            raise table.error(f"the column {label!r} {problem}.")
        # A caller who spells out the unit has seen it, and may be about to convert the values.
        if _is_odd(said - terms(name) if unit is None else set(), per) or _is_vague(said, per):
            warn(f"{table.source}: the unit of the column {label!r} is not converted. {_TAKEN}")
        stated |= bool(own or find_periods(said) if per else own or said & {"mw", "mva", "km"})
    odd = [
        text
        for text in ([] if stated else _mentions(table, per))
        if _contradiction(said := terms("", text), unit, per) or (not unit and _is_odd(said, per))
    ]
    if odd:
        warn(
            f"{table.source}: the column {heading!r} is not converted, though the file mentions "
            f"{listing(map(repr, odd))}. Put its unit in brackets after its heading. {_TAKEN}"
        )


def _contradiction(said: set[str], unit: str | None, per: str | None) -> str:
    """What is wrong with a column that has these terms, and the remedy."""
    if per and (periods := [period for period in find_periods(said) if period != per]):
        remedy = "Correct one" if periods[0] in ("hour", "year") else f"Give the rates per {per}"
        return f'is per {periods[0]}, but per="{per}" was given. {remedy}'
    return f"is not in {_NEEDS[unit]}" if unit in _NEEDS and not fits(said, unit) else ""


def _is_odd(said: set[str], per: str | None) -> bool:
    """Whether these terms suit no model, where it is not known what the column is for."""
    usual = all(fits(said, unit) for unit in (["1/h"] if per else ["MW", "km", "m/s"]))
    return not usual or bool(set(find_periods(said)) - {"hour", "year"})


def _is_vague(said: set[str], per: str | None) -> bool:
    """Whether a rate is per something unknown, which may be a period."""
    after = {term[4:] for term in said if term.startswith("per ") and term[4:].isalpha()}
    return bool(per and after - _NO_PERIODS and not find_periods(said))


def _mentions(table: Table, per: str | None) -> list[str]:
    """What looks like a unit outside the headings: of a rate if there is ``per``, or else not."""
    found = (
        match.group(1) or match[0]
        for text in table.loose_units
        for match in _MENTION.finditer(text)
    )
    return [text for text in dict.fromkeys(found) if bool(per) == bool(_RATE.search(text))]


def _check_rows(table: Table, branches: _keys.Branches, rows: list[int], values: Floats) -> None:
    names = branches.grid.branch_names
    entries = defaultdict(list)
    for row, branch in enumerate(rows):
        entries[branch].append(row)
    doubled = [twins for twins in entries.values() if len(twins) > 1]
    doubled += [t for t in branches.guessed if len(t) > 1 and len(np.unique(values[t])) > 1]
    if doubled:
        places = (f"{names[rows[t[0]]]} ({listing(map(table.place, t), 3)})" for t in doubled)
        raise table.error(
            f"more than one row is about branch {listing(places)}. Keep one row for each, and "
            'tell parallel branches apart by a column "circuit": 1, 2 and so on.'
        )
    for row in np.flatnonzero(values < 0)[:1].tolist():
        raise table.error(f"branch {names[rows[row]]} has {values[row]:g}. Give 0 or more.", row)
