"""The result of pinching: scores, and the output's p-box before and after each pinch."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Samples
from uqgrid._core.errors import InputError, UnknownNameError, choices
from uqgrid._core.frozen import FrozenDict
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._estimate import mean_of
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.analyses.propagation import PBoxResult, estimate_table, wider_bounds
from uqgrid.analyses.sensitivity._groups import TOP, ranked
from uqgrid.inputs import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCHEMES = {
    "auto": "p-boxes to their mid CDF, intervals to {:g} % of their width",
    "mid_cdf": "to the mid CDF",
    "narrow": "to {:g} % of their width",
    "zero_variance": "to the interval of the median",
    "point": "to a point",
}


class PinchingResult(Result):
    """How much each pinch narrows the output's p-box.

    Attributes:
        labels: The components and groups that were pinched.
        lower, upper: The output's range in each slice, with nothing pinched.
        pinched_lower, pinched_upper: The same after each pinch, a row per label.
        first_order: The labels whose scores and ranges come from slopes, and not from a search.
    """

    labels: tuple[str, ...]
    lower: Samples
    upper: Samples
    pinched_lower: Samples
    pinched_upper: Samples
    exact: bool
    scheme: str
    factor: float
    first_order: tuple[str, ...] = ()

    @cached_property
    def scores(self) -> dict[str, Estimate]:
        """The per cent by which each pinch reduces the area, largest first.

        Each is an `Estimate`. Its interval is a paired one, as both areas come from one sample.
        """
        before, after = self._widths
        return FrozenDict(ranked(self.labels, [self._score(before, row) for row in after]))

    @property
    def base(self) -> PBoxResult:
        """The output's p-box with nothing pinched."""
        return self._pbox(self.lower, self.upper, "Slicing")

    def pinched(self, label: str) -> PBoxResult:
        """The output's p-box after one pinch."""
        if label not in self.labels:
            raise UnknownNameError(f"{label!r} was not pinched. {choices(label, self.labels)}")
        row = self.labels.index(label)
        method = f"Slicing, with {label} pinched{' to first order' * (label in self.first_order)},"
        return self._pbox(self.pinched_lower[row], self.pinched_upper[row], method)

    def plot(self, ax: "Axes | None" = None, *, top: int = 15) -> "Axes":
        """Draw the first ``top`` scores as bars, with their 95 % intervals."""
        from uqgrid.plots.sensitivity import estimate_bars

        label = f"reduction in the area of the p-box of {self.output} (%)"
        return estimate_bars(ax, {"score": self.to_tables()["scores"]}, label, top)

    def plot_pbox(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the p-box before and after a pinch, by default the one with the highest score."""
        from uqgrid.plots.cdfs import pinched_pbox

        if isinstance(ax, str):
            raise InputError(f"plot_pbox takes the axes first. Write plot_pbox(label={ax!r}).")
        label = next(iter(self.scores)) if label is None else label
        after = self.pinched(label)
        name = f"{label} pinched (score {self.scores[label]:.3g} %)"
        return pinched_pbox(
            ax, (self.lower, self.upper), (after.lower, after.upper), quantity_of(self), name
        )

    def _pbox(self, lower: Floats, upper: Floats, method: str) -> PBoxResult:
        common = {name: getattr(self, name) for name in Result.model_fields}
        return PBoxResult(lower=lower, upper=upper, exact=self.exact, method=method, **common)

    @cached_property
    def finite_slices(self) -> Bools:
        """Which slices have a finite range before and after every pinch, and so are scored."""
        ends = np.vstack([self.lower, self.upper, self.pinched_lower, self.pinched_upper])
        return np.asarray(np.isfinite(ends).all(axis=0))

    @property
    def _widths(self) -> tuple[Floats, Floats]:
        """The finite slices' widths before the pinches, and after each."""
        used = self.finite_slices
        after = self.pinched_upper[:, used] - self.pinched_lower[:, used]
        return self.upper[used] - self.lower[used], after

    def _score(self, before: Floats, after: Floats) -> Estimate:
        if not before.any():
            return Estimate(0, 0) if len(before) and not after.any() else Estimate(np.nan, np.nan)
        share = float((before - after).sum() / before.sum())
        if self.exact:
            return Estimate(100 * share, 0)
        # The delta method for a ratio of two means.
        error = mean_of(100 * (before - after - share * before) / before.mean())
        radius = error.interval.width / 2
        least = -np.inf if self.scheme in ("point", "zero_variance") else 0.0
        ends = max(100 * share - radius, least), min(100 * share + radius, 100.0)
        return Estimate(100 * share, error.std_error, ends)

    def report_title(self) -> str:
        return (
            f"Pinching of {quantity_of(self)}: {len(self.labels):,} pinches, "
            f"{len(self.lower):,} slices, {self.evaluations:,} evaluations"
        )

    def report_values(self) -> dict[str, Any]:
        return {
            "scheme": self.scheme,
            "area": self.base.area.to_dict(),
            "scores": {label: score.to_dict() for label, score in self.scores.items()},
            "first_order": list(self.first_order),
        }

    def to_tables(self) -> dict[str, dict[str, Any]]:
        ranks = np.arange(1, len(self.labels) + 1)
        estimated = set(self.first_order)
        source = ["first order" if label in estimated else "search" for label in self.scores]
        return {"scores": {**estimate_table("input", self.scores), "rank": ranks, "from": source}}

    def explain_change(self, saved: Self) -> str:
        if saved.labels != self.labels or saved.lower.shape != self.lower.shape:
            return ""
        moved = np.array([abs(self.scores[label] - saved.scores[label]) for label in self.labels])
        why = wider_bounds(saved.lower, saved.upper, self.lower, self.upper)
        estimated = f"; {len(self.first_order):,} are now first-order" * bool(self.first_order)
        return why and f"{why}. Scores moved by up to {moved.max():.2g} points{estimated}"

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        return {
            f"Where better knowledge narrows the p-box of {self.output}": self.plot,
            f"The p-box before and after pinching {next(iter(self.scores))}": self.plot_pbox,
        }

    def report_findings(self) -> Findings:
        rows = [
            (
                f"{rank}",
                label,
                f"{score:5.1f} %",
                f"{score.interval:.1f}" + " (first order)" * (label in self.first_order),
            )
            for rank, (label, score) in enumerate(list(self.scores.items())[:TOP], 1)
        ]
        area, rest = self.base.area, len(self.labels) - len(rows)
        extent = f"area {area:.4g} (std error {area.std_error:.2g})"
        if not area:
            # Ten inputs with equal scores of 0 would read as a ranking.
            return [extent]
        searched = len(self.labels) - len(self.first_order)
        which = f"The {searched:,} leading pinches were searched. The other" if searched else "All"
        first_order = (
            f"{which} {len(self.first_order):,} scores are first-order: they come from the slopes "
            "at each slice's optima."
        )
        return [
            extent,
            "pinched: " + _SCHEMES[self.scheme].format(100 * self.factor),
            TextTable(rows, ("", "input", "reduction", "95 % interval")),
            *([f"and {rest:,} more, in .scores"] if rest else []),
            *([first_order] if self.first_order else []),
        ]
