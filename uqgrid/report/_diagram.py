"""A grid as a diagram, coloured by a value per branch."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, as_floats
from uqgrid._core.errors import InputError, choices
from uqgrid.analyses import Result
from uqgrid.grid import Grid
from uqgrid.grid import columns as col

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_network(
    grid: Grid,
    values: ArrayLike | Mapping[str, float] | None = None,
    ax: "Axes | None" = None,
    *,
    label: str | None = None,
    positions: ArrayLike | None = None,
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

    Returns:
        The axes.
    """
    from uqgrid.plots.layout import layout
    from uqgrid.plots.network import Drawing, network

    if not isinstance(grid, Grid):
        raise InputError(f"Expected a Grid, not {type(grid).__name__}. Get one from read_grid.")
    numbers = None if values is None else _per_branch(grid, values)
    ends = grid.bus_rows(grid.branch[:, : col.T_BUS + 1])
    if positions is None:
        points = layout(len(grid.bus), ends)
    else:
        xy = as_floats(positions)
        if xy.shape != (len(grid.bus), 2) or not np.isfinite(xy).all():
            raise InputError(
                f"positions needs a finite x and y for each of the {len(grid.bus):,} buses of "
                f"{grid.name}, as an array of shape ({len(grid.bus)}, 2); got shape {xy.shape}."
            )
        points = xy[:, 0] + 1j * xy[:, 1]
    drawing = Drawing(
        points=points,
        buses=grid.bus_names,
        generating=np.isin(np.arange(len(grid.bus)), grid.gen_bus_rows[grid.gen_in_service]),
        ends=ends,
        branches=grid.branch_names,
        in_service=grid.in_service,
    )
    label = getattr(values, "_quantity", "value") if label is None else label
    return network(ax, drawing, numbers, label)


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
