"""The p-boxes of two models, from the same slices."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, listing
from uqgrid._core.frozen import Tagged
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.analyses._sampling import Sampler
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.decision._comparison_samples import (
    column_order,
    distinct_names,
    note_alerts,
    prepare,
)
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import GradientSearch, Optimizer
from uqgrid.analyses.propagation import PBoxResult, Slicing
from uqgrid.inputs import Estimate
from uqgrid.models import Model, Tally, name_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BoundsComparisonResult(Result):
    """Two models' bounds on the distribution of an output.

    Attributes:
        first, second: Each model's own `PBoxResult`. Their slices are the same.
        names: What tables and figures call the two.
    """

    first: PBoxResult
    second: PBoxResult
    names: tuple[str, str]

    def width_ratios(self) -> Floats:
        """Per slice, the first model's range over the second's."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return (self.first.upper - self.first.lower) / (self.second.upper - self.second.lower)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the two p-boxes over each other."""
        return self.first.plot(ax, beside={self.names[1]: self.second}, label=self.names[0])

    def report_title(self) -> str:
        slices = f"{len(self.first.lower):,} slices"
        return f"Bounds on {quantity_of(self)}: {' and '.join(self.names)}, {slices}"

    def report_mean_of(self, output: str) -> tuple[Estimate, Estimate] | None:
        return self.first.report_mean_of(self.first.output) if output == self.output else None

    def report_findings(self) -> Findings:
        first, second = (side.statistics() | {"area": side.area} for side in self._sides)
        cells = zip(first, first.values(), second.values(), strict=True)
        rows = [(name, f"{ours:.4g}", f"{theirs:.4g}") for name, ours, theirs in cells]
        lines: Findings = [TextTable(rows, ("", *self.names))]
        if (ratios := self.width_ratios()[np.isfinite(self.width_ratios())]).size:
            outside = (self.first.lower < self.second.lower) | (
                self.first.upper > self.second.upper
            )
            lines.append(
                f"The first model's range is {np.median(ratios):.3g} times the second's in the "
                f"median slice, and from {ratios.min():.3g} to {ratios.max():.3g} times in all. It "
                f"reaches outside the second's in {100 * outside.mean():.0f} % of the slices."
            )
        return lines

    def report_values(self) -> dict[str, Any]:
        first, second = (side.report_values() for side in self._sides)
        return {"names": self.names, "first": first, "second": second}

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        return {f"The p-boxes of {quantity_of(self)} from both models": self.plot}

    def to_tables(self) -> dict[str, dict[str, Any]]:
        statistics: dict[str, Any] = {"statistic": list(self.first.statistics())}
        slices = {}
        for name, side in zip(self.names, self._sides, strict=True):
            for end in ("lower", "upper"):
                found = [getattr(bounds, end) for bounds in side.statistics().values()]
                statistics[f"{end} ({name})"] = found
                slices[f"{end} ({name})"] = getattr(side, end)
        return {"statistics": statistics, "slices": slices}

    @property
    def _sides(self) -> tuple[PBoxResult, PBoxResult]:
        return self.first, self.second


class BoundsComparison(Analysis):
    """`Slicing` of the study's model and of another, on the same slices.

    Only the study's model runs on workers, so let that be the costlier one.

    Args:
        other: The second model, which must take the same inputs.
        slices, optimizer, sampler, thresholds: As in `Slicing`.
        other_output: The second model's output; by default the one named like the first's.
    """

    other: Tagged[Model] = Field(kw_only=False)
    slices: int = Field(default=100, ge=1, kw_only=False)
    optimizer: Tagged[Optimizer] = GradientSearch()
    sampler: Sampler = "random"
    thresholds: tuple[float, ...] = ()
    other_output: str | None = None

    def expected_workload(self, run: Run) -> Workload:
        workload = self._slicing.expected_workload(run)
        return replace(workload, memory=2 * workload.memory)

    def analyse(self, run: Run) -> BoundsComparisonResult:
        middle = run.space.slices(np.full((1, run.space.random.sum()), 0.5))[0]
        x, name = run.space.by_name(middle), name_of(self.other)
        taken = prepare(run, self.other, x, "")
        if odd := [
            k for k in x if k not in taken or column_order(self.other, run.model, k) is not None
        ]:
            raise InputError(
                f"{name} does not take the input {listing(odd)} as {name_of(run.model)} does. To "
                "compare bounds, give both models the same inputs, in the same order."
            )
        first = self._slicing.analyse(run)
        there = run.for_task("other/")
        there.model, there.output = self.other, self.other_output or first.output
        there.state.pool, there.state.tally = None, Tally()
        second = self._slicing.analyse(there)
        for message, warning in there.state.notes:
            run.note(f"With {name}: {message}", warning=warning)
        note_alerts(run, self.other, tally := there.state.tally)
        return BoundsComparisonResult(
            first=first,
            second=second,
            names=distinct_names(run.model, self.other),
            evaluations=tally.evaluations,
            failed=tally.failed,
        )

    @property
    def _slicing(self) -> Slicing:
        return Slicing(
            self.slices, self.optimizer, sampler=self.sampler, thresholds=self.thresholds
        )
