"""What the tables of a grid must satisfy before anything is computed on them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, frozen_array
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import columns as col

# Limits, for which infinity means that there is none.
_MAY_BE_INFINITE = {
    "bus": [col.VMAX, col.VMIN],
    "gen": [col.QMAX, col.QMIN, col.PMAX, col.PMIN],
    "branch": [col.RATE_A, col.RATE_B, col.RATE_C, col.ANGMIN, col.ANGMAX],
}


def table(name: str, value: Any) -> Floats:
    """A case table cut to its standard columns; later ones hold results or unused data."""
    columns = col.NAMES[name].split()
    rows = frozen_array(value)
    if rows.size == 0:
        raise GridError("the table is empty. A grid needs buses, generators and branches.")
    if name == "branch" and rows.ndim == 2 and rows.shape[1] == col.ANGMIN:
        rows = np.hstack([rows, np.tile([-360.0, 360.0], (len(rows), 1))])
    if rows.ndim != 2 or rows.shape[1] < len(columns):
        raise GridError(
            f"the table has shape {rows.shape}, but each row needs MATPOWER's "
            f"{len(columns)} columns: {', '.join(columns)}."
        )
    rows = rows[:, : len(columns)]
    bad = ~np.isfinite(rows)
    bad[:, _MAY_BE_INFINITE[name]] = np.isnan(rows[:, _MAY_BE_INFINITE[name]])
    if name == "gen":
        bad[:, col.MBASE] = False  # never used, and NaN in some exporters' files
    for row, column in np.argwhere(bad)[:1]:
        raise GridError(
            f"{columns[column]} in row {row + 1} is {rows[row, column]}. Give a finite number."
        )
    return frozen_array(rows)


def check_references(bus: Floats, gen: Floats, branch: Floats) -> None:
    """Bus numbers are whole and unique, and every generator and branch refers to one."""
    numbers = bus[:, col.BUS_I]
    if (bad := (numbers != np.round(numbers)) | (np.abs(numbers) >= 1e15)).any():
        raise GridError(
            f"bus numbers must be whole, with at most 15 digits, unlike {listing(numbers[bad])}."
        )
    unique, counts = np.unique(numbers.astype(int), return_counts=True)
    if (counts > 1).any():
        raise GridError(
            f"the bus table repeats bus {listing(unique[counts > 1])}. "
            "Give each bus its own number."
        )
    if (unknown := ~np.isin(bus[:, col.BUS_TYPE], (1, 2, 3, 4))).any():
        raise GridError(
            f"bus {listing(numbers[unknown].astype(int))} has an unknown type. "
            "Use 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)."
        )
    for name, buses in (("gen", gen[:, [col.GEN_BUS]]), ("branch", branch[:, : col.T_BUS + 1])):
        for row, column in np.argwhere(~np.isin(buses, numbers))[:1]:
            raise GridError(
                f"row {row + 1} of the {name} table refers to bus {buses[row, column]:.15g}, "
                "which the bus table lacks. Add the bus or correct the number."
            )


def check_per_branch(name: str, values: Floats, branches: Sequence[str]) -> None:
    """One number of 0 or more for each branch."""
    _check_per_row(name, values, branches, "branch", "branches", "branch")


def check_per_generator(name: str, values: Floats, generators: Sequence[str]) -> None:
    """One number of 0 or more for each generator."""
    _check_per_row(name, values, generators, "generator", "generators", "gen")


def _check_per_row(
    name: str, values: Floats, rows: Sequence[str], one: str, many: str, table: str
) -> None:
    if values.shape != (len(rows),):
        raise GridError(
            f"{name} has shape {values.shape}, but the grid has {len(rows)} {many}. "
            f"Give one value per row of the {table} table, out-of-service rows included."
        )
    for row in np.flatnonzero(~(values >= 0))[:1]:
        raise GridError(f"{name} is {values[row]:g} on {one} {rows[row]}. Give 0 or more.")


def check_count(field: str, table: str, names: Sequence[str], rows: int) -> None:
    """A field has an entry for each row of a table."""
    if len(names) != rows:
        raise GridError(
            f"{field} has {len(names)} entries for the {rows} rows of the {table} table. "
            "Give one per row, or none."
        )


def check_unique(field: str, table: str, names: Sequence[str]) -> None:
    """Each row of a table has a name of its own."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise GridError(
            f"{field} repeats {listing(map(repr, repeated))} in the {table} table. "
            "Give each row its own name."
        )


def check_generator_rows(field: str, rows: Sequence[int], generators: int) -> None:
    """A field lists rows of the gen table."""
    if outside := [row for row in rows if not 0 <= row < generators]:
        raise GridError(
            f"{field} has {listing(outside)}. Give rows of the gen table, from 0 to "
            f"{generators - 1}."
        )


def check_finite(field: str, values: Floats | None, shape: tuple[int, ...]) -> None:
    """An optional field holds finite numbers in this shape."""
    if values is not None and (values.shape != shape or not np.isfinite(values).all()):
        raise GridError(f"{field} has shape {values.shape}. Give finite numbers, shaped {shape}.")


def check_groups(groups: Mapping[str, Sequence[int]], branches: int) -> None:
    """Each group has rows of the branch table, and no row is in two groups."""
    uses = Counter(row for rows in groups.values() for row in rows)
    for name, rows in groups.items():
        if not rows or any(uses[row] > 1 or not 0 <= row < branches for row in rows):
            raise GridError(
                f"branch_groups gives {name!r} the rows {list(rows)}. Give rows of the branch "
                f"table, from 0 to {branches - 1}, each in one group only."
            )


def same_elements(old: Floats, new: Any, keys: Sequence[int]) -> bool:
    """Whether a new table has the old one's entries in the columns that identify a row."""
    try:
        return np.array_equal(old[:, keys], np.asarray(new, float)[:, keys])
    except (TypeError, ValueError, IndexError):
        return False


def check_fused(fused: Sequence[tuple[int, str, int, bool]], buses: Sequence[int]) -> None:
    """Each fused bus has a number of its own, and is part of a bus of the table."""
    present, taken = set(buses), set(buses)
    for number, _, into, _ in fused:
        if into not in present:
            raise GridError(
                f"fused_buses makes bus {number} part of bus {into}, which the bus table lacks. "
                "Replace fused_buses too."
            )
        if number in taken:
            raise GridError(
                f"fused_buses has bus {number}, and so has the bus table or an earlier entry. "
                "Give each bus its own number, or replace fused_buses too."
            )
        taken.add(number)
