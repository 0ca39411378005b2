"""Cumulative distributions and their bounds."""

import numpy as np
from matplotlib.axes import Axes

from uqgrid._core.arrays import Floats
from uqgrid.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, axes, text

OTHER_COLORS = ORANGE, GREEN, PURPLE
_MOST_POINTS = 2000
_PROBABILITY = "cumulative probability"


def _legend(ax: Axes) -> Axes:
    ax.legend(loc="lower right", fontsize="small")
    return ax


def steps(*samples: Floats) -> Floats:
    """Where to draw a CDF: at its steps, or at many of them, and a little beyond."""
    values = np.concatenate(samples)
    values = np.unique(values[np.isfinite(values)]) if np.isfinite(values).any() else np.zeros(1)
    values = values[np.unique(np.linspace(0, len(values) - 1, _MOST_POINTS).astype(int))]
    margin = 0.04 * (np.ptp(values) or abs(values[0]) or 1)
    return np.r_[values[0] - margin, values, values[-1] + margin]


def _cdf(values: Floats, x: Floats) -> Floats:
    return np.searchsorted(np.sort(values), x, side="right") / len(values)


def cdf_bounds(ax: Axes | None, lower: Floats, upper: Floats, levels: Floats, label: str) -> Axes:
    """An input's CDF, or its two bounds, from their quantiles at some levels."""
    ax = axes(ax, label, _PROBABILITY)
    edge = steps(lower, upper)
    left, right = (np.clip(side, edge[0], edge[-1]) for side in (lower, upper))
    ax.fill_betweenx(levels, left, right, color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(lower, levels, upper, levels, color=BLUE)
    if np.isinf([lower, upper]).any():
        ax.set_title("unbounded where the shading meets the frame", fontsize="small")
    ax.set_xlim(edge[0], edge[-1])
    return ax


def sample_cdf(ax: Axes | None, values: Floats, label: str, name: str) -> Axes:
    """The CDF of a sample. Failed values, which are NaN, keep it from reaching 1."""
    ax = axes(ax, label, _PROBABILITY)
    x = steps(values)
    if failed := int(np.isnan(values).sum()):
        name += f" ({failed:,} failed)"
    ax.step(x, _cdf(values, x), where="post", color="black", linewidth=1.4, label=text(name))
    return _legend(ax)


def output_pbox(
    ax: Axes | None,
    lower: Floats,
    upper: Floats,
    band: float,
    label: str,
    name: str,
    color: str = BLUE,
    x: Floats | None = None,
) -> Axes:
    """The CDFs of the slices' ends, and around them a band for sampling error."""
    ax = axes(ax, label, _PROBABILITY)
    x = steps(lower, upper) if x is None else x
    top, bottom = _cdf(lower, x), _cdf(upper, x)
    ax.fill_between(x, bottom, top, step="post", color=color, alpha=0.25, lw=0, label=text(name))
    for bound in (top, bottom):
        ax.step(x, bound, where="post", color=color, linewidth=1.2)
    if band:
        for edge, legend in ((top + band, "95 % sampling band"), (bottom - band, None)):
            ax.step(x, np.clip(edge, 0, 1), ":", where="post", color=GREY, lw=1, label=legend)
    return _legend(ax)


def proven_bounds(ax: Axes, lower: Floats, upper: Floats, x: Floats) -> Axes:
    """The CDFs of the slices' proven ends, as dashed lines."""
    for ends, legend in ((lower, "proven bounds"), (upper, None)):
        ax.step(x, _cdf(ends, x), "--", where="post", color="#003A5C", lw=1.1, label=legend)
    return _legend(ax)


def pinched_pbox(
    ax: Axes | None,
    before: tuple[Floats, Floats],
    after: tuple[Floats, Floats],
    label: str,
    name: str,
) -> Axes:
    """An output's p-box, and over it the one that remains after a pinch."""
    x = steps(*before, *after)
    ax = output_pbox(ax, *before, 0, label, "nothing pinched", x=x)
    return output_pbox(ax, *after, 0, label, name, ORANGE, x)


def threshold(ax: Axes, value: float) -> Axes:
    """A vertical line at a threshold."""
    ax.axvline(value, color=RED, linestyle="--", linewidth=1.2, label=f"threshold {value:g}")
    return _legend(ax)
