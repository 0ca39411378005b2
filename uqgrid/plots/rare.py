"""Figures of failure probabilities."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import StrMethodFormatter

from uqgrid._core.arrays import Floats
from uqgrid.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY,
    axes,
    legend_above,
    rows_from_top,
    text,
)

_MOST_FIGURES = 24


def convergence(
    ax: Axes | None, trace: Floats, bounds: tuple[float, float] | None, event: str
) -> Axes:
    """An estimate and its error as the samples grow. ``trace`` has those three columns."""
    ax = axes(ax, "samples", event)
    samples, value, error = trace.T
    low, high = (np.clip(value + side * 1.96 * error, *(bounds or (0, 1))) for side in (-1, 1))
    ax.fill_between(samples, low, high, color=SKY, alpha=0.4, lw=0, label="95 % interval")
    ax.plot(samples, value, ".-", color=BLUE, label="estimate")
    # A bound far from the estimate would flatten the curve, so only the legend gives it.
    span = max(2 * (high - low).max(initial=0), 0.01 * value.max(initial=0))
    for name, bound, colour in zip(
        ("single-face", "union"), bounds or (), (GREEN, ORANGE), strict=False
    ):
        label = f"{name} bound: {bound:.3g}"
        if (np.abs(value - bound) <= span).any():
            ax.axhline(bound, color=colour, ls="--", label=label)
        else:
            ax.plot([], [], " ", label=f"{label} (off the scale)")
    if len(samples):
        ax.set_xscale("log")
        # Bounds that all but meet would otherwise be spread over the whole axis.
        ax.update_datalim([(samples[-1], value[-1] * side) for side in (0.99, 1.01)])
        ax.autoscale_view()
    # Each tick is a whole probability, with no factor or offset in the corner.
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:.4g}"))
    if bounds and 0 < bounds[0] <= bounds[1] < 1.01 * bounds[0]:
        gap = 100 * (bounds[1] / bounds[0] - 1)
        ax.set_title(f"the bounds differ by {gap:.2g} %, and so fix the answer", fontsize="small")
    ax.legend(fontsize="small")
    return ax


def shares(
    ax: Axes | None,
    names: Sequence[str],
    series: Mapping[str, Floats],
    label: str,
    what: str = "limit",
) -> Axes:
    """Bars of per cent for each name, the first on top."""
    ax = axes(ax, label, what)
    height, places = 0.8 / len(series), np.arange(len(names))
    colours = (GREY, SKY, BLUE)[-len(series) :]
    for index, (name, values) in enumerate(series.items()):
        offset = (index + 0.5) * height - 0.4
        bars = ax.barh(places + offset, 100 * values, height, color=colours[index], label=name)
        # The figures tell apart the bars that are too short to see.
        if len(names) * len(series) <= _MOST_FIGURES:
            ax.bar_label(bars, [_per_cent(value) for value in values], padding=3, fontsize="small")
    shown = [text(textwrap.fill(name, 44, max_lines=2)) for name in names]
    ax.set_yticks(places, shown, fontsize="small")
    ax.margins(x=0.18)
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(100, ax.get_xlim()[1])])
    rows_from_top(ax, len(names))
    if len(series) > 1:
        legend_above(ax)
    return ax


def _per_cent(share: float) -> str:
    """With the digits that it takes to tell nearly all from all."""
    digits = 3 if share < 0.999 else min(int(-np.log10(max(1 - share, 1e-7))) + 2, 7)
    return f"{100 * share:.{digits}g} %"


def levels(
    ax: Axes | None, steps: Floats, threshold: float, ends: tuple[float, float, float], label: str
) -> Axes:
    """The probability of passing each level, and the estimate's ends at the threshold."""
    ax = axes(ax, label, "probability of a higher value")
    low, value, high = ends
    ax.plot(*steps.T, "o-", color=BLUE, label="levels")
    ax.axvline(threshold, color=GREY, ls="--", lw=1, label="failure")
    if value:
        spread = [[max(value - low, 0)], [max(high - value, 0)]]
        ax.errorbar(threshold, value, spread, fmt="o", color=RED, capsize=4, label="estimate, 95 %")
    else:
        ax.plot(threshold, high, "v", color=RED, label="upper limit")
    ax.set_yscale("log")
    ax.set_ylim(min(ax.get_ylim()[0], 0.05), 1.5)
    if len(steps) <= (value > 0):
        ax.set_xlim(threshold - (abs(threshold) or 1), threshold + (abs(threshold) or 1))
    ax.legend(fontsize="small")
    return ax


def line_crossings(ax: Axes | None, depths: Floats, design: float) -> Axes:
    """How far along their direction some lines fail, beside the design point's distance."""
    ax = axes(ax, "where a line fails (standard deviations from the medians)", "lines")
    finite = depths[np.isfinite(depths)]
    if finite.size:
        span = min(finite.min(), design - 0.25), max(finite.max(), design + 0.25)
        ax.hist(finite, bins=25, range=span, color=SKY, label="lines")
        ax.axvline(design, color=RED, ls="--", label="design point")
        ax.legend(fontsize="small")
    if never := len(depths) - len(finite):
        ax.set_title(f"{never:,} of {len(depths):,} lines do not fail", fontsize="small")
    return ax


def probability_range(ax: Axes | None, ends: Floats, event: str) -> Axes:
    """The least and the greatest probability. Each row has an interval around an estimate."""
    ax = axes(ax, event, "end of the range")
    shown = ends[ends > 0]
    if shown.size and shown.max() > 10 * shown.min() and ends[0, 1] > 0:
        ax.set_xscale("log")
    low, value, high = ends.T
    ax.axvspan(*value, color=SKY, alpha=0.3, lw=0, label="range")
    spread = np.maximum([value - low, high - value], 0)
    ax.errorbar(value, [0, 1], xerr=spread, fmt="o", color=BLUE, capsize=4, label="estimate, 95 %")
    ax.set_yticks([0, 1], [f"least\n{value[0]:.3g}", f"greatest\n{value[1]:.3g}"])
    ax.set_ylim(-0.7, 1.7)
    ax.legend(fontsize="small", loc="upper left")
    return ax
