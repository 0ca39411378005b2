"""Line sampling."""

import numpy as np
import scipy
from pydantic import Field

from uqgrid._core.arrays import Floats, Ints
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._crossings import crossings
from uqgrid.analyses.rare._design_results import LineSamplingResult, design_fields, nothing_found
from uqgrid.analyses.rare._estimator import FailureEdge, FailureEstimator
from uqgrid.analyses.rare._guide import near_faces
from uqgrid.analyses.rare._limit_state import LimitState, search_cost
from uqgrid.analyses.rare._regions import FailureRegion, RegionSearch
from uqgrid.analyses.rare._running_estimate import skewed_radii

# The direction need not be exact: an error in it adds variance, and no bias.
_ITERATIONS, _DIRECTION = 12, 0.1
# How far past the design point a line is followed, and the step at which its crossing is found.
_REACH, _TOLERANCE, _STEPS = 4.0, 0.03, 14
# The relative error that is put down to that.
_NUMERICAL = 1e-3
_FEWEST_LINES, _SEARCH_LINES = 4, 24
# The lines that are checked for further crossings, at these depths past the first.
_CHECKED, _AROUND = 6, np.array([-1.0, 0.7])
# With fewer effective lines, or a smaller share of them, intervals cover too seldom.
_FEW, _FEW_SHARE = 10, 0.25


class LineSampling(FailureEstimator):
    """A failure probability with its error from a few hundred evaluations (Koutsourelakis et al.).

    It finds the direction of failure as `FORM` does, and draws lines parallel to it. Each line
    takes about three evaluations to find where it fails, and the probability beyond that point is
    known exactly. The inputs may have any distributions and correlation. It suits a smooth model
    with one way to fail; `SubsetSimulation` needs neither, at a higher cost.

    Args:
        lines: How many. The error falls with their square root.
        threshold: An output above it is a failure.
        step: That of finite differences, in standard deviations, unless the model has a
            `Model.gradient`. Raise it for an output that is noisy, or rounded to a few digits.
    """

    lines: int = Field(default=100, ge=_FEWEST_LINES, kw_only=False)
    threshold: float = Field(default=0.0, allow_inf_nan=False, kw_only=False)
    step: float = Field(default=1e-3, gt=0, le=1)

    def expected_workload(self, run: Run) -> Workload:
        return Workload(
            evaluations=search_cost(run) + 3 * self.lines,
            memory=24 * self.lines * (run.space.size + 4),
            setting=f"lines = {self.lines:,}",
            cheaper="FORM gives an approximation from a few tens of evaluations.",
        )

    def estimate_failure(self, run: Run) -> LineSamplingResult:
        return self._estimate(run, self.lines)[0]

    def estimate_edge(self, run: Run) -> tuple[LineSamplingResult, FailureEdge | None]:
        return self._estimate(run, min(self.lines, _SEARCH_LINES))

    def _estimate(self, run: Run, lines: int) -> tuple[LineSamplingResult, FailureEdge | None]:
        state, (faces, agree) = (
            LimitState(run, self.threshold, self.step),
            near_faces(run, self.threshold),
        )
        search = RegionSearch(state, _ITERATIONS, _DIRECTION).run(faces if agree else None)
        if not (regions := search.regions):
            return LineSamplingResult(**nothing_found(run, "line sampling", self.threshold)), None
        if signs := search.warning:
            run.note(
                f"{signs} Lines were drawn towards each that was found. Any other is missing from "
                "the probability and its interval; check with SubsetSimulation.",
                warning=True,
            )
        # The square root gives the lesser regions enough lines to show their variance.
        wanted = np.sqrt([max(each.chance, 1e-300) for each in regions])
        ends = np.rint(lines * wanted.cumsum() / wanted.sum()).astype(int)
        counts = np.maximum(np.diff(ends, prepend=0), _FEWEST_LINES)
        depths = [_follow(state, regions, index, count) for index, count in enumerate(counts)]
        chances = [scipy.special.ndtr(-each) for each in depths]
        parts = np.array([each.mean() for each in chances])
        value = min(float(parts.sum()), 1.0)
        terms = np.concatenate(
            [((p - p.mean()) / (value or 1)) ** 2 / (len(p) * (len(p) - 1)) for p in chances]
        )
        variance = float(terms.sum()) + _NUMERICAL**2
        below, above = skewed_radii(variance, float(terms @ terms))
        effective = 1 / (variance + 1 / counts.sum())
        if (
            not value
            or effective < min(_FEW, lines / 2)
            or effective < _FEW_SHARE * min(lines, 100)
        ):
            run.note(
                "A few lines carry most of the probability, so the edge of failure is far from "
                "flat, and the interval is often too low. Raise lines, or use SubsetSimulation.",
                warning=True,
            )
        result = LineSamplingResult(
            method="line sampling",
            threshold=self.threshold,
            value=value,
            std_error=value * np.sqrt(variance),
            lower=max(value * (1 - below), 0.0),
            upper=min(value * (1 + above) if value else regions[0].chance, 1.0),
            crossings=np.concatenate(depths),
            **design_fields(state, regions, parts, faces, agree),
        )
        return result, search.edge()


def _follow(state: LimitState, regions: list[FailureRegion], index: int, count: int) -> Floats:
    """The depths at which some lines towards a region fail.

    Each region keeps the part of space that lies further past its plane than past any other's, so
    no failure counts twice.
    """
    region = regions[index]
    z = state.run.rng("lines", index).standard_normal((count, state.size))
    z -= np.outer(z @ region.unit, region.unit)
    first = np.full(count, min(region.distance, 0) - _REACH)
    for other in (other for other in regions if other is not region):
        border = z @ other.unit + region.distance - other.distance
        first = np.maximum(first, border / (1 - other.unit @ region.unit))
    start = np.maximum(first, region.distance)

    def excess(lines: Ints, depth: Floats) -> Floats:
        return state(z[lines] + np.outer(depth, region.unit))

    limits = first, np.maximum(start, 0) + _REACH
    depths = crossings(excess, start, np.full(count, region.slope), limits, _TOLERANCE, _STEPS)
    depths = np.maximum(depths, first)

    some = np.flatnonzero(np.isfinite(depths))[: _CHECKED if index == 0 else 0]
    lines, offsets = some.repeat(len(_AROUND)), np.tile(_AROUND, len(some))
    inside = depths[lines] + offsets > first[lines]
    lines, offsets = lines[inside], offsets[inside]
    if lines.size and ((excess(lines, depths[lines] + offsets) <= 0) != (offsets < 0)).any():
        state.run.note(
            "Some lines cross the edge of failure more than once, a sign of more than one failure "
            "region. Each was taken to cross it once; check with SubsetSimulation.",
            warning=True,
        )
    return depths
