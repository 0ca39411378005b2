"""Proven bounds on a weighted sum of hinges, ``max(affine function, 0)``, over boxes.

The sum is convex. Each hinge lies below its chord over its own range, and above its argument times
any weight from 0 to 1. Either makes the sum linear, and a linear function has its extremes at
corners of the box. Boxes are columns.
"""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints

_STEPS = 40
# Of a hinge's range: the width over which its kink is rounded in the first and the last step.
_ROUNDING = 1.0, 0.02
_BLOCK_ENTRIES = 2**20
# A plain bound on a range stands if the exact one cannot be smaller by this share.
_CLOSE = 0.01


class Hinges:
    """The arguments ``centre + rows @ response @ step``, for steps within ``radius`` of 0.

    Args:
        rows: Sparse, hinges by quantities.
        lines: Per hinge, the quantity that mostly makes up its argument.
        response, size: Quantities by inputs, and its absolute values.

    Attributes:
        least, most: The range of each hinge's value.
    """

    def __init__(
        self,
        centre: Floats,
        rows: "scipy.sparse.csr_matrix",
        lines: Ints,
        response: Floats,
        size: Floats,
        radius: Floats,
    ) -> None:
        self._centre, self._rows, self._radius = centre, rows, radius
        self._response, self._size = response, size
        self._reach = self._ranges(lines)
        self.least = np.maximum(centre - self._reach, 0)
        self.most = np.maximum(centre + self._reach, 0)

    def _ranges(self, lines: Ints) -> Floats:
        """How far each argument can move, exactly where that decides anything."""
        rows, moves = self._rows, self._size @ self._radius
        reach, own = abs(rows) @ moves, moves[lines]
        loose = (np.abs(self._centre) < reach) & (2 * (reach - own) > _CLOSE * reach)
        chosen = np.flatnonzero(loose.any(axis=1))
        step = _BLOCK_ENTRIES // max(len(self._radius), 1)
        for start in range(0, len(chosen), step):
            block = chosen[start : start + step]
            exact = np.abs(rows[block] @ self._response) @ self._radius
            reach[block] = np.where(loose[block], exact, reach[block])
        return np.asarray(reach)

    def _slopes(self, rows: "scipy.sparse.csr_matrix", weights: Floats) -> Floats:
        """The change of a weighted sum of arguments from the centre to each face of the box."""
        return np.asarray(self._response.T @ (rows.T @ weights) * self._radius)

    def greatest(self, weights: Floats) -> Floats:
        """A value that the sum does not pass in each box."""
        span = 2 * self._reach
        chords = np.divide(self.most - self.least, span, out=np.zeros(span.shape), where=span > 0)
        at_centre = (weights * (self.most + self.least)).sum(axis=0) / 2
        linear = at_centre + np.abs(self._slopes(self._rows, weights * chords)).sum(axis=0)
        return np.minimum(linear, (weights * self.most).sum(axis=0))

    def smallest(self, weights: Floats) -> Floats:
        """A value that the sum does not fall below in each box.

        The best weights on the arguments are the hinges' slopes at the minimum. Accelerated
        gradient steps on rounded hinges approach it, and each step's slopes give a valid bound.
        """
        sure, best = weights * (self.least > 0), (weights * self.least).sum(axis=0)
        steady, value = self._slopes(self._rows, sure), (sure * self._centre).sum(axis=0)
        open_ = weights * ((self.most > 0) & (self.least == 0))
        chosen = np.flatnonzero(open_.any(axis=1))
        rows, centre, open_ = self._rows[chosen], self._centre[chosen], open_[chosen]
        per_reach = 0.5 / np.maximum(self._reach[chosen], 1e-100)
        curvature = np.maximum(self._size.T @ (abs(rows).T @ open_) * self._radius, 1e-100)
        point = ahead = np.zeros(steady.shape)
        for step, rounding in enumerate(np.geomspace(*_ROUNDING, _STEPS if chosen.size else 1)):
            on = rows @ (self._response @ (ahead * self._radius)) + centre
            on *= per_reach / rounding
            on = np.clip(on + 0.5, 0, 1, out=on) * open_
            slopes = steady + self._slopes(rows, on)
            bound = value + (on * centre).sum(axis=0) - np.abs(slopes).sum(axis=0)
            best = np.maximum(best, bound)
            last, point = point, np.clip(ahead - 2 * rounding * slopes / curvature, -1, 1)
            ahead = point + step / (step + 3) * (point - last)
        return np.asarray(best)
