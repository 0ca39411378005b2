"""Figures that set two models side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from uqgrid._core.arrays import Floats
from uqgrid.plots.style import BLUE, GREY, ORANGE, axes, text

_MOST_POINTS = 5000
_NAMED = 8


def densities(ax: Axes | None, samples: Mapping[str, Floats], label: str) -> Axes:
    """Two histograms on the same bins. Failed values keep an area from reaching 1."""
    ax = axes(ax, label, "probability density")
    pooled = np.concatenate(list(samples.values()))
    pooled = pooled[np.isfinite(pooled)]
    low, high = (pooled.min(), pooled.max()) if pooled.size else (0, 0)
    # Values that differ by rounding alone cannot be told into bins.
    if high - low <= 1e-9 * abs(high):
        low, high = low - 0.1 * (abs(low) or 1), high + 0.1 * (abs(high) or 1)
    edges = np.linspace(low, high, int(np.clip(np.sqrt(pooled.size / 2), 9, 80)) + 1)
    for (name, values), color in zip(samples.items(), (BLUE, ORANGE), strict=True):
        density = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
        if failed := int(np.isnan(values).sum()):
            name += f" ({failed:,} failed)"
        ax.stairs(density, edges, fill=True, color=color, alpha=0.25)
        ax.stairs(density, edges, color=color, linewidth=1.6, label=text(name))
    ax.legend(fontsize="small")
    return ax


def against(
    ax: Axes | None,
    values: Floats,
    labels: Sequence[str],
    names: Sequence[str] = (),
    *,
    equal: bool = True,
) -> Axes:
    """The second row of values against the first, with the names of the largest points."""
    ax = axes(ax, labels[0], labels[1])
    shown = values if names else values[:, :_MOST_POINTS]
    size, alpha = (22, 0.8) if names else (6, 0.4)
    ax.scatter(shown[0], shown[1], s=size, color=BLUE, alpha=alpha, linewidths=0)
    if equal and np.isfinite(shown).any():
        ends = [np.min(finite := shown[np.isfinite(shown)]), np.max(finite)]
        ax.plot(ends, ends, "--", color=GREY, linewidth=1, label="equal")
        ax.legend(fontsize="small", loc="lower right")
    if names:
        ax.margins(0.1)
        _name_largest(ax, values, names)
    return ax


def _name_largest(ax: Axes, values: Floats, names: Sequence[str]) -> None:
    """Points that lie close together share one label."""
    span = np.ptp(values, axis=1, keepdims=True)
    places = (values / np.where(span > 0, span, 1)).T
    groups: dict[int, list[str]] = {}
    for point in np.argsort(-places.max(axis=1), kind="stable")[:_NAMED].tolist():
        near = (k for k in groups if (np.abs(places[k] - places[point]) < (0.12, 0.05)).all())
        groups.setdefault(next(near, point), []).append(names[point])
    for point, group in groups.items():
        words, where = text(", ".join(group)), (values[0, point], values[1, point])
        ax.annotate(words, where, (5, 3), textcoords="offset points", fontsize="small")
