"""Figures with a mark for each component of a vector."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uqgrid._arrays import Floats
from uqgrid.plots._style import BLUE, ORANGE, SKY, axes, text


def component_ranges(ax: Axes | None, lower: Floats, upper: Floats, *, random: bool) -> Axes:
    """Each component's range, from the bounds on its 5, 50 and 95 % quantiles (the rows)."""
    ax = axes(ax, "component", "value")
    index = np.arange(lower.shape[1])
    if random:
        ax.vlines(index, lower[0], upper[2], color=SKY, label="5 % to 95 %")
    ax.vlines(index, lower[1], upper[1], color=BLUE, lw=3, label="median" if random else "interval")
    ax.plot(index, lower[1], "_", index, upper[1], "_", color=BLUE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(fontsize="small")
    return ax


def box_plots(ax: Axes | None, values: Floats, names: Sequence[str], label: str) -> Axes:
    """A box for each column, the first on top, with whiskers at 5 and 95 %."""
    ax = axes(ax, f"{label} (whiskers: 5 % to 95 %)", "ranked by mean")
    ax.boxplot(
        [column[np.isfinite(column)] for column in values.T],
        orientation="horizontal",
        tick_labels=[text(name) for name in names],
        whis=(5, 95),
        showfliers=False,
        patch_artist=True,
        boxprops={"facecolor": SKY},
        medianprops={"color": ORANGE, "linewidth": 2},
    )
    ax.invert_yaxis()
    return ax
