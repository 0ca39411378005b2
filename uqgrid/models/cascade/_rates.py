"""How often each trigger strikes at random, and an estimate for grids without outage rates."""

from collections.abc import Mapping

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import Causes, Grid, read_grid
from uqgrid.grid import columns as col
from uqgrid.models._specs import InputSpec

# Separates the two voltage levels of the RTS-24, 138 and 230 kV.
_HIGH_KV = 200.0


def rate_specs(causes: Causes, failure_rates: Floats | None) -> dict[str, InputSpec]:
    """The inputs for the kinds of cause that the contingency list has."""
    grid, chosen, specs = causes.grid, causes.contingencies, {}
    if chosen.branches:
        specs["failure_rate"] = (
            grid.branch_names,
            failure_rates,
            f"{grid.name} has no failure rates. Give one per branch and hour as that input, use "
            'grid.with_failure_rates(rates, per="year"), or have them estimated with '
            "estimate_failure_rates=True.",
        )
    if chosen.generators:
        specs["generator_failure_rate"] = (
            grid.generator_names,
            grid.generator_failure_rates,
            f"{grid.name} has none. Give one per generator and hour as that input, or use "
            'grid.with_generator_failure_rates(rates, per="year").',
        )
    if chosen.listed:
        unrated = [repr(event.name) for event in chosen.listed if event.rate is None]
        specs["listed_rate"] = (
            tuple(event.name for event in chosen.listed),
            None if unrated else causes.listed_rates,
            f"No rate is known for the listed events {listing(unrated, 3)}. Give one per event and "
            "hour as that input, or give each Contingency its rate.",
        )
    return {
        name: InputSpec(unit="1/h", labels=labels, default=default, minimum=0, remedy=remedy)
        for name, (labels, default, remedy) in specs.items()
    }


def trigger_rates(causes: Causes, x: Mapping[str, Floats]) -> Floats:
    """Samples by triggers, per hour. A transformer of several windings has their mean."""
    grid, chosen = causes.grid, causes.contingencies
    parts = [np.zeros((len(x["load"]), len(grid.branch)))]
    if chosen.branches:
        parts = [rates := x["failure_rate"]]
        parts += [
            rates[:, rows].mean(axis=1, keepdims=True) for rows in grid.branch_groups.values()
        ]
    if chosen.generators:
        parts.append(x["generator_failure_rate"])
    if chosen.listed:
        parts.append(x["listed_rate"])
    rates = np.hstack(parts)
    rates[:, -len(causes.names) :] *= causes.active
    return rates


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
