"""Which bus a cell names."""

from collections.abc import Sequence

from uqgrid.grid import Grid
from uqgrid.tables._text import Names


class Buses(Names):
    """Finds the buses of a grid and, after them, those that switches fuse into these.

    Attributes:
        labels: The name at each position that `find` gives.
        rows: The row of the bus table for each position.
        numbered: The row for each bus number.
    """

    def __init__(self, grid: Grid | None, names: Sequence[int | str] = ()) -> None:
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
        super().__init__(self.labels, numbers)

    def row(self, cell: str) -> int | None:
        """The row of the bus table that a cell names."""
        position = self.find(cell)
        return None if position is None else self.rows[position]

    def is_fused(self, cell: str) -> bool:
        """Whether a cell names a bus that another stands for."""
        return self.find(cell) != self.row(cell)
