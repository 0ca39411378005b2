"""A fitted Gaussian process, as plain arrays."""

from typing import Literal

import numpy as np
import scipy

from uqgrid._core.arrays import Array, Floats
from uqgrid._core.frozen import Frozen

Kernel = Literal["gaussian", "matern"]
# Points times training points worked on at once.
_BLOCK_ENTRIES = 2**17


class GaussianProcess(Frozen):
    """Predicts one output: a plane, plus a weighted bump at each training point.

    Points are in the scaled coordinates of the `Surrogate` that holds it, with a row each.

    Attributes:
        kernel: The shape of a bump: "gaussian", or "matern" (Matérn 5/2) for a rougher output.
        centres, weights: The training points, and the height of each one's bump.
        reach: Per coordinate, 1 over the distance within which the output changes.
        offset, trend: The plane.
        variance, noise: The process's variance, and the share of that which is taken for noise.
        error: The root mean square of the cross-validation errors, in the output's unit, where
            the inputs usually are, or near the threshold for which it was fitted.
        largest_error: The largest error at any training point, the far tails included.
        spread: The standard deviation of the output where the inputs usually are.
        unit: The output's.
    """

    kernel: Kernel = "gaussian"
    centres: Array
    weights: Array
    reach: Array
    offset: float
    trend: Array
    variance: float = 0.0
    noise: float = 0.0
    error: float = 0.0
    largest_error: float = 0.0
    spread: float = 0.0
    unit: str = ""

    def predict(self, points: Floats) -> Floats:
        found = self.offset + points @ self.trend
        for rows in self._blocks(len(points)):
            found[rows] += self.correlation(points[rows], self.centres) @ self.weights
        return found

    def slopes(self, points: Floats) -> Floats:
        found = np.empty(points.shape)
        for rows in self._blocks(len(points)):
            squares = self._squares(points[rows], self.centres)
            if self.kernel == "gaussian":
                pull = np.exp(-squares / 2) * self.weights
            else:
                distance = np.sqrt(5 * squares)
                pull = 5 / 3 * (1 + distance) * np.exp(-distance) * self.weights
            towards = pull @ self.centres - pull.sum(axis=1)[:, None] * points[rows]
            found[rows] = self.trend + towards * self.reach**2
        return found

    def correlation(self, first: Floats, second: Floats) -> Floats:
        """That of the output at each of the first points with it at each of the second."""
        squares = self._squares(first, second)
        if self.kernel == "gaussian":
            squares *= -0.5
            return np.exp(squares, out=squares)
        distance = np.sqrt(5 * squares)
        return (1 + distance + 5 / 3 * squares) * np.exp(-distance)

    def _squares(self, first: Floats, second: Floats) -> Floats:
        used = np.flatnonzero(self.reach)
        scaled = (points[:, used] * self.reach[used] for points in (first, second))
        return scipy.spatial.distance.cdist(*scaled, "sqeuclidean")

    def _blocks(self, count: int) -> list[slice]:
        step = max(_BLOCK_ENTRIES // len(self.centres), 1)
        return [slice(start, start + step) for start in range(0, count, step)]
