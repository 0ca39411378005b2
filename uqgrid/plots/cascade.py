"""Figures of probabilistic branch flows and of cascades."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import InputError
from uqgrid.plots.style import BLUE, GREY, ORANGE, RED, SKY, axes, label_of, legend_above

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
    ax.set_yticks(range(len(rows)), [label_of(names[row]) for row in rows], fontsize="small")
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


def redispatch_loadings(
    ax: Axes | None, before: Floats, after: Floats, names: Sequence[str], top: int
) -> Axes:
    """Two bars for each of the most loaded branches."""
    ax, rows = _ranked(ax, "mean loading (flow / rating)", np.maximum(before, after), names, top)
    lines = np.arange(len(rows))
    ax.barh(lines - 0.2, before[rows], 0.4, color=ORANGE, label="before redispatch")
    ax.barh(lines + 0.2, after[rows], 0.4, color=BLUE, label="after")
    ax.axvline(1, color=RED, ls="--", lw=1, label="rating")
    legend_above(ax)
    return ax


def initial_risks(
    ax: Axes | None, risk: Floats, ends: tuple[Floats, Floats], names: Sequence[str], top: int
) -> Axes:
    """A bar for each of the riskiest first outages, with its interval."""
    ax, rows = _ranked(ax, "risk (MW), with 95 % intervals", risk, names, top, "first outage")
    lower, upper = ends[0][rows], ends[1][rows]
    errors = [risk[rows] - lower, upper - risk[rows]]
    bars = ax.barh(range(len(rows)), risk[rows], xerr=errors, color=BLUE, error_kw={"lw": 1})
    if risk.any():
        shares = [f"{100 * value / risk.sum():.3g} %" for value in risk[rows]]
        ax.bar_label(bars, shares, padding=3, fontsize="x-small")
    ax.margins(x=0.12)
    return ax


def _bounds(ax: Axes, x: Floats, lower: Floats, upper: Floats, style: str) -> None:
    marker = "o" if len(x) == 1 else ""
    ax.plot(x, upper, marker + "--", color=ORANGE, ds=style, label="upper bound of the tree")
    ax.plot(x, lower, marker + ":", color=GREY, ds=style, label="found by the tree")


def _estimate(ax: Axes, x: Floats, value: Floats, ends: tuple[Floats, Floats]) -> None:
    ax.plot(x, value, color=BLUE, ds="steps-post", label="estimate, with its 95 % interval")
    ax.fill_between(x, *ends, step="post", color=SKY, alpha=0.4, lw=0)
    ax.legend(fontsize="small")
    if limits := _logarithmic(np.concatenate([line.get_ydata() for line in ax.lines])):
        ax.set_yscale("log")
        ax.set_ylim(limits)


def risk_convergence(ax: Axes | None, history: Floats, estimate: Sequence[float]) -> Axes:
    """The risk found and its upper bound as more states are explored, around the estimate.

    ``history`` has rows of states, risk and bound. ``estimate`` is a value and its two ends.
    """
    ax, (states, risk, bound) = axes(ax, "states explored", "risk (MW)"), history.T
    _bounds(ax, states, risk, bound, "default")
    value, lower, upper = np.outer(estimate, np.ones(len(states)))
    _estimate(ax, states, value, (lower, upper))
    ax.set_xscale("log")
    return ax


def blackout_sizes(
    ax: Axes | None,
    sizes: Floats,
    bounds: tuple[Floats, Floats],
    value: Floats,
    ends: tuple[Floats, Floats],
) -> Axes:
    """The probability of losing more than each amount of load."""
    ax = axes(ax, "load lost (MW)", "probability of losing more")
    _bounds(ax, sizes, *bounds, "steps-post")
    _estimate(ax, sizes, value, ends)
    # Blackouts range from a feeder to the whole grid.
    if (largest := sizes[-1]) > 0:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(largest) - 3), linscale=0.3)
        ax.set_xlim(0, 1.1 * largest)
    return ax
