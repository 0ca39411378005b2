"""Figures that set models side by side."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from uqgrid._core.arrays import Floats
from uqgrid.plots.style import BLUE, GREY, ORANGE, axes, label_of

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
        name = label_of(name)
        if failed := int(np.isnan(values).sum()):
            name += f" ({failed:,} failed)"
        ax.stairs(density, edges, fill=True, color=color, alpha=0.25)
        ax.stairs(density, edges, color=color, linewidth=1.6, label=name)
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
    across, up = (textwrap.fill(label, 50, max_lines=2, placeholder="…") for label in labels)
    ax = axes(ax, across, up)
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
        words = textwrap.fill(", ".join(map(label_of, group)), 48, break_on_hyphens=False)
        # Words run toward the middle, and never take room from the axes.
        right = places[point, 0] > places[:, 0].min() + 0.5
        ax.annotate(
            words,
            (values[0, point], values[1, point]),
            (-5 if right else 5, 3),
            textcoords="offset points",
            horizontalalignment="right" if right else "left",
            fontsize="small",
            in_layout=False,
        )


def rank_map(
    ax: Axes | None, shares: Floats, ranks: Floats, names: Sequence[str], metrics: Sequence[str]
) -> Axes:
    """A cell for each component and metric, with its rank, shaded by its share of the largest.

    A rank is NaN where there is none, and a share is inf where the component is ranked apart.
    """
    ax = axes(ax, "", "", (min(4 + 0.6 * len(metrics), 14), max(2.4 + 0.22 * len(names), 4)))
    ax.grid(False)
    if not names:
        ax.set_title("no metric tells one component from another", fontsize="small")
        return ax
    shades = np.ma.masked_invalid(shares)
    image = ax.imshow(shades, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="share of the metric's largest value", aspect=30)
    for (row, column), rank in np.ndenumerate(ranks):
        share = shares[row, column]
        words = "inf" if np.isinf(share) else "" if np.isnan(rank) else f"{rank:.0f}"
        color = "white" if 0.6 < share < np.inf else "black"
        ax.text(column, row, words, ha="center", va="center", color=color, fontsize="x-small")
    ax.set_yticks(range(len(names)), map(label_of, names), fontsize="small")
    ax.set_xticks(
        range(len(metrics)), map(label_of, metrics), fontsize="small", rotation=35, ha="right"
    )
    ax.set_title("rank by each metric", fontsize="small")
    ax.set_xlabel("metric")
    return ax
