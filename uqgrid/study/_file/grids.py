"""The grid of a study file: a case, and what the file adds to it."""

from typing import Any

import numpy as np

from uqgrid.grid import Grid, read_grid
from uqgrid.grid import _columns as col
from uqgrid.grid._grid import HOURS_PER_YEAR
from uqgrid.grid._read import BUNDLED
from uqgrid.study._file.entry import Entry
from uqgrid.study._file.values import Quantity, per_element, read_value

_RATES = {"outages_per_year": HOURS_PER_YEAR, "outages_per_hour": 1}


def read_grid_entry(entry: Entry) -> Grid:
    """``grid = "case"``, or a table with ``case`` and changes to it."""
    if not entry.is_table:
        return _case(entry)
    entry.allow(("case", "load_factor", "rating_factor", "ratings", *_RATES))
    grid = _case(entry["case"])
    if "ratings" in entry:
        ratings = _per_branch(entry["ratings"], grid, "the ratings", grid.ratings)
        with entry["ratings"].blamed():
            grid = _with_ratings(grid, ratings)
    if _RATES.keys() <= entry.table().keys():
        entry.fail("give outages_per_year or outages_per_hour, not both.")
    for key, hours in _RATES.items():
        if key in entry:
            case = None if grid.failure_rates is None else grid.failure_rates * hours
            rates = _per_branch(entry[key], grid, "the failure rates", case)
            with entry[key].blamed():
                grid = grid.with_failure_rates(rates / hours)
    for name, labels in (("load", [*map(str, grid.load_buses)]), ("rating", grid.branch_names)):
        if (key := f"{name}_factor") in entry:
            factor = read_value(entry[key], Quantity(key, grid, labels, case=1.0))
            with entry[key].blamed():
                grid = grid.scaled(**{name: factor})
    return grid


def _case(entry: Entry) -> Grid:
    path = entry.path()
    with entry.blamed():
        return read_grid(entry.value if entry.value in BUNDLED else path)


def _per_branch(entry: Entry, grid: Grid, name: str, case: Any) -> Any:
    quantity = Quantity(name, grid, grid.branch_names, case)
    return per_element(entry, read_value(entry, quantity), quantity)


def _with_ratings(grid: Grid, ratings: Any) -> Grid:
    branch = grid.branch.copy()
    branch[:, col.RATE_A] = np.where(ratings == np.inf, 0, ratings)
    return grid.replace(branch=branch)
