"""An output p-box: bounds on the distribution of a model's output."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats, Samples
from uqgrid._core.errors import listing
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._estimate import (
    CONFIDENCE,
    binomial_bounds,
    check_level,
    check_threshold,
    floored,
    mean_of,
)
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.analyses.propagation._monte_carlo_result import MonteCarloResult, estimate_table
from uqgrid.inputs import Estimate, Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUANTILES = 0.05, 0.5, 0.95
# How many inputs a summary lists of those at which the bounds were reached.
_SHOWN = 6
# By this share of its area a newer search may fall short of an older one, and be its equal.
_EQUAL = 0.01


def statistic_names(output: str, thresholds: Sequence[float]) -> list[str]:
    """The statistics whose bounds a summary gives."""
    quantiles = [f"{100 * level:g} % quantile" for level in QUANTILES]
    return ["mean", *quantiles, *(f"P({output} > {threshold:g})" for threshold in thresholds)]


class PBoxResult(Result):
    """Bounds on the distribution of an output, from a sample of slices.

    Attributes:
        lower, upper: The least and greatest output in each slice. They are -inf and inf for a
            slice that is unbounded, or in which the model failed: nothing is known of its range.
        proven_lower, proven_upper: Bounds that no point of each slice passes, or None if the model
            offers no proof. The true range lies between these and the attained one.
        reached: The inputs, by label, that gave the "least" and the "greatest" output of all.
        exact: Whether no input was random, so that there is no sampling error.
    """

    lower: Samples
    upper: Samples
    exact: bool = False
    method: str = "Slicing"
    thresholds: tuple[float, ...] = ()
    proven_lower: Samples | None = None
    proven_upper: Samples | None = None
    reached: dict[str, dict[str, float]] = Field(default_factory=dict)

    @property
    def proven(self) -> "PBoxResult | None":
        """The p-box of the proven bounds, with the same methods; None without a proof."""
        if self.proven_lower is None or self.proven_upper is None:
            return None
        return self.replace(
            lower=self.proven_lower,
            upper=self.proven_upper,
            proven_lower=None,
            proven_upper=None,
            reached={},
            method="Proven slicing",
        )

    @property
    def _widths(self) -> Floats:
        return np.atleast_1d(Interval(self.lower, self.upper).width)

    @property
    def area(self) -> Estimate:
        """The area between the two CDFs, which is the mean width of a slice."""
        return Estimate(self._widths[0], 0) if self.exact else mean_of(self._widths)

    def mean(self) -> Interval:
        """The bounds on the mean."""
        with np.errstate(invalid="ignore"):
            low, high = self.lower.mean(), self.upper.mean()
        return Interval(-np.inf if np.isnan(low) else low, np.inf if np.isnan(high) else high)

    def quantile(self, q: Any) -> Interval:
        """The bounds on the value below which a share ``q`` lies; ``q`` may be an array."""
        for level in np.ravel(q):
            check_level(level)
        return Interval(*(np.quantile(ends, q, method="inverted_cdf") for ends in self._ends))

    def exceedance(self, threshold: float, *, confidence: float | None = None) -> Interval:
        """The bounds on the probability of a value above ``threshold``.

        With a ``confidence`` such as 0.95, they are widened to allow for sampling error.
        """
        check_threshold(threshold)
        least, most = (int((ends > threshold).sum()) for ends in self._ends)
        total = len(self.lower)
        if confidence is None or self.exact:
            return Interval(least / total, most / total)
        check_level(confidence, "A confidence")
        return Interval(*binomial_bounds(least, most, total, confidence))

    def band(self, confidence: float = CONFIDENCE) -> float:
        """How far in probability the true bounds may lie outside the sampled ones, anywhere.

        This is the Dvoretzky-Kiefer-Wolfowitz bound, applied once to each side.
        """
        check_level(confidence, "A confidence")
        if self.exact:
            return 0.0
        tail = (1 - confidence) / (2 * self._cdfs_per_side)
        with np.errstate(divide="ignore"):
            return float(min(np.sqrt(-np.log(tail) / (2 * len(self.lower))), 1))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        around: MonteCarloResult | None = None,
        beside: "Mapping[str, PBoxResult] | None" = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the p-box with its sampling band, and its proven bounds if it has any.

        Args:
            around: A Monte Carlo result, whose CDF is drawn inside.
            beside: Other p-boxes by name, to draw on the same axes. The band is then left out.
            label: This one's name in the legend.
        """
        from uqgrid.plots import cdfs

        proven, others = self.proven, beside or {}
        shown = [self, *others.values(), *([proven] if proven else [])]
        x = cdfs.steps(*(ends for each in shown for ends in (each.lower, each.upper)))
        name, band = label or f"p-box, {self._sample}", 0 if others else self.band()
        ax = cdfs.output_pbox(ax, *self._ends, band, quantity_of(self), name, x=x)
        if proven:
            cdfs.proven_bounds(ax, proven.lower, proven.upper, x)
        for color, (name, other) in zip(cycle(cdfs.OTHER_COLORS), others.items()):
            cdfs.output_pbox(ax, other.lower, other.upper, 0, quantity_of(self), name, color, x)
        if around is not None:
            cdfs.sample_cdf(ax, around.column_of(self.output), quantity_of(self), "aleatory CDF")
        for threshold in self.thresholds:
            cdfs.threshold(ax, threshold)
        return ax

    @property
    def _ends(self) -> tuple[Floats, Floats]:
        return self.lower, self.upper

    @property
    def _cdfs_per_side(self) -> int:
        """How many sampled CDFs a bound is the envelope of."""
        return 1

    @property
    def _sample(self) -> str:
        return f"{len(self.lower):,} slices"

    def report_mean_of(self, output: str) -> tuple[Estimate, Estimate] | None:
        def bound(value: float, ends: Floats) -> Estimate:
            found = Estimate(value, 0) if self.exact else mean_of(ends)
            low, high = (value + (end - found) if np.isfinite(value) else end for end in found.ends)
            return floored(Estimate(value, found.std_error, (low, high)), ends)

        least, most = map(float, self.mean())
        return (
            (bound(least, self.lower), bound(most, self.upper)) if output == self.output else None
        )

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        figures = super().report_figures(others)
        if type(self).plot is not PBoxResult.plot:
            return figures
        for name, other in others.items():
            if isinstance(other, MonteCarloResult) and self.output in other.outputs:
                caption = f"{self.report_title()}, around the CDF from {name}"
                figures = {caption: partial(self.plot, around=other)}
                break
        # Outputs such as "risk" and "dc_risk" are one quantity from two models.
        alike = {
            f"{name}: {other.output}": other
            for name, other in others.items()
            if isinstance(other, PBoxResult)
            and other is not self
            and other.unit == self.unit
            and _same_quantity(self.output, other.output)
        }
        if alike:
            caption = f"The p-box of {self.output} beside {listing(alike)}"
            figures[caption] = partial(self.plot, beside=alike, label=self.output)
        return figures

    def explain_change(self, saved: Self) -> str:
        if saved.lower.shape != self.lower.shape or saved.exact != self.exact:
            return ""
        return wider_bounds(saved.lower, saved.upper, self.lower, self.upper)

    def report_title(self) -> str:
        work = f"{self._sample}, {self.evaluations:,} evaluations"
        return f"{self.method} of {quantity_of(self)}: {work}"

    def statistics(self) -> dict[str, Interval]:
        """The bounds on the mean, on three quantiles and on the chance of each threshold."""
        found = self.mean(), *map(self.quantile, QUANTILES), *map(self.exceedance, self.thresholds)
        return dict(zip(statistic_names(self.output, self.thresholds), found, strict=True))

    def report_values(self) -> dict[str, Any]:
        return {
            "area": self.area.to_dict(),
            **{name: list(bounds) for name, bounds in self.statistics().items()},
            "band": self.band(),
            "lower": self.lower,
            "upper": self.upper,
            **({"proven": proven.report_values()} if (proven := self.proven) else {}),
            **({"reached": self.reached} if self.reached else {}),
        }

    def to_tables(self) -> dict[str, dict[str, Any]]:
        bounds = self.statistics()
        lower, upper = np.array([list(ends) for ends in bounds.values()]).T
        levels = np.arange(1, len(self.lower) + 1) / len(self.lower)
        tables = {
            "bounds": {"statistic": list(bounds), "lower": lower, "upper": upper},
            "area": estimate_table("statistic", {"area": self.area}),
            "quantiles": {
                "probability": levels,
                "lower": np.sort(self.lower),
                "upper": np.sort(self.upper),
            },
        }
        if self.reached:
            at = {name: list(values.values()) for name, values in self.reached.items()}
            tables["reached"] = {"input": list(next(iter(self.reached.values()))), **at}
        if proven := self.proven:
            tables |= {f"proven_{name}": table for name, table in proven.to_tables().items()}
        return tables

    def report_findings(self) -> Findings:
        remarks = {
            f"P({self.output} > {t:g})": f"{self.exceedance(t, confidence=CONFIDENCE):.3g} "
            "with sampling error, at 95 %"
            for t in self.thresholds
            if not self.exact
        }
        rows = [(k, f"{bounds:.4g}", remarks.get(k, "")) for k, bounds in self.statistics().items()]
        area = self.area
        error = f"std error {area.std_error:.2g}" if np.isfinite(area.std_error) else ""
        rows.append(("area", f"{area:.4g}", error))
        if not self.exact:
            rows.append(("sampling band", f"+/- {self.band():.3f}", "in probability, at 95 %"))
        if not (proven := self.proven):
            return [TextTable(rows), *self._reached_lines()]
        cells = [
            *(f"{ends:.4g}" for ends in proven.statistics().values()),
            f"{proven.area:.4g}",
            "",
        ]
        both = [(*row[:2], cell, row[2]) for row, cell in zip(rows, cells, strict=False)]
        return [
            TextTable(both, ("", "attained", "proven", "")),
            "The model took the attained values, and no point of a slice passes the proven ones.",
            *self._reached_lines(),
        ]

    def _reached_lines(self) -> Findings:
        """Where the first two extremes were reached, for the inputs that differ most there."""
        if len(self.reached) < 2:
            return []
        (first, low), (second, high) = list(self.reached.items())[:2]
        if low == high:
            return []
        ends = np.array([list(low.values()), list(high.values())])
        with np.errstate(invalid="ignore"):
            order = np.argsort(-np.nan_to_num(np.abs(ends[1] - ends[0])), kind="stable")
        labels, rest = list(low), len(low) - _SHOWN
        rows = [(labels[n], f"{ends[0, n]:.6g}", f"{ends[1, n]:.6g}") for n in order[:_SHOWN]]
        more = [f"and {rest:,} more, in .reached"] * (rest > 0)
        return ["", TextTable(rows, ("reached at", first, second)), *more]


def _same_quantity(one: str, other: str) -> bool:
    return len({name.removeprefix("dc_").removeprefix("ac_") for name in (one, other)}) == 1


def wider_bounds(old_lower: Floats, old_upper: Floats, lower: Floats, upper: Floats) -> str:
    """How the ranges of a newer search differ from older ones; "" unless they contain them."""
    ends = np.array([old_lower, old_upper, lower, upper])
    known = np.isfinite(ends).all(axis=0)
    if not known.any() or (np.isfinite(ends[:2]) != np.isfinite(ends[2:])).any():
        return ""
    old_lower, old_upper, lower, upper = ends[:, known]
    old, new = (old_upper - old_lower).mean(), (upper - lower).mean()
    missed = (np.maximum(lower - old_lower, 0) + np.maximum(old_upper - upper, 0)).mean()
    if not new or missed > _EQUAL * old:
        return ""
    areas = f"an area of {new:.6g} against {old:.6g}"
    if new > old:
        return f"the newer search found wider bounds: {areas}"
    return f"the newer search found bounds within {100 * _EQUAL:g} % of the saved ones: {areas}"
