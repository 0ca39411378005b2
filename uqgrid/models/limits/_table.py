"""The limits on a grid's flows and generator outputs, in one table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import Causes, Grid
from uqgrid.grid import columns as col

# The outage of a limit that applies to the intact grid.
INTACT = -1
AFTER = " after losing "


@dataclass(frozen=True, eq=False)
class OneSidedLimits:
    """One-sided limits, violated by ``gain * quantity - offset``, as a share of the limit.

    The arrays have a column per quantity and a row per *side*: the upper and lower end of the
    rating or generator range, and then those of the angle. An offset of inf is no limit.
    """

    gain: Floats
    offset: Floats

    @property
    def limited(self) -> Ints:
        """The quantities that have any limit."""
        return np.flatnonzero(np.isfinite(self.offset).any(axis=0))


@dataclass(frozen=True, eq=False)
class ChosenLimits:
    """Some limits, each on one side of a quantity after one outage."""

    side: Ints
    quantity: Ints
    outage: Ints

    @classmethod
    def intact(cls, side: Ints, quantity: Ints) -> "ChosenLimits":
        return cls(side, quantity, np.full(len(side), INTACT))

    @classmethod
    def joined(cls, parts: Sequence["ChosenLimits"]) -> "ChosenLimits":
        return cls(*np.hstack([np.zeros((3, 0), np.intp), *([*vars(p).values()] for p in parts)]))

    def __getitem__(self, index: Ints | slice) -> "ChosenLimits":
        return ChosenLimits(*(array[index] for array in vars(self).values()))

    def names(self, grid: Grid, causes: Causes | None) -> list[str]:
        """Such as "flow 14-16 after losing 15-24". Both directions of a flow share a name."""
        branches, names = grid.branch_names, []
        outages = np.unique(self.outage[self.outage != INTACT]).tolist()
        after = {outage: AFTER + causes.name(outage) for outage in outages if causes}
        for side, quantity, outage in np.c_[self.side, self.quantity, self.outage].tolist():
            if quantity < len(branches):
                name = f"{'flow' if side < 2 else 'angle'} {branches[quantity]}"
            else:
                unit = grid.describe_generator(quantity - len(branches))
                name = f"{('Pmax', 'Pmin')[side]} of {unit}"
            names.append(name + after.get(outage, ""))
        return names


def element_names(grid: Grid) -> tuple[str, ...]:
    """The branch or generator of each quantity."""
    return (*grid.branch_names, *grid.generator_names)


def angle_range(grid: Grid, limit: float | None) -> Floats:
    """The greatest and the least angle difference of each branch in radians, as two rows."""
    if limit is not None:
        return np.outer([limit, -limit], np.ones(len(grid.branch)))
    return np.radians(grid.angle_limits.T[::-1])


def find_limits(
    grid: Grid, kinds: Sequence[str], ratings: Floats, angles: Floats, outputs: Floats
) -> OneSidedLimits:
    """The table for some kinds of limit. ``angles`` and ``outputs`` have the upper ends first."""
    branches, sign = len(grid.branch), np.array([[1.0], [-1.0]])
    ends = np.tile(sign * np.inf, (2, branches + len(grid.gen)))
    # The limited value is slope * quantity + shift.
    slope, shift = np.ones(ends.shape), np.zeros(ends.shape)
    if "thermal" in kinds:
        ends[:2, :branches] = sign * ratings
    if "generation" in kinds:
        ends[:2, branches:] = outputs
    if "angle" in kinds:
        tap = grid.branch[:, col.TAP]
        ends[2:, :branches] = angles
        slope[2:, :branches] = grid.branch[:, col.BR_X] * np.where(tap, tap, 1) / grid.base_mva
        shift[2:, :branches] = np.radians(grid.branch[:, col.SHIFT])
    size = np.where(np.isfinite(ends), np.abs(ends), 0).reshape(2, 2, -1).max(axis=1)
    scale = np.tile(sign, (2, 1)) * np.where(size > 0, size, 1).repeat(2, axis=0)
    # A dispatch rests on its binding limits, and rounding must not push it over them.
    rounding = 1e-11 * max(np.abs(grid.loads).sum(), 100.0)
    offset = (ends - shift) / scale + rounding * np.abs(slope / scale)
    offset[:, ~np.r_[grid.in_service, grid.gen_in_service]] = np.inf
    sides = 4 if "angle" in kinds else 2
    return OneSidedLimits((slope / scale)[:sides], offset[:sides])
