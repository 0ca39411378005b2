"""The report's sections of text and tables."""

import platform
from collections.abc import Mapping
from importlib import metadata
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from uqgrid._frozen import Frozen
from uqgrid._report import facts
from uqgrid._report.markup import Html, bullets, folded, from_lines, join, table, tag
from uqgrid._report.settings import describe, is_ours, overridden, settings
from uqgrid._version import __version__
from uqgrid.analyses import Result
from uqgrid.inputs import Input

if TYPE_CHECKING:
    from uqgrid.study import Study

_MOST_ROWS, _MOST_COLUMNS = 40, 10
_PYTHON = """\
import uqgrid as uq

saved = uq.Study.load("study.uq")
results = saved.replace().run()  # a copy holds no results, so all are computed again"""


def title(study: "Study") -> str:
    grid = facts.grid_of(study.model)
    return f"Study of {study.model._name}" + (f" on {grid.name}" if grid else "")


def subtitle(study: "Study") -> Html:
    grid = facts.grid_of(study.model)
    evaluations = sum(result.evaluations for result in study.results.values())
    parts = [describe(grid)] if grid else []
    parts.append(f"{evaluations:,} evaluations of the model, seed {study.seed}")
    return tag("p", ". ".join(parts) + ".", class_="quiet")


def findings(study: "Study") -> Html:
    parts = []
    for name in study.analyses:
        parts.append(tag("h3", name))
        if name not in study.results:
            parts.append(tag("p", "This analysis has not been run.", class_="warning"))
            continue
        result = study.results[name]
        if type(result).summary is Result.summary:
            parts += [tag("p", result._title(), class_="quiet"), from_lines(result._lines())]
        else:
            parts.append(tag("pre", result.summary()))
        if count := len(_warnings(result)):
            link = tag("a", f"{count} warning{'s' * (count > 1)}", href="#warnings")
            parts.append(tag("p", "Read these figures with their ", link, ".", class_="warning"))
        parts += [_export(label, columns) for label, columns in result._tables().items()]
    return join(parts)


def _export(label: str, columns: Mapping[str, Any]) -> Html:
    shown = dict(islice(columns.items(), _MOST_COLUMNS))
    total = max(map(len, columns.values()), default=0)
    cells = [[*map(facts.number, islice(column, _MOST_ROWS))] for column in shown.values()]
    label = f"Table: {label}" + _part(total, _MOST_ROWS, "rows")
    label += _part(len(columns), _MOST_COLUMNS, "columns")
    return folded(label, table(zip(*cells, strict=False), [*map(str, shown)]))


def _part(total: int, most: int, things: str) -> str:
    return f", first {most} of {total:,} {things}" if total > most else ""


def inputs(study: "Study") -> Html:
    rows, details = [], []
    for name, item in study.inputs.items():
        unit = facts.input_spec(study.model, name).unit
        rows.append((name, unit, _kind(item), describe(item)))
        if isinstance(item, Input):
            details.append(_components(study, name, item))
    if not rows:
        return tag("p", "The study gives no inputs: all take the model's defaults.")
    parts = [table(rows, ("input", "unit", "kind", "given as"))]
    if correlation := study._fields().get("correlation"):
        pairs = [(" and ".join(pair), describe(r)) for pair, r in correlation.items()]
        parts.append(table(pairs, ("correlated inputs", "correlation")))
    return join(parts + details)


def _kind(item: Any) -> str:
    if not isinstance(item, Input):
        return "constant"
    if item.is_random:
        return "random" if item.is_precise else "random, distribution imprecise"
    return "constant" if item.is_precise else "fixed, known within bounds"


def _components(study: "Study", name: str, item: Input) -> Html:
    """A folded table of where each component of an input lies."""
    size = item.size or 1
    levels = {"5 % quantile": 0.05, "median": 0.5, "95 % quantile": 0.95}
    levels = levels if item.is_random else {"value": 0.5}
    lower, upper = (np.reshape(side, (-1, size)).T for side in item._quantiles([*levels.values()]))
    names = [name] if item.size is None else facts.component_names(study.model, name, size)
    rows = [
        [label, *(f"{a:.5g}" if a == b else f"[{a:.5g}, {b:.5g}]" for a, b in np.c_[low, high])]
        for label, low, high in zip(names[:_MOST_ROWS], lower, upper, strict=False)
    ]
    label = f"Values of {name}" + _part(size, _MOST_ROWS, "components")
    return folded(label, table(rows, ["", *levels]))


def assumptions(study: "Study") -> Html:
    model = study.model
    parts = [tag("p", "Settings in bold differ from their defaults.", class_="quiet")]
    parts += [tag("h3", f"Model: {model._name}"), *settings(model)]
    if changed := list(overridden(type(model))):
        parts.append(tag("p", f"This model has its own {', '.join(changed)}."))
    defaults = [
        (name, spec.unit, facts.extent(spec.default))
        for name, spec in facts.input_specs(model).items()
        if name not in study.inputs and np.size(spec.default)
    ]
    if defaults:
        parts.append(table(defaults, ("input left at its default", "unit", "value")))
    for name, analysis in study.analyses.items():
        parts += [tag("h3", f"Analysis {name}: {type(analysis).__name__}"), *settings(analysis)]
        result = study.results.get(name, Result())
        parts += [
            tag("p", "Note: ", note) for note in result.notes if note not in _warnings(result)
        ]
    return join(parts)


def _warnings(result: Result) -> tuple[str, ...]:
    return getattr(result, "warnings", ())


def warnings(study: "Study") -> Html:
    found = [
        join([tag("b", name), ": ", message])
        for name, result in study.results.items()
        for message in _warnings(result)
    ]
    if found:
        return tag("div", bullets(found), class_="warning")
    return tag("p", "No analysis gave a warning." if study.results else "Nothing has been run.")


def reproducing(study: "Study") -> Html:
    versions = getattr(study, "versions", None) or {
        "uqgrid": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("numpy", "scipy")},
    }
    own = [
        type(item).__qualname__
        for item in (*study.inputs.values(), study.model, *study.analyses.values())
        if isinstance(item, Frozen) and not is_ours(type(item))
    ]
    parts = [
        tag("p", "All random numbers follow from the seed, ", tag("b", str(study.seed)), "."),
        table(versions.items(), ("software", "version")),
        tag(
            "p",
            "A saved study holds its inputs, model, analyses and seed. With this one saved as ",
            tag("code", "study.uq"),
            ", compute the results again with:",
        ),
        tag("pre", _PYTHON),
    ]
    if own:
        names = ", ".join(dict.fromkeys(own))
        parts.append(tag("p", f"First import or define what is not part of uqgrid: {names}."))
    again = [tag("p", "Write this page again with:"), tag("pre", "uqgrid report study.uq")]
    return join(parts + again)
