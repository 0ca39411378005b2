"""An estimate of outage rates for grids that come without any."""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import Grid, read_grid
from uqgrid.grid import columns as col

# Separates the two voltage levels of the RTS-24, 138 and 230 kV.
_HIGH_KV = 200.0


def estimated_failure_rates(grid: Grid) -> Floats:
    """Outages per branch and hour, by analogy with the branches of the RTS-24.

    A line's reactance in ohms stands for its length. For each voltage level, a straight line is
    fitted to the RTS rates over that reactance. Transformers get the mean of the RTS's.
    """
    reference = read_grid("rts24")
    assert reference.failure_rates is not None
    (known_kind, known_ohms), (kind, ohms) = _describe(reference), _describe(grid)
    rates = np.full(len(ohms), reference.failure_rates[known_kind == 0].mean())
    for level in (1, 2):
        known = known_kind == level
        fit = np.polyfit(known_ohms[known], reference.failure_rates[known], 1)
        rates[kind == level] = np.polyval(fit, ohms[kind == level])
    return rates


def _describe(grid: Grid) -> tuple[Floats, Floats]:
    """Per branch: 0 for a transformer, 1 or 2 for a line's voltage level; and its ohms."""
    kv = grid.bus[grid.bus_rows(grid.branch[:, : col.T_BUS + 1]), col.BASE_KV]
    if (unknown := np.flatnonzero((kv <= 0).any(axis=1) & grid.in_service)).size:
        raise GridError(
            f"{grid.name}: failure rates cannot be estimated, because branch "
            f"{listing(grid.branch_names[row] for row in unknown)} has no voltage level (baseKV). "
            'Add it, or give rates with grid.with_failure_rates(rates, per="year").'
        )
    tapped = ~np.isin(grid.branch[:, col.TAP], (0, 1)) | (grid.branch[:, col.SHIFT] != 0)
    kind = np.where(tapped | (kv[:, 0] != kv[:, 1]), 0, 1 + (kv[:, 0] >= _HIGH_KV))
    return kind, np.abs(grid.branch[:, col.BR_X]) * kv[:, 0] ** 2 / grid.base_mva
