"""An event of a contingency file while it is read, and the elements that such files name."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from uqgrid._core.errors import InputError, listing
from uqgrid.grid import Grid
from uqgrid.grid import columns as col
from uqgrid.tables._text import key


@dataclass
class Event:
    """A contingency as its file has it.

    Attributes:
        name: Empty if the file gives none.
        place: Where it starts, such as "line 7".
        branches, generators: Their names, as keys, so that each is there once and in order.
        unsupported: The place and the wording of each action that is no outage.
    """

    name: str
    place: str
    rate: float | None = None
    branches: dict[str, None] = field(default_factory=dict)
    generators: dict[str, None] = field(default_factory=dict)
    unsupported: list[tuple[str, str]] = field(default_factory=list)

    def add(self, branches: Iterable[str] = (), generators: Iterable[str] = ()) -> None:
        self.branches |= dict.fromkeys(branches)
        self.generators |= dict.fromkeys(generators)


class EquipmentNames:
    """Finds the names of branches and generators by their buses, given as rows, and identifier.

    The methods raise an InputError, to which a reader adds the place in its file.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        ends = grid.bus_rows(grid.branch[:, : col.T_BUS + 1]).tolist()
        # Each holds (identifier, name) pairs.
        self._between: defaultdict[frozenset[int], list[tuple[str, str]]] = defaultdict(list)
        self._machines: defaultdict[int, list[tuple[str, str]]] = defaultdict(list)
        self._at: defaultdict[int, list[str]] = defaultdict(list)
        for pair, circuit, name in zip(ends, grid.circuit_ids, grid.branch_names, strict=True):
            self._between[frozenset(pair)].append((circuit, name))
            for bus in pair:
                self._at[bus].append(name)
        for name, rows in grid.branch_groups.items():
            buses = [bus for row in rows for bus in ends[row]]
            outer = frozenset(buses) - {max(buses, key=buses.count)}
            self._between[outer].append((grid.circuit_ids[rows[0]], name))
        for row, bus in enumerate(grid.gen_bus_rows.tolist()):
            self._machines[bus].append((grid.machine_ids[row], grid.generator_names[row]))

    def branch(self, buses: Sequence[int], circuit: str | None) -> str:
        """The branch between two buses, or the transformer between three."""
        where = " and ".join(self._label(bus) for bus in buses)
        return self._one(self._between[frozenset(buses)], circuit, "circuit", f"between {where}")

    def winding(self, buses: Sequence[int], circuit: str | None) -> str:
        """The winding at the first bus of the transformer between three."""
        rows = self._grid.branch_groups.get(whole := self.branch(buses, circuit), ())
        names = (self._grid.branch_names[row] for row in rows)
        return next((name for name in names if name in self._at[buses[0]]), whole)

    def generator(self, bus: int, machine: str | None) -> str:
        return self._one(self._machines[bus], machine, "machine", f"at {self._label(bus)}")

    def at_bus(self, bus: int) -> tuple[list[str], list[str]]:
        """All branches and generators at a bus. Without them, its load is cut off."""
        return self._at[bus], [name for _, name in self._machines[bus]]

    def _label(self, bus: int) -> str:
        return f"bus {self._grid.buses[bus]}"

    def _one(self, found: list[tuple[str, str]], wanted: str | None, kind: str, where: str) -> str:
        names = [name for own, name in found if wanted is None or key(own) == key(wanted)]
        if len(names) == 1:
            return names[0]
        there = f"It has {kind} {listing(own for own, _ in found)} there. " * bool(found)
        if names:
            raise InputError(f"{self._grid.name} has several {kind}s {where}. {there}Say which.")
        missing = f"{kind} {wanted}" if wanted else kind
        raise InputError(
            f"{self._grid.name} has no {missing} {where}. {there}Correct or remove the entry, and "
            "check that the list is for this grid."
        )
