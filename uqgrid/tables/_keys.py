"""Which branch each row of a table is about."""

import re
from collections import defaultdict
from collections.abc import Sequence

from uqgrid._core.errors import InputError, listing
from uqgrid.grid import Grid
from uqgrid.grid import columns as col
from uqgrid.tables._buses import Buses
from uqgrid.tables._table import Table
from uqgrid.tables._text import Names, clean, is_empty, key, stem


def _headings(*stems: str) -> set[str]:
    endings = ("", "no", "nr", "num", "number", "id", "name")
    return {start + ending for start in stems for ending in endings}


FROM = _headings("from", "frombus", "busfrom", "fbus", "fromnode", "startbus", "hvbus", "bus1")
TO = _headings("to", "tobus", "busto", "tbus", "tonode", "endbus", "lvbus", "bus2")
CIRCUIT = _headings("circuit", "ckt", "cct", "circ")
ROW = _headings("row", "branchrow")
BRANCH = ROW | _headings("branch", "line", "element") | {"name"}

_PAIR = re.compile(r"(\d+) ?- ?(\d+)(?: ?# ?(\d+))?")
_ADVICE = (
    'Head them "from", "to" and "circuit", or "row" or "branch", or name them in keys=[...]. '
    "With keys=[], the rows are taken in the order of the case."
)
_FUSED = " Give parallel branches by name if they end at buses that closed switches join."


class Branches:
    """Finds a grid's branches by row number, by name, or by their buses and circuit.

    Attributes:
        guessed: Groups of rows that `match` gave to parallel circuits in an arbitrary order.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.guessed: list[list[int]] = []
        self.buses = Buses(grid)
        ends = grid.bus_rows(grid.branch[:, : col.T_BUS + 1]).tolist()
        self._ends = [frozenset(pair) for pair in ends]
        self._circuits: defaultdict[frozenset[int | None], list[int]] = defaultdict(list)
        for row, pair in enumerate(self._ends):
            self._circuits[pair].append(row)

    def match(self, table: Table, keys: Sequence[str] | None) -> list[int]:
        """The branch of each row. Raises InputError if some row has none."""
        if keys is not None and len(keys) > 3:
            raise InputError("keys names at most three columns: from-bus, to-bus and circuit.")
        columns = self._find_columns(table) if keys is None else list(map(table.column, keys))
        if not columns:
            if len(table.rows) != len(self._ends):
                raise table.error(
                    f"the table has {len(table.rows):,} rows for {len(self._ends):,} branches. "
                    "Give one per row of the case, or add columns that say which branch is meant."
                )
            return list(range(len(self._ends)))
        if len(columns) == 1:
            found = self._by_name(table, columns[0])
        else:
            found = self._by_buses(table, columns)
        if lost := [row for row, branch in enumerate(found) if branch is None]:
            entries = (
                f"{'-'.join(clean(table.rows[row][c]) or '?' for c in columns[:2])}"
                f"{''.join('#' + clean(table.rows[row][c]) for c in columns[2:])}"
                f" ({table.place(row)})"
                for row in lost
            )
            raise table.error(
                f"{self.grid.name} has no branch {listing(entries)}. Correct or remove these rows. "
                "Rows and circuits count from 1, in the order of the case, and branches have "
                f"names like {self.grid.branch_names[0]!r}.{_FUSED * bool(self.grid.fused_buses)}"
            )
        return [branch for branch in found if branch is not None]

    def find_pair(self, cell: str) -> int | None:
        """The branch that a cell such as "8-7" or "15-21#2" names, in either direction."""
        pair = _PAIR.fullmatch(clean(cell))
        return self._between(pair[1], pair[2], pair[3] or "") if pair else None

    def _find_columns(self, table: Table) -> list[int]:
        start, end, circuit = (table.known(names) for names in (FROM, TO, CIRCUIT))
        if len(start) == len(end) == 1 and len(circuit) < 2:
            return start + end + circuit
        if single := table.known(BRANCH):
            # Of "row" and "name" side by side, either will do if it fits.
            fitting = [c for c in single if None not in self._by_name(table, c)]
            if len({tuple(self._by_name(table, column)) for column in fitting}) < 2:
                return (fitting or single)[:1]
        if len(table.headings) == 1:
            return []
        raise table.error(
            f"it is not clear which of the columns {listing(table.headings)} say which branch a "
            f"row is about. {_ADVICE}"
        )

    def _by_name(self, table: Table, column: int) -> list[int | None]:
        numbers = range(1, len(self._ends) + 1)
        if stem(table.headings[column]) in ROW:
            names = Names(map(str, numbers))
        else:
            # The user's own numbers for named branches are not rows of our table.
            names = Names(self.grid.branch_names, () if "branch" in self.grid.names else numbers)
        found = []
        for cell in table.cells(column):
            branch = names.find(cell)
            if branch is None:
                # An element of pandapower without a name is called by its table and index.
                branch = names.find(f"{table.headings[column]} {key(cell)}")
            found.append(self.find_pair(cell) if branch is None else branch)
        return found

    def _by_buses(self, table: Table, columns: list[int]) -> list[int | None]:
        if len(columns) == 3:
            return list(map(self._between, *map(table.cells, columns)))
        pairs = [self._pair(row[columns[0]], row[columns[1]]) for row in table.rows]
        # Without circuits, a column of rows or names tells parallel branches apart, or the order.
        for column in table.known(BRANCH):
            named = self._by_name(table, column)
            if [None if row is None else self._ends[row] for row in named] == pairs:
                return named
        if pairs == self._ends:
            return list(range(len(pairs)))
        rows = defaultdict(list)
        for row, pair in enumerate(pairs):
            rows[pair].append(row)
        found: list[int | None] = [self._circuit(pair, "") for pair in pairs]
        for pair, twins in rows.items():
            circuits = self._circuits.get(pair, [])
            if len(twins) != len(circuits):
                circuits = [row for row in circuits if self.grid.in_service[row]] or circuits
            if len(twins) < len(circuits):
                names = listing(self.grid.branch_names[row] for row in circuits)
                raise table.error(
                    f'the row may be about any of the branches {names}. Add a column "circuit" '
                    "with 1, 2 and so on, and a row for each.",
                    twins[0],
                )
            if len(twins) == len(circuits):
                for row, branch in zip(twins, circuits, strict=True):
                    found[row] = branch
                self.guessed.append(twins)
        return found

    def _pair(self, start: str, end: str) -> frozenset[int | None]:
        return frozenset((self.buses.row(start), self.buses.row(end)))

    def _between(self, start: str, end: str, circuit: str) -> int | None:
        pair = self._pair(start, end)
        # Whoever names a fused bus counts the circuits at that part alone, which are not known.
        if len(self._circuits.get(pair, ())) > 1 and any(map(self.buses.is_fused, (start, end))):
            return None
        return self._circuit(pair, circuit)

    def _circuit(self, pair: frozenset[int | None], circuit: str) -> int | None:
        rows = self._circuits.get(pair, [])
        number = "1" if is_empty(clean(circuit)) else key(circuit)
        return next((row for count, row in enumerate(rows, 1) if str(count) == number), None)
