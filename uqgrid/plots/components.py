"""Figures with a mark for each component of a vector."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import listing
from uqgrid.plots.style import (
    BLUE,
    GREY,
    ORANGE,
    SKY,
    axes,
    label_of,
    legend_above,
    rows_from_top,
    text,
)

if TYPE_CHECKING:
    from uqgrid.inputs import Estimate

# The width of the axes, in points.
_ROOM = 430


def component_ranges(ax: Axes | None, lower: Floats, upper: Floats, *, random: bool) -> Axes:
    """Each component's range, from the bounds on its 5, 50 and 95 % quantiles (the rows)."""
    ax = axes(ax, "component", "value")
    index = np.arange(lower.shape[1])
    room = _ROOM / len(index)
    thin, thick, cap = np.clip(room * np.array([0.25, 0.5, 0.7]), (0.3, 0.5, 0.6), (1.5, 3, 6))
    if random:
        ax.vlines(index, lower[0], upper[2], color=SKY, lw=thin, label="5 % to 95 %")
    name = "median" if random else "interval"
    ax.vlines(index, lower[1], upper[1], color=BLUE, lw=thick, label=name)
    ax.plot(index, lower[1], "_", index, upper[1], "_", color=BLUE, markersize=cap)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    for line in legend_above(ax).get_lines():
        line.set_linewidth(2.5)
    return ax


def box_plots(
    ax: Axes | None, values: Floats, names: Sequence[str], label: str, apart: Sequence[str] = ()
) -> Axes:
    """A box for each column, the first on top, with whiskers at 5 and 95 %."""
    ax = axes(ax, label, "ranked by mean")
    if apart:
        ax.set_title(
            text(f"infinite, and not shown: {listing((name[:20] for name in apart), 6)}"),
            size="small",
            pad=24,
        )
    if not names:
        return ax
    columns = [column[np.isfinite(column)] for column in values.T]
    # The median is thin and the box has a coloured edge, so that a narrow box still shows.
    parts = ax.boxplot(
        columns,
        orientation="horizontal",
        tick_labels=[label_of(name) for name in names],
        whis=(5, 95),
        widths=0.6,
        showfliers=False,
        patch_artist=True,
        boxprops={"facecolor": SKY, "edgecolor": BLUE, "linewidth": 1.6},
        medianprops={"color": "black", "linewidth": 0.7},
    )
    parts["boxes"][0].set_label("25 % to 75 %, with median")
    parts["whiskers"][0].set_label("5 % to 95 %")
    # A component that is rarely above zero has no box at all, but it has a mean.
    means = [column.mean() if column.size else np.nan for column in columns]
    ax.plot(means, np.arange(len(names)) + 1, "D", color=ORANGE, ms=3.5, zorder=3, label="mean")
    rows_from_top(ax, len(names), first=1)
    ax.locator_params(axis="x", nbins=6)
    legend_above(ax)
    return ax


def correlation_bars(
    ax: Axes | None,
    series: Mapping[str, Mapping[str, "Estimate"]],
    output: str,
    noise: float,
    top: int = 15,
) -> Axes:
    """The strongest correlations with an output, by input, for one model or two side by side."""
    ax = axes(ax, f"correlation with {output} (Pearson's r), with 95 % intervals", "input")
    labels = list(next(iter(series.values())))
    r = np.array([[found[label] for label in labels] for found in series.values()])
    order = np.argsort(-np.abs(np.nan_to_num(r)).max(axis=0), kind="stable")[:top]
    shown = [labels[column] for column in order]
    rows, height = np.arange(len(shown)), 0.8 / len(series)
    for index, (name, color) in enumerate(zip(series, (BLUE, ORANGE), strict=False)):
        centres, known = rows - 0.4 + (index + 0.5) * height, np.isfinite(r[index, order])
        legend = text(name) if len(series) > 1 else None
        ax.barh(centres, r[index, order], height, color=color, label=legend)
        ends = np.array([series[name][label].ends for label in shown])
        ax.hlines(centres[known], *ends[known].T, color="black", linewidth=1.2)
    ax.axvspan(-noise, noise, color=GREY, alpha=0.2, lw=0, zorder=0.8, label="noise")
    ax.set_yticks(rows, [label_of(label) for label in shown])
    ax.axvline(0, color="black", linewidth=0.8)
    rows_from_top(ax, len(shown))
    legend_above(ax)
    return ax
