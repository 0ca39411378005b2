"""What a case holds beside its four tables: each field is used, refused or named."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uqgrid._core.errors import GridError, listing
from uqgrid.grid import columns as col
from uqgrid.grid.io._notes import Notes
from uqgrid.grid.io.matpower._dc_lines import with_dc_lines
from uqgrid.grid.io.matpower._expressions import Unread

# Equipment of MatACDC, PowerModels, MATPOWER 8 and pandapower's export that carries power, with
# the columns of its bus and of its status.
_UNMODELLED = {
    "convdc": ("DC grid converter", 1, None),
    "dcconv": ("DC grid converter", 1, None),
    "storage": ("storage unit", 0, None),
    "switch": ("switch", 0, None),
    "buslink": ("three-phase link", 1, None),
    "tcsc": ("controlled series capacitor", 0, 6),
    "svc": ("static var compensator", 0, 5),
    "ssc": ("static synchronous compensator", 0, 5),
    "vsc": ("DC grid converter", 0, 12),
}
_FOR_THE_DISPATCH = {
    "A": "own constraints",
    "N": "own costs",
    "user_constraints": "own constraints",
    "userfcn": "own extensions",
    "if": "interface limits",
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "dclinecost": "costs of DC lines",
    "branch_currents": "current limits",
}
_NAMES = {"bus": "bus_name", "gen": "gen_name"}
# pandapower's export keeps these apart from its branch table.
_SHUNTS = ("branch_g", "branch_g_asym", "branch_b_asym")
_ONE_WAY = ("branch_r_asym", "branch_x_asym")
_KNOWN = {
    *("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline"),
    *("areas", "gentype", "genfuel"),
    *(*_UNMODELLED, *_FOR_THE_DISPATCH, *_NAMES.values(), *_SHUNTS, *_ONE_WAY),
}


def further_fields(ppc: Mapping[str, Any], grid: Mapping[str, Any]) -> dict[str, Any]:
    """The fields to change in the grid of a case's four tables, for all else that the case has."""
    notes, changes = Notes(), {}
    present = {field: value for field, value in ppc.items() if _is_filled(value)}
    _refuse_equipment(present)
    if "dcline" in present:
        changes = with_dc_lines(grid, present["dcline"], notes)
    if shunts := _branch_shunts(present, len(grid["branch"]), notes):
        changes["branch_shunts"] = np.column_stack(shunts)
    _name_unused(present, grid, notes)

    names = {}
    for table, field in _NAMES.items():
        own, rows = _texts(present.get(field)), len(grid[table])
        if len(own) == rows:
            names[table] = own + [""] * (len(changes.get(table, grid[table])) - rows)
        elif field in present:
            notes.add(f"the field {field} is not used: it is no list of {rows:,} names.")
    return changes | {"case_names": names, "conversion_notes": notes.finish(grid["name"])}


def _is_filled(value: Any) -> bool:
    if hasattr(value, "shape"):
        return 0 not in value.shape
    return bool(len(value)) if hasattr(value, "__len__") else value is not None


def _numbers(value: Any) -> Any:
    """A table of real numbers, or None. pandapower writes real numbers as complex ones."""
    try:
        return np.atleast_2d(np.array(value, complex).real)
    except (TypeError, ValueError):
        return None


def _refuse_equipment(present: Mapping[str, Any]) -> None:
    """Refuse equipment whose omission would change the flows."""
    for field, (kind, bus, status) in _UNMODELLED.items():
        if not isinstance(rows := present.get(field), np.ndarray | list | Unread):
            continue
        place, table = "", _numbers(rows)
        if table is not None and status is not None and table.shape[1] > status:
            # pandapower's export counts buses from 1, but not in these fields.
            table = table[table[:, status] != 0] + 1
        if table is not None and table.shape[1] > bus:
            if not len(table):
                continue
            place = f" at bus {listing(f'{number:g}' for number in table[:, bus].ravel())}"
        raise GridError(
            f"the {kind}{place} is not modelled. Remove the field {field} from the case, and "
            "enter what it carries as loads, branches or rows of dcline."
        )
    for field in _ONE_WAY:
        if field in present and np.any(_numbers(present[field]) != 0):
            raise GridError(
                f"the field {field} makes an impedance differ by direction, which is not "
                "modelled. Even it out, and remove the field."
            )


def _branch_shunts(present: Mapping[str, Any], branches: int, notes: Notes) -> list[Any]:
    """The columns of ``branch_shunts``, if the case has any."""
    given = [field for field in _SHUNTS if field in present]
    columns = [_numbers(present.get(field, np.zeros(branches))) for field in _SHUNTS]
    if not given or any(column is None or column.size != branches for column in columns):
        notes.warn("AC flows leave out the field {}, which has not one value per branch.", given)
        return []
    both, more_g, more_b = (column.ravel() / 2 for column in columns)
    return [both, np.zeros(branches), both + more_g, more_b]


def _name_unused(present: Mapping[str, Any], grid: Mapping[str, Any], notes: Notes) -> None:
    notes.warn(
        "the dispatch leaves out the case's {}.",
        (f"{what} in {field}" for field, what in _FOR_THE_DISPATCH.items() if field in present),
    )
    gen = _numbers(present["gen"])
    if gen is not None and gen.shape[1] >= 16:
        # Each limit is a line through two points. It counts where it cuts the box of limits.
        low, high, low_min, low_max, high_min, high_max = gen[:, 10:16].T[..., None]
        with np.errstate(all="ignore"):
            share = (gen[:, [col.PMIN, col.PMAX]] - low) / (high - low)
            cuts = low_max + share * (high_max - low_max) < gen[:, [col.QMAX]] - 1e-9
            cuts |= low_min + share * (high_min - low_min) > gen[:, [col.QMIN]] + 1e-9
        cuts &= (low != high) & (gen[:, [col.GEN_STATUS]] > 0)
        notes.warn(
            "the AC dispatch leaves out the capability curve (Pc1 to Qc2max) of generator {}, and "
            "keeps to Qmin and Qmax.",
            np.flatnonzero(cuts.any(axis=1)) + 1,
        )
    others = [str(f) for f in present if f not in _KNOWN and not str(f).startswith("__")]
    suspect = [field for field in others if _is_by_bus(present.get(field), grid["bus"])]
    notes.warn(
        "the field {} is not used, though its rows start with a bus. If it holds equipment, enter "
        "that as loads, generators or branches.",
        suspect,
    )
    notes.add("the field {} is not used.", (field for field in others if field not in suspect))


def _is_by_bus(value: Any, bus: Any) -> bool:
    """Whether a value is a table of some width whose first column holds bus numbers."""
    return (
        isinstance(value, np.ndarray)
        and value.ndim == 2
        and value.shape[1] > 3
        and bool(np.isin(value[:, 0], bus[:, col.BUS_I]).all())
    )


def _texts(value: Any) -> list[str]:
    """The names in a cell array, whose rows may go on with a type and a fuel."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    rows = [rows] if isinstance(rows, str) else rows if isinstance(rows, list | tuple) else []
    cells = (row[0] if isinstance(row, list) and row else row for row in rows)
    return [" ".join(cell.split()) if isinstance(cell, str) else "" for cell in cells]
