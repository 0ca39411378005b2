"""The outputs of a model at every step, and their totals."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats, Samples
from uqgrid._core.errors import InputError, choices, listing
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.inputs import Estimate, Interval, Timeline, Times
from uqgrid.models import Explanation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How many parts of a vector, and how many intervals, the summary shows.
_PARTS, _INTERVALS = 3, 10
# How many further columns go beside a step in the summary, and the width that a cell may take.
_COLUMNS, _CELL = 2, 32
_TIMES_HOURS = {"": "", "MW": "MWh", "kW": "kWh", "GW": "GWh", "1/h": ""}


class ChronologyResult(Result):
    """What `Chronology` found.

    Attributes:
        outputs: By name, a row per step.
        totals: By name, the sum over the steps of the output times their hours.
        times, utc_offsets: When each step begins on the local clock, and how far that is ahead.
        hours: How long each step lasts.
        worst: The steps with the greatest output, counted from 0, the worst first.
        worst_components: By vector output, its greatest component at each of those.
        explanations: What the model says of each of those steps, if anything.
        imprecise: The inputs that are known only by their bounds.
        bounds: By output, the least and the greatest total that were found.
        proven: The outputs whose bounds are proven to be the true ones.
        importance: By interval, the per cent by which the bounds of the analysed output narrow if
            it is known to be at its midpoint, the greatest first.
        first_order: The intervals for which that is estimated from slopes.
        output_units, output_labels, total_names, quiet: What the model declares of its outputs.
    """

    outputs: dict[str, Samples]
    totals: dict[str, Any]
    times: Times | None = None
    utc_offsets: Samples | None = None
    hours: Samples
    worst: tuple[int, ...] = ()
    worst_components: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    explanations: tuple[Explanation | None, ...] = ()
    imprecise: tuple[str, ...] = ()
    bounds: dict[str, tuple[float, float]] = Field(default_factory=dict)
    proven: tuple[str, ...] = ()
    importance: dict[str, float] = Field(default_factory=dict)
    first_order: tuple[str, ...] = ()
    output_units: dict[str, str] = Field(default_factory=dict)
    output_labels: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    total_names: dict[str, str] = Field(default_factory=dict)
    quiet: tuple[str, ...] = ()

    @cached_property
    def timeline(self) -> Timeline:
        """The steps, with their lengths and labels."""
        return Timeline(len(self.hours), self.times, self.utc_offsets, self.hours)

    def total(self, name: str | None = None, *, skip_failed: bool = False) -> Any:
        """The sum over the steps of an output times their hours, so that MW give MWh.

        It is an `Estimate`, whose error is 0 unless inputs are drawn or the model samples, or an
        array for a vector. If a step failed it is NaN, unless such steps are skipped.
        """
        total = self.totals[name := self._known(name, self.totals)]
        if not (skip_failed and np.isnan(total).any()):
            return total
        values = self.outputs[self._known(name, self.outputs)]
        rest = self.hours @ np.where(np.isnan(values), 0, values)
        return rest if np.ndim(rest) else Estimate(float(rest), np.nan)

    def total_bounds(self, name: str | None = None) -> Interval:
        """The least and the greatest total, with each imprecise input fixed over all steps."""
        name = self._known(name, self.totals)
        if name in self.bounds:
            return Interval(*self.bounds[name])
        if not self.imprecise:
            total = np.asarray(self.totals[name], float)
            unknown = np.isnan(total)
            return Interval(np.where(unknown, -np.inf, total), np.where(unknown, np.inf, total))
        if np.size(self.totals[name]) > 1:
            raise InputError(f"{name!r} is a vector, and only single numbers get bounds.")
        raise InputError(
            f"The bounds of {name!r} were not searched for. Ask for them, as in "
            f'Chronology(bounds=["{name}"]).'
        )

    def worst_steps(self) -> dict[str, list[Any]]:
        """The worst steps, with their greatest components and the model's first row on each."""
        table: dict[str, list[Any]] = {
            "time": [self.timeline.label(step) for step in self.worst],
            self.output: [float(self._values(None)[step]) for step in self.worst],
        }
        table |= {
            f"most {name} at": [*found]
            for name, found in self.worst_components.items()
            if name not in self.quiet
        }
        mains = [next(iter(e.tables.values()), {}) if e else {} for e in self.explanations]
        for heading in dict.fromkeys(heading for main in mains for heading in main):
            cells = [next(iter(main.get(heading, ())), "") for main in mains]
            if heading not in table and cells not in [*table.values(), [""] * len(cells)]:
                table[heading] = cells
        return table

    def _known(self, name: str | None, among: Mapping[str, Any]) -> str:
        name = name or self.output
        if name in self.totals and name not in among:
            raise InputError(f'Only the totals of {name!r} were kept. Give keep=["{name}"].')
        if name not in among:
            raise InputError(f"The result has no output {name!r}. {choices(name, among)}")
        return name

    def _values(self, name: str | None) -> Floats:
        """One number per step: for a vector, the sum of its components."""
        values = self.outputs[self._known(name, self.outputs)]
        return values if values.ndim == 1 else values.sum(axis=1)

    def _label(self, name: str | None) -> str:
        unit = self.output_units.get(name := name or self.output)
        return f"{name} ({unit})" if unit else name

    def _total_unit(self, name: str) -> str:
        unit = self.output_units.get(name, "")
        if not unit and "hours" in self.total_names.get(name, ""):
            return "h"
        bare = re.sub(r" ?(?:/h|per hour)$", "", unit)
        return _TIMES_HOURS.get(unit, f"{unit} h" if bare == unit else bare)

    def _breakdown(self, name: str) -> dict[str, float]:
        """The totals of a vector's components, the greatest first."""
        totals, labels = self.totals[name], self.output_labels[name]
        return {labels[i]: float(totals[i]) for i in np.argsort(-totals, kind="stable")}

    @property
    def _single(self) -> list[str]:
        return [name for name, total in self.totals.items() if not np.ndim(total)]

    def _told(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self.quiet]

    def report_title(self) -> str:
        count, timeline = len(self.hours), self.timeline
        span = f", {timeline.label(0)} to {timeline.label(count - 1)}" * timeline.is_dated
        return f"Chronology of {quantity_of(self)}: {count:,} steps{span}"

    def report_lead(self) -> Sequence[str]:
        sentences = []
        for name in (n for n in self._single if n == self.output or n in self.total_names):
            total, unit = self.totals[name], f" {self._total_unit(name)}".rstrip()
            what = self.total_names.get(name, f"total {name}")
            said = f"{_figure(total)}{_error(total)}{unit}"
            if np.isnan(total):
                said = "not known, as some steps failed"
            elif name in self.bounds and np.isfinite(self.bounds[name]).all():
                least, most = map(_figure, self.bounds[name])
                said = f"between {least} and {most}{unit}, and {said} at the inputs' midpoints"
            sentences.append(
                f"{what[0].upper()}{what[1:]} over {self.hours.sum():,g} hours: {said}."
            )
        values = self._values(None) * self.hours
        if self.worst and (values >= 0).all() and values.any():
            order = np.argsort(-values)
            half = np.searchsorted(values[order].cumsum(), values.sum() / 2) + 1
            sentences.append(
                f"Half of the {self.output} falls in {self.hours[order[:half]].sum():,g} hours, "
                f"and the worst is {self.timeline.label(self.worst[0])}."
            )
        for label, share in list(self.importance.items())[: len(self.importance) > 1]:
            sentences.append(
                f"Knowing {label} would narrow the bounds of {self.output} most, by {share:.0f} %."
            )
        return sentences

    def report_findings(self) -> Findings:
        rows = [
            [
                name,
                _figure(total := self.totals[name]) + _error(total),
                self._total_unit(name),
                *[self._bounds_text(name)] * bool(self.bounds),
                _figure(np.max(self._values(name))),
            ]
            for name in self._told(self._single)
        ]
        head = ["output", "total", "unit", *["bounds"] * bool(self.bounds), "greatest in a step"]
        findings: Findings = [TextTable(rows, head)] if rows else []
        if self.worst and self._values(None).any():
            columns = dict(list(self.worst_steps().items())[: 2 + _COLUMNS])
            cells = [[_cell(value) for value in column] for column in columns.values()]
            findings += ["The worst steps:", TextTable([*zip(*cells, strict=True)], [*columns])]
        if rows := [*filter(None, map(self._leading, self._told(self.output_labels)))]:
            findings += ["The greatest parts of these totals:", TextTable(rows)]
        if len(self.importance) > 1:
            rows = [
                [label, f"{'about ' * (label in self.first_order)}{share:z.3g} %"]
                for label, share in list(self.importance.items())[:_INTERVALS]
            ]
            findings += [
                f"If one interval were known to be at its midpoint, the bounds of {self.output} "
                "would narrow by:",
                TextTable(rows),
            ]
            if any(share.startswith("about") for _, share in rows):
                findings.append('Shares marked "about" are estimated from slopes.')
        if left := [n for n in self._told(self._single) if self.bounds and n not in self.bounds]:
            findings.append(
                f"No bounds were sought for {listing(left)}; bounds=[...] asks for them."
            )
        return findings

    def _leading(self, name: str) -> list[str]:
        """A row with a vector's greatest shares; empty if its parts are no shares of a whole."""
        parts, whole = self._breakdown(name), np.sum(self.totals[name])
        if not (len(parts) > 1 and whole > 0 and min(parts.values()) >= 0):
            return []
        cells = [f"{_cell(k)} ({100 * v / whole:.3g} %)" for k, v in parts.items() if v > 0]
        return [name, *[*cells, *[""] * _PARTS][:_PARTS]]

    def _bounds_text(self, name: str) -> str:
        if name not in self.bounds:
            return ""
        least, most = map(_figure, self.bounds[name])
        return f"{least} to {most}{', proven' * (name in self.proven)}"

    def report_values(self) -> dict[str, Any]:
        return {
            "steps": len(self.hours),
            "hours": float(self.hours.sum()),
            "totals": {name: self.totals[name] for name in self._single},
            "total_bounds": {name: Interval(*ends) for name, ends in self.bounds.items()},
            "total_units": {name: self._total_unit(name) for name in self.totals},
            "breakdowns": {name: self._breakdown(name) for name in self.output_labels},
            "worst_steps": self.worst_steps(),
            "importance": dict(self.importance),
        }

    def report_components(self) -> Mapping[str, Mapping[str, float]]:
        names = sorted(self.output_labels, key=lambda name: not name.startswith("branch"))
        return {f"total {name}": self._breakdown(name) for name in names}

    def to_tables(self) -> dict[str, dict[str, Any]]:
        steps = {
            "time": [self.timeline.label(step) for step in range(len(self.hours))],
            "hours": self.hours,
        }
        single = self._single
        totals = {
            "output": single,
            "total": [float(self.totals[name]) for name in single],
            "std_error": [self.totals[name].std_error for name in single],
            "unit": [self._total_unit(name) for name in single],
        }
        for end, side in enumerate(("lower", "upper") if self.bounds else ()):
            totals[side] = [self.bounds.get(name, (np.nan,) * 2)[end] for name in single]
        tables: dict[str, dict[str, Any]] = {
            "steps": steps | {f"{n}{'_' * (n in steps)}": self.outputs[n] for n in single},
            "totals": totals,
            "worst_steps": self.worst_steps(),
        }
        if self.importance:
            tables["importance"] = {
                "input": list(self.importance),
                "narrowing (%)": list(self.importance.values()),
                "first_order": [label in self.first_order for label in self.importance],
            }
        for name in self.output_labels:
            parts = self._breakdown(name)
            tables[f"total_{name}"] = {"component": list(parts), "total": list(parts.values())}
        return tables

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        figures: Figures = {f"For how many hours {self.output} reaches each value.": self.plot}
        if self.hours.max() < 24 < self.hours.sum():
            figures[f"{self.output} by day and hour."] = self.plot_heat_map
        if len(self.importance) > 1:
            figures["The intervals that are most worth narrowing."] = self.plot_importance
        return figures

    def plot(self, ax: "Axes | None" = None, *, output: str | None = None) -> "Axes":
        """Draw the duration curve: for how many hours an output reaches each value."""
        from uqgrid.plots.year import duration_curve

        return duration_curve(ax, self._values(output), self.hours, self._label(output))

    def plot_heat_map(self, ax: "Axes | None" = None, *, output: str | None = None) -> "Axes":
        """Draw an output by day and by hour of the day."""
        from uqgrid.plots.year import day_by_hour

        dated = self.times is not None and self.timeline.is_dated
        start = np.min(self.times).astype("datetime64[D]") if dated else None  # type: ignore[arg-type]
        place, step = self.timeline.days_and_hours(), float(self.hours.min())
        return day_by_hour(ax, self._values(output), place, step, start, self._label(output))

    def plot_importance(self, ax: "Axes | None" = None, *, top: int = 10) -> "Axes":
        """Draw the first of `importance`. Those estimated from slopes are grey."""
        from uqgrid.plots.year import importance_bars

        if not self.importance:
            raise InputError("No interval widens this total, so there is nothing to draw.")
        label = f"narrowing of the bounds on the total {self.output} (%)"
        return importance_bars(ax, self.importance, set(self.first_order), label, top)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:z.4g}"


def _error(total: Estimate) -> str:
    error = total.std_error
    return f" +/- {error:{',.0f' if error >= 10 else '.2g'}}" if error > 0 else ""


def _cell(value: object) -> str:
    text = _figure(value) if isinstance(value, float) else str(value)
    return text if len(text) <= _CELL else f"{text[: _CELL - 3]}..."
