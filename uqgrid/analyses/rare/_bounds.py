"""The least and the greatest failure probability over interval parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, field_validator

from uqgrid._core.errors import InputError, ModelError, listing
from uqgrid._core.frozen import Tagged, is_ours
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._result import Figures, Result
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._estimator import FailureEdge, FailureEstimator, require_random
from uqgrid.analyses.rare._importance import MirrorDescentIS
from uqgrid.analyses.rare._nearby import parameters_at
from uqgrid.analyses.rare._precise_run import PreciseRun
from uqgrid.analyses.rare._results import FailureResult
from uqgrid.analyses.rare._search import Search
from uqgrid.inputs import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
        return f"Bounds on {self.greatest.event}, by {self.greatest.method}"

    def report_findings(self) -> Findings:
        ends = self.least, self.greatest
        low, high = self.least_parameters, self.greatest_parameters
        rows = [("", "least", "greatest"), ("probability", *(repr(e.probability) for e in ends))]
        if approximate := self.greatest.is_approximate:
            rows[1] = ("probability", *(f"about {end.value:.4g}" for end in ends))
        if self.greatest.causes:
            rows.append(("main cause", *(next(iter(end.causes), "") for end in ends)))
        rows += [(name, f"{low[name]:.6g}", f"{high[name]:.6g}") for name in list(low)[:_SHOWN]]
        more = [f"and {len(low) - _SHOWN:,} more parameters"] * (len(low) > _SHOWN)
        head = [
            ("probability", f"{self.probability:.4g}"),
            *([] if approximate else [("with sampling error (95 %)", f"{self.interval:.4g}")]),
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
                **{name: [end[name][0] for end in ends] for name in ends[0] if name in ends[1]},
            },
            "parameters": {
                "parameter": list(self.least_parameters),
                "least": list(self.least_parameters.values()),
                "greatest": list(self.greatest_parameters.values()),
            },
        }

    def report_components(self) -> Mapping[str, Mapping[str, float]]:
        shares = self.greatest.report_components().items()
        return {f"{name}, at the greatest probability": values for name, values in shares}

    def explain_change(self, saved: Result) -> str:
        if not isinstance(saved, FailureBoundsResult):
            return ""
        if self.least.lower > saved.least.upper or self.greatest.upper < saved.greatest.lower:
            return ""
        wider = self.least.upper < saved.least.lower or self.greatest.lower > saved.greatest.upper
        found = "wider bounds" if wider else "bounds that agree within their errors"
        return (
            f"the newer search found {found}: {self.probability:.4g} against "
            f"{saved.probability:.4g}"
        )

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        causes = {"What causes the failures at the greatest probability": self.greatest.plot_causes}
        return {self.report_title(): self.plot, **(causes if self.greatest.causes else {})}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the range, with the sampling error of each end."""
        from uqgrid.plots.rare import probability_range

        ends = [(end.lower, end.value, end.upper) for end in (self.least, self.greatest)]
        return probability_range(ax, np.array(ends), self.greatest.event)


class FailureBounds(Analysis):
    """The least and the greatest failure probability over all interval parameters and inputs.

    Each p-box keeps its family. A search of the whole box finds the parameters at each end, and
    both ends are then estimated afresh. Each end is attained, so a search that stops short gives
    a range that is too narrow.

    Args:
        estimator: Any `FailureEstimator`, or an analysis of your own that returns a
            `FailureResult`. Its samples and tolerance apply to the two final estimates.
    """

    estimator: Tagged[Analysis] = Field(default_factory=MirrorDescentIS, kw_only=False)

    @field_validator("estimator", mode="before")
    @classmethod
    def _check_estimator(cls, estimator: object) -> object:
        own = isinstance(estimator, Analysis) and not is_ours(type(estimator))
        if not (own or isinstance(estimator, FailureEstimator | dict)):
            raise InputError(
                "expected MirrorDescentIS(...), SubsetSimulation(...), LineSampling(...), FORM() "
                f"or another FailureEstimator, not {estimator!r}."
            )
        return estimator

    def expected_workload(self, run: Run) -> Workload | None:
        if (one := self.estimator.expected_workload(run)) is None:
            return None
        # The two ends, and a search of about twenty cheaper estimates.
        return replace(one, evaluations=2 * one.evaluations + 20 * min(one.evaluations, 10_000))

    def analyse(self, run: Run) -> FailureBoundsResult:
        estimator, space = self.estimator, run.space
        labels, lower, upper = space.parameters
        if len({self.output, estimator.output} - {None}) > 1:
            raise InputError("FailureBounds and its estimator name different outputs. Keep one.")
        run.output = run.output or estimator.output
        if (unbounded := np.flatnonzero(~np.isfinite(upper - lower))).size:
            names = listing(labels[index] for index in unbounded)
            raise InputError(f"FailureBounds cannot search an unbounded interval. Narrow {names}.")
        require_random(run, type(estimator).__name__)
        if space.distribution_free:
            run.note(
                f"{listing(space.distribution_free)} has no family, and only distributions that "
                "run parallel to its bounds were tried. The range is too narrow unless the output "
                "is monotone in it. Slicing covers every distribution.",
                warning=True,
            )
        run.expect(None, "estimates")
        search = Search(run, self._estimate_edge)
        if labels:
            points = [parameters_at(space, point) for point in search.extremes()]
        else:
            points = [lower]
            run.note("All inputs are precise, so the two ends are the same.")
        if not search.settled:
            run.note("The search had not settled, so the range may be too narrow.", warning=True)

        ends = []
        for point in points:
            there = PreciseRun(run, point)
            result, run.output = self._estimate(there), there.output
            said = dict.fromkeys(result.notes, False) | dict(there.notes)
            parameters = dict(zip(labels, point.tolist(), strict=True))
            ends.append((result.replace(output=run.output or ""), parameters, said))
        ends.sort(key=lambda end: end[0].value)
        (least, low, said_low), (greatest, high, said_high) = ends[0], ends[-1]
        for message, warning in (said_high | said_low).items():
            where = "greatest" if message in said_high else "least"
            both = message in said_low and message in said_high
            run.note(message if both else f"At the {where} probability: {message}", warning=warning)
        return FailureBoundsResult(
            least=least,
            greatest=greatest,
            least_parameters=low,
            greatest_parameters=high,
            evaluations=search.evaluations + sum(end[0].evaluations for end in ends),
        )

    def _estimate(self, run: Run) -> FailureResult:
        return self._checked(self.estimator.analyse(run))

    def _estimate_edge(self, run: Run) -> tuple[FailureResult, FailureEdge | None]:
        if not isinstance(self.estimator, FailureEstimator):
            return self._estimate(run), None
        result, edge = self.estimator.estimate_edge(run)
        return self._checked(result), edge

    def _checked(self, result: object) -> FailureResult:
        name = type(self.estimator).__name__
        if not isinstance(result, FailureResult):
            raise ModelError(
                f"{name} returned {type(result).__name__}, and FailureBounds needs a probability. "
                "Return uq.FailureResult(method=..., value=..., std_error=...)."
            )
        if not 0 <= result.value < np.inf:
            raise ModelError(
                f"{name} gave a probability of {result.value}. Return one from 0 to 1."
            )
        return result
