"""Which bus a cell names."""

from collections.abc import Callable, Sequence

from uqgrid._core.errors import InputError, choices, warn
from uqgrid.grid import Grid
from uqgrid.tables._text import Names, key


class Buses(Names):
    """Finds the buses of a grid and, after them, those that switches fuse into these.

    Args:
        names: The buses, if there is no grid.
        ids: "name" or "number": what a whole number means, where it may be either.

    Attributes:
        labels: The name at each position that `find` gives.
        rows: The row of the bus table for each position.
        numbered: The row for each bus number.
    """

    def __init__(
        self, grid: Grid | None, names: Sequence[int | str] = (), ids: str | None = None
    ) -> None:
        if ids not in (None, "name", "number"):
            raise InputError(f"ids is {ids!r}. {choices(ids, ('name', 'number'))}")
        self._grid, self._ids = grid, ids
        self.labels = list(grid.bus_names if grid else map(str, names))
        self.rows = list(range(len(self.labels)))
        numbers = []
        if grid:
            fused, taken = grid.fused_buses, set(self.labels)
            self.labels += [
                bus.name + f" (bus {bus.number})" * (bus.name in taken) for bus in fused
            ]
            self.rows += grid.bus_rows([bus.into for bus in fused]).tolist()
            numbers = [*grid.buses.tolist(), *(bus.number for bus in fused)]
        self.numbered = dict(zip(numbers, self.rows, strict=False))
        self._positions = {str(number): position for position, number in enumerate(numbers)}
        super().__init__(self.labels, numbers, grid.case_names.get("bus", ()) if grid else ())

    def find(self, cell: str) -> int | None:
        if self._ids == "number" and self._grid and key(cell).isdecimal():
            return self._positions.get(key(cell))
        return super().find(cell)

    def row(self, cell: str) -> int | None:
        """The row of the bus table that a cell names."""
        position = self.find(cell)
        return None if position is None else self.rows[position]

    def is_fused(self, cell: str) -> bool:
        """Whether a cell names a bus that another stands for."""
        return self.find(cell) != self.row(cell)

    def settled(
        self,
        cells: Sequence[str],
        fits: Callable[["Buses"], bool],
        source: str,
        likely: str = "name",
    ) -> "Buses":
        """The reading of these cells, as names or as numbers, under which their table ``fits``.

        If both do and they differ, it is the ``likely`` one, with a warning.
        """
        if self._ids or not self._grid or not self.clashes:
            return self
        numbers = Buses(self._grid, ids="number")
        twofold = [cell for cell in cells if self.row(cell) != numbers.row(cell)]
        if not twofold or not all(key(cell).isdecimal() for cell in cells) or not fits(numbers):
            return self
        if not fits(self):
            return numbers
        number = "index" if self._grid.source_format == "pandapower" else "number"
        warn(
            f"{source}: {key(twofold[0])} may be the name of a bus or the {number} of another. "
            f"The buses are taken by {likely if likely == 'name' else number}. Say which is meant: "
            'ids="name" or ids="number".'
        )
        return self if likely == "name" else numbers
