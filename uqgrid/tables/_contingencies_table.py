"""The contingencies in a CSV, TSV or xlsx table."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

from uqgrid._core.errors import InputError, choices, listing, warn
from uqgrid.grid import Grid
from uqgrid.tables._buses import Buses
from uqgrid.tables._contingencies_events import EquipmentNames, Event
from uqgrid.tables._table import Table, matching, read_table
from uqgrid.tables._text import Names, clean, is_empty, key, stem, words
from uqgrid.tables._units import find_periods, terms

_KEY = "(?:no|nr|num|number|id|name)?"
# The squeezed headings of each kind of column. Lists of elements may come in numbered columns.
_ROLES = {
    "event": f"(?:contingency|event|outage|case|ctg){_KEY}|(?:contingency|ctg)?label",
    "name": "name|id",
    "from": f"(?:from|frombus|busfrom|fbus|fromnode|startbus|hvbus|bus1){_KEY}",
    "to": f"(?:to|tobus|busto|tbus|tonode|endbus|lvbus|bus2){_KEY}",
    "circuit": f"(?:circuit|ckt|cct){_KEY}",
    "branch": rf"(?:branch(?:es)?|lines?|transformers?){_KEY}\d*",
    "generator": rf"(?:generators?|gens?|units?|machines?){_KEY}\d*",
    "element": rf"(?:elements?|equipment|components?){_KEY}\d*",
    "bus": f"(?:bus|buses|busbar|genbus|generatorbus){_KEY}",
    "kind": "(?:element|equipment|component)?(?:type|kind)",
    "rate": r"(?:annual|yearly|hourly)?(?:(?:failure|outage)?(?:rates?|frequency)|lambda|λ"
    r"|(?:outages|failures|events)(?=per))(?:per\w+)?",
    "note": "description|comments?|notes?|remarks?|category|source|no|nr",
}
_LISTS = ("branch", "generator", "element")
_KINDS = dict.fromkeys(("branch", "line", "transformer", "trafo", "cable"), "branch")
_KINDS |= dict.fromkeys(("generator", "gen", "unit", "machine"), "generator")
_KINDS |= dict.fromkeys(("bus", "busbar"), "bus")
_PAIR = re.compile(r"(\d{1,15}) ?- ?(\d{1,15})(?: ?# ?(\w+))?")
# Per hour. No equipment fails 88 times a year, so such a rate is probably per year.
_HIGHEST_RATE = 0.01


def read_event_table(
    path: Path,
    grid: Grid,
    per: str | None,
    column: str | None,
    ids: str | None,
    sheet: str | None,
    decimal: str | None,
    encoding: str | None,
) -> tuple[list[Event], str | None]:
    """The events, and the period of their rates. Rows with one name make one event."""

    def score(cells: list[str]) -> int:
        return len(set(map(_role, cells)) - {""}) + bool(column and matching(cells, column))

    table = read_table(path, score, sheet, encoding, grid.branch_names)
    columns = _find_columns(table, column)
    rates = [math.nan] * len(table.rows)
    if "rate" in columns:
        rates = table.numbers(columns["rate"], decimal)[:, 0].tolist()
        per = _period(table, columns["rate"][0], per, rates)

    def events_with(buses: Buses) -> list[Event]:
        return _events(table, columns, rates, _Rows(grid, buses))

    def fits(buses: Buses) -> bool:
        try:
            return bool(events_with(buses))
        except InputError:
            return False

    at = [index for role in ("from", "to", "bus") for index in columns.get(role, ())]
    cells = [cell for index in at for cell in table.cells(index) if not is_empty(clean(cell))]
    return events_with(Buses(grid, ids=ids).settled(cells, fits, table.source)), per


def _events(
    table: Table, columns: dict[str, list[int]], rates: list[float], rows: "_Rows"
) -> list[Event]:
    events: dict[object, Event] = {}
    name: object = None
    for row, (cells, rate) in enumerate(zip(table.rows, rates, strict=True)):
        filled = {
            role: [text for i in indices if not is_empty(text := clean(cells[i]))]
            for role, indices in columns.items()
        }
        title = "".join(filled.get("event", ()))
        # A merged cell leaves the name on the first of its rows only.
        continues = "event" in columns and name is not None and math.isnan(rate)
        name = key(title) if title else name if continues else row
        event = events.setdefault(name, Event(title, table.place(row)))
        try:
            rows.apply(event, filled, table.place(row))
            if not math.isnan(rate):
                if not 0 <= rate < math.inf or event.rate not in (None, rate):
                    raise InputError(
                        f"the rate is {rate:g}. Give each event one rate of 0 or more."
                    )
                event.rate = rate
        except InputError as error:
            raise table.error(str(error), row) from None
    return list(events.values())


def _role(heading: str) -> str:
    text = stem(heading[:200])
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, text)), "")


def _find_columns(table: Table, rates: str | None) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    own = None if rates is None else table.column(rates)
    for index, heading in enumerate(table.headings):
        role = "rate" if index == own else _role(heading)
        other_rate = role == "rate" and own not in (None, index)
        if any(map(clean, table.cells(index))) and not other_rate:
            columns.setdefault(role, []).append(index)
    if "name" in columns:
        # Beside a column of events, a name is an element's, unless other columns give those.
        given = not columns.keys().isdisjoint({*_LISTS, "from", "bus"})
        names = sorted(columns.pop("name"), key=lambda index: stem(table.headings[index]))[-1:]
        if "event" not in columns or not given:
            columns["element" if "event" in columns else "event"] = names
    others = [table.headings[index] for index in columns.pop("", [])]
    columns.pop("note", None)
    if columns.keys().isdisjoint({*_LISTS, "from", "bus"}) or ("from" in columns) != (
        "to" in columns
    ):
        raise table.error(
            f"it is not clear which of the columns {listing(table.headings)} say what goes out. "
            'Head them "branches", "generators" or "bus", or "from", "to" and "circuit".'
        )
    for role, indices in columns.items():
        if len(indices) > 1 and role not in _LISTS:
            remedy = "Name one with column=..." if role == "rate" else "Keep one."
            headings = listing(repr(table.headings[index]) for index in indices)
            raise table.error(f"the columns {headings} say the same thing. {remedy}")
    if others:
        advice = "" if "rate" in columns else " If one holds the rates, name it with column=..."
        warn(f"{table.source}: the column {listing(map(repr, others))} is not used.{advice}")
    return columns


def _period(table: Table, column: int, per: str | None, rates: list[float]) -> str | None:
    label = table.label(column)
    said = terms(table.headings[column], table.units[column])
    stated = {*find_periods(said), per} - {None}
    if len(stated) > 1 or not stated <= {"hour", "year"} or "km" in said or "%" in label:
        given = f', and per="{per}" was given' if per else ""
        raise table.error(
            f"the rates are under {label!r}{given}. Give events per hour or per year, and let the "
            "heading and per agree."
        )
    if not stated and (high := [rate for rate in rates if rate > _HIGHEST_RATE]):
        warn(
            f"{table.source}: {label!r} is read as events per hour, and reaches {max(high):g}. If "
            'it is per year, say so in the heading or give per="year".'
        )
    return stated.pop() if stated else None


class _Rows:
    """Finds what the cells of a row take out."""

    def __init__(self, grid: Grid, buses: Buses) -> None:
        self._grid, self._equipment, self._buses = grid, EquipmentNames(grid), buses
        self._own = {
            "branch": [*grid.branch_names, *grid.branch_groups],
            "generator": list(grid.generator_names),
        }
        self._names = {kind: Names(names) for kind, names in self._own.items()}
        # The rows that share an identifier are the windings of one transformer.
        self._by_id: dict[tuple[str, str], list[str]] = {}
        ids = {"branch": grid.source_ids.get("branch"), "generator": grid.source_ids.get("gen")}
        for kind, sources in ids.items():
            for source, name in zip(sources or (), self._own[kind], strict=False):
                self._by_id.setdefault((kind, key(source)), []).append(name)

    def apply(self, event: Event, cells: dict[str, list[str]], place: str) -> None:
        def one(role: str) -> str | None:
            return next(iter(cells.get(role, ())), None)

        equipment, said = self._equipment, words(one("kind") or "")
        kind = next((_KINDS[word] for word in said if word in _KINDS), None)
        if not {"load", "shunt"}.isdisjoint(said):
            event.unsupported.append((place, f"the loss of a {one('kind')}"))
            return
        machines = cells.get("generator", [])
        if ends := [*cells.get("from", ()), *cells.get("to", ())]:
            if len(ends) == 2:
                event.add([equipment.branch(list(map(self._bus, ends)), one("circuit"))])
            elif kind in ("generator", "bus") and not one("bus"):
                cells = cells | {"bus": ends}
            else:
                raise InputError("the branch has one end only. Give both buses.")
        if bus := one("bus"):
            if machines or kind == "generator":
                for machine in [*machines] or [one("circuit") or ""]:
                    event.add(generators=[self._machine(self._bus(bus), machine)])
                machines = []
            else:
                for each in [bus] if self._buses.row(bus) is not None else _parts(bus):
                    event.add(*equipment.at_bus(self._bus(each)))
        for role, texts in (("branch", cells.get("branch", [])), ("generator", machines)):
            for text in texts:
                self._add(event, [role], text)
        for text in cells.get("element", []):
            if kind == "bus":
                event.add(*equipment.at_bus(self._bus(text)))
            else:
                self._add(event, [kind] if kind else ["branch", "generator"], text)

    def _bus(self, text: str) -> int:
        if (row := self._buses.row(text)) is None:
            raise InputError(f"{self._grid.name} has no bus {text!r}. Correct or remove the row.")
        return row

    def _machine(self, bus: int, text: str) -> str:
        """A generator at a bus, by its name or its identifier."""
        named = set(self._find("generator", text)) & set(self._equipment.at_bus(bus)[1])
        return named.pop() if named else self._equipment.generator(bus, text or None)

    def _add(self, event: Event, kinds: list[str], cell: str) -> None:
        whole = any(self._find(kind, cell) for kind in kinds)
        for text in [cell] if whole else _parts(cell):
            found = {kind: names for kind in kinds if (names := self._find(kind, text))}
            if not found and "branch" in kinds and (pair := _PAIR.fullmatch(text)):
                ends = [self._buses.numbered.get(int(pair[end])) for end in (1, 2)]
                if ends[0] is None or ends[1] is None:
                    raise InputError(f"{self._grid.name} lacks a bus of {text!r}. Correct it.")
                found = {"branch": [self._equipment.branch([ends[0], ends[1]], pair[3] or "1")]}
            if len(found) > 1:
                raise InputError(f'{text!r} is a branch and a generator. Add a column "type".')
            if not found:
                known = choices(text[:100], (name for kind in kinds for name in self._own[kind]))
                raise InputError(f"{self._grid.name} has no {' or '.join(kinds)} {text!r}. {known}")
            event.add(found.get("branch", ()), found.get("generator", ()))

    def _find(self, kind: str, text: str) -> list[str]:
        row = self._names[kind].find(text)
        return self._by_id.get((kind, key(text)), []) if row is None else [self._own[kind][row]]


def _parts(cell: str) -> Iterator[str]:
    """The entries of a list in one cell. Commas and the like divide only if no semicolon does."""
    parts = cell.split(";") if ";" in cell else re.split(r"[,+|&]| and |(?<=\d) (?=\d+-\d)", cell)
    return filter(None, map(str.strip, parts))
