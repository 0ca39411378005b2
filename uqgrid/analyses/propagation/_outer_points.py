"""The points of a double loop's outer loop, as shares of the box of imprecise parameters."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.analyses._sampling import task_size
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation._extremes import extreme_parameters

TASK_ROWS = 2**18
# Points are sought that are extreme at the output's quantiles with these normal scores.
_SCORES = (0.0, 3.0, -3.0, 1.0, -1.0)
_SCREENING_ROWS = 32, 512
# About the evaluations per component that the search of a slice takes, and the most slices.
_SEARCH_COST, _MOST_SLICES = 200, 8

# Takes points and a number of inner samples, and gives first a row of outputs for each point.
Outputs = Callable[[Run, Floats, int], tuple[Floats, int]]


def outer_points(run: Run, outputs: Outputs, outer: int, inner: int) -> Floats:
    """The corners, or those likely to be extreme, and then the centre and the interior."""
    count, rng = len(run.space.parameters.labels), run.rng("outer")
    if not count:
        return np.empty((1, 0))
    if count < outer.bit_length():
        corners = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    else:
        guided = _guided(run, outputs, outer, inner)
        spare = max(outer - len(guided), 0) // 2
        corners = np.vstack([guided, rng.integers(2, size=(spare, count))])
    rest = max(outer - len(corners) - 1, 0)
    interior = scipy.stats.qmc.LatinHypercube(count, rng=rng).random(rest)
    return np.vstack([corners, np.full(count, 0.5), interior])[:outer]


def _guided(run: Run, outputs: Outputs, outer: int, inner: int) -> Floats:
    """The points that slopes and searches lead to, the best first."""
    space, budget = run.space, outer * inner
    count, exact = len(space.parameters.labels), not space.random.any()
    rows = 1 if exact else min(int(np.clip(budget // (2 * count), *_SCREENING_ROWS)), inner)
    slices = min(budget // (_SEARCH_COST * int(space.imprecise.sum())), _MOST_SLICES)
    points = [*_screen(run, outputs, rows), np.zeros(count), np.ones(count)]
    if slices:
        points += [*extreme_parameters(run, 1 if exact else slices)]
    chosen = "a search of slices" if slices else "slopes alone, as the sample is too small for more"
    run.note(
        f"The {count:,} parameters have more corners than the outer loop has points, so these were "
        f"chosen by {chosen}. If that missed an extreme, the bounds are too narrow. Slicing gives "
        "outer bounds to compare with."
    )
    guided = _distinct(np.array(points))
    if len(guided) <= outer:
        return guided
    values = outputs(run, guided, rows)[0]
    ranks = (scipy.special.ndtr(_SCORES) * rows).astype(int)
    # A point at which the model fails widens both bounds.
    quantiles = np.sort(values)[:, ranks]
    best = np.array([quantiles.argmax(axis=0), quantiles.argmin(axis=0)]).T.ravel()
    return _distinct(np.vstack([guided[best], guided]))


def _screen(run: Run, outputs: Outputs, rows: int) -> Floats:
    """The corners that the slopes at the centre lead to, for several quantiles."""
    count = len(run.space.parameters.labels)
    block = task_size(count + 1, TASK_ROWS // rows)
    tasks = (range(start, min(start + block, count)) for start in range(-1, count, block))
    raised = run.map(partial(_raise, outputs=outputs, rows=rows), tasks)
    values = np.vstack([part["values"] for part in raised])
    centre = np.nan_to_num(values[0], nan=np.inf)
    with np.errstate(invalid="ignore"):
        slopes = np.nan_to_num(values[1:] - values[0], posinf=0, neginf=0)
    # A quantile moves as the samples near it do, so fit a line to slope against rank.
    z = scipy.special.ndtri(scipy.stats.rankdata(centre) / (rows + 1))
    z -= z.mean()
    mean, trend = slopes.mean(axis=1), slopes @ z / max(z @ z, 1e-9)
    rises = [mean + trend * score >= 0 for score in _SCORES]
    return np.array([corner for rise in rises for corner in (rise, ~rise)], float)


def _raise(run: Run, raised: range, outputs: Outputs, rows: int) -> dict[str, Floats]:
    """The outputs with one parameter at a time at its upper end; for -1, with none."""
    columns = np.arange(len(run.space.parameters.labels))
    shares = np.where(np.array(raised)[:, None] == columns, 1.0, 0.5)
    return {"values": outputs(run, shares, rows)[0]}


def _distinct(points: Floats) -> Floats:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
