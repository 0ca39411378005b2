"""A network whose branches are coloured by a value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from scipy.optimize import linear_sum_assignment

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.plots.layout import Points
from uqgrid.plots.style import BLUE, GREEN, GREY, MAP_SIZE, SKY, axes, label_of, text

# Darker is more, whatever colours one can tell apart. The palest part would vanish on white.
_COLOURS = ListedColormap(colormaps["inferno_r"](np.linspace(0.1, 0.92, 256)))
_PALE = "#b4bac0"
_DECADES = 3
_MOST_NUMBERED, _MOST_MARKED, _NAMED = 130, 600, 8


@dataclass(frozen=True)
class Drawing:
    """The buses and branches to draw. ``ends`` holds two indices of buses per branch."""

    points: Points
    buses: Sequence[str]
    generating: Bools
    ends: Ints
    branches: Sequence[str]
    in_service: Bools


def network(ax: Axes | None, drawing: Drawing, values: Floats | None, label: str) -> Axes:
    """The branches, coloured and widened by their values, with the largest named."""
    ax = axes(ax, "", "", MAP_SIZE)
    ax.set_axis_off()
    paths, live = _paths(drawing), drawing.in_service
    width = float(np.clip(9 / len(drawing.points) ** 0.4, 0.3, 1.8))
    keys = _buses(ax, drawing)

    def plain(which: Bools, name: str, **style: Any) -> None:
        if which.any():
            ax.add_collection(LineCollection(_xy(paths[which]), **style))
            keys.append(Line2D([], [], label=name, **{**style, "linewidth": 1.8}))

    plain(~live, "out of service", color=_PALE, linewidth=width, linestyle=":")
    if values is None:
        plain(live, "branch", color=GREY, linewidth=width)
    else:
        plain(live & (values == 0), "zero", color=_PALE, linewidth=width)
        bold = {"linewidth": width + 1.2, "zorder": 2.5}
        plain(live & np.isnan(values), "no value", color=GREEN, linestyle="--", **bold)
        # Wider than the widest finite value, since nothing is worse.
        plain(live & np.isinf(values), "infinite", color=BLUE, linewidth=width + 3.6, zorder=2.5)
        _colour(ax, paths, np.where(live, values, 0), width, label)
        _name_largest(ax, drawing, paths[:, 1], np.where(live, values, 0))
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.04 if values is None or _has_long_names(drawing) else 0.13, 0.04)
    ax.autoscale_view()
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=4,
        frameon=False,
        fontsize="small",
    )
    return ax


def _has_long_names(drawing: Drawing) -> bool:
    return max(map(len, drawing.branches), default=0) > 16


def _xy(points: Points) -> Any:
    return np.stack([points.real, points.imag], axis=-1)


def _paths(drawing: Drawing) -> Points:
    """Three points for each branch. Parallel circuits bend away from each other."""
    ends = np.sort(drawing.ends, axis=1)
    _, pair, circuits = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    pair = pair.ravel()
    place = np.empty(len(ends))
    place[np.argsort(pair, kind="stable")] = np.arange(len(ends))
    place -= (circuits.cumsum() - (circuits + 1) / 2)[pair]
    start, stop = drawing.points[ends].T
    bend = 0.4j * (stop - start) * place / circuits[pair]
    return np.stack([start, (start + stop) / 2 + bend, stop], axis=1)


def _buses(ax: Axes, drawing: Drawing) -> list[Line2D]:
    """Draw the buses, as far as there is room, and return their entries in the legend."""
    count, keys = len(drawing.points), []
    ax.update_datalim(_xy(drawing.points))
    if count > _MOST_MARKED:
        return []
    font = float(np.interp(count, [30, _MOST_NUMBERED], [9, 5.5]))
    font = min(font, 6) if _has_long_names(drawing) else font
    numbered = count <= _MOST_NUMBERED and max(map(len, drawing.buses)) <= 4
    size = font * (1 + 0.4 * max(2, *map(len, drawing.buses))) if numbered else 3.5
    for which, name, marker, face in (
        (~drawing.generating, "bus", "o", "white"),
        (drawing.generating, "bus with generation", "s", SKY),
    ):
        style: Any = {"marker": marker, "mfc": face, "mec": GREY, "mew": 0.6, "linestyle": ""}
        ax.plot(*_xy(drawing.points[which]).T, markersize=size, zorder=3, **style)
        keys += [Line2D([], [], label=name, **style)] * bool(which.any())
    if numbered:
        for (x, y), name in zip(_xy(drawing.points), drawing.buses, strict=True):
            ax.text(x, y, text(name), size=font, ha="center", va="center_baseline", zorder=4)
    return keys


def _colour(ax: Axes, paths: Points, values: Floats, width: float, label: str) -> None:
    shown = np.flatnonzero(np.isfinite(values) & (values != 0))
    if not shown.size:
        ax.set_title(text(label), fontsize="medium")
        return
    # The largest are drawn last, and so on top.
    shown = shown[np.argsort(values[shown], kind="stable")]
    least, most = values[shown[[0, -1]]]
    floor = most / 10**_DECADES
    logarithmic = least > 0 and np.median(values[shown]) < most / 50
    norm = LogNorm(floor, most) if logarithmic else Normalize(min(least, 0), max(most, 0))
    share = np.clip(np.asarray(norm(values[shown])), 0, 1)
    lines = LineCollection(
        _xy(paths[shown]),
        array=values[shown],
        cmap=_COLOURS,
        norm=norm,
        linewidths=width + 3.2 * share**2,
        capstyle="round",
        zorder=2.2,
    )
    ax.add_collection(lines)
    extend = "min" if logarithmic else "neither"
    ax.figure.colorbar(lines, ax=ax, label=text(label), shrink=0.6, pad=0.02, extend=extend)


def _name_largest(ax: Axes, drawing: Drawing, middles: Points, values: Floats) -> None:
    """Names in the margins, since the worst branches tend to lie too close together for them."""
    order = np.argsort(-np.nan_to_num(values, nan=0), kind="stable")[:_NAMED]
    order = order[values[order] > 0]
    left, span = drawing.points.real.min(), np.ptp(drawing.points.real)
    bottom, height = drawing.points.imag.min(), np.ptp(drawing.points.imag) or 1
    for side in (0, 1):
        rows = order[(middles[order].real > left + span / 2) == side]
        rows = rows[np.argsort(middles[rows].imag, kind="stable")]
        wanted = 0.1 + 0.8 * (middles[rows].imag - bottom) / height
        steps = (0.11 if _has_long_names(drawing) else 0.075) * np.arange(len(rows))
        levels = np.maximum.accumulate(wanted - steps) + steps
        levels -= (levels - wanted).sum() / max(len(rows), 1)
        levels += max(0.04 - levels.min(initial=1), 0) - max(levels.max(initial=0) - 0.96, 0)
        # The shortest leaders in all do not cross.
        margin = left + span * (1.3 * side - 0.15) + 1j * (bottom + height * levels)
        rows = rows[linear_sum_assignment(np.abs(margin[:, None] - middles[rows]))[1]]
        for row, level in zip(rows, levels, strict=True):
            value = "infinite" if np.isinf(values[row]) else f"{values[row]:.3g}"
            ax.annotate(
                f"{label_of(drawing.branches[row], 24)}\n{value}",
                (middles[row].real, middles[row].imag),
                (side, level),
                textcoords="axes fraction",
                # Long names stand outside the axes, where the layout makes room for them.
                ha="right" if side != _has_long_names(drawing) else "left",
                va="center",
                fontsize=8,
                color=BLUE,
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1},
                arrowprops={"arrowstyle": "-", "color": BLUE, "lw": 0.6, "ls": ":", "shrinkB": 0},
                zorder=2.8,
            )
