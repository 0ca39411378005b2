"""Double-loop Monte Carlo: a CDF for each of many values of the imprecise parameters."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy
from pydantic import Field

from uqgrid._arrays import Array, Floats
from uqgrid._errors import InputError, listing
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._estimate import Estimate, mean_of
from uqgrid.analyses._monte_carlo import block_rows
from uqgrid.analyses._pbox import PBoxResult
from uqgrid.analyses._run import Run
from uqgrid.analyses._sampling import Sampler, draw_levels, task_size
from uqgrid.inputs import Interval
from uqgrid.inputs._input import between
from uqgrid.inputs._space import InputSpace

_TASK_ROWS = 2**18
# Short inner loops are evaluated together, up to this many rows.
_CALL_ROWS = 512
# The inner sample is cut into this many parts, whose areas scatter.
_PARTS = 16
# Corners are sought that are extreme at the output's quantiles with these normal scores.
_SCORES = (0.0, 3.0, -3.0, 1.0, -1.0)
_SCREENING_ROWS = 32, 512


class DoubleLoopResult(PBoxResult):
    """The envelope of an output's CDFs, one for each point of the outer loop.

    Attributes:
        lower, upper: The least and greatest of those CDFs' quantiles, in rising order.
        means: For each point, the bounds on its mean, which differ only if samples failed.
        part_areas: The areas that equal parts of the inner sample give.
    """

    means: Array
    part_areas: Array
    method: str = "Double loop"

    @property
    def area(self) -> Estimate:
        """The area between the two CDFs. Its error is the inner loop's."""
        value = float(self._widths.mean())
        if self.exact:
            return Estimate(value, 0)
        parts = mean_of(self.part_areas)
        radius = float(parts.interval.width) / 2
        return Estimate(value, parts.std_error, (value - radius, value + radius))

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

    The outer loop visits every corner of the parameters' box if it has room, and then the
    interior. If not, a short screening of each parameter picks the corners that matter most.

    Args:
        outer: How many values of the parameters.
        inner: How many samples for each.
        sampler, thresholds: As in `Slicing`.
    """

    outer: int = Field(default=100, ge=2, kw_only=False)
    inner: int = Field(default=1000, ge=1, kw_only=False)
    sampler: Sampler = "random"
    thresholds: tuple[float, ...] = ()

    def analyse(self, run: Run) -> DoubleLoopResult:
        space = run.space
        _check(run)
        exact = not space.random.any()
        inner = 1 if exact else self.inner
        shares = self._design(run, inner)
        block = task_size(len(shares), _TASK_ROWS // inner)
        tasks = (shares[start : start + block] for start in range(0, len(shares), block))
        run.expect(len(shares), "outer samples")
        lower, upper, means = np.full((2, inner), np.inf), np.full((2, inner), -np.inf), []
        for part in run.map(partial(self._envelope, inner=inner), tasks):
            lower, upper = np.minimum(lower, part["lower"]), np.maximum(upper, part["upper"])
            means.append(part["means"])
            run.advance(len(part["means"]))
        if unbounded := int(part["unbounded"]):
            run.note(
                f"{unbounded:,} of {inner:,} inner samples are unbounded in an input. They were "
                "not evaluated, and reach from -inf to inf. Give that input a support.",
                warning=True,
            )
        widths = Interval(lower[1], upper[1]).width
        return DoubleLoopResult(
            lower=lower[0],
            upper=upper[0],
            means=np.vstack(means),
            part_areas=np.array([part.mean() for part in _parts(widths)]),
            exact=exact,
            thresholds=self.thresholds,
        )

    def _design(self, run: Run, inner: int) -> Floats:
        """The outer points, as shares of the way from each parameter's lower end to its upper."""
        count, rng = len(run.space.parameters.labels), run.rng("outer")
        if not count:
            return np.empty((1, 0))
        if count < self.outer.bit_length():
            corners = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
        else:
            guided = np.vstack([self._screen(run, inner), np.zeros(count), np.ones(count)])
            guided = guided[np.sort(np.unique(guided, axis=0, return_index=True)[1])]
            spare = max(self.outer - len(guided), 0) // 2
            corners = np.vstack([guided, rng.integers(2, size=(spare, count))])
        rest = max(self.outer - len(corners) - 1, 0)
        interior = scipy.stats.qmc.LatinHypercube(count, rng=rng).random(rest)
        return np.vstack([corners, np.full(count, 0.5), interior])[: self.outer]

    def _screen(self, run: Run, inner: int) -> Floats:
        """The corners that the slopes at the centre lead to, for several quantiles."""
        count = len(run.space.parameters.labels)
        rows = min(int(np.clip(self.outer * inner // (2 * count), *_SCREENING_ROWS)), inner)
        block = task_size(count + 1, _TASK_ROWS // rows)
        tasks = (range(start, min(start + block, count)) for start in range(-1, count, block))
        values = np.vstack([p["values"] for p in run.map(partial(self._raise, rows=rows), tasks)])
        centre = np.nan_to_num(values[0], nan=np.inf)
        with np.errstate(invalid="ignore"):
            slopes = np.nan_to_num(values[1:] - values[0], posinf=0, neginf=0)
        # A quantile moves as the samples near it do, so fit a line to slope against rank.
        z = scipy.special.ndtri(scipy.stats.rankdata(centre) / (rows + 1))
        z -= z.mean()
        mean, trend = slopes.mean(axis=1), slopes @ z / max(z @ z, 1e-9)
        rises = [mean + trend * score >= 0 for score in _SCORES]
        return np.array([corner for rise in rises for corner in (rise, ~rise)], float)

    def _raise(self, run: Run, raised: range, rows: int) -> dict[str, Floats]:
        """The outputs with one parameter at a time at its upper end; for -1, with none."""
        columns = np.arange(len(run.space.parameters.labels))
        shares = np.where(np.array(raised)[:, None] == columns, 1.0, 0.5)
        return {"values": self._outputs(run, shares, rows)[0]}

    def _envelope(self, run: Run, shares: Floats, inner: int) -> dict[str, Any]:
        """The bounds on the sorted outputs: a row for the whole sample, and one part by part."""
        values, unbounded = self._outputs(run, shares, inner)
        found: dict[str, Any] = {"unbounded": unbounded}
        means = []
        for name, unknown, outermost in (("lower", -np.inf, np.min), ("upper", np.inf, np.max)):
            ends = np.where(np.isnan(values), unknown, values)
            by_part = np.hstack([np.sort(part) for part in _parts(ends)])
            found[name] = np.array([outermost(rows, axis=0) for rows in (np.sort(ends), by_part)])
            with np.errstate(invalid="ignore"):
                mean = ends.mean(axis=1)
            means.append(np.where(np.isnan(mean), unknown, mean))
        return {**found, "means": np.transpose(means)}

    def _outputs(self, run: Run, shares: Floats, inner: int) -> tuple[Floats, int]:
        """A row of outputs per outer point, and the number of samples left NaN as unbounded."""
        _, lower, upper = run.space.parameters
        spaces = [run.space.at(theta) for theta in between(lower, upper, shares)]
        values, step = np.full((len(spaces), inner), np.nan), max(_CALL_ROWS // inner, 1)
        done = unbounded = 0
        for levels in draw_levels(run, inner, block_rows(run), self.sampler):
            bounded = np.flatnonzero(~run.space.unbounded(levels))
            for start in range(0, len(spaces) if bounded.size else 0, step):
                x = _stacked(spaces[start : start + step], levels[bounded])
                values[start : start + step, done + bounded] = run.values(x).reshape(
                    -1, len(bounded)
                )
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


def _stacked(spaces: Sequence[InputSpace], levels: Floats) -> dict[str, Floats]:
    """The samples of several spaces, one after another."""
    parts = [space.central(levels) for space in spaces]
    if len(parts) == 1:
        return parts[0]
    x = spaces[0]._constant_rows(len(parts) * len(levels))
    return x | {name: np.concatenate([part[name] for part in parts]) for name in spaces[0].inputs}
