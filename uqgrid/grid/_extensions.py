"""What a case holds beside its four tables: DC lines, and equipment that is not modelled."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, as_floats
from uqgrid._core.errors import GridError, listing, warn
from uqgrid.grid import columns as col

# The columns of MATPOWER's dcline table. Each pair is for the from end and the to end.
_STATUS, _PF, _PMIN, _PMAX, _LOSS0, _LOSS1, _WIDTH = 2, 3, 9, 10, 15, 16, 17
_ENDS, _Q, _V, _QMIN, _QMAX = [0, 1], [5, 6], [7, 8], [11, 13], [12, 14]

# Fields of MatACDC, PowerModels and MATPOWER 8 that carry power, with the column of their bus.
_UNMODELLED = {
    "convdc": ("DC grid converter", 1),
    "dcconv": ("DC grid converter", 1),
    "storage": ("storage unit", 0),
    "switch": ("switch", 0),
    "buslink": ("three-phase link", 1),
}


def check_extensions(ppc: Mapping[str, Any], name: str) -> None:
    """Refuse equipment whose omission would change the flows, and warn of a changed dispatch."""
    for field, (kind, column) in _UNMODELLED.items():
        if isinstance(rows := ppc.get(field), np.ndarray | list) and len(rows):
            table = np.atleast_2d(np.array(rows, object))
            buses = table[:, min(column, table.shape[1] - 1)] if table.size else ()
            places = listing(f"{bus:g}" if isinstance(bus, float) else bus for bus in buses)
            raise GridError(
                f"{name}: the {kind} at bus {places} is not modelled. Remove the field {field} "
                "from the case, and enter what it carries as loads, branches or rows of dcline."
            )
    if own := [field for field in ("A", "N") if 0 not in getattr(ppc.get(field), "shape", [0])]:
        warn(f"{name}: the dispatch leaves out the case's own constraints or costs in {own[0]}.")


def with_dc_lines(grid: Mapping[str, Any], table: Any) -> dict[str, Any]:
    """The fields that change when each live DC line becomes a fixed injection at either end."""
    bus, gen = grid["bus"].copy(), grid["gen"]
    numbers = bus[:, col.BUS_I]
    lines = np.atleast_2d(as_floats(table))
    if lines.ndim > 2 or lines.shape[1] < _WIDTH:
        raise GridError(f"dcline has shape {lines.shape}. Give each line MATPOWER's 17 columns.")
    lines = lines[~(lines[:, _STATUS] <= 0), :_WIDTH]
    needed = lines[:, [*_ENDS, _STATUS, _PF, *_Q, *_V, _LOSS0, _LOSS1]]
    for bad, problem in (
        (~np.isin(lines[:, _ENDS], numbers).all(axis=1), "ends at a bus that the case lacks"),
        (np.isnan(lines).any(axis=1) | np.isinf(needed).any(axis=1), "has a NaN or Inf"),
    ):
        if bad.any():
            raise GridError(f"DC line {_names(lines[bad])} {problem}. Correct its row of dcline.")
    lines = lines[
        np.isin(lines[:, _ENDS], numbers[bus[:, col.BUS_TYPE] != col.ISOLATED]).all(axis=1)
    ]
    if (free := lines[:, _PMIN] < lines[:, _PMAX]).any():
        warn(
            f"{grid['name']}: DC line {_names(lines[free])} is held at its scheduled flow (PF). "
            "The dispatch does not change it, and its outage is not assessed."
        )

    sent = lines[:, _PF]
    power = np.column_stack([-sent, sent - lines[:, _LOSS0] - lines[:, _LOSS1] * sent])
    terminals = np.zeros((power.size, gen.shape[1]))
    terminals[:, [col.PG, col.PMAX, col.PMIN]] = power.reshape(-1, 1) + 0.0
    terminals[:, [col.MBASE, col.GEN_STATUS]] = grid["base_mva"], 1
    sources = {col.GEN_BUS: _ENDS, col.QG: _Q, col.VG: _V, col.QMIN: _QMIN, col.QMAX: _QMAX}
    for column, pair in sources.items():
        terminals[:, column] = lines[:, pair].ravel()

    # As in MATPOWER, a terminal holds the voltage of its bus.
    rows, count = np.isin(numbers, terminals[:, col.GEN_BUS]), len(gen)
    bus[rows, col.BUS_TYPE] = np.maximum(bus[rows, col.BUS_TYPE], col.PV)
    return {
        "bus": bus,
        "gen": np.vstack([gen, terminals]),
        "gencost": _with_free_rows(grid["gencost"], count, len(terminals)),
        "fixed_injections": tuple(range(count, count + len(terminals))),
    }


def _with_free_rows(gencost: Floats | None, count: int, more: int) -> Floats | None:
    """Costs of 0 for more generators, among the active costs and any reactive ones."""
    if gencost is None or gencost.ndim != 2 or len(gencost) < count or gencost.shape[1] <= col.COST:
        return gencost
    free = np.zeros((more, gencost.shape[1]))
    free[:, [col.MODEL, col.NCOST]] = col.POLYNOMIAL, 1
    reactive = [gencost[count:], free] if len(gencost) == 2 * count else []
    return np.vstack([gencost[:count], free, *reactive])


def _names(lines: Floats) -> str:
    return listing(f"{start:.15g}-{end:.15g}" for start, end in lines[:, _ENDS])
