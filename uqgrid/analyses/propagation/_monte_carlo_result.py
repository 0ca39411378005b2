"""The result of a Monte Carlo simulation."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from pydantic import Field

from uqgrid._core.arrays import Floats, Samples
from uqgrid._core.errors import InputError, choices, listing
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._estimate import (
    check_threshold,
    floored,
    mean_of,
    quantile_of,
    share_of,
    std_of,
)
from uqgrid.analyses._ranking import Ranking
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.analyses.propagation._correlation import (
    beyond,
    correlation_lines,
    noise_level,
    with_interval,
)
from uqgrid.inputs import Estimate
from uqgrid.models import Explanation, distinct_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (0.05, 0.5, 0.95)


class MonteCarloResult(Result):
    """A sample of a model's inputs and outputs.

    Statistics are `Estimate` floats, of the analysed output unless another is named. Their errors
    are those of independent samples; Latin hypercube and Sobol samples usually do better.
    Failed samples count towards every exceedance. Other statistics are of the remaining samples.

    Attributes:
        inputs, outputs: Arrays by name, with one row per sample.
        explanation: What the model says lies behind its outputs, if it does.
        quiet: The outputs that summaries and figures leave out.
    """

    inputs: dict[str, Samples]
    outputs: dict[str, Samples]
    input_labels: dict[str, tuple[str, ...]]
    output_labels: dict[str, tuple[str, ...]]
    dropped: tuple[str, ...]
    sampler: str
    thresholds: tuple[float, ...]
    output_units: dict[str, str] = Field(default_factory=dict)
    explanation: Explanation | None = None
    replicates: dict[str, str] = Field(default_factory=dict)
    quiet: tuple[str, ...] = ()

    def samples_of(self, output: str | None) -> Floats:
        name = output or self.output
        if name in self.outputs:
            return self.outputs[name]
        if name in self.dropped:
            raise InputError(
                f"{name!r} was not kept. Add it to MonteCarlo(keep=...) and run again."
            )
        raise InputError(f"There is no output {name!r}. {choices(name, self.outputs)}")

    def column_of(self, output: str | None) -> Floats:
        values = self.samples_of(output)
        if values.ndim == 2 and values.shape[1] > 1:
            raise InputError(
                f"{output or self.output!r} is a vector. Use ranking(), mean() or .outputs for it, "
                "or name a scalar output."
            )
        return values.ravel()

    def _each(self, statistic: Any, output: str | None) -> Any:
        def of(values: Floats) -> Estimate:
            return statistic(values[~np.isnan(values)])

        values = self.samples_of(output)
        return of(values) if values.ndim == 1 else np.array([of(column) for column in values.T])

    def mean(self, output: str | None = None) -> Any:
        """The mean: an `Estimate`, or for a vector output an array.

        Its error includes the model's own, where the model estimates the output from a sample.
        """
        mean = self._each(mean_of, output)
        if (name := self.replicates.get(output or self.output)) is None or np.ndim(mean):
            return mean
        own = mean_of(self._each(mean_of, name))
        error = np.hypot(mean.std_error, own.std_error)
        radius = np.hypot(mean.ends[1] - mean, own.ends[1] - own)
        return Estimate(mean, error, (mean - radius, mean + radius))

    def std(self, output: str | None = None) -> Any:
        """The standard deviation: an `Estimate`, or for a vector output an array."""
        return self._each(std_of, output)

    def quantile(self, q: Any, output: str | None = None) -> Any:
        """The value below which a share ``q`` lies: an `Estimate`, or an array for several."""
        if np.ndim(q):
            return np.array([self.quantile(level, output) for level in q])
        total = len(self.samples_of(output))
        return self._each(lambda values: quantile_of(values, q, total - len(values)), output)

    def exceedance(self, threshold: float, output: str | None = None) -> Estimate:
        """The probability of a value above ``threshold``.

        With m of N samples above it, and f failed, the value is (m + f) / N, and the interval
        reaches from below m / N to above that.
        """
        check_threshold(threshold)
        values = self.column_of(output)
        return share_of(int((values > threshold).sum()), len(values), int(np.isnan(values).sum()))

    def correlation(self, output: str | None = None, *, rank: bool = False) -> dict[str, Estimate]:
        """Pearson's r with each input that varies, strongest first; Spearman's with ``rank``."""
        y = self.column_of(output)
        solved = ~np.isnan(y)
        varying = self.input_columns()
        if not varying and set(self.dropped) & set(self.input_labels):
            raise InputError("No varying input was kept. Add some to MonteCarlo(keep=...).")

        def standard(values: Floats) -> Floats:
            values = scipy.stats.rankdata(values) if rank else values
            with np.errstate(all="ignore"):
                centred = values - values.mean()
                return centred / np.linalg.norm(centred) if np.ptp(values) else centred * np.nan

        found, count = {}, int(solved.sum())
        y = standard(y[solved]) if count > 1 else y
        for label, x in varying.items():
            found[label] = with_interval(standard(x[solved]) @ y if count > 1 else np.nan, count)
        return dict(sorted(found.items(), key=lambda item: -abs(np.nan_to_num(item[1]))))

    def ranking(self, output: str | None = None) -> Ranking:
        """The components of a vector output, such as outages, by their mean, largest first."""
        vectors = [name for name, values in self.outputs.items() if values.ndim == 2]
        name = output or (vectors[0] if vectors and self.output not in vectors else self.output)
        values = self.samples_of(name)
        if values.ndim == 1:
            raise InputError(f"A ranking needs a vector output. {choices(name, vectors)}")
        return Ranking(name, self._labels(name), values, self._unit(name))

    def plot(self, ax: "Axes | None" = None, *, output: str | None = None) -> "Axes":
        """Draw the output's CDF; for a vector output, its ranking."""
        from uqgrid import plots

        if self.samples_of(output).ndim == 2:
            return self.ranking(output or self.output).plot(ax)
        if output and output != self.output:
            label = f"{output} ({unit})" if (unit := self._unit(output)) else output
            return plots.sample_cdf(ax, self.column_of(output), label, "Monte Carlo")
        ax = plots.sample_cdf(ax, self.column_of(None), self.quantity, "Monte Carlo")
        for threshold in self.thresholds:
            plots.threshold(ax, threshold)
        return ax

    def _unit(self, output: str) -> str:
        return self.unit if output == self.output else self.output_units.get(output, "")

    def _adds_up(self, vector: str) -> bool:
        """Whether a vector output breaks the analysed one down, or is that one."""
        values, whole = self.outputs[vector], self.samples_of(None)
        if values.ndim == 1 or whole.ndim == 2:
            return vector == self.output
        with np.errstate(invalid="ignore"):
            return np.allclose(values.sum(axis=1), whole, rtol=1e-6, atol=0, equal_nan=True)

    @property
    def quantity(self) -> str:
        """The name "total" says little, so what it is the total of is added."""
        parts = (k for k in self.outputs if k != self.output == "total" and self._adds_up(k))
        return quantity_of(self).replace("total", f"total {next(parts, '')}".rstrip(), 1)

    @property
    def is_scalar(self) -> bool:
        return self.samples_of(None).ndim == 1

    def report_title(self) -> str:
        return (
            f"Monte Carlo of {self.quantity}: {len(self.samples_of(None)):,} {self.sampler} samples"
        )

    def report_lead(self) -> Sequence[str]:
        return self.explanation.sentences if self.explanation else ()

    def report_mean_of(self, output: str) -> Estimate | None:
        single = np.ndim(self.outputs.get(output, 0)) == 1
        return floored(self.mean(output), self.outputs[output]) if single else None

    def report_components(self) -> Mapping[str, Mapping[str, float]]:
        if self.explanation and self.explanation.by_component:
            return self.explanation.by_component
        found = {}
        for ranking in self._rankings():
            failed = np.isnan(self.outputs[ranking.output]).any(axis=1).sum()
            unit = f" ({unit})" if (unit := self._unit(ranking.output)) else ""
            remark = f", without {failed:,} failed samples" if failed else ""
            means = self.mean(ranking.output).tolist()
            found[f"mean {ranking.output}{unit}{remark}"] = dict(
                zip(self._labels(ranking.output), means, strict=True)
            )
        return found

    def statistics(self) -> dict[str, Estimate]:
        if not self.is_scalar:
            return {}
        return {
            "mean": self.mean(),
            "std": self.std(),
            **{f"{100 * level:g} % quantile": self.quantile(level) for level in _LEVELS},
            **{f"P({self.output} > {t:g})": self.exceedance(t) for t in self.thresholds},
        }

    def correlations(self) -> dict[str, Estimate]:
        kept = any(len(distinct_rows(rows)) > 1 for rows in self.inputs.values())
        return self.correlation() if kept and self.is_scalar else {}

    def correlation_noise(self, inputs: int) -> float:
        return noise_level(int((~np.isnan(self.samples_of(None))).sum()), inputs)

    def _rankings(self) -> list[Ranking]:
        """Of the vector outputs, the analysed one first."""
        names = [name for name in self.outputs if name not in self.quiet]
        names.sort(key=lambda name: name != self.output)
        return [self.ranking(name) for name in names if self.outputs[name].ndim == 2]

    def report_values(self) -> dict[str, Any]:
        return {
            **{name: estimate.to_dict() for name, estimate in self.statistics().items()},
            "correlation": self.correlations(),
            "rankings": {
                ranking.output: dict.fromkeys(ranking.apart, np.inf) | dict(ranking)
                for ranking in self._rankings()
            },
        }

    def to_tables(self) -> dict[str, dict[str, Any]]:
        tables = {}
        if statistics := self.statistics():
            tables["statistics"] = estimate_table("statistic", statistics)
        if correlations := self.correlations():
            tables["correlations"] = estimate_table("input", correlations)
        tables |= self.explanation.tables if self.explanation else {}
        for ranking in self._rankings():
            tables[f"ranking_{ranking.output}"] = ranking.to_table()
        if others := self._other_outputs():
            tables["other_outputs"] = {
                "output": [f"{k} ({unit})" if (unit := self._unit(k)) else k for k in others],
                "mean": [float(self.mean(name)) for name in others],
                "least": [np.fmin.reduce(values) for values in others.values()],
                "greatest": [np.fmax.reduce(values) for values in others.values()],
                "failed": [int(np.isnan(values).sum()) for values in others.values()],
            }
        inputs, outputs = self.input_columns(), self._output_columns()
        # A model may give an output the name of an input.
        named = {f"input {k}" if k in outputs else k: column for k, column in inputs.items()}
        return {**tables, "samples": named | outputs}

    def input_columns(self) -> dict[str, Floats]:
        """The samples of each input component that varies, by its label."""
        return {
            label: column
            for name, rows in self.inputs.items()
            if len(distinct_rows(rows)) > 1
            for label, column in zip(
                self.input_labels[name], rows.reshape(len(rows), -1).T, strict=True
            )
            if (column != column[0]).any()
        }

    def _output_columns(self) -> dict[str, Floats]:
        columns = {}
        for name, values in self.outputs.items():
            if values.ndim == 1:
                columns[name] = values
            else:
                labels = (f"{name}[{label}]" for label in self._labels(name))
                columns.update(zip(labels, values.T, strict=True))
        return columns

    def _labels(self, output: str) -> tuple[str, ...]:
        size = self.outputs[output].shape[1]
        return self.output_labels.get(output) or tuple(map(str, range(size)))

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        from uqgrid.plots.components import correlation_bars

        figures: Figures = {}
        if self.is_scalar:
            figures[f"Distribution of {self.quantity}"] = self.plot
        correlations = self.correlations()
        if clear := beyond(correlations, noise := self.correlation_noise(len(correlations))):
            figures[f"Correlation of {self.output} with the inputs"] = partial(
                correlation_bars, series={self.output: clear}, output=self.quantity, noise=noise
            )
        for ranking in self._rankings():
            figures[f"Ranking by {ranking.output}"] = ranking.plot
        return figures

    def report_findings(self) -> Findings:
        correlations = self.correlations()
        blocks = [
            self.explanation.findings() if self.explanation else [],
            self._statistics_lines(),
            self._other_lines(),
            correlation_lines(correlations, self.correlation_noise(len(correlations))),
        ]
        for ranking in self._rankings():
            if self.explanation and ranking.output in self.explanation.by_component:
                continue
            above_zero = sum(map(bool, ranking.values()))
            blocks.append(ranking.findings(top=min(max(above_zero, 1), 5)))
            if above_zero and not self._adds_up(ranking.output):
                blocks[-1].append(f"This ranks {ranking.output}, not parts of {self.output}.")
        return [line for block in blocks if block for line in ("", *block)][1:]

    def _other_outputs(self) -> dict[str, Floats]:
        left_out = {self.output, *self.quiet}
        return {k: rows for k, rows in self.outputs.items() if k not in left_out and rows.ndim == 1}

    def _other_lines(self) -> Findings:
        """An overload risk can be low because of what these show, such as load that is cut off."""
        means = [
            f"{name} {self.mean(name):.4g} {self._unit(name)}".rstrip()
            for name, values in self._other_outputs().items()
            if values.any()
        ]
        return [f"means of other outputs: {listing(means, 12)}"] if means else []

    def _statistics_lines(self) -> Findings:
        if not (statistics := self.statistics()):
            return []
        values = self.samples_of(None)
        why = "too few samples" if np.isfinite(values).all() else "too few finite samples"
        rows = [(k, f"{found:.4g}", *_error_cells(found, why)) for k, found in statistics.items()]
        lines: Findings = [TextTable(rows, ("", "value", "std error", "95 % interval"))]
        # Where the quantiles are all zero, they hide how often the output is not.
        if 0.05 * len(values) <= (zeros := int((values == 0).sum())):
            lines.append(f"{self.output} is zero in {zeros:,} of the {len(values):,} samples")
        return lines


def _error_cells(found: Estimate, why: str) -> tuple[str, str]:
    """The standard error and the interval, in words where the sample does not give them."""
    low, high = found.ends
    if np.isfinite([low, high]).all():
        # A count of none or all has an interval, but no error to speak of.
        known = found.std_error > 0 or low == high
        return f"{found.std_error:.2g}" if known else "unknown", f"{found.interval:.4g}"
    if np.isfinite(high):
        return "unknown", f"at most {high:.4g}; {why} for a lower end"
    if np.isfinite(low):
        return "unknown", f"at least {low:.4g}; {why} for an upper end"
    return "unknown", why if np.isfinite(found) else "none"


def estimate_table(heading: str, estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    """Columns for export: a row per estimate, with its error and its 95 % interval."""
    rows = [(found.value, found.std_error, *found.ends) for found in estimates.values()]
    columns = np.reshape(rows, (-1, 4)).T
    names = "value", "std_error", "lower", "upper"
    return {heading: list(estimates), **dict(zip(names, columns, strict=True))}
