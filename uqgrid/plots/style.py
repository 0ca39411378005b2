"""What all figures share."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from uqgrid._core.errors import InputError

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
)
GREY = "#666666"
SIZE = (7.0, 4.4)
MAP_SIZE = (9.4, 6.6)
_MOST_TICKS = 40
_FEWEST_ROWS = 5
# Inches of a figure that the titles take, and the height at which it stops growing.
_MARGINS, _TALLEST = 1.3, 40.0


class OwnFigure(Figure):
    """A figure that uqgrid has made, and so may resize. A user's keeps its size."""


def axes(ax: Axes | None, xlabel: str, ylabel: str, size: tuple[float, float] = SIZE) -> Axes:
    """Labelled axes: the given ones, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained", FigureClass=OwnFigure)[1]
    elif not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one Matplotlib Axes, not {type(ax).__name__}. Give any other argument by "
            "its name, as in plot(output=...)."
        )
    ax.set_xlabel(text(xlabel))
    ax.set_ylabel(text(ylabel))
    ax.grid(True, alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def legend_above(ax: Axes) -> Legend:
    """A legend in one row over the frame, where it covers no data."""
    return ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        borderaxespad=0.1,
        fontsize="small",
    )


def rows_from_top(ax: Axes, count: int, first: int = 0) -> None:
    """Room for named rows of bars, the first on top. A lone bar does not fill the axes."""
    spare = max(_FEWEST_ROWS - count, 0) / 2
    ax.set_ylim(first + count - 0.4 + spare, first - 0.6 - spare)
    # Long names push the axes to the right, and the label with them.
    ax.xaxis.label.set_wrap(True)
    if isinstance(figure := ax.figure, OwnFigure):
        points = [
            (1.2 * name.get_text().count("\n") + 1.5) * float(name.get_fontsize())
            for name in ax.get_yticklabels()
        ]
        needed = _MARGINS + count * max(points, default=0) / 72
        figure.set_figheight(max(figure.get_figheight(), min(needed, _TALLEST)))


def text(words: str) -> str:
    """A user's words, which Matplotlib must not read as mathematics."""
    return words.replace("$", r"\$")


def label_of(name: str, width: int = 30) -> str:
    """A name for a tick or a legend, in at most two lines. A longer one loses its middle."""
    lines = textwrap.wrap(name, width, break_on_hyphens=False) or [""]
    if len(lines) > 2:
        lines = [f"{name[: width - 1]}\N{HORIZONTAL ELLIPSIS}", name[-width:].lstrip()]
    return text("\n".join(lines))


def name_ticks(ax: Axes, names: Sequence[str]) -> None:
    """Name the positions 0, 1, ... on the x axis, or as many of them as there is room for."""
    places = range(0, len(names), -(-len(names) // _MOST_TICKS))
    shown = [label_of(names[place], 16) for place in places]
    crowded = len(shown) * (max(map(len, shown)) + 1) > 80
    ax.set_xticks(places, shown, rotation=90 * crowded, fontsize="small")
