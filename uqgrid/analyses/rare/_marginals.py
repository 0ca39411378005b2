"""The random inputs as tables of their values against their normal scores.

The tables only steer a sampler, so their small errors bias nothing.
"""

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.inputs import InputSpace

_STEP = 0.25
_SCORES = np.arange(-12, 12 + _STEP, _STEP)
# The scores out to which `covering` allows for the tails.
_COVERED = 6


class Marginals:
    """Arrays have a column per random component, unless they are said to have all columns.

    Attributes:
        mean: The mean of all columns.
        least, most: The ends of each component's values.
        skew: How far each mean lies above the value at a score of 0.
    """

    def __init__(self, space: InputSpace) -> None:
        table = np.empty((len(_SCORES), space.size))
        for name, item in space.inputs.items():
            scores = _SCORES[:, None] if item.is_random else np.zeros((1, 1))
            with np.errstate(over="ignore"):
                values = item.quantiles_at_scores(np.repeat(scores, item.size or 1, axis=1))
            table[:, space.columns[name]] = np.clip(values, -1e100, 1e100)
        kernel = np.exp(-((_SCORES[:, None] - _SCORES) ** 2) / 2)
        # A heavy tail may have no mean, and the bulk is what matters here.
        kernel *= np.abs(_SCORES[:, None] - _SCORES) <= 4
        kernel /= kernel.sum(axis=1, keepdims=True)
        middle, self._random = len(_SCORES) // 2, space.random
        self.mean = table[middle] + kernel[middle] @ (table - table[middle])
        self._table = table = np.ascontiguousarray(table[:, space.random])
        self.least, self.most = table.min(axis=0), table.max(axis=0)
        # An input that moves in steps has no slope to follow. Its mean around each score has one.
        stepped = (np.diff(table[np.abs(_SCORES) <= 4], axis=0) == 0).any(axis=0)
        self._smooth = np.where(stepped, table[middle] + kernel @ (table - table[middle]), table)
        self._slopes = np.gradient(self._smooth, _STEP, axis=0)
        self.skew = self.mean[space.random] - self._smooth[middle]

    def covering(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation, for all columns, of normals whose tails are as wide."""
        rows = (np.abs(_SCORES) >= 1) & (np.abs(_SCORES) <= _COVERED)
        std = np.zeros(len(self.mean))
        rise = np.abs((self._table[rows] - self.mean[self._random]) / _SCORES[rows, None])
        std[self._random] = np.where(
            rise.any(axis=0), rise.max(axis=0), (self.most - self.least) / 12
        )
        return self.mean, std

    def values(self, scores: Floats) -> Floats:
        return self._look_up(scores, self._table)[0]

    def score_of(self, columns: Ints, values: Floats) -> Floats:
        """About the score at which each of some components reaches a value."""
        below = np.count_nonzero(self._table[:, columns] < values, axis=0)
        return np.asarray(_SCORES[0] + _STEP * (below - 0.5))

    def smooth(self, scores: Floats) -> list[Floats]:
        """The values with their steps smoothed, and the slopes of those."""
        return self._look_up(scores, self._smooth, self._slopes)

    def _look_up(self, scores: Floats, *tables: Floats) -> list[Floats]:
        width, place = self._table.shape[1], (scores - _SCORES[0]) / _STEP
        row = np.clip(place, 0, len(_SCORES) - 2).astype(np.intp)
        place -= row
        row *= width
        row += np.arange(width)
        found = []
        for table in tables:
            below = table.take(row)
            found.append(below + place * (table.take(row + width) - below))
        return found
