"""The grid of a study file: a case, and what the file adds to it."""

import os
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import choices
from uqgrid.grid import BUNDLED, Grid, dc_opf, dc_power_flow, read_grid
from uqgrid.grid import columns as col
from uqgrid.grid.dc import DCNetwork
from uqgrid.grid.dc.opf import ScheduleDispatcher
from uqgrid.models import DCLimitsModel
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._quantity import Quantity
from uqgrid.study.toml._values import per_element, read_share, read_value
from uqgrid.tables import HOURS

# How the keys and fields for branches and for generators begin, and how they go on.
_OWNERS = ("", "generator_")
_OUTAGES = {
    "outages_per_year": ("failure_rates", "year"),
    "outages_per_hour": ("failure_rates", "hour"),
    "repair_hours": ("repair_hours", None),
}
_ASSUMED = ("assumed_costs", "assumed_ratings")
# MW below which a flow is rounding error.
_IDLE = 1e-9


def read_grid_entry(entry: Entry, model: object) -> Grid:
    """``grid = "case"``, or a table with ``case`` and changes to it, for a model of this name."""
    if not entry.is_table:
        return _case(entry)
    outages = (owner + ending for owner in _OWNERS for ending in _OUTAGES)
    entry.allow(("case", "load_factor", "rating_factor", "ratings", *outages, *_ASSUMED))
    grid = _case(entry["case"])
    if "ratings" in entry:
        ratings = _each(
            entry["ratings"], Quantity("ratings", grid, grid.branch_names, grid.ratings, unit="MW")
        )
        with entry["ratings"].blamed():
            grid = grid.with_ratings(ratings)
    for owner in _OWNERS:
        grid = _with_outages(entry, grid, owner)
    grid = _with_assumptions(entry, grid, model)
    for name, labels in (
        ("load", grid.bus_labels(grid.load_buses)),
        ("rating", grid.branch_names),
    ):
        if (key := f"{name}_factor") in entry:
            factor = read_value(entry[key], Quantity(key, grid, labels, case=1.0))
            with entry[key].blamed():
                grid = grid.scaled(**{name: factor})
    return grid


def _case(entry: Entry) -> Grid:
    path = entry.path()
    if entry.value not in BUNDLED and not path.suffix and not os.path.exists(path):
        entry.fail(f"{entry.value!r} is no file or bundled grid. {choices(entry.value, BUNDLED)}")
    with entry.blamed():
        return read_grid(entry.value if entry.value in BUNDLED else path)


def _each(entry: Entry, quantity: Quantity) -> Any:
    return per_element(entry, read_value(entry, quantity), quantity)


def _with_outages(entry: Entry, grid: Grid, owner: str) -> Grid:
    """The failure rates and repair times of the branches, or of the generators."""
    labels = grid.generator_names if owner else grid.branch_names
    if all(f"{owner}outages_per_{per}" in entry for per in HOURS):
        entry.fail(f"give {owner}outages_per_year or {owner}outages_per_hour, not both.")
    for ending, (field, per) in _OUTAGES.items():
        if (key := owner + ending) in entry:
            hours, case = HOURS[per or "hour"], getattr(grid, owner + field)
            case = None if case is None else case * hours
            quantity = Quantity(key, grid, labels, case, per, unit="1/h" if per else "h")
            with entry[key].blamed():
                grid = grid.replace(**{owner + field: _each(entry[key], quantity) / hours})
    return grid


def _with_assumptions(entry: Entry, grid: Grid, model: object) -> Grid:
    """Stand-ins for missing data. The grid's name then says so, wherever it is shown."""
    assumed = []
    if entry.get("assumed_costs", False).flag():
        grid = _with_even_costs(grid)
        assumed.append("costs")
    if "assumed_ratings" in entry:
        item = entry["assumed_ratings"]
        if not (share := read_share(item)):
            item.expected("a percentage above 0")
        with item.blamed():
            flows = abs(_base_flows(grid, model))
        if not (flows > _IDLE).any():
            item.fail("no branch carries any flow to base a rating on. Give ratings instead.")
        # A branch that idles in the base case is still there to carry something.
        ratings = share * np.maximum(flows, np.median(flows[flows > _IDLE]))
        if (unrated := np.isinf(grid.ratings)).any():
            grid = grid.with_ratings(np.where(unrated, ratings, grid.ratings))
            assumed.append("ratings")
    return grid.replace(name=f"{grid.name} (assumed {' and '.join(assumed)})") if assumed else grid


def _base_flows(grid: Grid, model: object) -> Floats:
    """The flows of the cheapest dispatch, or without costs the model's flows as scheduled."""
    if grid.gencost is not None:
        return dc_opf(grid).flows
    if model == DCLimitsModel.__name__:
        return dc_power_flow(grid).flows
    # In the other models all generators share what the schedule has for losses.
    balancer = ScheduleDispatcher(DCNetwork(grid), np.arange(len(grid.bus)))
    demand = grid.bus[:, [col.PD]] * grid.bus_in_service[:, None]
    return balancer.solve(demand, grid.gen[:, [col.PG]], None).flows[:, 0]


def _with_even_costs(grid: Grid) -> Grid:
    """Marginal costs from 0 at Pmin to 1 at Pmax: all generators use one share of their range."""
    least, most = np.clip(grid.gen[:, [col.PMIN, col.PMAX]], -col.UNLIMITED, col.UNLIMITED).T
    span = np.where(most > least, most - least, np.inf)
    costs = np.zeros((len(span), col.COST + 3))
    costs[:, col.MODEL], costs[:, col.NCOST] = col.POLYNOMIAL, 3
    costs[:, col.COST], costs[:, col.COST + 1] = 0.5 / span, -least / span
    # A dispatchable load is worth more than any generator costs, so it is served in full.
    costs[(least < 0) & (most <= 0), col.COST :] = 0, 10, 0
    return grid.replace(gencost=costs)
