"""A grid as a diagram, coloured by a value per branch."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Bools, Floats, Ints, as_floats
from uqgrid._core.errors import InputError, choices
from uqgrid.analyses import Result
from uqgrid.grid import Grid
from uqgrid.grid import columns as col

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEIGHBOURS = 10


def plot_network(
    grid: Grid,
    values: ArrayLike | Mapping[str, float] | None = None,
    ax: "Axes | None" = None,
    *,
    label: str | None = None,
    positions: ArrayLike | None = None,
    around_worst: int | None = None,
) -> "Axes":
    """Draw a grid with its branches coloured by a value, such as their risk.

    The branches with the largest values are named. A branch whose value is NaN or infinite is
    marked as such. The colour scale is logarithmic where a few values dwarf the rest.

    Args:
        grid: The grid.
        values: One number per branch, or numbers by branch name, such as a `Ranking`.
        ax: The axes to draw on; by default new ones.
        label: What the values are, with their unit. By default a ranking's output.
        positions: x and y for each bus, in the order of ``grid.buses``. By default a layout is
            computed from the connections alone, and is the same every time.
        around_worst: Draw only this many branches with the largest values, and the buses near
            them. On a large grid that shows what the whole cannot.

    Returns:
        The axes.
    """
    from uqgrid.plots.layout import layout
    from uqgrid.plots.network import Drawing, network

    if not isinstance(grid, Grid):
        raise InputError(f"Expected a Grid, not {type(grid).__name__}. Get one from read_grid.")
    numbers = None if values is None else _per_branch(grid, values)
    ends = grid.bus_rows(grid.branch[:, : col.T_BUS + 1])
    near = np.ones(len(grid.bus), bool)
    if around_worst is not None:
        if numbers is None or around_worst < 1:
            raise InputError("around_worst needs values, and is a count of 1 or more.")
        near = _neighbourhood(grid, ends, numbers, around_worst)
    buses, rows = np.flatnonzero(near), np.flatnonzero(near[ends].all(axis=1))
    ends = (near.cumsum() - 1)[ends[rows]]
    if positions is None:
        points = layout(len(buses), ends)
    else:
        xy = as_floats(positions)
        if xy.shape != (len(grid.bus), 2) or not np.isfinite(xy).all():
            raise InputError(
                f"positions needs a finite x and y for each of the {len(grid.bus):,} buses of "
                f"{grid.name}, as an array of shape ({len(grid.bus)}, 2); got shape {xy.shape}."
            )
        points = xy[buses, 0] + 1j * xy[buses, 1]
    drawing = Drawing(
        points=points,
        buses=[grid.bus_names[bus] for bus in buses],
        generating=np.isin(buses, grid.gen_bus_rows[grid.gen_in_service]),
        ends=ends,
        branches=[grid.branch_titles[row] for row in rows],
        in_service=grid.in_service[rows],
    )
    label = getattr(values, "quantity", "value") if label is None else label
    return network(ax, drawing, None if numbers is None else numbers[rows], label)


def _neighbourhood(grid: Grid, ends: Ints, values: Floats, count: int) -> Bools:
    """The ends of the worst branches, and for each of those the buses nearest to it."""
    from scipy.sparse import coo_array, csgraph

    size, live = len(grid.bus), ends[grid.in_service]
    graph = coo_array((np.ones(len(live)), tuple(live.T)), (size, size)).tocsr()
    values = np.nan_to_num(values * grid.in_service)
    order = np.argsort(-values, kind="stable")[:count]
    near = np.zeros(size, bool)
    for row in order[: max(np.count_nonzero(values[order] > 0), 1)]:
        hops = csgraph.dijkstra(graph, False, ends[row], unweighted=True, min_only=True)
        nearest = np.argsort(hops, kind="stable")[:_NEIGHBOURS]
        near[nearest[np.isfinite(hops[nearest])]] = True
    return near


def _per_branch(grid: Grid, values: ArrayLike | Mapping[str, float]) -> Floats:
    names = grid.branch_names
    if isinstance(values, Result):
        raise InputError(
            "values is a whole result. Give a number per branch, such as result.ranking()."
        )
    if isinstance(values, Mapping):
        known = set(names)
        for name in values:
            if name not in known:
                raise InputError(f"{grid.name} has no branch {name!r}. {choices(name, names)}")
        # A ranking lists its infinite components apart.
        given = dict.fromkeys(getattr(values, "apart", ()), np.inf) | dict(values)
        values = [given.get(name, np.nan) for name in names]
    numbers = as_floats(values)
    if numbers.shape != (len(names),):
        raise InputError(
            f"values has shape {numbers.shape}, but {grid.name} has {len(names):,} branches. "
            "Give one number for each, such as the mean over the samples."
        )
    return numbers
