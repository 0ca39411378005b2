"""The report's figures: which there are, and each as an image inside the page."""

import base64
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rcParams, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uqgrid._core.errors import warn
from uqgrid._core.frozen import StandIn
from uqgrid.inputs import Input
from uqgrid.models import grid_of
from uqgrid.plots.style import MAP_SIZE, SIZE, OwnFigure, name_ticks, text
from uqgrid.report import _facts as facts
from uqgrid.report._diagram import plot_network
from uqgrid.report._markup import Html, join, tag
from uqgrid.report._subject import Subject

# Pixels per inch of a figure on the page. Images hold twice as many, for sharp screens and print.
_SCREEN_DPI = 96
# Above this many buses, the neighbourhood of this many branches gets a diagram of its own.
_LARGE, _WORST = 130, 5


@dataclass(frozen=True)
class _Picture:
    caption: str
    draw: Callable[[Axes], object]
    size: tuple[float, float] = SIZE


def figures(study: Subject) -> Html:
    pictures = [*_networks(study), *_results(study), *_inputs(study)]
    # Of the caller's style only the fonts count, since the names may need their characters.
    fonts: Any = rcParams.find_all(r"^font\.(family|(sans-)?serif)$")
    with style.context(["default", fonts]):
        return join(map(_embed, pictures)) or tag("p", "This study has no figures.")


def _networks(study: Subject) -> Iterator[_Picture]:
    """The grid coloured by each kind of value per branch that the results hold, or else plain."""
    if (grid := grid_of(study.model)) is None:
        return
    branches, drawn = set(grid.branch_names), set[str]()
    for name, result in study.results.items():
        fitting = (
            item for item in result.report_components().items() if item[1].keys() <= branches
        )
        label, given = next(fitting, ("", {}))
        if not given or label in drawn:
            continue
        drawn.add(label)
        values = np.array([given.get(branch, 0.0) for branch in grid.branch_names])
        draw = partial(plot_network, grid, values, label=label)
        if len(grid.bus) > _LARGE and (values > 0).any():
            caption = f"{name}: the neighbourhood of the worst branches, by {label}."
            yield _Picture(caption, partial(draw, around_worst=_WORST), MAP_SIZE)
        caption = f"{name}: each branch of {grid.name} by its {label}. The layout is not a map."
        yield _Picture(caption, draw, MAP_SIZE)
    if not drawn:
        caption = f"The network of {grid.name}. The layout is not a map."
        yield _Picture(caption, partial(plot_network, grid, None), MAP_SIZE)


def _results(study: Subject) -> Iterator[_Picture]:
    for name, result in study.results.items():
        for caption, draw in result.report_figures(study.others(name)).items():
            yield _Picture(f"{name}: {caption}", draw)


def _inputs(study: Subject) -> Iterator[_Picture]:
    for name, item in study.inputs.items():
        if isinstance(item, Input) and not isinstance(item, StandIn):
            draw = partial(_draw_input, study, name, item)
            yield _Picture(f"The input {name}.", draw, (SIZE[0], 3.2))


def _draw_input(study: Subject, name: str, item: Input, ax: Axes) -> Axes:
    """An input knows neither its name nor its unit, so they are added here."""
    ends = np.reshape(item.quantile_bounds([0.05, 0.5, 0.95]), (6, -1))
    alike = item.size is not None and (ends == ends[:, :1]).all()
    ax = item.plot(ax, component=0) if alike and type(item).plot is Input.plot else item.plot(ax)
    label = text(facts.with_unit(name, facts.input_spec(study.model, name).unit))
    if ax.get_xlabel() == "value":
        ax.set_xlabel(label)
    elif ax.get_xlabel() == "component 0":
        ax.set_xlabel(f"{label}, each of {item.size:,} components")
    elif ax.get_ylabel() == "value" and item.size:
        ax.set_ylabel(label)
        names = facts.component_names(study.model, name, item.size)
        name_ticks(ax, names)
        if grid := grid_of(study.model):
            kinds = {grid.branch_names: "branch", tuple(grid.bus_labels(grid.load_buses)): "bus"}
            ax.set_xlabel(kinds.get(tuple(names), "component"))
    return ax


def _embed(picture: _Picture) -> Html:
    figure: Figure = OwnFigure(picture.size, layout="constrained")
    image = io.BytesIO()
    try:
        drawn = picture.draw(figure.add_subplot())
        if isinstance(drawn, Axes) and (own := drawn.get_figure(root=True)) not in (figure, None):
            # A plot method that ignores the axes it is given.
            from matplotlib import pyplot

            pyplot.close(figure := own)
        figure.savefig(image, format="png", dpi=2 * _SCREEN_DPI, metadata={"Software": None})
    except Exception as error:
        # One faulty figure must not cost a long study its report.
        problem = f"A figure could not be drawn ({picture.caption}): {error!r}"
        warn(problem)
        return tag("p", problem, class_="warning")
    width, height = (f"{inches * _SCREEN_DPI:.0f}" for inches in figure.get_size_inches())
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return tag(
        "figure",
        tag("img", src=source, alt=picture.caption, width=width, height=height),
        tag("figcaption", picture.caption),
    )
