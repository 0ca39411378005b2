"""Which branch or generator each row of a table is about.

Buses are the strongest key, then names, then a running number or the order. A weaker key only
tells apart elements at the same buses, and is never used where other columns contradict it.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations, product

from uqgrid._core.errors import InputError, listing, warn
from uqgrid.tables._buses import Buses
from uqgrid.tables._elements import Elements, Place
from uqgrid.tables._headings import BRANCH, GENERATOR
from uqgrid.tables._series import bus_text
from uqgrid.tables._table import Table
from uqgrid.tables._text import Names, clean, key, stem

# The element of each row of a table, or None where it has none.
Found = list[int | None]

_FUSED = " Give parallel branches by name if they end at buses that closed switches join."
# pandapower's own tables hold the indices of buses under these.
_INDEX_HEADINGS = {"from_bus", "to_bus", "hv_bus", "lv_bus", "bus"}
# Both ends in one cell, as in "Bus 1 to Bus 2" or "Abel - Adams".
_BETWEEN = re.compile(r" to | ?(?:->|[-_/>\u2013\u2192]) ?", re.I)


class Matching:
    """Matches the rows of a table to some elements.

    Attributes:
        guessed: Groups of rows that `match` gave to parallel elements in an arbitrary order.
    """

    def __init__(self, elements: Elements) -> None:
        self.elements, self.kind = elements, elements.kind
        self.guessed: list[list[int]] = []

    def key_columns(self, table: Table) -> set[int]:
        """The columns whose headings say that they tell elements apart."""
        kind = self.kind
        places = (column for end in kind.places(table.headings) for column in end)
        return {*places, *table.known(kind.identifiers | kind.names | kind.rows)}

    def match(
        self, table: Table, keys: Sequence[str] | None = None, values: Sequence[int] = ()
    ) -> list[int]:
        """The element of each row. Raises InputError if some row has none.

        ``keys`` are the headings to go by, and ``values`` the columns that are no keys.
        """
        kind = self.kind
        if keys is None:
            found, columns = self._by_usual_headings(table, values)
        elif len(keys) > kind.ends + 1:
            raise InputError(f"keys names at most {kind.ends + 1} columns: {kind.advice}.")
        elif not (columns := [*map(table.column, keys)]):
            found = self._in_order(table)
        elif len(columns) == 1 and not (kind.ends == 1 and kind.places(keys)):
            found = self._by_name(table, columns[0], alone=True)
        else:
            ends = self._choose_ends(table, [[column] for column in columns[: kind.ends]])
            marks = columns[kind.ends :]
            found = self._by_buses(table, ends, marks, values, checked=False)
        if lost := [row for row, element in enumerate(found) if element is None]:
            raise self._unknown(table, lost, columns)
        return [element for element in found if element is not None]

    def _by_usual_headings(self, table: Table, values: Sequence[int]) -> tuple[Found, list[int]]:
        kind = self.kind
        named = {c: self._by_name(table, c) for c in self._name_columns(table, values)}
        # An unnamed column may be the index of a data frame, which counts from 0.
        named = {
            c: f for c, f in named.items() if not (_is_index(table, c) and table.is_numeric(c))
        }
        fitting = [column for column, found in named.items() if None not in found]
        worded = [column for column in fitting if not table.is_numeric(column)]
        if places := kind.places(table.headings):
            ends = self._choose_ends(table, places)
            # Names will do where the ends are stations that the grid does not know.
            if not worded or any(
                self.elements.buses.row(c) is not None for c in table.cells(ends[0])
            ):
                marks = [c for c in table.known(kind.identifiers) if c not in values]
                return self._by_buses(table, ends, marks, values), ends + marks[:1]
        if named and len({tuple(named[column]) for column in worded or fitting}) < 2:
            columns = (worded or fitting or [*named])[:1]
            if not worded:
                self._check_order(table, named[columns[0]], [*columns, *values])
            return self._by_name(table, columns[0], alone=True), columns
        if len(table.headings) <= max(len(values), 1):
            return self._in_order(table), []
        raise table.error(
            f"it is not clear which of the columns {listing(table.headings)} say which {kind.word} "
            f"a row is about. Head them {kind.advice}, or name them in keys=[...]. With keys=[], "
            "the rows are taken in the order of the case."
        )

    def _name_columns(self, table: Table, values: Sequence[int]) -> list[int]:
        known = table.known(self.kind.names | self.kind.rows)
        unnamed = [0] * _is_index(table, 0)
        return [column for column in [*known, *unnamed] if column not in values]

    def _in_order(self, table: Table) -> Found:
        if len(table.rows) != len(self.elements.names):
            raise table.error(
                f"the table has {len(table.rows):,} rows for {len(self.elements.names):,} "
                f"{self.kind.plural}. Give one per row of the case, or add columns that say which "
                f"{self.kind.word} is meant."
            )
        return list(range(len(self.elements.names)))

    def _by_name(self, table: Table, column: int, *, alone: bool = False) -> Found:
        """By names or numbers. A doubt is warned of if the column is to decide ``alone``."""
        heading, cells = stem(table.headings[column]), table.cells(column)
        numbers = Names(map(str, range(1, len(self.elements.names) + 1)))
        if heading in self.kind.rows:
            return [*map(numbers.find, cells)]
        # pandapower calls an element by its table and index, as in "line 3".
        owner = next((t for t in ("trafo", "sgen", "gen", "line") if heading.startswith(t)), "")
        owner = owner or {BRANCH: "line", GENERATOR: "gen"}.get(self.kind, "") * _is_index(
            table, column
        )
        indexed = [self.elements.indexed(f"{owner} {key(cell)}") for cell in cells]
        named = [*map(self.elements.find, cells)]
        if (
            None not in indexed
            and (self.elements.ids == "number" or None in named)
            and self.elements.sources
        ):
            return indexed
        twofold = None not in indexed + named and named != indexed and not self.elements.ids
        if twofold and alone and not heading.endswith("name"):
            warn(
                f"{table.source}: the numbers under {table.headings[column]!r} may be names or "
                'indices, and are taken as names. Say which: ids="name" or ids="number".'
            )
        if self.elements.is_numbered:
            indexed = [*map(numbers.find, cells)]
        return [
            one if one is not None else other for one, other in zip(named, indexed, strict=True)
        ]

    def _places_in(
        self, table: Table, ends: Sequence[int], buses: Buses | None = None
    ) -> list[Place]:
        return [self.elements.place([row[end] for end in ends], buses) for row in table.rows]

    def _choose_ends(self, table: Table, places: list[list[int]]) -> list[int]:
        """Of the columns for each end, by number or by name, those that fit the grid best."""

        def misses(ends: Sequence[int], buses: Buses | None = None) -> int:
            return sum(
                place not in self.elements.by_place for place in self._places_in(table, ends, buses)
            )

        def by_number(ends: Sequence[int]) -> bool:
            return not any("name" in stem(table.headings[end]) for end in ends)

        options = list(product(*(columns[:3] for columns in places)))
        best = min(options, key=lambda ends: (misses(ends), not by_number(ends)))
        if by_number(best):
            own = _INDEX_HEADINGS.issuperset(table.headings[end] for end in best)
            self.elements.buses = self.elements.buses.settled(
                [cell for end in best for cell in table.cells(end)],
                lambda buses: not misses(best, buses),
                table.source,
                "number"
                if own and self.elements.grid and self.elements.grid.source_format == "pandapower"
                else "name",
            )
        for columns, end in zip(places, best, strict=True):
            for other in (c for c in columns if c != end and not table.is_numeric(c)):
                for row, cells in enumerate(table.rows):
                    found = {
                        self.elements.buses.row(cells[end]),
                        self.elements.buses.row(cells[other]),
                    }
                    if len(found) > 1 and None not in found:
                        raise _contradiction(table, row, [end], [other])
        return list(best)

    def _by_buses(
        self,
        table: Table,
        ends: list[int],
        marks: list[int],
        values: Sequence[int],
        *,
        checked: bool = True,
    ) -> Found:
        places = self._places_in(table, ends)
        marked = [
            [self.elements.at([r[e] for e in ends], r[mark]) for r in table.rows] for mark in marks
        ]
        named = {c: self._by_name(table, c) for c in self._name_columns(table, values)}
        for column, found in named.items():
            for row, element in enumerate(
                found if checked and not table.is_numeric(column) else ()
            ):
                if (
                    element is not None
                    and self.elements.places[element] != places[row] in self.elements.by_place
                ):
                    raise _contradiction(table, row, ends, [column])
        agreeing = [
            found
            for found in named.values()
            if [None if row is None else self.elements.places[row] for row in found] == places
        ]
        worded = [f for c, f in named.items() if f in agreeing and not table.is_numeric(c)]
        # A name such as "7-3" may leave the circuit to its own column.
        first = [*worded, *marked] if self.elements.has_names else [*marked, *worded]
        for found in [*first, *agreeing]:
            if None not in found and len(set(found)) == len(found):
                return found
        # A column such as "unit" may hold names of the user's own, which are no identifiers.
        definite = [
            f for m, f in zip(marks, marked, strict=True) if m not in named or set(f) != {None}
        ]
        if definite:
            return definite[0]
        return (
            [*range(len(places))] if places == self.elements.places else self._guess(table, places)
        )

    def _guess(self, table: Table, places: list[Place]) -> Found:
        """Rows at the same buses go to the elements there in order."""
        rows = defaultdict(list)
        for row, place in enumerate(places):
            rows[place].append(row)
        found: Found = [next(iter(self.elements.by_place.get(place, ())), None) for place in places]
        for place, twins in rows.items():
            there = self.elements.by_place.get(place, [])
            if len(twins) != len(there):
                there = [row for row in there if self.elements.in_service[row]] or there
            if len(twins) < len(there):
                raise table.error(
                    f"the row may be about any of the {self.kind.plural} "
                    f"{listing(self.elements.names[row] for row in there)}. Add a column "
                    f'"{self.kind.identifier}" with 1, 2 and so on, and a row for each.',
                    twins[0],
                )
            if len(twins) == len(there):
                for row, element in zip(twins, there, strict=True):
                    found[row] = element
                self.guessed.append(twins)
        return found

    def _check_order(self, table: Table, found: Found, used: Sequence[int]) -> None:
        """Refuse a running number where columns with unknown headings name other elements."""
        if None in found or not self.elements.places:
            return
        others = [column for column in range(len(table.headings)) if column not in used]
        sample = table.rows[:50]

        def mostly(hits: Sequence[bool]) -> bool:
            return 5 * sum(hits) >= 4 * len(hits)

        readings: dict[tuple[int, ...], list[Place | None]] = {}
        for column in others:
            if not table.is_numeric(column) and mostly(
                [self.elements.find(r[column]) is not None for r in sample]
            ):
                named = map(self.elements.find, table.cells(column))
                readings[column,] = [
                    None if row is None else self.elements.places[row] for row in named
                ]
        buses = [
            c for c in others if mostly([self.elements.buses.row(r[c]) is not None for r in sample])
        ]
        # Any column of small whole numbers looks like the buses of generators.
        for ends in combinations(buses[:12], 2) if self.kind is BRANCH else ():
            if mostly([place in self.elements.by_place for place in self._places_in(table, ends)]):
                readings[ends] = [*self._places_in(table, ends)]
        own = [self.elements.places[row] for row in found if row is not None]
        for column in others:
            if self.kind is BRANCH and not table.is_numeric(column):
                written = [*map(self._written_place, table.cells(column))]
                if mostly([place in self.elements.by_place for place in written]):
                    readings.setdefault((column,), [*written])
            elif self.kind is GENERATOR and column in buses:
                # But hardly any has each bus just as often as it has generators.
                written = self._places_in(table, [column])
                if Counter(written) == Counter(own) and len(set(own)) > 1:
                    readings.setdefault((column,), [*written])
        for columns, places in readings.items():
            for row, (place, mine) in enumerate(zip(places, own, strict=True)):
                if place != mine and place in self.elements.by_place:
                    raise _contradiction(table, row, used[:1], columns)

    def _written_place(self, cell: str) -> Place:
        ends = _BETWEEN.split(clean(cell))[:2]
        return self.elements.place([bus_text(end) or end for end in ends])

    def _unknown(self, table: Table, lost: list[int], columns: list[int]) -> InputError:
        kind, ends = self.kind, max(self.kind.ends, 1)
        entries = (
            f"{'-'.join(clean(table.rows[row][c]) or '?' for c in columns[:ends])}"
            f"{''.join('#' + clean(table.rows[row][c]) for c in columns[ends:])}"
            f" ({table.place(row)})"
            for row in lost
        )
        owner = f"{self.elements.grid.name} has" if self.elements.grid else "there is"
        fused = _FUSED * bool(
            kind is BRANCH and self.elements.grid and self.elements.grid.fused_buses
        )
        return table.error(
            f"{owner} no {kind.word} {listing(entries)}. Correct or remove these rows. Rows"
            f"{f' and {kind.identifier}s' * bool(kind.ends)} count from 1, in the order of the "
            f"case, and {kind.plural} have names like {self.elements.names[0]!r}.{fused}"
        )


def _is_index(table: Table, column: int) -> bool:
    return stem(table.headings[column]) in ("", "index", "unnamed0")


def _contradiction(table: Table, row: int, one: Sequence[int], other: Sequence[int]) -> InputError:
    first, second = (
        " and ".join(f"{table.headings[c]} {clean(table.rows[row][c])}".strip() for c in columns)
        for columns in (one, other)
    )
    keys = ", ".join(f'"{table.headings[column]}"' for column in other)
    return table.error(
        f"{first} and {second} are not about the same part of the grid. Correct the row, or name "
        f"the columns to go by, as in keys=[{keys}].",
        row,
    )
