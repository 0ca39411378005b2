"""Figures of probabilistic branch flows and of cascades."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import InputError
from uqgrid.plots.style import BLUE, GREY, ORANGE, RED, SKY, axes, text

# The logarithmic axes stop this far below their largest value.
_DECADES = 12


def _ranked(
    ax: Axes | None, label: str, score: Floats, names: Sequence[str], top: int, what: str = "branch"
) -> tuple[Axes, Ints]:
    """Axes with a row for each of the ``top`` scores, the highest first, and those rows."""
    if top < 1:
        raise InputError(f"top is {top}. Give the number of branches to show, 1 or more.")
    rows = np.argsort(-score, kind="stable")[:top]
    shown = f" ({len(rows)} of {len(names):,})" if len(rows) < len(names) else ""
    ax = axes(ax, label, what + shown)
    ax.set_yticks(range(len(rows)), [text(names[row]) for row in rows], fontsize="small")
    ax.set_ylim(len(rows) - 0.4, -0.9)
    return ax, rows


def _logarithmic(values: Floats) -> tuple[float, float] | None:
    """Limits for a logarithmic axis; None if no value is above 0."""
    if not (positive := values[values > 0]).size:
        return None
    return max(positive.min(), positive.max() / 10**_DECADES) / 3, positive.max() * 3


def loading_distributions(
    ax: Axes | None, mean: Floats, std: Floats, names: Sequence[str], top: int
) -> Axes:
    """The density of the size of each normal loading, one above the other and all of one height."""
    ax, rows = _ranked(ax, "loading (flow / rating)", mean + 3 * std, names, top)
    for line, row in enumerate(rows):
        if std[row] > 1e-6:
            x = np.maximum(mean[row] + std[row] * np.linspace(-4, 4, 101), 0)
            density = sum(
                np.exp(-0.5 * ((x - side) / std[row]) ** 2) for side in (mean[row], -mean[row])
            )
            ax.fill_between(
                x, line, line - 0.8 * density / np.max(density), fc=SKY, ec=BLUE, lw=0.7
            )
    ax.plot(mean[rows], range(len(rows)), "o", color=BLUE, ms=3.5, label="mean")
    ax.axvline(1, color=RED, ls="--", lw=1, label="rating")
    ax.legend(fontsize="small", loc="best")
    return ax


def trip_probabilities(
    ax: Axes | None, causes: Mapping[str, Floats], names: Sequence[str], top: int
) -> Axes:
    """A mark for each branch and cause of tripping."""
    table = np.array(list(causes.values()))
    ax, rows = _ranked(ax, "trip probability within the hour", table.sum(axis=0), names, top)
    styles = {"random": (GREY, "s"), "immediate": (RED, "^"), "delayed": (ORANGE, "o")}
    for cause, values in causes.items():
        colour, marker = styles[cause]
        shown = np.where(values[rows] > 0, values[rows], np.nan)
        ax.plot(shown, range(len(rows)), marker, color=colour, label=cause)
    if limits := _logarithmic(table[:, rows]):
        ax.set_xscale("log")
        ax.set_xlim(limits)
    ax.legend(fontsize="small")
    return ax


def initial_risks(ax: Axes | None, risk: Floats, names: Sequence[str], top: int) -> Axes:
    """A bar for each of the riskiest first outages."""
    ax, rows = _ranked(ax, "risk (MW)", risk, names, top, "first outage")
    bars = ax.barh(range(len(rows)), risk[rows], color=BLUE)
    if risk.any():
        shares = [f"{100 * value / risk.sum():.3g} %" for value in risk[rows]]
        ax.bar_label(bars, shares, padding=3, fontsize="x-small")
    ax.margins(x=0.12)
    return ax


def _bounds(ax: Axes, x: Floats, lower: Floats, upper: Floats, step: bool) -> Axes:
    style = "steps-post" if step else "default"
    marker = "o" if len(x) == 1 else ""
    ax.fill_between(x, lower, upper, step="post" if step else None, color=SKY, alpha=0.3, lw=0)
    ax.plot(
        x, upper, marker + "--", color=ORANGE, ds=style, label="upper bound, from what is pruned"
    )
    ax.plot(x, lower, marker + "-", color=BLUE, ds=style, label="found")
    ax.legend(fontsize="small")
    return ax


def risk_convergence(ax: Axes | None, states: Floats, risk: Floats, bound: Floats) -> Axes:
    """The risk found and its upper bound, as more states are explored."""
    ax = _bounds(axes(ax, "states explored", "risk (MW)"), states, risk, bound, step=False)
    ax.set_xscale("log")
    if limits := _logarithmic(np.r_[risk, bound]):
        ax.set_yscale("log")
        ax.set_ylim(limits)
    return ax


def blackout_sizes(ax: Axes | None, sizes: Floats, lower: Floats, upper: Floats) -> Axes:
    """The probability of losing more than each amount of load."""
    ax = axes(ax, "load lost (MW)", "probability of losing more")
    _bounds(ax, sizes, lower, upper, step=True)
    if limits := _logarithmic(np.r_[lower, upper]):
        ax.set_yscale("log")
        ax.set_ylim(limits)
    return ax
