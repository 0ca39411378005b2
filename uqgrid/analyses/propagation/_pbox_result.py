"""An output p-box: bounds on the distribution of a model's output."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from uqgrid._core.arrays import Floats, Samples
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._estimate import (
    CONFIDENCE,
    Estimate,
    binomial_bounds,
    check_level,
    check_threshold,
    mean_of,
)
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.analyses.propagation._monte_carlo_result import MonteCarloResult, estimate_table
from uqgrid.inputs import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PBoxResult(Result):
    """Bounds on the distribution of an output, from a sample of slices.

    Attributes:
        lower, upper: The least and greatest output in each slice. They are -inf and inf for a
            slice that is unbounded, or in which the model failed: nothing is known of its range.
        exact: Whether no input was random, so that there is no sampling error.
    """

    lower: Samples
    upper: Samples
    exact: bool = False
    method: str = "Slicing"
    thresholds: tuple[float, ...] = ()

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

    def plot(self, ax: "Axes | None" = None, *, around: MonteCarloResult | None = None) -> "Axes":
        """Draw the p-box with its sampling band, and the CDF of a Monte Carlo result inside it."""
        from uqgrid import plots

        ax = plots.output_pbox(ax, *self._ends, self.band(), quantity_of(self), self._name)
        if around is not None:
            plots.sample_cdf(ax, around._column(self.output), quantity_of(self), "aleatory CDF")
        for threshold in self.thresholds:
            plots.threshold(ax, threshold)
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

    @property
    def _name(self) -> str:
        return f"p-box, {self._sample}"

    def report_mean(self) -> Interval:
        return self.mean()

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        if type(self).plot is PBoxResult.plot:
            for name, other in others.items():
                if isinstance(other, MonteCarloResult) and self.output in other.outputs:
                    caption = f"{self.report_title()}, around the CDF from {name}"
                    return {caption: partial(self.plot, around=other)}
        return super().report_figures(others)

    def report_title(self) -> str:
        work = f"{self._sample}, {self.evaluations:,} evaluations"
        return f"{self.method} of {quantity_of(self)}: {work}"

    def _bounds(self) -> dict[str, Interval]:
        return {
            "mean": self.mean(),
            **{f"{100 * q:g} % quantile": self.quantile(q) for q in (0.05, 0.5, 0.95)},
            **{f"P({self.output} > {t:g})": self.exceedance(t) for t in self.thresholds},
        }

    def report_values(self) -> dict[str, Any]:
        return {
            "area": self.area.to_dict(),
            **{name: list(bounds) for name, bounds in self._bounds().items()},
            "band": self.band(),
            "lower": self.lower,
            "upper": self.upper,
        }

    def to_tables(self) -> dict[str, dict[str, Any]]:
        bounds = self._bounds()
        lower, upper = np.array([list(ends) for ends in bounds.values()]).T
        levels = np.arange(1, len(self.lower) + 1) / len(self.lower)
        return {
            "bounds": {"statistic": list(bounds), "lower": lower, "upper": upper},
            "area": estimate_table("statistic", {"area": self.area}),
            "quantiles": {
                "probability": levels,
                "lower": np.sort(self.lower),
                "upper": np.sort(self.upper),
            },
        }

    def report_findings(self) -> Findings:
        remarks = {
            f"P({self.output} > {t:g})": f"{self.exceedance(t, confidence=CONFIDENCE):.3g} "
            "with sampling error, at 95 %"
            for t in self.thresholds
            if not self.exact
        }
        rows = [(k, f"{bounds:.4g}", remarks.get(k, "")) for k, bounds in self._bounds().items()]
        area = self.area
        error = f"std error {area.std_error:.2g}" if np.isfinite(area.std_error) else ""
        rows.append(("area", f"{area:.4g}", error))
        if not self.exact:
            rows.append(("sampling band", f"+/- {self.band():.3f}", "in probability, at 95 %"))
        return [TextTable(rows)]
