"""Double-loop Monte Carlo: a CDF for each of many values of the imprecise parameters."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Array, Floats
from uqgrid._core.errors import InputError, listing
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._estimate import mean_of
from uqgrid.analyses._sampling import Sampler, draw_levels, task_size
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation._monte_carlo import block_rows
from uqgrid.analyses.propagation._outer_points import outer_points
from uqgrid.analyses.propagation._parameter_search import outputs_at, space_at
from uqgrid.analyses.propagation._pbox_result import QUANTILES, PBoxResult, statistic_names
from uqgrid.analyses.propagation._search_notes import report_unseen_tails
from uqgrid.inputs import Estimate, Interval, between

_TASK_ROWS = 2**18
# The inner sample is cut into this many parts, whose areas scatter.
_PARTS = 16


class DoubleLoopResult(PBoxResult):
    """The envelope of an output's CDFs, one for each point of the outer loop.

    Attributes:
        lower, upper: The least and greatest of those CDFs' quantiles, in rising order.
        means: For each point, the bounds on its mean, which differ only if samples failed.
        reached: For the least and the greatest of each statistic, the parameters that gave it.
        part_areas: The areas that equal parts of the inner sample give.
    """

    means: Array
    part_areas: Array
    method: str = "Double loop"

    @property
    def area(self) -> Estimate:
        """The area between the two CDFs. Its error is the inner loop's.

        An envelope of noisy CDFs is too wide, which the interval's lower end allows for.
        """
        value = float(self._widths.mean())
        if self.exact:
            return Estimate(value, 0)
        parts = mean_of(self.part_areas)
        radius = float(parts.interval.width) / 2
        # That bias falls at least as the root of the sample size, and the parts show it.
        bias = max(parts - value, 0) / max(np.sqrt(len(self.part_areas)) - 1, 1)
        return Estimate(value, parts.std_error, (value - bias - radius, value + radius))

    def mean(self) -> Interval:
        """The range of the CDFs' means. It can be narrower than their envelope would allow."""
        return Interval(self.means[:, 0].min(), self.means[:, 1].max())

    @property
    def _cdfs_per_side(self) -> int:
        return len(self.means)

    @property
    def _sample(self) -> str:
        return f"{len(self.means):,} outer by {len(self.lower):,} inner samples"


class DoubleLoop(Analysis):
    """Bounds the output's distribution over the members of the inputs' families.

    The outer loop fixes the interval parameters and intervals, and the inner loop samples what is
    then random, with the same draws each time. The bounds lie inside those of `Slicing`, which
    assumes no family.

    A search finds the parameters at which the output's mean and quantiles are extreme. The outer
    loop visits those, every corner of the parameters' box if it has room, and then the interior.

    Args:
        outer: How many values of the parameters.
        inner: How many samples for each.
        sampler, thresholds: As in `Slicing`.
    """

    outer: int = Field(default=100, ge=2, kw_only=False)
    inner: int = Field(default=1000, ge=1, kw_only=False)
    sampler: Sampler = "random"
    thresholds: tuple[float, ...] = ()

    def expected_workload(self, run: Run) -> Workload:
        space = run.space
        inner = self.inner if space.random.any() else 1
        # The search for the outer points takes about half as much again as the loop.
        loop = self.outer * inner * 1.5 if space.imprecise.any() else inner
        return Workload(
            evaluations=loop,
            memory=8 * (6 * inner + self.outer * len(space.parameters.labels)),
            setting=f"outer = {self.outer:,} with inner = {self.inner:,}",
        )

    def analyse(self, run: Run) -> DoubleLoopResult:
        space = run.space
        _check(run)
        exact = not space.random.any()
        inner = 1 if exact else self.inner
        shares = outer_points(run, self.outer, inner)
        block = task_size(len(shares), _TASK_ROWS // inner)
        tasks = (shares[start : start + block] for start in range(0, len(shares), block))
        run.expect(len(shares), "outer samples")
        lower, upper, figures = np.full((2, inner), np.inf), np.full((2, inner), -np.inf), []
        for part in run.map(partial(self._envelope, inner=inner), tasks):
            lower, upper = np.minimum(lower, part["lower"]), np.maximum(upper, part["upper"])
            figures.append(part["statistics"])
            run.advance(part["statistics"].shape[1])
        if unbounded := int(part["unbounded"]):
            run.note(
                f"{unbounded:,} of {inner:,} inner samples are unbounded in an input. They were "
                "not evaluated, and reach from -inf to inf. Give that input a support.",
                warning=True,
            )
        else:
            report_unseen_tails(run)
        widths = Interval(lower[1], upper[1]).width
        statistics = np.hstack(figures)
        return DoubleLoopResult(
            lower=lower[0],
            upper=upper[0],
            means=statistics[..., 0].T,
            reached=self._reached(run, shares, statistics),
            part_areas=np.array([part.mean() for part in _parts(widths)]),
            exact=exact,
            thresholds=self.thresholds,
        )

    def _reached(self, run: Run, shares: Floats, statistics: Floats) -> dict[str, dict[str, float]]:
        labels, lower, upper = run.space.parameters
        names = statistic_names(run.output or "output", self.thresholds) if labels else []
        best = {"least": statistics[0].argmin(axis=0), "greatest": statistics[1].argmax(axis=0)}
        theta = between(lower, upper, shares)
        return {
            f"{end} {name}": dict(zip(labels, theta[rows[column]].tolist(), strict=True))
            for column, name in enumerate(names)
            for end, rows in best.items()
        }

    def _envelope(self, run: Run, shares: Floats, inner: int) -> dict[str, Any]:
        """The bounds on the sorted outputs: a row for the whole sample, and one part by part.

        ``statistics`` are those that the summary bounds, as ends by points by statistics.
        """
        values, unbounded = self._outputs(run, shares, inner)
        found: dict[str, Any] = {"unbounded": unbounded}
        statistics = []
        for name, unknown, outermost in (("lower", -np.inf, np.min), ("upper", np.inf, np.max)):
            ends = np.where(np.isnan(values), unknown, values)
            by_part = np.hstack([np.sort(part) for part in _parts(ends)])
            found[name] = np.array([outermost(rows, axis=0) for rows in (np.sort(ends), by_part)])
            with np.errstate(invalid="ignore"):
                mean = ends.mean(axis=1)
            quantiles = np.quantile(ends, QUANTILES, axis=1, method="inverted_cdf")
            chances = [(ends > threshold).mean(axis=1) for threshold in self.thresholds]
            mean = np.where(np.isnan(mean), unknown, mean)
            statistics.append(np.column_stack([mean, *quantiles, *chances]))
        return {**found, "statistics": np.array(statistics)}

    def _outputs(self, run: Run, shares: Floats, inner: int) -> tuple[Floats, int]:
        """A row of outputs per outer point, and the number of samples left NaN as unbounded."""
        spaces = [space_at(run.space, point) for point in shares]
        values = np.full((len(spaces), inner), np.nan)
        done = unbounded = 0
        for levels in draw_levels(run, inner, block_rows(run), self.sampler):
            if (bounded := np.flatnonzero(~run.space.unbounded(levels))).size:
                values[:, done + bounded] = outputs_at(run, spaces, levels[bounded])
            done, unbounded = done + len(levels), unbounded + len(levels) - len(bounded)
        return values, unbounded


def _check(run: Run) -> None:
    space = run.space
    if not space.inputs and not space.constants:
        raise InputError("DoubleLoop has no inputs to sample. Give the study some.")
    labels, lower, upper = space.parameters
    if endless := [labels[index] for index in np.flatnonzero(np.isinf(upper - lower))]:
        raise InputError(
            f"DoubleLoop cannot visit the ends of {listing(endless)}, as they are unbounded. "
            "Give finite bounds."
        )
    if free := space.distribution_free:
        run.note(
            f"No family is given for {listing(free)}, so the outer loop moved between the two "
            "bounding CDFs. Unless the model is monotone there, other shapes give wider bounds: "
            "Slicing covers those."
        )


def _parts(values: Floats) -> list[Floats]:
    return np.array_split(values, max(min(_PARTS, values.shape[-1] // 2), 1), axis=-1)
