"""Whether a column of a table of elements is in the unit that a model takes."""

import re
from collections.abc import Collection

from uqgrid._core.errors import listing, warn
from uqgrid.tables._table import Table
from uqgrid.tables._text import clean, is_empty
from uqgrid.tables._units import find_periods, fits, terms

# What a column in each unit holds, and the remedy for one in another.
_NEEDS = {
    "MW": "MW or MVA. Add a column in that unit, and name it",
    "MVA": "MVA. Add a column in that unit, and name it",
    "km": "km. Add a column in that unit, and name it",
    "m/s": "m/s. Add a column in that unit, and name it",
    "1/h": "outages of the whole element per year or hour. Add a column of those, and name it. Or, "
    "for rates per km, give the model lengths and read the column as the input failure_rate",
    "h": "hours. Add a column in that unit, and name it",
    "year": "years. Add a column in that unit, and name it",
    "1/(km h)": "outages per km and year or hour. Add a column of those, and name it",
}
_TAKEN = (
    "The models take MW, km, m/s, and outages per year or hour of each branch or, with lengths, of "
    "each km. Add a column in that unit if this one is not."
)
_NO_PERIODS = {"km", "branch", "line", "circuit", "element", "component", "unit", "generator"}
_RATE = re.compile(r"/|\bper\b", re.IGNORECASE)
_MENTION = re.compile(
    r"(?:[(\[](?!per )|\bin (?!a \w)|\bunits? ?[:=] ?)([^()\[\],; ]+)"
    r"|(?:\b1/|\bper )(?:\d+ ?)?[a-z/]+",
    re.IGNORECASE,
)


def check_units(
    table: Table, column: int, keys: Collection[int], name: str, unit: str | None, per: str | None
) -> None:
    """Judge each unit that the file states for a column, or else those that may be meant for it."""
    others = (i for i in range(len(table.headings)) if i not in keys)
    units = table.unit_column(column, sum(map(table.is_numeric, others)) == 1)
    cells = [""]
    # In a table of generators, "unit" is a key.
    if units is not None and units not in keys:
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
