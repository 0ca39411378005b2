"""The report's sections of text and tables."""

import re
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from uqgrid._core.errors import listing
from uqgrid._core.frozen import StandIn
from uqgrid._core.text import TextTable, as_lines
from uqgrid.analyses import Result
from uqgrid.inputs import Input
from uqgrid.models import grid_of, name_of
from uqgrid.report import _facts as facts
from uqgrid.report._markup import Html, bullets, folded, join, table, tag
from uqgrid.report._settings import class_name, describe, overridden, own_code, settings
from uqgrid.report._subject import Subject, assumed, expectations

_MOST_ROWS, _MOST_COLUMNS = 40, 10
_TERMS = {
    "95 % interval": "How far sampling alone may have moved a figure. More samples narrow it.",
    "correlation": "From -1 to 1: how closely the output follows an input. Only those too large "
    "to be chance are listed.",
    "cv": "The standard deviation over the mean.",
    "in top ten": "The share of samples in which a component is among the ten largest. Ties, such "
    "as those at zero, share the places.",
    "area": "The area between the bounds on the distribution, which is the width of the bounds on "
    "the mean. Better data narrow it, and more samples do not.",
    "sampling band": "How far, in probability, the true bounds may lie outside the sampled ones.",
    "single-face bound": "The probability of the likeliest violation alone. The truth is no lower.",
    "union bound": "The sum of all violations' probabilities. The truth is no higher.",
}
_PYTHON = """\
import uqgrid as uq

study = uq.Study.load("study.uq")
print(study.verify() or "All results were reproduced.")"""
_SHELL = """\
uqgrid verify study.uq   # compute all results again, and compare
uqgrid report study.uq   # write this page"""


def title(study: Subject) -> str:
    grid = grid_of(study.model)
    outputs = dict.fromkeys(result.output for result in study.results.values())
    about = grid.name if grid else listing(outputs, 3) or name_of(study.model)
    return f"Study of {about}"


def subtitle(study: Subject) -> Html:
    grid = grid_of(study.model)
    evaluations = sum(result.evaluations for result in study.results.values())
    parts = [describe(grid)] if grid else []
    parts.append(f"{evaluations:,} evaluations of the model, seed {study.seed}")
    return tag("p", ". ".join(parts) + ".", class_="quiet")


def findings(study: Subject) -> Html:
    opening = expectations(study.model, study.results)
    opening += [sentence for result in study.results.values() for sentence in result.report_lead()]
    opening += assumed(study.assumptions)
    lead = tag("div", *(tag("p", sentence) for sentence in dict.fromkeys(opening)), class_="lead")
    parts, lines = [lead] * bool(opening), []
    if study.cautions:
        link = _link_to_warnings(len(study.cautions))
        parts.append(tag("p", "All findings rest on data with ", link, ".", class_="warning"))
    for name in study.analyses:
        parts.append(tag("h3", name))
        if name not in study.results:
            parts.append(tag("p", "This analysis has not been run.", class_="warning"))
            continue
        result = study.results[name]
        if type(result).summary is Result.summary:
            lines += as_lines(own := result.report_findings())
            parts += [tag("p", result.report_title(), class_="quiet"), *map(_finding, own)]
        else:
            parts.append(tag("pre", result.summary()))
        parts += _notes(result)
        if count := len(_warnings(study, name, result)):
            link = _link_to_warnings(count)
            parts.append(tag("p", "Read these figures with their ", link, ".", class_="warning"))
        parts += [_export(label, columns) for label, columns in result.to_tables().items()]
    words = "\n".join(lines)
    if terms := [row for row in _TERMS.items() if re.search(rf"\b{row[0]}s?\b", words)]:
        parts += [tag("h3", "Terms"), table(terms)]
    return join(parts)


def _finding(part: str | TextTable) -> Html:
    if isinstance(part, TextTable):
        return table(([cell.strip() for cell in row] for row in part.rows), part.head, "findings")
    return tag("p", part) if part else Html()


def _notes(result: Result) -> list[Html]:
    return [tag("p", "Note: ", note) for note in result.notes if note not in result.warnings]


def _link_to_warnings(count: int) -> Html:
    return tag("a", f"{count} warning{'s' * (count > 1)}", href="#warnings")


def _export(label: str, columns: Mapping[str, Any]) -> Html:
    shown = dict(islice(columns.items(), _MOST_COLUMNS))
    total = max(map(len, columns.values()), default=0)
    cells = [[*map(facts.number, islice(column, _MOST_ROWS))] for column in shown.values()]
    label = f"Table: {label}" + _part(total, _MOST_ROWS, "rows")
    label += _part(len(columns), _MOST_COLUMNS, "columns")
    return folded(label, table(zip(*cells, strict=False), [*map(str, shown)]))


def _part(total: int, most: int, things: str) -> str:
    return f", first {most} of {total:,} {things}" if total > most else ""


def inputs(study: Subject) -> Html:
    rows, details = [], []
    for name, item in study.inputs.items():
        unit = facts.input_spec(study.model, name).unit
        rows.append((name, unit, _kind(item), describe(item)))
        if isinstance(item, Input) and not isinstance(item, StandIn):
            details.append(_components(study, name, item))
    if not rows:
        return tag("p", "The study gives no inputs: all take the model's defaults.")
    parts = [table(rows, ("input", "unit", "kind", "given as"))]
    if correlation := study.correlation:
        pairs = [(" and ".join(pair), describe(r)) for pair, r in correlation.items()]
        parts.append(table(pairs, ("correlated inputs", "correlation")))
    return join(parts + details)


def _kind(item: Any) -> str:
    if isinstance(item, StandIn):
        return "unknown"
    if not isinstance(item, Input):
        return "constant"
    if item.is_random:
        return "random" if item.is_precise else "random, distribution imprecise"
    return "constant" if item.is_precise else "fixed, known within bounds"


def _components(study: Subject, name: str, item: Input) -> Html:
    """A folded table of where each component of an input lies."""
    size = item.size or 1
    levels = {"5 % quantile": 0.05, "median": 0.5, "95 % quantile": 0.95}
    levels = levels if item.is_random else {"value": 0.5}
    lower, upper = (
        np.reshape(side, (-1, size)).T for side in item.quantile_bounds([*levels.values()])
    )
    names = [name] if item.size is None else facts.component_names(study.model, name, size)
    rows = [
        [label, *(f"{a:.5g}" if a == b else f"[{a:.5g}, {b:.5g}]" for a, b in np.c_[low, high])]
        for label, low, high in zip(names[:_MOST_ROWS], lower, upper, strict=False)
    ]
    label = f"Values of {name}" + _part(size, _MOST_ROWS, "components")
    return folded(label, table(rows, ["", *levels]))


def assumptions(study: Subject) -> Html:
    model = study.model
    parts = [bullets(study.assumptions)] if study.assumptions else []
    parts.append(tag("p", "Settings in bold differ from their defaults.", class_="quiet"))
    parts += [tag("h3", f"Model: {name_of(model)}"), *settings(model)]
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
        parts += [tag("h3", f"Analysis {name}: {class_name(analysis)}"), *settings(analysis)]
        parts += _notes(study.results.get(name, Result()))
    return join(parts)


def _warnings(study: Subject, name: str, result: Result) -> list[str]:
    found = list(result.warnings)
    return [*found, study.outdated[name]] if name in study.outdated else found


def warnings(study: Subject) -> Html:
    found = [join([tag("b", "data"), ": ", message]) for message in study.cautions]
    found += [
        join([tag("b", name), ": ", message])
        for name, result in study.results.items()
        for message in _warnings(study, name, result)
    ]
    if found:
        return tag("div", bullets(found), class_="warning")
    return tag("p", "No analysis gave a warning." if study.results else "Nothing has been run.")


def reproducing(study: Subject) -> Html:
    parts = [
        tag("p", "All random numbers follow from the seed, ", tag("b", str(study.seed)), "."),
        table(study.versions.items(), ("software", "version")),
        tag(
            "p",
            "A saved study holds its inputs, model, analyses and results. With this one saved as ",
            tag("code", "study.uq"),
            ":",
        ),
    ]
    if own := ", ".join(dict.fromkeys(own_code(vars(study) | {"results": None}))):
        parts.append(tag("p", f"First import or define what is not part of uqgrid: {own}."))
    else:
        parts += [tag("pre", _SHELL), tag("p", "Or in Python:")]
    return join([*parts, tag("pre", _PYTHON)])
