"""Boxes of input values, and the extremes of a function that have been seen in each."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints

# Rows times columns given to the function at once. Larger arrays are no quicker.
_CALL_ENTRIES = 2**18
# A model of many inputs still needs this many rows to spread its overhead.
_CALL_ROWS = 256
# The share of a box's range below which two values count as equal.
NOISE = 1e-10
_HUGE = 1e300


@dataclass
class Walkers:
    """Points that each seek the minimum (``sign`` -1) or maximum (+1) in their box.

    Attributes:
        unit: Positions, from 0 at the box's lower corner to 1 at its upper one.
        score: ``sign`` times the function's value, so that more is always better.
    """

    box: Ints
    sign: Floats
    unit: Floats
    score: Floats

    def __getitem__(self, chosen: Ints | Bools) -> "Walkers":
        return Walkers(self.box[chosen], self.sign[chosen], self.unit[chosen], self.score[chosen])

    def __len__(self) -> int:
        return len(self.box)


class Boxes:
    """Many boxes searched together, so that one call of the function serves them all.

    Every evaluation counts towards both extremes of its box, whichever it was made for. A box's
    search uses only its own random numbers and values, so it is the same in any company.

    Args:
        function: Takes each row's box and the rows, and returns a value per row.
        lower, upper: The corners, a row per box.
        rngs: A random generator per box.

    Attributes:
        extremes: The least (row 0) and greatest (row 1) value seen in each box.
        positions: Where those were seen, in unit coordinates.
        failed: The boxes in which the function gave NaN.
        unsettled: The axes along which the function was seen both to rise and to fall.
        peaks: The local optima that a search has passed on its way, if it keeps any.
    """

    def __init__(
        self,
        function: Callable[[Ints, Floats], Floats],
        lower: Floats,
        upper: Floats,
        rngs: list[np.random.Generator],
    ) -> None:
        self._function, self.lower, self.upper, self.rngs = function, lower, upper, rngs
        self.count, self.dimension = lower.shape
        self.wide = lower < upper
        self.width = np.subtract(upper, lower, out=np.zeros(lower.shape), where=self.wide)
        self.extremes = np.tile([[np.inf], [-np.inf]], self.count)
        self.positions = np.full((2, self.count, self.dimension), 0.5)
        self.failed = np.zeros(self.count, bool)
        self.unsettled = np.zeros(lower.shape, bool)
        self.peaks: Walkers | None = None
        self._step = max(_CALL_ENTRIES // max(self.dimension, 1), _CALL_ROWS)

    def points(self, box: Ints, unit: Floats) -> Floats:
        """Unit coordinates as input values."""
        return _place(self.lower[box], self.upper[box], self.width[box], unit)

    def units(self, box: Ints, points: Floats) -> Floats:
        """The unit coordinates that are nearest to some input values."""
        wide = self.wide[box]
        offset = np.subtract(points, self.lower[box], out=np.zeros(points.shape), where=wide)
        return np.clip(np.divide(offset, self.width[box], out=offset, where=wide), 0, 1)

    def apply(self, search: Callable[["Boxes"], None], chosen: Bools) -> None:
        """Run a search on the chosen boxes only, from what is known of them."""
        if not (rows := np.flatnonzero(chosen)).size:
            return
        part = self._part(rows)
        part.extremes, part.positions = self.extremes[:, rows], self.positions[:, rows]
        part.unsettled = self.unsettled[rows]
        search(part)
        self.extremes[:, rows], self.positions[:, rows] = part.extremes, part.positions
        self.unsettled[rows] = part.unsettled
        self.failed[rows] |= part.failed
        if part.peaks is not None:
            self.peaks = replace(part.peaks, box=rows[part.peaks.box])

    def repeat(self, search: Callable[["Boxes"], None], rows: Ints) -> Floats:
        """Search some boxes as if nothing were known of them, and keep the outer extremes.

        Returns by what share of each one's range the new extremes differ from the old.
        """
        part = self._part(rows)
        search(part)
        old, new = scores(1, self.extremes[:, rows]), scores(1, part.extremes)
        both = np.tile(rows, 2)
        self._record(both, part.extremes.ravel(), part.best().unit.__getitem__)
        self.unsettled[rows] |= part.unsettled
        self.failed[rows] |= part.failed
        return np.abs(self.gains(rows, new, old)).sum(axis=0) * NOISE

    def _part(self, rows: Ints) -> "Boxes":
        return Boxes(
            lambda box, points: self._function(rows[box], points),
            self.lower[rows],
            self.upper[rows],
            [self.rngs[row] for row in rows],
        )

    def evaluate(self, box: Ints, unit: Floats) -> Floats:
        """The function's values at some points."""
        values = np.empty(len(box))
        for start in range(0, len(box), self._step):
            rows = slice(start, start + self._step)
            values[rows] = self._function(box[rows], self.points(box[rows], unit[rows]))
        self._record(box, values, lambda rows: unit[rows])
        return values

    def probe(self, box: Ints, unit: Floats, origin: Ints, axis: Ints, to: Floats) -> Floats:
        """The values at the points ``unit[origin]``, each with one coordinate moved."""
        columns = np.ascontiguousarray(self.points(box, unit).T)
        box = box[origin]
        at = box, axis
        moved = _place(self.lower[at], self.upper[at], self.width[at], to)
        values = np.empty(len(box))
        for start in range(0, len(box), self._step):
            rows = slice(start, start + self._step)
            points = columns.take(origin[rows], axis=1)
            points[axis[rows], np.arange(points.shape[1])] = moved[rows]
            values[rows] = self._function(box[rows], points.T)

        def positions(rows: Ints) -> Floats:
            found = unit[origin[rows]]
            found[np.arange(len(rows)), axis[rows]] = to[rows]
            return found

        self._record(box, values, positions)
        return values

    def _record(self, box: Ints, values: Floats, positions: Callable[[Ints], Floats]) -> None:
        self.failed[box[np.isnan(values)]] = True
        before = self.extremes.copy()
        np.fmin.at(self.extremes[0], box, values)
        np.fmax.at(self.extremes[1], box, values)
        noise = self.noise()
        for side, sign in enumerate((-1, 1)):
            level = sign * self.extremes[side] - noise
            level[level < sign * before[side]] = np.nan
            rows = np.flatnonzero(sign * values >= level[box])
            improved, firsts = np.unique(box[rows], return_index=True)
            self.positions[side, improved] = positions(rows[firsts])

    def noise(self) -> Floats:
        """Per box, the difference in value that is put down to rounding.

        A model's last digits may depend on its batch. Searches ignore such differences, so that
        they take the same path however the work is split.
        """
        least, most = np.where(np.isfinite(self.extremes), self.extremes, 0)
        return NOISE * np.abs(most - least) + 1e-14 * np.abs(most) + 1e-300

    def gains(self, box: Ints, score: Floats, old: Floats) -> Floats:
        """How far ``score`` is above ``old``, in whole multiples of the noise."""
        with np.errstate(over="ignore"):
            return np.rint(np.clip((score - old) / self.noise()[box], -1e15, 1e15))

    def best(self) -> Walkers:
        """A walker at each extreme: first all minima, then all maxima."""
        sign = np.repeat([-1.0, 1.0], self.count)
        unit = self.positions.reshape(2 * self.count, self.dimension).copy()
        return Walkers(
            np.tile(np.arange(self.count), 2), sign, unit, scores(sign, self.extremes.ravel())
        )

    def random(self, count: int) -> Floats:
        """``count`` uniform points in each box, as boxes by points by coordinates."""
        return np.array([rng.random((count, self.dimension)) for rng in self.rngs])


def scores(sign: Floats | float, values: Floats) -> Floats:
    """Signed values that can be subtracted: finite, and worst where the function failed."""
    return np.fmin(np.fmax(sign * values, -_HUGE), _HUGE)


def _place(lower: Floats, upper: Floats, width: Floats, unit: Floats) -> Floats:
    return np.where(unit < 1, lower + unit * width, upper)
