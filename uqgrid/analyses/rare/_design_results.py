"""What the estimators that start from a design point return."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from pydantic import Field

from uqgrid._core.arrays import Floats, Samples
from uqgrid._core.errors import InputError
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._result import Figures, Result
from uqgrid.analyses.execution import Run
from uqgrid.analyses.linear import Polytope
from uqgrid.analyses.rare._guide import named_limits
from uqgrid.analyses.rare._limit_state import LimitState
from uqgrid.analyses.rare._regions import FailureRegion
from uqgrid.analyses.rare._results import FailureResult, no_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 8


class DesignPointResult(FailureResult):
    """A failure probability, with the likeliest way to fail.

    Attributes:
        design_point: By label, the likeliest values of the random inputs at which the model fails.
        importance_factors: By label, each input's share of the output's variance at that point,
            largest first. For correlated inputs, they are the shares as if each varied alone.
        region_distances: For each failure region that was found, nearest first, how many standard
            deviations its design point lies from the inputs' medians.
    """

    design_point: dict[str, float] = Field(default_factory=dict)
    importance_factors: dict[str, float] = Field(default_factory=dict)
    region_distances: Samples = no_rows()

    @property
    def reliability_index(self) -> float:
        """The distance of the design point, in standard deviations; NaN if none was found."""
        return float(self.region_distances[0]) if self.region_distances.size else np.nan

    def _details(self) -> list[tuple[str, str]]:
        return [("reliability index", f"{self.reliability_index:.4g}")]

    def report_findings(self) -> Findings:
        rows = [
            (name, f"{self.design_point[name]:.5g}", f"{100 * share:5.1f} %")
            for name, share in list(self.importance_factors.items())[:_SHOWN]
            if share >= 0.0005
        ]
        table = TextTable(rows, ("input", "at the design point", "importance"))
        return [*super().report_findings(), "", table] if rows else super().report_findings()

    def report_values(self) -> dict[str, Any]:
        names = "reliability_index", "design_point", "importance_factors", "region_distances"
        return {**super().report_values(), **{name: getattr(self, name) for name in names}}

    def to_tables(self) -> dict[str, dict[str, Any]]:
        point = {
            "input": list(self.importance_factors),
            "value": [self.design_point[name] for name in self.importance_factors],
            "importance": list(self.importance_factors.values()),
        }
        return {**super().to_tables(), "design_point": point}

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        if not self.importance_factors:
            return {}
        figures = super().report_figures(others)
        if type(self).plot is DesignPointResult.plot:
            del figures[self.report_title()]
        return figures | {"The inputs that matter at the design point": self.plot_importance}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the importance factors."""
        return self.plot_importance(ax)

    def plot_importance(self, ax: "Axes | None" = None, *, top: int = 12) -> "Axes":
        """Draw the ``top`` importance factors."""
        from uqgrid.plots.rare import shares

        if not (factors := dict(list(self.importance_factors.items())[:top])):
            raise InputError("This result has no design point to draw. See its notes.")
        values = {"": np.array([*factors.values()])}
        return shares(ax, list(factors), values, "importance factor (%)", "input")


class FORMResult(DesignPointResult):
    """An approximate failure probability from `FORM`.

    ``probability`` is the first-order figure, and has no sampling error. ``interval`` spans the
    first and the second order. It is no confidence interval, and the truth may lie outside it.

    Attributes:
        second_order: The probability corrected for the edge's curvature, if that could be done.
        curvatures: The principal curvatures at the design point; above 0 they lower the figure.
    """

    second_order: float | None = None
    curvatures: Samples = no_rows()

    @property
    def is_approximate(self) -> bool:
        return True

    def _details(self) -> list[tuple[str, str]]:
        second = [] if self.second_order is None else [("second order", f"{self.second_order:.4g}")]
        return [*second, *super()._details()]

    def report_values(self) -> dict[str, Any]:
        return {**super().report_values(), "second_order": self.second_order}

    def to_tables(self) -> dict[str, dict[str, Any]]:
        tables = super().to_tables()
        second = np.nan if self.second_order is None else self.second_order
        tables["probability"] |= {"second_order": [second]}
        return tables


class LineSamplingResult(DesignPointResult):
    """A failure probability from `LineSampling`.

    Attributes:
        crossings: How many standard deviations along each line failure begins; inf if it does not.
    """

    crossings: Samples = no_rows()

    def _details(self) -> list[tuple[str, str]]:
        return [*super()._details(), ("lines", f"{len(self.crossings):,}")]

    def to_tables(self) -> dict[str, dict[str, Any]]:
        lines = {"crossing": self.crossings, "probability": scipy.special.ndtr(-self.crossings)}
        return {**super().to_tables(), "lines": lines}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw where the lines fail. The less that varies, the flatter is the edge of failure."""
        from uqgrid.plots.rare import line_crossings

        return line_crossings(ax, self.crossings, self.reliability_index)


def design_fields(
    state: LimitState,
    regions: list[FailureRegion],
    parts: Floats,
    faces: Polytope | None,
    agree: bool,
) -> dict[str, Any]:
    """The fields of a `DesignPointResult`. Each region has its part of the probability."""
    space, first = state.run.space, regions[0]
    labels = np.array(space.labels)[space.random].tolist()
    values = state.values(space.mix(first.point[None]))[0, space.random]
    squares = (first.score_slopes / np.abs(first.score_slopes).max()) ** 2
    points = np.array([each.point for each in regions])
    return {
        "design_point": dict(zip(labels, values.tolist(), strict=True)),
        "importance_factors": {
            labels[k]: float(squares[k] / squares.sum())
            for k in np.argsort(-squares, kind="stable")
        },
        "region_distances": np.array([each.distance for each in regions]),
        **named_limits(state.run, faces if agree else None, points, agree, parts),
    }


def nothing_found(run: Run, method: str, threshold: float) -> dict[str, Any]:
    """The fields of a result whose search found no edge of failure, which is warned of."""
    medians = run.space.from_normal(np.zeros((1, int(run.space.random.sum()))))
    fails = not run.values(medians)[0] <= threshold
    run.note(
        f"No design point was found, so the probability is not known; at the inputs' medians the "
        f"model {'fails' if fails else 'does not fail'}. The output may be flat, or never cross "
        f"the threshold of {threshold:g}. Use an output that rises smoothly towards failure, raise "
        "step, or use SubsetSimulation.",
        warning=True,
    )
    return {"method": method, "threshold": threshold, "value": float(fails), "lower": 0, "upper": 1}
