"""Finding a branch or a generator by what a table calls it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import numpy as np

from uqgrid._core.arrays import Bools
from uqgrid.grid import Grid
from uqgrid.grid import columns as col
from uqgrid.tables._buses import Buses
from uqgrid.tables._headings import BRANCH, GENERATOR, NAMED, Kind
from uqgrid.tables._text import Names, clean, is_empty, key

Place = frozenset[int | None]

_WRITTEN = {
    2: re.compile(r"(\d+) ?- ?(\d+)(?: ?# ?(\w+))?"),
    1: re.compile(r"gen(?:erator)? ?(\d+)(?: ?# ?(\w+))?", re.IGNORECASE),
}


class Elements:
    """Finds branches or generators by their buses and identifier, by name, or by row number.

    Attributes:
        names: Of each element.
        in_service: Which elements a table must not leave out.
        places, by_place: The buses of each element, and the elements at each set of buses.
        sources: What the grid's own format calls each.
        has_names: Whether the names are the user's own.
        is_numbered: Whether a plain number is a row of the case.
    """

    def __init__(
        self, kind: Kind, names: Sequence[str], grid: Grid | None = None, ids: str | None = None
    ) -> None:
        self.kind, self.names, self.grid, self.ids = kind, tuple(names), grid, ids
        self.buses = Buses(grid, ids=ids)
        self.in_service: Bools = np.ones(len(names), bool)
        self._names = Names(names)
        self.places: list[Place] = []
        self.by_place: defaultdict[Place, list[int]] = defaultdict(list)
        self._identifiers: Sequence[str] = ()
        self.sources = Names(())
        self.is_numbered = self.has_names = False
        if grid is None:
            return
        if kind is BRANCH:
            table, buses = "branch", grid.branch[:, : col.T_BUS + 1]
            self.in_service, self._identifiers = grid.in_service, grid.circuit_ids
        else:
            table, buses = "gen", grid.gen[:, [col.GEN_BUS]]
            self.in_service, self._identifiers = grid.gen_in_service, grid.machine_ids
        self.places = [frozenset(ends) for ends in grid.bus_rows(buses).tolist()]
        for row, place in enumerate(self.places):
            self.by_place[place].append(row)
        self.sources = Names(grid.source_ids.get(table, ()))  # type: ignore[call-overload]
        # The user's own numbers for named elements are not rows of our table.
        self.is_numbered = table not in grid.names
        self.has_names = table in grid.names or table in grid.case_names

    @classmethod
    def branches(cls, grid: Grid, ids: str | None = None) -> Self:
        return cls(BRANCH, grid.branch_names, grid, ids)

    @classmethod
    def generators(cls, grid: Grid, ids: str | None = None) -> Self:
        return cls(GENERATOR, grid.generator_names, grid, ids)

    @classmethod
    def named(cls, names: Sequence[str]) -> Self:
        """Elements that have nothing but a name."""
        return cls(NAMED, names)

    def find(self, cell: str) -> int | None:
        """The element of a name, or of a cell such as "8-7#2", in either direction, or "gen 8"."""
        found = self._names.find(cell)
        if found is None:
            found = self.sources.find(cell)
        pattern = _WRITTEN.get(self.kind.ends)
        if found is None and pattern and (written := pattern.fullmatch(clean(cell))):
            return self.at(written.groups()[:-1], written.groups()[-1] or "")
        return found

    def at(self, buses: Sequence[str], identifier: str = "") -> int | None:
        """The element at some buses that has a circuit or machine identifier; else the first."""
        rows = self.by_place.get(self.place(buses), [])
        # Whoever names a fused bus counts the circuits at that part alone, which are not known.
        if not rows or (len(rows) > 1 and any(map(self.buses.is_fused, buses))):
            return None
        if is_empty(clean(identifier)):
            return next((row for row in rows if self._identifiers[row] == "1"), rows[0])
        return next((row for row in rows if key(self._identifiers[row]) == key(identifier)), None)

    def only_at(self, buses: Sequence[str]) -> int | None:
        """The element at some buses, if there is just one."""
        rows = self.by_place.get(self.place(buses), [])
        return rows[0] if len(rows) == 1 else None

    def indexed(self, name: str) -> int | None:
        """The element that pandapower calls by a table and an index, as in "line 3"."""
        return (self.sources or self._names).find(name)

    def place(self, cells: Sequence[str], buses: Buses | None = None) -> Place:
        """The rows of the buses that some cells name."""
        return frozenset(map((buses or self.buses).row, cells))
