"""What changes between the snapshots of a PyPSA network."""

from typing import Any, NamedTuple

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.grid.io._libraries import converting
from uqgrid.grid.io.pypsa._components import Components, Network, check


class Snapshots(NamedTuple):
    """Values with a row per snapshot.

    Attributes:
        times: The snapshots themselves.
        hours: The hours that each stands for.
        values: For "load", "schedule", "capacity" and "rating", the column of each element, by
            the name that it has in a grid's ``source_ids``. Loads are summed by bus.
    """

    times: Any
    hours: Floats
    values: dict[str, dict[str, Floats]]


def find_snapshots(network: Network) -> Snapshots:
    """The series of a network."""
    check(network)
    with converting(network.name or "grid", "pypsa", "Check it with PyPSA's consistency_check."):
        parts = Components(network, network.snapshots)
        table, power = parts.loads()
        loads = np.zeros((len(parts.buses), len(power)))
        on = table.active.to_numpy(bool)
        np.add.at(loads, parts.at(table.bus)[on], power.T[on])
        gen, schedule, capacity = parts.injections()
        ratings: dict[str, Floats] = {}
        for kind, table in parts.branches.items():
            ratings |= dict(
                zip(f"{kind} " + table.index, parts.ratings(kind, table).T, strict=True)
            )
        values = {
            "load": dict(zip("Bus " + parts.buses.index, loads, strict=True)),
            "schedule": dict(zip(gen.id, schedule.T, strict=True)),
            "capacity": dict(zip(gen.id, capacity.T, strict=True)),
            "rating": ratings,
        }
        return Snapshots(
            network.snapshots, network.snapshot_weightings.generators.to_numpy(), values
        )
