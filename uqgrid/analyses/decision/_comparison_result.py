"""The result of evaluating two models on the same samples."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, warn
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._estimate import mean_of
from uqgrid.analyses._ranking import Ranking
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.analyses.decision._comparison_agreement import RankAgreement as RankAgreement
from uqgrid.analyses.decision._comparison_agreement import agreement_of, shared_means
from uqgrid.analyses.decision._comparison_samples import by_position, positions
from uqgrid.analyses.propagation import SHOWN, MonteCarloResult, beyond
from uqgrid.inputs import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ComparisonResult(Result):
    """Two models on the same samples. A difference is the second's value less the first's.

    Attributes:
        first, second: Each model's own `MonteCarloResult`, with all of its outputs.
        names: What tables and figures call the two.
        seconds: Each model's wall-clock time per sample, in batches of up to 100 and without its
            setting up. It varies from run to run, so equality ignores it.
    """

    first: MonteCarloResult
    second: MonteCarloResult
    names: tuple[str, str]
    seconds: tuple[float, float]

    def differences(self, output: str | None = None) -> Floats:
        """The difference in each sample, NaN where a model failed. ``output`` is one of both.

        The components of a vector are matched by label, and come in the first model's order.
        """
        first, second = self.first.samples_of(output), self.second.samples_of(output)
        if first.shape != second.shape:
            raise InputError(
                f"{output!r} has shape {first.shape} and {second.shape}. Name another."
            )
        names = [output or side.output for side in self._sides]
        ours, theirs = (
            self.first.output_labels.get(names[0]),
            self.second.output_labels.get(names[1]),
        )
        if ours and theirs and ours != theirs and second.ndim == 2:
            if (order := positions(ours, theirs)) is not None:
                second = second[:, order]
            else:
                warn(by_position(f"the output {names[0]!r}", ours, theirs))
        with np.errstate(invalid="ignore"):
            return second - first

    def mean_difference(self, output: str | None = None) -> Any:
        """The mean of `differences`: an `Estimate`, or for a vector output an array.

        The samples are paired, so its error is usually far below that of either mean.
        """
        values = self.differences(output)
        means = [mean_of(v[~np.isnan(v)]) for v in values.reshape(len(values), -1).T]
        return means[0] if values.ndim == 1 else np.array(means)

    def correlation(
        self, output: str | None = None, *, rank: bool = False
    ) -> dict[str, tuple[float, float]]:
        """Both models' correlations with each input that varies, the first's strongest first."""
        first, second = (side.correlation(output, rank=rank) for side in self._sides)
        return {label: (r, second.get(label, np.nan)) for label, r in first.items()}

    def rank_agreement(
        self, output: str | None = None, other_output: str | None = None
    ) -> RankAgreement:
        """How alike the models rank the components of a vector output, such as outages.

        By default each model's compared output is used if it is a vector, or else its first one.
        """
        rankings = self.first.ranking(output), self.second.ranking(other_output or output)
        if not shared_means(*rankings)[0]:
            raise InputError(
                f"{rankings[0].output!r} and {rankings[1].output!r} share no component. Name two "
                "outputs with the same labels."
            )
        return agreement_of(*rankings)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the two densities over each other; for a vector output, mean against mean."""
        from uqgrid.plots.comparison import densities

        if not self.first.is_scalar:
            return self._plot_means(ax)
        values = [side.column_of(None) for side in self._sides]
        return densities(ax, dict(zip(self.names, values, strict=True)), quantity_of(self))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ComparisonResult):
            other = other.replace(seconds=self.seconds)
        return super().__eq__(other)

    __hash__ = Result.__hash__

    @property
    def _sides(self) -> tuple[MonteCarloResult, MonteCarloResult]:
        return self.first, self.second

    @property
    def _rankings(self) -> tuple[Ranking, Ranking] | None:
        """The default rankings, if both models have one and they share components."""
        if not all(any(v.ndim == 2 for v in side.outputs.values()) for side in self._sides):
            return None
        rankings = self.first.ranking(), self.second.ranking()
        return rankings if shared_means(*rankings)[0] else None

    def _plot_means(self, ax: "Axes | None") -> "Axes":
        from uqgrid.plots.comparison import against

        rankings = self.first.ranking(), self.second.ranking()
        names, means = shared_means(*rankings)
        labels = [
            f"mean {r.quantity}, {name}" for r, name in zip(rankings, self.names, strict=True)
        ]
        return against(ax, means, labels, names, equal=rankings[0].output == rankings[1].output)

    def _statistics(self) -> dict[str, tuple[Estimate, Estimate]]:
        first, second = (side.statistics().items() for side in self._sides)
        return {name: (a, b) for (name, a), (_, b) in zip(first, second, strict=True)}

    def _correlations(self) -> dict[str, tuple[float, float]]:
        return self.correlation() if self.first.correlations() else {}

    def _clear_correlations(self) -> tuple[list[dict[str, Estimate]], float]:
        """Each model's r with the inputs that stand out from noise in either, and that noise."""
        found = [side.correlations() for side in self._sides]
        noise = max(side.correlation_noise(len(found[0])) for side in self._sides)
        clear = beyond(found[0], noise) | beyond(found[1], noise)
        return [{label: side[label] for label in clear} for side in found], noise

    def _scatter(self) -> dict[str, float]:
        """How far single samples differ."""
        if not self.first.is_scalar:
            return {}
        values = self.differences()
        values = np.abs(values[~np.isnan(values)]) if not np.isnan(values).all() else values
        return {"rms": float(np.sqrt(np.mean(values**2))), "largest": float(values.max())}

    def report_title(self) -> str:
        return (
            f"Comparison of {quantity_of(self)}: {' and '.join(self.names)}, "
            f"{self.first.evaluations:,} {self.first.sampler} samples"
        )

    def report_values(self) -> dict[str, Any]:
        found: dict[str, Any] = {"names": self.names, "seconds": self.seconds, **self._statistics()}
        if scatter := self._scatter():
            found["difference"] = {"mean": self.mean_difference().to_dict(), **scatter}
        if self._rankings:
            found["rank_agreement"] = asdict(self.rank_agreement())
        return {**found, "correlation": self._correlations()}

    def report_findings(self) -> Findings:
        rows: list[tuple[str, ...]] = [("", *self.names)]
        if self.first.output != self.second.output:
            rows.append(("output", self.first.output, self.second.output))
        rows += [(name, f"{a:.4g}", f"{b:.4g}") for name, (a, b) in self._statistics().items()]
        (first, second), _ = self._clear_correlations()
        for label in list(first)[:SHOWN]:
            pair = first[label], second[label]
            cells = ("-" if np.isnan(r) else f"{r:+.2f} {r.interval:+.2f}" for r in pair)
            rows.append((f"r with {label}", *cells))
        rows.append(("time per sample", *map(_duration, self.seconds)))
        lines: Findings = [TextTable(rows[1:], rows[0])]
        if scatter := self._scatter():
            mean, base = self.mean_difference(), self.first.mean()
            share = f" ({100 * mean / abs(base):+.2g} %)" if base else ""
            lines.append(
                f"second less first: mean {mean!r}{share}, rms {scatter['rms']:.3g}, "
                f"largest {scatter['largest']:.3g}"
            )
        if rankings := self._rankings:
            agreement = self.rank_agreement()
            lines.append(
                f"rankings by {' and '.join(dict.fromkeys(r.output for r in rankings))}: "
                + (
                    "no order to compare, as a model gives every component the same value"
                    if np.isnan(agreement.kendall)
                    else f"Kendall's tau {agreement.kendall:.2f}, "
                    f"{len(agreement.top_ten)} of the top ten shared"
                )
            )
        return lines

    def to_tables(self) -> dict[str, dict[str, Any]]:
        def pairs(heading: str, rows: dict[str, Any]) -> dict[str, Any]:
            columns = np.reshape(list(rows.values()), (-1, 2)).T
            return {heading: list(rows), **dict(zip(self.names, columns, strict=True))}

        statistics = {**self._statistics(), "seconds per sample": self.seconds}
        tables = {"statistics": pairs("statistic", statistics)}
        if correlations := self._correlations():
            tables["correlations"] = pairs("input", correlations)
        if rankings := self._rankings:
            means = [dict.fromkeys(r.apart, np.inf) | dict(r) for r in rankings]
            both = {
                name: [side.get(name, np.nan) for side in means] for name in means[0] | means[1]
            }
            tables["rankings"] = pairs("name", both)
        samples = self.first.input_columns()
        for name, side in zip(self.names, self._sides, strict=True):
            samples |= {f"{k} ({name})": v for k, v in side.outputs.items() if v.ndim == 1}
        return {**tables, "samples": samples}

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        from uqgrid.plots.comparison import against
        from uqgrid.plots.components import correlation_bars

        figures: Figures = {}
        if self.first.is_scalar:
            figures[f"Densities of {quantity_of(self)} from both models"] = self.plot
            figures["Each sample in both models"] = partial(
                against,
                values=np.array([side.column_of(None) for side in self._sides]),
                labels=[f"{s.quantity}, {n}" for s, n in zip(self._sides, self.names, strict=True)],
            )
        clear, noise = self._clear_correlations()
        if clear[0]:
            series = dict(zip(self.names, clear, strict=True))
            figures[f"Correlation of {self.output} with the inputs"] = partial(
                correlation_bars, series=series, output=self.output, noise=noise
            )
        if self._rankings:
            figures["Each component's mean in both models"] = self._plot_means
        return figures


def _duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "us")
    return f"{seconds * scale:.3g} {unit}"
