"""Figures of what options cost and what they change."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from uqgrid.plots.style import BLUE, GREY, RED, axes, label_of, legend_above, rows_from_top

Pairs = Mapping[str, tuple[float, float]]
# The options that a figure of changes shows.
_MOST_ROWS = 40
# A line of text and a character of it, as shares of the axes.
_LINE, _CHARACTER = 0.05, 0.015


def frontier(ax: Axes | None, points: Pairs, baseline: str, across: str, up: str) -> Axes:
    """A named point per option, and a line through those that no other beats in both."""
    ax = axes(ax, across, up)
    points = {name: point for name, point in points.items() if np.isfinite(point).all()}
    if not points:
        return ax
    best: list[tuple[float, float]] = []
    for point in sorted(points.values()):
        if not best or point[1] < best[-1][1]:
            best.append(point)
    if len(best) > 1:
        ax.plot(*np.transpose(best), color=BLUE, linewidth=1, alpha=0.6, label="frontier")
    for name, point in points.items():
        color = "black" if name == baseline else BLUE if point in best else RED
        ax.plot(*point, "s" if name == baseline else "o", color=color, markersize=6)
    ax.margins(0.12)
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(axis="x", nbins=6)
    _name_points(ax, points, baseline)
    if len(best) > 1:
        legend_above(ax)
    return ax


def _name_points(ax: Axes, points: Pairs, first: str) -> None:
    """Each name goes to the nearest free line beside its point. One with no room is left out."""
    ax.autoscale_view()
    places = {name: ax.transLimits.transform(point) for name, point in points.items()}
    taken = [(x - 0.005, x + 0.005, y) for x, y in places.values()]
    for name in sorted(points, key=lambda name: name != first):
        words, (x, y) = label_of(name, 24).replace("\n", " "), places[name]
        width = _CHARACTER * len(words)
        for lines, right in (
            (n, side) for n in (0.7, -0.7, 1.7, -1.7, 2.7, -2.7) for side in (1, 0)
        ):
            left, level = x + 0.015 if right else x - 0.015 - width, y + lines * _LINE
            free = all(
                left > b or left + width < a or abs(level - c) > 0.65 * _LINE for a, b, c in taken
            )
            if free and left > 0 and left + width < 1 and 0.02 < level < 0.98:
                taken += [(left, left + width, level + shift * _LINE) for shift in (-0.2, 0.2)]
                ax.annotate(
                    words,
                    points[name],
                    (left if right else left + width, level),
                    textcoords="axes fraction",
                    ha="left" if right else "right",
                    va="center",
                    fontsize="small",
                    arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.5}
                    if abs(lines) > 1
                    else None,
                )
                break


def changes(
    ax: Axes | None, values: Mapping[str, float], ranges: Pairs, spread: str, label: str
) -> Axes:
    """A bar per option, in order. Of very many, the first and the last are shown."""
    names = list(values)
    if len(names) > _MOST_ROWS:
        names = names[: _MOST_ROWS // 2] + names[-_MOST_ROWS // 2 :]
    ax = axes(ax, label, "")
    widths = np.array([values[name] for name in names])
    ax.barh(range(len(names)), widths, color=[RED if width > 0 else BLUE for width in widths])
    if rows := [r for r, name in enumerate(names) if np.isfinite(ranges.get(name, np.nan)).all()]:
        low, high = np.transpose([ranges[names[row]] for row in rows])
        ax.hlines(rows, low, high, "black", linewidth=1.2, label=spread)
        legend_above(ax)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(names)), map(label_of, names))
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", nbins=6)
    rows_from_top(ax, len(names))
    return ax
