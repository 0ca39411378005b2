"""MATPOWER's DC lines, as a fixed injection at either end."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, as_floats
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import columns as col
from uqgrid.grid.io._notes import Notes

# The columns of MATPOWER's dcline table. Each pair is for the from end and the to end.
_STATUS, _PF, _PMIN, _PMAX, _LOSS0, _LOSS1, _WIDTH = 2, 3, 9, 10, 15, 16, 17
_ENDS, _Q, _V, _QMIN, _QMAX = [0, 1], [5, 6], [7, 8], [11, 13], [12, 14]


def with_dc_lines(grid: Mapping[str, Any], table: Any, notes: Notes) -> dict[str, Any]:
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
        (lines[:, _PMIN] > lines[:, _PMAX], "has PMIN above PMAX"),
    ):
        if bad.any():
            raise GridError(
                f"DC line {listing(_names(lines[bad]))} {problem}. Correct its row of dcline."
            )
    lines = lines[
        np.isin(lines[:, _ENDS], numbers[bus[:, col.BUS_TYPE] != col.ISOLATED]).all(axis=1)
    ]
    scheduled = lines[:, _PF]
    allowed = np.clip(scheduled, lines[:, _PMIN], lines[:, _PMAX])
    notes.warn(
        "DC line {} is held at its scheduled flow (PF). The dispatch does not change it, and its "
        "outage is not assessed.",
        _names(lines[(lines[:, _PMIN] < lines[:, _PMAX]) & (allowed == scheduled)]),
    )
    notes.warn(
        "DC line {} has a scheduled flow (PF) outside PMIN and PMAX. A power flow keeps to PF, and "
        "a dispatch holds the line at the nearer limit.",
        _names(lines[allowed != scheduled]),
    )

    terminals = np.zeros((2 * len(lines), gen.shape[1]))
    for column, sent in ((col.PG, scheduled), (col.PMIN, allowed), (col.PMAX, allowed)):
        arriving = sent - lines[:, _LOSS0] - lines[:, _LOSS1] * sent
        terminals[:, column] = np.column_stack([-sent, arriving]).ravel() + 0.0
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


def _names(lines: Floats) -> list[str]:
    return [f"{start:.15g}-{end:.15g}" for start, end in lines[:, _ENDS]]
