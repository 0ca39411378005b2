"""Values over time: as a curve, sorted by size, and by day and hour."""

from collections.abc import Mapping
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes

from uqgrid._core.arrays import Floats, Ints
from uqgrid.plots.style import BLUE, GREY, ORANGE, axes, label_of, rows_from_top, text

# It has no annotations.
dates: Any = matplotlib.dates


def _date_ticks(ax: Axes) -> None:
    locator = dates.AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))


def over_time(ax: Axes | None, times: Any, lower: Floats, upper: Floats, label: str) -> Axes:
    """A curve, or the band between two, over dates or over hours from the start."""
    dated = times.dtype.kind == "M"
    ax = axes(ax, "time" if dated else "hours from the start", label)
    width = 1.2 if len(times) < 500 else 0.3
    if (lower != upper).any():
        ax.plot(times, upper, color=ORANGE, linewidth=width, label="greatest")
        ax.plot(times, lower, color=BLUE, linewidth=width, label="least")
        for line in ax.legend(fontsize="small").get_lines():
            line.set_linewidth(2)
    else:
        ax.plot(times, lower, color=BLUE, linewidth=width)
    if dated:
        _date_ticks(ax)
    ax.margins(x=0)
    return ax


def duration_curve(ax: Axes | None, values: Floats, hours: Floats, label: str) -> Axes:
    """For how many hours each value is reached or passed. Steps that failed are left out."""
    order = np.argsort(-values)[: np.count_nonzero(~np.isnan(values))]
    failed = len(values) - len(order)
    remark = f" ({failed:,} failed steps are left out)" * bool(failed)
    ax = axes(ax, f"hours with this value or more{remark}", label)
    if len(order):
        edges = np.r_[0, hours[order].cumsum()]
        ax.stairs(values[order], edges, baseline=None, color=BLUE, linewidth=1.6)
        ax.stairs(values[order], edges, color=BLUE, alpha=0.15, fill=True)
    return ax


def day_by_hour(
    ax: Axes | None,
    values: Floats,
    place: tuple[Ints, Floats],
    step: float,
    start: Any,
    label: str,
) -> Axes:
    """A column per day and a row per ``step`` of hours. Grey cells failed or have no step.

    ``place`` has each value's day and hour, and ``start`` is the date of day 0, if it has one.
    """
    days, hours = place
    count = int(np.clip(round(24 / step), 1, 96))
    cells = np.full((count, days.max() + 1), np.nan)
    # Where clocks go back, two steps share a cell, which shows the greater.
    np.fmax.at(cells, ((hours * count / 24 + 1e-9).astype(int), days), values)
    ax = axes(ax, "day", "hour of the day")
    ax.grid(False)
    ax.set_facecolor("0.7")
    left = 0.5 if start is None else float(dates.date2num(start))
    extent = left, left + cells.shape[1], 0, 24
    image = ax.imshow(
        cells, "YlOrRd", aspect="auto", interpolation="nearest", origin="lower", extent=extent
    )
    ax.figure.colorbar(image, ax=ax, label=text(label))
    ax.set_yticks(range(0, 25, 6))
    if start is not None:
        _date_ticks(ax)
    return ax


def importance_bars(
    ax: Axes | None, shares: Mapping[str, float], rough: set[str], label: str, top: int
) -> Axes:
    """The first shares as bars. The ``rough`` ones are grey."""
    names = list(shares)[: max(top, 1)]
    among = f" (first {len(names)} of {len(shares):,})" if len(names) < len(shares) else ""
    ax = axes(ax, label, f"interval{among}")
    colours = [GREY if name in rough else BLUE for name in names]
    ax.barh(range(len(names)), [shares[name] for name in names], 0.8, color=colours)
    ax.set_yticks(range(len(names)), [label_of(name) for name in names])
    rows_from_top(ax, len(names))
    return ax
