"""Hours in nested groups, so that one solution can prove that a state loses nothing in many.

A group has one stand-in hour, at its highest total load. If a state can serve that, the same
dispatch, scaled by each hour's total load, serves every hour of the group: the stand-in has the
least capacities, and leaves room on each branch for the ways in which the hours' loads differ.
"""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.dc import DCNetwork

# Groups of no more hours are not split. One of fewer than the second is not worth a solution.
_SMALL, _LEAST = 12, 3
# MW. Loads that differ by less from a common shape keep to it.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Hours:
    """Hours and stand-ins, each group before its members. Power is in MW.

    Attributes:
        demand, infeed: Per bus. Infeed never fails, and may be turned down.
        capacity: Per generator.
        rating: Per branch; inf where unlimited.
        room: Per branch, what a stand-in must leave free in the intact grid.
        shaped: Whether a group's loads keep one shape, so that its proof holds in islands too.
        hour: Which hour it is, or -1 for a stand-in.
        after: The entry that follows a group's members.
    """

    demand: Floats
    infeed: Floats
    capacity: Floats
    rating: Floats
    room: Floats
    shaped: Bools
    hour: Ints
    after: Ints


def group_hours(
    network: DCNetwork, demand: Floats, infeed: Floats, capacity: Floats, rating: Floats
) -> Hours:
    """Arrange hours, each a row of these arrays. Those without demand are left out."""
    total = demand.sum(axis=1)
    scale = 1 / np.where(total > 0, total, 1)[:, None]
    shape, per_load = demand * scale, [part * scale for part in (infeed, capacity, rating)]
    flows = np.ascontiguousarray(network.transfer(shape.T).T)
    circulation = np.abs(network.circulation)
    supply = infeed + (network.at_buses(network.grid.gen_bus_rows) @ capacity.T).T
    # What sets hours apart: the flows that their loads and supplies cause, and their total load.
    features = [total, supply.sum(axis=1), *(flows.T * total), *supply.T]
    traits = np.column_stack([column for column in features if np.ptp(column) > 0] or [total])
    entries: list[tuple[Floats, ...]] = []
    marks: list[list[int]] = []

    def add(rows: Ints) -> None:
        mark = [0, -1, 0]
        if len(rows) >= _LEAST:
            peak, mean = total[rows].max(), shape[rows].mean(axis=0)
            room = np.abs(flows[rows] - flows[rows].mean(axis=0)).max(axis=0) * peak
            room += circulation * (peak / total[rows].min() - 1)
            least = (part[rows].min(axis=0) * peak for part in per_load)
            entries.append((mean * peak, *least, room))
            mark[0] = np.abs(shape[rows] - mean).max() * peak < _ROUNDING
            marks.append(mark)
        if len(rows) > _SMALL:
            for half in np.array_split(rows[_along_spread(traits[rows])], 2):
                add(half)
        else:
            for row in rows.tolist():
                entries.append((demand[row], infeed[row], capacity[row], rating[row], circulation))
                marks.append([0, row, 0])
        mark[2] = len(marks)

    add(np.flatnonzero(total > 0))
    widths = (part.shape[1] for part in (demand, infeed, capacity, rating, rating))
    arrays = [np.reshape([e[i] for e in entries], (-1, width)) for i, width in enumerate(widths)]
    shaped, hour, after = np.reshape(marks, (-1, 3)).astype(np.intp).T.copy()
    return Hours(*arrays, shaped.astype(bool), hour, after)  # type: ignore[call-arg]


def _along_spread(traits: Floats) -> Ints:
    """The order of some rows along the direction in which they differ most."""
    centred = traits - traits.mean(axis=0)
    place = centred[:, np.abs(centred).max(axis=0).argmax()]
    for _ in range(2):
        place = centred @ (place @ centred)
        place /= np.abs(place).max() + 1e-300
    return np.argsort(place, kind="stable")
