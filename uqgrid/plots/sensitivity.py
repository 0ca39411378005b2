"""Sensitivity scores as bars."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from uqgrid.plots.style import BLUE, ORANGE, axes, label_of, rows_from_top


def estimate_bars(
    ax: Axes | None, series: Mapping[str, Mapping[str, Any]], label: str, top: int
) -> Axes:
    """The first ``top`` rows of one or two tables, whose rows match, with whiskers.

    A table has the columns input, value, lower and upper.
    """
    names = next(iter(series.values()))["input"]
    shown = names[: max(top, 1)]
    among = f" (first {len(shown)} of {len(names):,})" if len(shown) < len(names) else ""
    ax = axes(ax, f"{label}, with 95 % intervals", f"input{among}")
    rows, height = np.arange(len(shown)), 0.8 / len(series)
    for index, (name, columns) in enumerate(series.items()):
        value, lower, upper = (columns[key][: len(shown)] for key in ("value", "lower", "upper"))
        centres = rows - 0.4 + (index + 0.5) * height
        ax.barh(centres, value, height, color=(BLUE, ORANGE)[index], label=name)
        known = np.isfinite(lower) & np.isfinite(upper)
        ax.hlines(centres[known], lower[known], upper[known], color="black", linewidth=1.2)
    ax.set_yticks(rows, [label_of(name) for name in shown])
    ax.axvline(0, color="black", linewidth=0.8)
    rows_from_top(ax, len(shown))
    if len(series) > 1:
        ax.legend(loc="lower right", fontsize="small")
    return ax
