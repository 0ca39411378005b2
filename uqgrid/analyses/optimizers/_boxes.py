"""Boxes of input values, and the extremes of a function that have been seen in each."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, TypeVar

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import InputError
from uqgrid.analyses.optimizers._differences import call_rows, differences

# The share of a box's range below which two values count as equal.
NOISE = 1e-10
# A step short enough to give a slope, as a share of the box's width.
NUDGE = 1e-4
SIGNS = np.array([[-1.0], [1.0]])
_HUGE = 1e300
# What a search learns of each box, by the axis along which the boxes lie.
_FINDINGS = {
    "extremes": 1,
    "positions": 1,
    "peaks": 0,
    "failed": 0,
    "unsettled": 0,
    "moving": 0,
    "doubt": 0,
    "scattered": 0,
    "cut_short": 0,
    "spent": 0,
}
PEAKS = 16
_T = TypeVar("_T")


class Boxes:
    """Many boxes of input values, which an `Optimizer` searches together.

    A point is given in unit coordinates: from 0 at its box's lower corner to 1 at the upper one.
    Every evaluation counts towards both extremes of its box, so a search need return nothing. If
    it uses only a box's own values and random numbers, it finds the same in any company.

    Args:
        function: Takes each row's box and the rows of input values, and returns a value per row.
        lower, upper: The corners, a row per box.
        rngs: A random generator per box.
        gradient: Takes the same as ``function`` and returns a row of slopes for each, or None.
        whole: The axes whose values lie a whole number above the lower corner.
        nudge: The step of finite differences, as a share of the box's width.
        guide: For a function that moves in steps: gives its values, and those of a smooth one
            that rises with it. ``gradient`` is then the smooth one's.

    Attributes:
        count, dimension: The number of boxes, and of axes.
        wide: Which axes of each box have a width.
        extremes: The least (row 0) and greatest (row 1) value seen in each box.
        positions: Where those were seen.
        spent: The evaluations made in each box. A row of the gradient counts as one.
        limit: The most evaluations that a search means to make in a box.
        failed: The boxes in which the function gave NaN.
        peaks: A few local optima of each box, or before a search those of boxes like it; NaN
            where there are fewer.
        experience: How many boxes like these the first peaks were chosen from.
        unsettled: The axes along which the function was seen both to rise and to fall.
        moving: The axes along which it was seen to change; NaN for a search that does not look.
        doubt: The share of each box's range on which independent searches disagreed.
        scattered: How many searches of each box ended at several optima that lie far apart.
        cut_short: The boxes whose search was still gaining when its evaluations ran out.
    """

    def __init__(
        self,
        function: Callable[[Ints, Floats], Floats],
        lower: Floats,
        upper: Floats,
        rngs: Sequence[np.random.Generator],
        *,
        gradient: Callable[[Ints, Floats], Floats | None] | None = None,
        whole: Bools | None = None,
        nudge: float = NUDGE,
        guide: Callable[[Ints, Floats], tuple[Floats, Floats]] | None = None,
    ) -> None:
        self._function, self._gradient, self._nudge = function, gradient, nudge
        self._guide = guide
        self.lower, self.upper, self.rngs = lower, upper, rngs
        self.count, self.dimension = lower.shape
        self.whole = np.zeros(self.dimension, bool) if whole is None else whole
        self.wide = lower < upper
        self.width = np.subtract(upper, lower, out=np.zeros(lower.shape), where=self.wide)
        # Each box's number for the function, which a part of these boxes keeps.
        self.numbers = np.arange(self.count)
        self.extremes = np.tile([[np.inf], [-np.inf]], self.count)
        self.positions = np.full((2, self.count, self.dimension), 0.5)
        self.peaks = np.full((self.count, PEAKS, self.dimension), np.nan)
        self.failed, self.cut_short = np.zeros((2, self.count), bool)
        self.unsettled = np.zeros(lower.shape, bool)
        self.moving = np.full(lower.shape, np.nan)
        self.doubt = np.zeros(self.count)
        self.spent, self.scattered = np.zeros((2, self.count), np.intp)
        self.limit, self.experience = 2**62, 0
        self._step = call_rows(self.dimension)

    @property
    def has_gradient(self) -> bool:
        """Whether `slopes` come from the model, at the same cost for any number of axes."""
        return self._gradient is not None

    def evaluate(self, box: Ints, unit: Floats) -> Floats:
        """The function's value at each row of ``unit``, in the box of that row's number."""
        box, unit = np.asarray(box), np.asarray(unit, float)
        if box.ndim != 1 or unit.shape != (len(box), self.dimension):
            raise InputError(
                f"Boxes.evaluate was given box numbers of shape {box.shape} and points of shape "
                f"{unit.shape}. Give a box number and a row of {self.dimension} coordinates for "
                "each point."
            )
        if not len(box):
            return np.empty(0)
        if unit.size and not (unit.min() >= 0 and unit.max() <= 1):
            raise InputError("Boxes.evaluate takes coordinates from 0 to 1. Clip your points.")
        values = np.empty(len(box))
        for start in range(0, len(box), self._step):
            rows = slice(start, start + self._step)
            points = self.points(box[rows], unit[rows])
            values[rows] = self._function(self.numbers[box[rows]], points)
        self._record(box, values, lambda rows: unit[rows])
        return values

    def slopes(self, box: Ints, unit: Floats, values: Floats, axes: Bools | None = None) -> Floats:
        """How the function rises per unit coordinate, at points whose ``values`` are known.

        Without a gradient that takes an evaluation for each of a point's ``axes``, by default all
        that have a width. A slope that is not known or not finite is 0.
        """
        found, looked = None, self.wide[box]
        if self._gradient is not None and len(box):
            found = self._gradient(self.numbers[box], self.points(box, unit))
        if found is None:
            width = self.width[box]
            steps = np.where(self.whole, 1 / np.maximum(width, 1), self._nudge)
            steps = np.where(unit + steps <= 1, steps, -np.minimum(steps, unit))
            looked = looked if axes is None else looked & axes
            steps *= looked
            found = differences(lambda at, to: self.evaluate(box[at], to), unit, steps, values)
        else:
            self.spent += np.bincount(box, minlength=self.count)
            with np.errstate(invalid="ignore"):
                found = found * self.width[box]
        size = np.abs(found)
        # What is left of rounding in a difference, over the step, is no slope.
        least = 1e-15 if self.has_gradient else 4e-16 / self._nudge
        sloped = (size > least * np.abs(values)[:, None]) & (size < _HUGE)
        self.mark_moving(box, np.where(looked, sloped, np.nan))
        return np.where(sloped, found, 0)

    def mark_moving(self, box: Ints, moving: Floats) -> None:
        """Add rows of what has been seen of the axes to `moving`."""
        order = np.argsort(box, kind="stable")
        rows, starts = np.unique(box[order], return_index=True)
        if rows.size:
            self.moving[rows] = np.fmax(self.moving[rows], np.fmax.reduceat(moving[order], starts))

    def allowance(self, box: Ints) -> Ints:
        """The evaluations left for each of some searches, which share those of their box."""
        return (self.limit - self.spent[box]) // np.bincount(box, minlength=self.count)[box]

    def try_peaks(self, most: Ints | int = PEAKS) -> None:
        """Evaluate the first ``most`` of each box's `peaks`."""
        known = np.isfinite(self.peaks[..., 0])
        box, rank = (known & (most >= known.cumsum(axis=1).T).T).nonzero()
        self.evaluate(box, self.peaks[box, rank])

    def random(self, count: int) -> Floats:
        """``count`` uniform points in each box, as boxes by points by coordinates."""
        return np.array([rng.random((count, self.dimension)) for rng in self.rngs])

    def points(self, box: Ints, unit: Floats) -> Floats:
        """Unit coordinates as input values."""
        return self._place(box, slice(None), unit)

    def units(self, box: Ints, points: Floats) -> Floats:
        """The unit coordinates that are nearest to some input values."""
        wide = self.wide[box]
        offset = np.subtract(points, self.lower[box], out=np.zeros(points.shape), where=wide)
        return np.clip(np.divide(offset, self.width[box], out=offset, where=wide), 0, 1)

    def nearest(self, box: Ints, unit: Floats) -> Floats:
        """Unit coordinates, moved to whole numbers along the axes that have no others."""
        if not self.whole.any():
            return unit
        return np.where(self.whole, self.units(box, self.points(box, unit)), unit)

    def _place(self, box: Ints, axis: Ints | slice, unit: Floats) -> Floats:
        offset = unit * self.width[box, axis]
        if self.whole.any():
            offset = np.where(self.whole[axis], np.rint(offset), offset)
        return np.where(unit < 1, self.lower[box, axis] + offset, self.upper[box, axis])

    def findings(self) -> dict[str, Any]:
        """All that has been learnt of the boxes, as arrays."""
        return {name: getattr(self, name) for name in _FINDINGS}

    def resume(self, findings: dict[str, Any], rows: Ints | slice = slice(None)) -> None:
        """Take over the `findings` of another search of these rows."""
        for name, axis in _FINDINGS.items():
            getattr(self, name)[(slice(None),) * axis + (rows,)] = findings[name]

    def part(self, rows: Ints) -> "Boxes":
        """Some of the boxes, with a copy of what is known of them."""
        part = copy(self)
        axes = dict.fromkeys(("lower", "upper", "wide", "width", "numbers"), 0) | _FINDINGS
        for name, axis in axes.items():
            setattr(part, name, getattr(self, name).take(rows, axis))
        part.count, part.rngs = len(rows), [self.rngs[row] for row in rows]
        return part

    def apply(self, search: Callable[["Boxes"], object], chosen: Bools) -> None:
        """Run a search on the chosen boxes only, from what is known of them."""
        if (rows := np.flatnonzero(chosen)).size:
            search(part := self.part(rows))
            self.resume(part.findings(), rows)

    def along_guide(self, search: Callable[["Boxes"], _T]) -> _T:
        """Run a search on the guide, if there is one. Each point that it tries counts here too."""
        if (guide := self._guide) is None:
            return search(self)

        def function(numbers: Ints, points: Floats) -> Floats:
            box, (values, guiding) = np.searchsorted(self.numbers, numbers), guide(numbers, points)
            self._record(box, values, lambda rows: self.units(box[rows], points[rows]), 0)
            return guiding

        twin = Boxes(
            function, self.lower, self.upper, self.rngs, gradient=self._gradient, whole=self.whole
        )
        twin.resume(self.findings() | {"extremes": twin.extremes})
        twin.numbers, twin.experience = self.numbers, self.experience
        side, box = np.isfinite(self.extremes).nonzero()
        twin.evaluate(box, self.positions[side, box])
        found = search(twin)
        self.resume(
            twin.findings()
            | {name: getattr(self, name) for name in ("extremes", "positions", "failed")}
        )
        return found

    def repeat(self, search: Callable[["Boxes"], object], rows: Ints) -> Floats:
        """Search some boxes as if no extremes were known of them, and keep the outer ones.

        Returns by what share of each one's range the new extremes differ from the old.
        """
        part, old = self.part(rows), self.part(rows)
        part.extremes, part.peaks[:] = np.tile([[np.inf], [-np.inf]], len(rows)), np.nan
        search(part)
        self.resume(part.findings(), rows)
        self.unsettled[rows] |= old.unsettled
        self._record(
            np.tile(rows, 2), old.extremes.ravel(), np.concatenate(old.positions).__getitem__, 0
        )
        apart = self.gains(rows, scores(1, part.extremes), scores(1, old.extremes))
        return np.asarray(np.abs(apart).sum(axis=0) * NOISE)

    def probe(self, box: Ints, unit: Floats, origin: Ints, axis: Ints, to: Floats) -> Floats:
        """The values at the points ``unit[origin]``, each with one coordinate moved."""
        columns = np.ascontiguousarray(self.points(box, unit).T)
        box = box[origin]
        moved = self._place(box, axis, to)
        values = np.empty(len(box))
        for start in range(0, len(box), self._step):
            rows = slice(start, start + self._step)
            points = columns.take(origin[rows], axis=1)
            points[axis[rows], np.arange(points.shape[1])] = moved[rows]
            values[rows] = self._function(self.numbers[box[rows]], points.T)

        def positions(rows: Ints) -> Floats:
            found = unit[origin[rows]]
            found[np.arange(len(rows)), axis[rows]] = to[rows]
            return found

        self._record(box, values, positions)
        return values

    def _record(
        self, box: Ints, values: Floats, positions: Callable[[Ints], Floats], cost: int = 1
    ) -> None:
        self.spent += cost * np.bincount(box, minlength=self.count)
        self.failed[box[np.isnan(values)]] = True
        before = self.extremes.copy()
        np.fmin.at(self.extremes[0], box, values)
        np.fmax.at(self.extremes[1], box, values)
        noise = self.noise()
        for side, sign in enumerate((-1, 1)):
            level = sign * self.extremes[side] - noise
            level[level < sign * before[side]] = np.nan
            if (rows := np.flatnonzero(sign * values >= level[box])).size:
                improved, firsts = np.unique(box[rows], return_index=True)
                self.positions[side, improved] = positions(rows[firsts])

    def span(self) -> Floats:
        """The width of the range seen in each box, leaving out infinite values."""
        least, most = np.where(np.isfinite(self.extremes), self.extremes, 0)
        return np.asarray(np.abs(most - least))

    def noise(self) -> Floats:
        """Per box, the difference in value that is put down to rounding.

        A model's last digits may depend on its batch. Searches ignore such differences, so that
        they take the same path however the work is split.
        """
        most = np.where(np.isfinite(self.extremes[1]), self.extremes[1], 0)
        return NOISE * self.span() + 1e-14 * np.abs(most) + 1e-300

    def gains(self, box: Ints, score: Floats, old: Floats) -> Floats:
        """How far ``score`` is above ``old``, in whole multiples of the noise."""
        with np.errstate(over="ignore"):
            return np.rint(np.clip((score - old) / self.noise()[box], -1e15, 1e15))


def scores(sign: Floats | float, values: Floats) -> Floats:
    """Signed values that can be subtracted: finite, and worst where the function failed."""
    return np.fmin(np.fmax(sign * values, -_HUGE), _HUGE)
