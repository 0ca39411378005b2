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

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import warn
from uqgrid.analyses import MonteCarloResult, Result
from uqgrid.analyses.rare import FailureResult
from uqgrid.grid import Grid
from uqgrid.inputs import Input
from uqgrid.plots.style import MAP_SIZE, SIZE, name_ticks, text
from uqgrid.report import _facts as facts
from uqgrid.report._diagram import plot_network
from uqgrid.report._markup import Html, join, tag
from uqgrid.study import Study, grid_of
from uqgrid.study.archive import Missing

# Pixels per inch of a figure on the page. Images hold twice as many, for sharp screens and print.
_SCREEN_DPI = 96


@dataclass(frozen=True)
class _Picture:
    caption: str
    draw: Callable[[Axes], object]
    size: tuple[float, float] = SIZE


@dataclass(frozen=True)
class _PerBranch:
    values: Floats
    label: str
    remark: str


def figures(study: Study, results: facts.Results) -> Html:
    pictures = [*_networks(study, results), *_results(study, results), *_inputs(study)]
    # Of the caller's style only the fonts count, since the names may need their characters.
    fonts: Any = rcParams.find_all(r"^font\.(family|(sans-)?serif)$")
    with style.context(["default", fonts]):
        return join(map(_embed, pictures)) or tag("p", "This study has no figures.")


def _networks(study: Study, results: facts.Results) -> Iterator[_Picture]:
    """The grid coloured by each kind of value per branch that the results hold, or else plain."""
    if (grid := grid_of(study.model)) is None:
        return
    drawn = set()
    for name, result in results.items():
        found = _means(study, grid, result) or _causes(grid, result)
        if found and found.label not in drawn:
            drawn.add(found.label)
            caption = f"{name}: each branch of {grid.name} by its {found.label}.{found.remark}"
            draw = partial(plot_network, grid, found.values, label=found.label)
            yield _Picture(f"{caption} The layout is not a map.", draw, MAP_SIZE)
    if not drawn:
        caption = f"The network of {grid.name}. The layout is not a map."
        yield _Picture(caption, partial(plot_network, grid, None), MAP_SIZE)


def _means(study: Study, grid: Grid, result: Result) -> _PerBranch | None:
    if not isinstance(result, MonteCarloResult):
        return None
    outputs = [key for key, names in result.output_labels.items() if names == grid.branch_names]
    if not outputs:
        return None
    output = result.output if result.output in outputs else outputs[0]
    label = "mean " + facts.with_unit(output, facts.output_spec(study.model, output).unit)
    failed = np.isnan(result.outputs[output]).any(axis=1).sum()
    remark = f" Values that failed, in {failed:,} samples, are not in the means." if failed else ""
    return _PerBranch(result.mean(output), label, remark)


def _causes(grid: Grid, result: Result) -> _PerBranch | None:
    """The shares of limits such as "flow 14-16 after losing 15-24", added up by their branch."""
    if not isinstance(result, FailureResult):
        return None
    shares = dict.fromkeys(grid.branch_names, 0.0)
    for cause, share in result.causes.items():
        kind, _, branch = cause.partition(" after losing ")[0].partition(" ")
        if kind in ("flow", "angle") and branch in shares:
            shares[branch] += 100 * share
    if not (total := sum(shares.values())):
        return None
    remark = f" Other limits cause {100 - total:.1f} %." if total < 99.95 else ""
    return _PerBranch(np.array([*shares.values()]), "share of the failures (%)", remark)


def _results(study: Study, results: facts.Results) -> Iterator[_Picture]:
    for name, result in results.items():
        others = {other: found for other, found in results.items() if other != name}
        for caption, draw in result.report_figures(others).items():
            yield _Picture(f"{name}: {caption}", draw)


def _inputs(study: Study) -> Iterator[_Picture]:
    for name, item in study.inputs.items():
        if isinstance(item, Input) and not isinstance(item, Missing):
            draw = partial(_draw_input, study, name, item)
            yield _Picture(f"The input {name}.", draw, (SIZE[0], 3.2))


def _draw_input(study: Study, name: str, item: Input, ax: Axes) -> Axes:
    """An input knows neither its name nor its unit, so they are added here."""
    ends = np.reshape(item._quantiles([0.05, 0.5, 0.95]), (6, -1))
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
    figure = Figure(picture.size, layout="constrained")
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
