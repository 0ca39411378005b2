"""The contingencies in a MATPOWER change table."""

from pathlib import Path

import numpy as np

from uqgrid._core.errors import InputError
from uqgrid.grid import Grid
from uqgrid.grid import columns as col
from uqgrid.grid.io.matpower import read_change_table
from uqgrid.tables._contingencies_events import EquipmentNames, Event

# MATPOWER's codes: a table by row and by area, with the column and the value that switch off.
_TABLES = {1: "bus", 2: "gen", 3: "branch", 4: "bus", 5: "gen", 6: "branch"}
_SWITCH = {"bus": col.BUS_TYPE, "gen": col.GEN_STATUS, "branch": col.BR_STATUS}
_REPLACE, _MULTIPLY, _ADD = 1, 2, 3


def read_contab(path: Path, grid: Grid) -> list[Event]:
    """An event per label. Its probability in one period is its expected count, and so its rate."""
    if grid.source_format:
        raise InputError(
            f"{path}: a change table counts the rows of a MATPOWER case, and {grid.name} was "
            "converted from another format. Give a .con file or a table."
        )
    equipment = EquipmentNames(grid)
    events: dict[float, Event] = {}
    for line, (label, probability, *change) in read_change_table(path):
        event = events.get(label) or events.setdefault(label, Event("", f"line {line}"))
        try:
            if not 0 <= probability <= 1:
                raise InputError(f"the probability is {probability:g}. Give one from 0 to 1.")
            if probability and event.rate not in (None, probability):
                raise InputError(f"label {label:g} has two probabilities. Keep one.")
            # The published tables have 0 throughout, for "not known".
            event.rate = probability or event.rate
            if not _apply(event, change, grid, equipment):
                event.unsupported.append((f"line {line}", "this change"))
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return list(events.values())


def _apply(event: Event, change: list[float], grid: Grid, equipment: EquipmentNames) -> bool:
    """Add what a row switches off. False if it does something else."""
    code, number, column, how, value = change
    table = _TABLES.get(code)  # type: ignore[call-overload]
    if table is None or column != _SWITCH[table] + 1:
        return False
    if table == "bus":
        off = (how, value) == (_REPLACE, col.ISOLATED)
    else:
        off = (how in (_REPLACE, _MULTIPLY) and value == 0) or (how == _ADD and value <= -1)
    if off:
        rows = _in_area(grid, table, number) if code > 3 else _numbered(grid, table, number)
        for row in rows:
            if table == "bus":
                event.add(*equipment.at_bus(row))
            elif table == "gen":
                event.add(generators=[grid.generator_names[row]])
            else:
                event.add([grid.branch_names[row]])
    return off


def _numbered(grid: Grid, table: str, number: float) -> range:
    """The row with this number from 1, or all rows for 0."""
    size = len(getattr(grid, table))
    if not (0 <= number <= size and number.is_integer()):
        raise InputError(
            f"the {table} table of {grid.name} has no row {number:g}, but {size:,} rows. Check "
            "that the list is for this case."
        )
    return range(int(number) - 1, int(number)) if number else range(size)


def _in_area(grid: Grid, table: str, area: float) -> list[int]:
    inside = grid.areas == area
    if not inside.any():
        raise InputError(f"{grid.name} has no area {area:g}. Check that the list is for this case.")
    if table == "gen":
        inside = inside[grid.gen_bus_rows]
    elif table == "branch":
        inside = inside[grid.bus_rows(grid.branch[:, : col.T_BUS + 1])].any(axis=1)
    return np.flatnonzero(inside).tolist()
