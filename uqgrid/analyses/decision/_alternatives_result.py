"""What each option changes, how sure that is, and which option pays."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats, Samples
from uqgrid._core.errors import InputError, choices, listing
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._estimate import mean_of
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.inputs import Estimate, Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The outputs whose changes a summary shows beside the analysed one's, if any option changes them.
_SHOWN = "cost", "load_shed", "islanding_risk", "load_loss", "insecurity"
# A difference below this share of the values is rounding.
_ROUNDING = 1e-9
# The redispatch from which a summary lists a generator.
_LEAST_MW = 0.05
# The generators and the options in one table of it.
_ROWS, _COLUMNS = 15, 6
_VERDICTS = {
    "better": "Better{}: {}.",
    "worse": "Worse{}: {}.",
    "depends": "Better or worse, depending on what is not known: {1}.",
    "unclear": "Not settled, within the sampling error: {1}.",
    "unknown": "Unknown, since evaluations failed: {1}.",
}


class AlternativesResult(Result):
    """Options set against the study's model, sample by sample.

    Attributes:
        baseline: The name of the study's model.
        outputs: For it and for each option, the scalar outputs per sample, at the midpoints of
            any imprecise inputs.
        units: Of those outputs.
        costs: Of the options that were given one.
        extremes: Per option, two rows of changes per sample: where their mean was found least and
            where greatest. Empty unless an input was imprecise.
        reached: Per option, the parameters by label at the "least" and at the "greatest".
        generation: The mean MW per generator, for the models that give it.
        exact: Whether no input was random, so that there is no sampling error.
    """

    baseline: str
    outputs: dict[str, dict[str, Samples]]
    units: dict[str, str] = Field(default_factory=dict)
    costs: dict[str, float] = Field(default_factory=dict)
    extremes: dict[str, Samples] = Field(default_factory=dict)
    reached: dict[str, dict[str, dict[str, float]]] = Field(default_factory=dict)
    generation: dict[str, dict[str, float]] = Field(default_factory=dict)
    exact: bool = False

    @property
    def options(self) -> list[str]:
        """The options' names."""
        return [name for name in self.outputs if name != self.baseline]

    def mean(self, output: str | None = None) -> dict[str, Estimate]:
        """An output's mean, for the study's model and for each option that has the output."""
        return {name: self._estimate(values) for name, values in self._values(output).items()}

    def change(self, output: str | None = None) -> dict[str, Estimate]:
        """Per option, the mean of its output less the study's model's, with the paired interval.

        Where samples failed, it is the mean of the others, and its interval has no ends.
        """
        values = self._values(output)
        if (before := values.pop(self.baseline, None)) is None:
            raise InputError(f"{self.baseline!r} has no output {output!r}. See mean({output!r}).")
        return {name: self._estimate(after - before, before) for name, after in values.items()}

    def change_bounds(self, *, sampling_error: bool = False) -> dict[str, Interval]:
        """Per option, the least and greatest mean change found over the imprecise inputs.

        With ``sampling_error``, each end is widened to its 95 % interval.
        """
        return {
            name: Interval(low.ends[0], high.ends[1])
            if sampling_error or np.isinf(low.std_error)
            else Interval(low.value, high.value)
            for name, (low, high) in self._extremes().items()
        }

    def verdicts(self) -> dict[str, str]:
        """Per option, what holds for every value of the imprecise inputs, at 95 % confidence.

        That is "better" or "worse" (a lower or higher output), "same", "depends" if some values
        make it better and others worse, "unclear" if the sample is too small to say, or "unknown"
        if evaluations failed.
        """
        found = {}
        for name, (low, high) in self._extremes().items():
            if np.isinf(low.std_error):
                found[name] = "unknown"
            elif low.ends == high.ends == (0, 0):
                found[name] = "same"
            elif high.ends[1] <= 0 or low.ends[0] >= 0:
                found[name] = "better" if high.ends[1] <= 0 else "worse"
            else:
                found[name] = "depends" if low.ends[1] < 0 < high.ends[0] else "unclear"
        return found

    def ranking(self) -> dict[str, Estimate]:
        """The fall of the output per unit of cost for each option that has one, the best first."""
        if not self.costs:
            raise InputError("A ranking needs costs. Give Alternatives costs={name: cost}.")
        change, found = self.change(), {}
        for name, cost in self.costs.items():
            own, (low, high) = change[name], change[name].ends
            found[name] = Estimate(
                0 - own / cost, own.std_error / cost, (-high / cost, -low / cost)
            )
        return dict(sorted(found.items(), key=lambda item: np.nan_to_num(-item[1], nan=np.inf)))

    def redispatch(self) -> dict[str, dict[str, float]]:
        """Per option, the mean MW that each generator gives more than in the study's model."""
        before = self.generation.get(self.baseline, {})
        return {
            name: {unit: own.get(unit, 0) - before.get(unit, 0) for unit in before | own}
            for name, own in self.generation.items()
            if before and name != self.baseline
        }

    def _values(self, output: str | None) -> dict[str, Floats]:
        output = output or self.output
        if output not in self.units:
            raise InputError(
                f"No model has a scalar output {output!r}. {choices(output, self.units)}"
            )
        return {name: own[output] for name, own in self.outputs.items() if output in own}

    def _estimate(self, values: Floats, beside: Floats | float = 0.0) -> Estimate:
        values = np.where(np.abs(values) < _ROUNDING * np.abs(beside), 0, values)
        if (failed := np.isnan(values)).any():
            return Estimate(mean_of(values[~failed]), np.inf)
        return Estimate(values[0], 0) if self.exact else mean_of(values)

    def _extremes(self) -> dict[str, tuple[Estimate, Estimate]]:
        """Per option, the least and the greatest of the mean changes that were evaluated."""
        before, found = self.outputs[self.baseline][self.output], {}
        for name, middle in self.change().items():
            known = [middle, *(self._estimate(row, before) for row in self.extremes.get(name, ()))]
            failed = any(np.isinf(estimate.std_error) for estimate in known)
            found[name] = (Estimate(middle, np.inf),) * 2 if failed else (min(known), max(known))
        return found

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw cost against risk. For a model with no output ``cost``, draw `plot_changes`."""
        if not self._has_cost:
            return self.plot_changes(ax)
        from uqgrid.plots import decisions

        risks, costs = self.mean(), self.mean("cost")
        points = {name: (risks[name].value, cost.value) for name, cost in costs.items()}
        labels = f"mean {quantity_of(self)}", f"mean {self._heading('cost')}"
        return decisions.frontier(ax, points, self.baseline, *labels)

    def plot_changes(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each option's change of the output, with its bounds or its 95 % interval."""
        from uqgrid.plots import decisions

        changes = {name: change.value for name, change in self._ordered().items()}
        bounds = self.change_bounds(sampling_error=not self.extremes)
        ranges = {name: (float(ends.lower), float(ends.upper)) for name, ends in bounds.items()}
        spread = "bounds on the change" if self.extremes else "95 % interval"
        label = f"change of {quantity_of(self)} against {self.baseline!r}"
        certain = self.exact and not self.extremes
        return decisions.changes(ax, changes, {} if certain else ranges, spread, label)

    @property
    def _has_cost(self) -> bool:
        return "cost" in self.outputs[self.baseline] and self.output != "cost"

    def _ordered(self) -> dict[str, Estimate]:
        return dict(sorted(self.change().items(), key=lambda item: np.nan_to_num(item[1].value)))

    def _heading(self, output: str) -> str:
        return f"{output} ({self.units[output]})" if self.units[output] else output

    def report_title(self) -> str:
        count, size = len(self.options), len(self.outputs[self.baseline][self.output])
        work = "" if self.exact else f", on {size:,} shared samples"
        return (
            f"What {count:,} option{'s do' if count > 1 else ' does'} to {quantity_of(self)}{work}"
        )

    def report_lead(self) -> Sequence[str]:
        verdicts, before = self.verdicts(), self.mean()[self.baseline]
        known = (item for item in self._ordered().items() if verdicts[item[0]] != "unknown")
        name, best = next(known, ("", 0.0))
        sentences = [f"No option lowers the {self.output} of {before:.4g}."] * bool(name)
        if best < 0:
            cost = self.change("cost").get(name, 0) if self._has_cost else 0
            share = _percent(cost, self.mean("cost")[self.baseline]) if cost else ""
            sentences = [
                f"{name!r} lowers the {self.output} most, from {before:.4g} to {before + best:.4g}"
                + (f" ({_percent(best, before)})" if before else "")
                + (f", and changes the cost by {share}." if share else ".")
            ]
        always = " for every value of the intervals" * bool(self.extremes)
        for verdict, sentence in _VERDICTS.items():
            if names := [repr(name) for name in self._ordered() if verdicts[name] == verdict]:
                sentences.append(sentence.format(always, listing(names)))
        if self.costs and (first := next(iter(self.ranking().items())))[1] > 0:
            sentences.append(f"{first[0]!r} removes the most {self.output} for its cost.")
        return sentences

    def report_findings(self) -> Findings:
        changes, before = self._ordered(), self.mean()[self.baseline]
        verdicts, bounds = self.verdicts(), self.change_bounds()
        columns = {
            "option": list(changes),
            f"change of {self.output}": [f"{change:+.4g}" for change in changes.values()],
            "share": [_percent(change, before) for change in changes.values()],
        }
        if not self.exact:
            columns["95 % interval"] = [f"{change.interval:.3g}" for change in changes.values()]
        if self.extremes:
            columns["bounds"] = [f"{bounds[name]:.3g}" for name in changes]
        columns["verdict"] = [verdicts[name] for name in changes]
        findings: Findings = [_table(columns), *self._side_effects(list(changes))]
        if self.costs:
            rows = [(k, f"{self.costs[k]:.6g}", f"{v:.4g}") for k, v in self.ranking().items()]
            findings += [
                "",
                TextTable(rows, ("option", "its cost", f"{self.output} removed per unit")),
            ]
        return findings + self._redispatch_lines()

    def _side_effects(self, names: list[str]) -> Findings:
        """The changes of cost and of load lost, with the half widths of their intervals."""
        columns = {"option": names}
        for output in _SHOWN:
            if output != self.output and output in self.outputs[self.baseline]:
                change = self.change(output)
                # A further circuit makes every other lone outage a hair less likely.
                size = abs(self.mean(output)[self.baseline]) * (output == "islanding_risk")
                if any(abs(own) > 1e-3 * size for own in change.values()):
                    cells = [_with_error(change[name]) if name in change else "" for name in names]
                    columns[f"change of {self._heading(output)}"] = cells
        return ["", _table(columns)] * (len(columns) > 1)

    def _redispatch_lines(self) -> Findings:
        """The generators that move most, in a table for each few options."""
        findings: Findings = []
        moves = self.redispatch()
        names = [k for k, own in moves.items() if max(map(abs, own.values())) >= _LEAST_MW]
        for start in range(0, len(names), _COLUMNS):
            some = {name: moves[name] for name in names[start : start + _COLUMNS]}
            most = {
                u: max(abs(own.get(u, 0)) for own in some.values())
                for own in some.values()
                for u in own
            }
            units = sorted((u for u in most if most[u] >= _LEAST_MW), key=lambda unit: -most[unit])
            rows = [
                (unit, *(f"{own.get(unit, 0):+z.1f}" for own in some.values()))
                for unit in units[:_ROWS]
            ]
            findings += ["", TextTable(rows, ("mean redispatch (MW)", *some))]
            if len(units) > _ROWS:
                findings.append(f"and {len(units) - _ROWS:,} more, in the table 'redispatch'")
        return findings

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        differs = self._has_cost and any(self.change("cost").values())
        figures: Figures = {f"Cost against {self.output}": self.plot} if differs else {}
        return figures | {f"The change of {self.output} by option": self.plot_changes}

    def report_values(self) -> dict[str, Any]:
        own = self.outputs[self.baseline]
        return {
            "mean": {k: {n: v.to_dict() for n, v in self.mean(k).items()} for k in self.units},
            "change": {k: {n: v.to_dict() for n, v in self.change(k).items()} for k in own},
            "change_bounds": {name: list(ends) for name, ends in self.change_bounds().items()},
            "verdicts": self.verdicts(),
            "ranking": {k: v.to_dict() for k, v in self.ranking().items()} if self.costs else {},
            "redispatch": self.redispatch(),
        }

    def to_tables(self) -> dict[str, dict[str, Any]]:
        names, bounds = self.options, self.change_bounds()
        tables: dict[str, dict[str, Any]] = {
            "options": {
                "option": names,
                **_estimates("change", list(self.change().values())),
                "least_change": [float(bounds[name].lower) for name in names],
                "greatest_change": [float(bounds[name].upper) for name in names],
                "verdict": list(self.verdicts().values()),
            }
        }
        means = [(k, *item) for k in self.units for item in self.mean(k).items()]
        changes = [
            (k, *item) for k in self.outputs[self.baseline] for item in self.change(k).items()
        ]
        for key, rows in (("mean", means), ("change", changes)):
            outputs, options, values = map(list, zip(*rows, strict=True))
            tables[f"{key}s"] = {"option": options, "output": outputs, **_estimates(key, values)}
        if self.costs:
            ranking = self.ranking()
            removed = _estimates("removed_per_cost", list(ranking.values()))
            tables["ranking"] = {
                "option": [*ranking],
                "cost": [self.costs[k] for k in ranking],
                **removed,
            }
        if moves := self.redispatch():
            units = list(dict.fromkeys(unit for own in moves.values() for unit in own))
            before = self.generation[self.baseline]
            columns = {f"{self.baseline} (MW)": before} | {
                f"{k} (MW more)": v for k, v in moves.items()
            }
            tables["redispatch"] = {"generator": units} | {
                heading: [own.get(unit, 0.0) for unit in units] for heading, own in columns.items()
            }
        return tables


def _percent(change: float, before: float) -> str:
    if not before:
        return ""
    share = 100 * change / abs(before)
    return f"{share:+,.0f} %" if 100 <= abs(share) < 1e6 else f"{share:+.3g} %"


def _with_error(estimate: Estimate) -> str:
    radius = (estimate.ends[1] - estimate.ends[0]) / 2
    return f"{estimate:+.4g}" + (f" +/- {radius:.2g}" if radius else "")


def _table(columns: Mapping[str, Sequence[str]]) -> TextTable:
    return TextTable(list(zip(*columns.values(), strict=True)), list(columns))


def _estimates(name: str, values: Sequence[Estimate]) -> dict[str, list[float]]:
    return {
        name: [value.value for value in values],
        "std_error": [value.std_error for value in values],
        "lower": [value.ends[0] for value in values],
        "upper": [value.ends[1] for value in values],
    }
