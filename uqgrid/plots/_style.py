"""What all figures share."""

from collections.abc import Sequence

from matplotlib.axes import Axes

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


def axes(ax: Axes | None, xlabel: str, ylabel: str, size: tuple[float, float] = SIZE) -> Axes:
    """Labelled axes: the given ones, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.set_xlabel(text(xlabel))
    ax.set_ylabel(text(ylabel))
    ax.grid(True, alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def text(words: str) -> str:
    """A user's words, which Matplotlib must not read as mathematics."""
    return words.replace("$", r"\$")


def name_ticks(ax: Axes, names: Sequence[str]) -> None:
    """Name the positions 0, 1, ... on the x axis, or as many of them as there is room for."""
    places = range(0, len(names), -(-len(names) // _MOST_TICKS))
    shown = [text(names[place]) for place in places]
    crowded = len(shown) * (max(map(len, shown)) + 1) > 80
    ax.set_xticks(places, shown, rotation=90 * crowded, fontsize="small")
