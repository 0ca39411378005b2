"""The values of the imprecise parameters at which the output's distribution is extreme.

Points are shares of the parameters' box. Two searches lead to them. Single slices are searched
first: that runs in batches, and each point of a slice belongs to some values of the parameters.
From the best of those, the mean and some quantiles of a small sample are then climbed.
"""

import hashlib
from collections.abc import Sequence

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.analyses._sampling import draw_levels
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import Boxes, GeneticAlgorithm, GradientSearch
from uqgrid.analyses.propagation._slices import Slices, SliceSearch
from uqgrid.inputs import InputSpace, between

# The quantiles that are climbed, by their normal scores. For 0 it is the mean.
_SCORES = np.array([0.0, 2.5, -2.5, 1.0, -1.0])
_FEWEST_ROWS, _MOST_ROWS = 32, 256
# About the evaluations per component that the search of a slice takes, and the most slices.
_SEARCH_COST, _MOST_SLICES = 200, 8
# The points at which each statistic is climbed along a model's own slopes, and at most.
_SLOPED_POINTS, _MOST_POINTS = 40, 200
# Long enough a step for a sample of an output that jumps.
_NUDGE = 0.02
# Short samples are evaluated together, up to this many rows.
_CALL_ROWS = 512


def extreme_parameters(run: Run, count: int) -> Floats:
    """Two points for each of ``count`` slices, the medians' first."""
    return _from_slices(run, SliceSearch.of(run, GeneticAlgorithm()), count)


def search_parameters(run: Run, task: tuple[Floats, int, int]) -> dict[str, Floats]:
    """The extreme points as ``shares``, the most telling first.

    The task holds points to start from, roughly the evaluations to spend, and the most samples.
    """
    design, budget, inner = task
    space, count = run.space, design.shape[1]
    search = SliceSearch.of(run, GeneticAlgorithm())
    if not space.random.any():
        return {"shares": _from_slices(run, search, 1)}
    slices = budget // (_SEARCH_COST * (1 if search.sloped else int(space.imprecise.sum())))
    sliced = _from_slices(run, search, min(slices, _MOST_SLICES)) if slices else design[:0]
    rows = int(
        np.clip(
            budget // (_SLOPED_POINTS * 20 if search.sloped else 8 * count),
            _FEWEST_ROWS,
            _MOST_ROWS,
        )
    )
    sample = _Sample(run, min(rows, inner))
    if not len(sample.levels):
        return {"shares": sliced}

    statistics = np.arange(len(sample.weights))
    boxes = Boxes(
        sample.statistics,
        np.zeros((len(statistics), count)),
        np.ones((len(statistics), count)),
        [run.rng("parameters", number) for number in statistics.tolist()],
        gradient=sample.slopes if search.sloped else None,
        nudge=_NUDGE,
    )
    starts = np.vstack([sliced, design[:_MOST_POINTS]])
    boxes.evaluate(statistics.repeat(len(starts)), np.tile(starts, (len(statistics), 1)))
    boxes.spent[:] = 0
    afforded = min(budget // (rows * len(statistics)), _MOST_POINTS)
    points = _SLOPED_POINTS if search.sloped else max(afforded, 16) + count
    GradientSearch(points).search_boxes(boxes)
    climbed = boxes.positions[::-1].swapaxes(0, 1).reshape(-1, count)
    # A point at which the model fails widens both bounds.
    return {
        "shares": np.vstack(
            [*sample.failures[:1], climbed[:2], sliced[:4], climbed[2:], sliced[4:]]
        )
    }


def outputs_at(run: Run, spaces: Sequence[InputSpace], levels: Floats) -> Floats:
    """A row of outputs for each of some precise spaces, all at the same levels."""
    values, step = np.empty((len(spaces), len(levels))), max(_CALL_ROWS // len(levels), 1)
    for start in range(0, len(spaces), step):
        x, *more = parts = [space.central(levels) for space in spaces[start : start + step]]
        if more:
            x = run.space.constant_rows(len(parts) * len(levels))
            x |= {name: np.concatenate([p[name] for p in parts]) for name in run.space.inputs}
        values[start : start + step] = run.values(x).reshape(len(parts), -1)
    return values


def space_at(space: InputSpace, shares: Floats) -> InputSpace:
    """The precise space at a point."""
    return space.at(between(space.parameters.lower, space.parameters.upper, shares))


def parameter_slopes(
    space: InputSpace, levels: Floats, point: Floats, slopes: dict[str, Floats]
) -> Floats:
    """An output's slopes in the parameters near a point, from those in the inputs at each level.

    This is the chain rule: a parameter moves its component, and that moves the output.
    """
    return _columns(space, slopes) * _effects(space, levels, point, _NUDGE)


class _Sample:
    """The output at fixed levels, as a function of the parameters. No point is evaluated twice.

    Attributes:
        weights: For each statistic, the weights of the sorted outputs.
        failures: The points at which an output was NaN.
    """

    def __init__(self, run: Run, rows: int) -> None:
        levels = next(draw_levels(run, rows, rows, "lhs"))
        self.levels = levels[~run.space.unbounded(levels)]
        z = scipy.special.ndtri((np.arange(len(self.levels)) + 0.5) / len(self.levels))
        # The mean plus a multiple of the spread follows a quantile, with far less noise.
        self.weights = 1 / max(len(z), 1) + np.outer(_SCORES, z) / max(z @ z, 1e-9)
        self.failures: list[Floats] = []
        self._run = run
        self._outputs: dict[bytes, Floats] = {}
        self._slopes: dict[bytes, Floats] = {}

    def statistics(self, which: Ints, points: Floats) -> Floats:
        keys = [_key(point) for point in points]
        fresh = {k: point for k, point in zip(keys, points, strict=True) if k not in self._outputs}
        new = list(fresh.items())
        for start in range(0, len(new), _MOST_POINTS):
            some = dict(new[start : start + _MOST_POINTS])
            spaces = [space_at(self._run.space, point) for point in some.values()]
            values = outputs_at(self._run, spaces, self.levels)
            self._outputs.update(zip(some, values, strict=True))
        self.failures += [point for key, point in new if np.isnan(self._outputs[key]).any()]
        ordered = np.sort([self._outputs[key] for key in keys])
        with np.errstate(invalid="ignore"):
            return np.asarray((self.weights[which] * ordered).sum(axis=1))

    def slopes(self, which: Ints, points: Floats) -> Floats:
        space, found = self._run.space, []
        for number, point in zip(which, points, strict=True):
            if (key := _key(point)) not in self._slopes:
                slopes = self._run.gradient(space_at(space, point).central(self.levels)) or {}
                rises = parameter_slopes(space, self.levels, point, slopes)
                self._slopes[key] = self.weights @ rises[np.argsort(self._outputs[key])]
            found.append(self._slopes[key][number])
        return np.array(found)


def _key(point: Floats) -> bytes:
    return hashlib.sha256(point.tobytes()).digest()


def _from_slices(run: Run, search: SliceSearch, count: int) -> Floats:
    """The points at which ``count`` slices are extreme, the medians' first."""
    space, centre = run.space, np.full(len(run.space.parameters.labels), 0.5)
    levels = np.array(next(draw_levels(run, count, count)))
    levels[0] = 0.5
    slices = Slices(np.arange(count), *space.slices(levels))
    if slices.unbounded.all():
        return np.empty((0, len(centre)))
    boxes = search.searched(run, slices[~slices.unbounded])
    effects = _effects(space, levels[~slices.unbounded], centre, 0.5)
    unit = boxes.positions[..., (space.imprecise.cumsum() - 1)[space.parameter_columns]]
    shares = np.where(effects > 0, unit, np.where(effects < 0, 1 - unit, np.nan))
    shares = shares[::-1].swapaxes(0, 1).reshape(-1, shares.shape[-1])
    # A parameter that does not move a slice, as a spread leaves the median, is tried at both ends.
    return np.vstack([np.nan_to_num(shares[:2], nan=1), np.nan_to_num(shares, nan=0)])


def _columns(space: InputSpace, x: dict[str, Floats]) -> Floats:
    """For each parameter, the column of its component."""
    return np.column_stack([x[name] for name in space.inputs])[:, space.parameter_columns]


def _effects(space: InputSpace, levels: Floats, point: Floats, step: float) -> Floats:
    """Per row of levels, how fast each parameter moves its own component near a point."""
    columns = space.parameter_columns
    effects, left = np.zeros((len(levels), len(columns))), np.arange(len(columns))
    while left.size:
        # One parameter of each component at a time.
        now = left[np.unique(columns[left], return_index=True)[1]]
        ends = np.clip(point + np.outer([-step, step], np.isin(np.arange(len(columns)), now)), 0, 1)
        low, high = (_columns(space, space_at(space, end).central(levels)) for end in ends)
        effects[:, now] = (high[:, now] - low[:, now]) / np.ptp(ends, axis=0)[now]
        left = np.setdiff1d(left, now)
    return effects
