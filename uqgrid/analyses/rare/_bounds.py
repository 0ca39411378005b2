"""The least and the greatest failure probability over interval parameters."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, field_validator

from uqgrid._core.errors import InputError, listing
from uqgrid._core.frozen import Tagged
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._result import Figures, Result
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._estimator import Attempt, Estimator, parameters_at
from uqgrid.analyses.rare._importance import MirrorDescentIS
from uqgrid.analyses.rare._results import FailureResult
from uqgrid.analyses.rare._search import Search
from uqgrid.inputs import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The samples of each estimate in the search.
_SEARCH_SAMPLES = 2000
_SHOWN = 8


class FailureBoundsResult(Result):
    """The range of a failure probability.

    Attributes:
        least, greatest: The estimator's result at each end, with its error and its causes.
        least_parameters, greatest_parameters: The parameters there, by label.
    """

    least: Tagged[FailureResult]
    greatest: Tagged[FailureResult]
    least_parameters: dict[str, float]
    greatest_parameters: dict[str, float]

    @property
    def probability(self) -> Interval:
        """The least and the greatest failure probability."""
        return Interval(self.least.value, self.greatest.value)

    @property
    def interval(self) -> Interval:
        """`probability`, widened by the 95 % confidence interval of each end."""
        ends = self.least, self.greatest
        return Interval(min(end.lower for end in ends), max(end.upper for end in ends))

    def report_title(self) -> str:
        return f"Bounds on {self.greatest._event}, by {self.greatest.method}"

    def report_findings(self) -> Findings:
        ends = self.least, self.greatest
        low, high = self.least_parameters, self.greatest_parameters
        rows = [("", "least", "greatest"), ("probability", *(repr(e.probability) for e in ends))]
        if self.greatest.causes:
            rows.append(("main cause", *(next(iter(end.causes), "") for end in ends)))
        rows += [(name, f"{low[name]:.6g}", f"{high[name]:.6g}") for name in list(low)[:_SHOWN]]
        more = [f"and {len(low) - _SHOWN:,} more parameters"] * (len(low) > _SHOWN)
        head = [
            ("probability", f"{self.probability:.4g}"),
            ("with sampling error (95 %)", f"{self.interval:.4g}"),
            ("evaluations", f"{self.evaluations:,}"),
        ]
        return [TextTable(head), "", TextTable(rows[1:], rows[0]), *more]

    def report_values(self) -> dict[str, Any]:
        return {
            "probability": list(self.probability),
            "interval": list(self.interval),
            "least": self.least.report_values(),
            "greatest": self.greatest.report_values(),
            "least_parameters": self.least_parameters,
            "greatest_parameters": self.greatest_parameters,
        }

    def to_tables(self) -> dict[str, dict[str, Any]]:
        ends = [end.to_tables()["probability"] for end in (self.least, self.greatest)]
        return {
            "probability": {
                "end": ["least", "greatest"],
                **{name: [end[name][0] for end in ends] for name in ends[0]},
            },
            "parameters": {
                "parameter": list(self.least_parameters),
                "least": list(self.least_parameters.values()),
                "greatest": list(self.greatest_parameters.values()),
            },
        }

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        causes = {"What causes the failures at the greatest probability": self.greatest.plot_causes}
        return {self.report_title(): self.plot, **(causes if self.greatest.causes else {})}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the range, with the sampling error of each end."""
        from uqgrid.plots.rare import probability_range

        ends = [(end.lower, end.value, end.upper) for end in (self.least, self.greatest)]
        return probability_range(ax, np.array(ends), self.greatest._event)


class FailureBounds(Analysis):
    """The least and the greatest failure probability over all interval parameters and inputs.

    Each p-box keeps its family. A search with common random numbers finds the parameters at each
    end, and both ends are then estimated afresh. Each end is attained, so a search that stops
    short gives a range that is too narrow.

    Args:
        estimator: `MirrorDescentIS`, `ALOE` or `SubsetSimulation`. Its samples and tolerance
            apply to the two final estimates.
    """

    estimator: Tagged[Estimator] = Field(default_factory=MirrorDescentIS, kw_only=False)

    @field_validator("estimator", mode="before")
    @classmethod
    def _check_estimator(cls, estimator: object) -> object:
        if not isinstance(estimator, Estimator | dict):
            raise InputError(
                "expected MirrorDescentIS(...), ALOE(...) or SubsetSimulation(...), not "
                f"{estimator!r}."
            )
        return estimator

    def analyse(self, run: Run) -> FailureBoundsResult:
        estimator, space = self.estimator, run.space
        labels, lower, upper = space.parameters
        if len({self.output, estimator.output} - {None}) > 1:
            raise InputError("FailureBounds and its estimator name different outputs. Keep one.")
        run.output = run.output or estimator.output
        if (unbounded := np.flatnonzero(~np.isfinite(upper - lower))).size:
            names = listing(labels[index] for index in unbounded)
            raise InputError(f"FailureBounds cannot search an unbounded interval. Narrow {names}.")
        # A user's faces may hold at the midpoints and nowhere else.
        for where in space, space.at(lower), space.at(upper):
            estimator._check(run, where)
        if space.distribution_free:
            run.note(
                f"{listing(space.distribution_free)} has no family, and only distributions that "
                "run parallel to its bounds were tried. The range is too narrow unless the output "
                "is monotone in it. Slicing covers every distribution.",
                warning=True,
            )
        run.expect(None, "estimates")
        samples = min(estimator._budget, _SEARCH_SAMPLES)
        search = Search(run, estimator.replace(samples=samples, tolerance=None))
        if labels:
            points = [parameters_at(space, point) for point in search.extremes()]
        else:
            points = [lower]
            run.note("All inputs are precise, so the two ends are the same.")
        if not search.settled:
            run.note("The search had not settled, so the range may be too narrow.", warning=True)

        ends = []
        for point in points:
            attempt = Attempt(run, space.at(point), "ends")
            result = estimator._estimate(attempt).replace(output=run.output or "")
            ends.append((result, dict(zip(labels, point.tolist(), strict=True)), attempt.warnings))
        ends.sort(key=lambda end: end[0].value)
        for name, (result, _, warnings) in zip(("greatest", "least"), ends[::-1], strict=False):
            for message in (*warnings, *result.notes):
                run.note(f"At the {name} probability: {message}", warning=message in warnings)
        return FailureBoundsResult(
            least=ends[0][0],
            greatest=ends[-1][0],
            least_parameters=ends[0][1],
            greatest_parameters=ends[-1][1],
            evaluations=search.evaluations + sum(end[0].evaluations for end in ends),
        )
