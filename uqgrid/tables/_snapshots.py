"""The snapshots of a PyPSA network, as time series for a model's inputs."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from uqgrid._core.errors import InputError, choices, listing, warn
from uqgrid.grid import Grid
from uqgrid.grid.columns import UNLIMITED
from uqgrid.grid.io.pypsa import find_snapshots, read_network
from uqgrid.inputs import TimeSeries

_TABLES: dict[str, Literal["bus", "gen", "branch"]] = {
    "load": "bus",
    "capacity": "gen",
    "schedule": "gen",
    "rating": "branch",
}


def read_snapshots(
    network: Any, grid: Grid, names: str | Sequence[str] | None = None
) -> dict[str, TimeSeries]:
    """The snapshots of a PyPSA network as inputs for a study, by name.

    Each step lasts as many hours as its weighting for generators says.

    Args:
        network: A PyPSA network, or the path of its ``.nc`` file.
        grid: The grid that was made from it.
        names: Which of "load", "capacity", "rating" and "schedule" to give. By default it is the
            load, and the capacity and the rating if they change. Ask for the schedule where the
            model has ``dispatch="case"``.
    """
    if not isinstance(grid, Grid) or grid.source_format != "pypsa" or len(grid.source_ids) < 3:
        raise InputError(
            "read_snapshots takes a PyPSA network or its path, and the Grid that Grid.from_pypsa "
            "or read_grid made from it."
        )
    asked = [names] if isinstance(names, str) else names
    for name in asked or ():
        if name not in _TABLES:
            raise InputError(f"A PyPSA network has no series {name!r}. {choices(name, _TABLES)}")
    if isinstance(network, str | os.PathLike):
        network = read_network(Path(network).expanduser())
    found = find_snapshots(network)
    times = found.times if found.times.dtype.kind == "M" else None

    series = {}
    for name in ("load", "capacity", "rating") if asked is None else asked:
        columns, ids = found.values[name], grid.source_ids[_TABLES[name]]
        if strange := set(ids) ^ columns.keys():
            raise InputError(
                f"Only one of the network and {grid.name} has {listing(sorted(strange))}. Make the "
                "grid from this network."
            )
        values = np.column_stack([columns[key] for key in ids])
        if name == "load":
            unlisted = values.any(axis=0) & grid.bus_in_service
            unlisted[grid.load_rows] = False
            if unlisted.any():
                buses = listing(grid.bus_labels(grid.buses[unlisted]))
                warn(f"{grid.name} has no load at bus {buses}, so its series is left out.")
            values = values[:, grid.load_rows]
        elif asked is None and (values == values[0]).all():
            continue
        elif name == "rating":
            # As in the grid, a limit of 0 is none.
            values = np.where(values > 0, np.minimum(values, UNLIMITED), UNLIMITED)
        else:
            values = np.minimum(values, UNLIMITED) * grid.gen_in_service
        series[name] = TimeSeries(values, times, hours=found.hours)
    return series
