"""Figures with a mark for each component of a vector."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uqgrid._arrays import Floats
from uqgrid._errors import listing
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


def box_plots(
    ax: Axes | None, values: Floats, names: Sequence[str], label: str, apart: Sequence[str] = ()
) -> Axes:
    """A box for each column, the first on top, with whiskers at 5 and 95 %."""
    ax = axes(ax, f"{label} (whiskers: 5 % to 95 %)", "ranked by mean")
    if apart:
        ax.set_title(text(f"infinite, and not shown: {listing(apart, 6)}"), fontsize="small")
    if not names:
        return ax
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


def correlation_bars(
    ax: Axes | None, series: Mapping[str, Mapping[str, float]], output: str, top: int = 15
) -> Axes:
    """The strongest correlations with an output, by input, for one model or two side by side."""
    ax = axes(ax, f"correlation with {output} (Pearson's r)", "input")
    labels = list({label: None for found in series.values() for label in found})
    r = np.array([[found.get(label, np.nan) for label in labels] for found in series.values()])
    shown = np.argsort(-np.abs(np.nan_to_num(r)).max(axis=0), kind="stable")[:top]
    rows, height = np.arange(len(shown)), 0.8 / len(series)
    for index, (name, color) in enumerate(zip(series, (BLUE, ORANGE), strict=False)):
        centres = rows - 0.4 + (index + 0.5) * height
        ax.barh(centres, r[index, shown], height, color=color, label=text(name))
    ax.set_yticks(rows, [text(labels[column]) for column in shown])
    ax.axvline(0, color="black", linewidth=0.8)
    ax.invert_yaxis()
    if len(series) > 1:
        ax.legend(fontsize="small")
    return ax
