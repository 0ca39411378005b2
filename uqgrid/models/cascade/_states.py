"""Batches of operating conditions and of grid states, with a row for each."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints

DEAD = -1


class Rows:
    """A dataclass of arrays that share their first axis."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: array[rows] for name, array in vars(self).items()})

    def __setitem__(self, rows: Any, other: Self) -> None:
        for name, array in vars(self).items():
            array[rows] = getattr(other, name)

    def blank(self, size: int) -> Self:
        """Room for ``size`` rows like these."""
        return type(self)(
            **{
                name: a.blank(size)
                if isinstance(a, Rows)
                else np.empty((size, *a.shape[1:]), a.dtype)
                for name, a in vars(self).items()
            }
        )

    def put(self, start: int, other: Self) -> Self:
        """These rows with others written from ``start`` on, in more room if that is needed."""
        stop, target = start + len(other), self
        if stop > len(self):
            target = self.blank(2 * stop)
            target[:start] = self[:start]
        target[start:stop] = other
        return target


@dataclass
class Conditions(Rows):
    """The samples from which cascades start. Power is in MW.

    Attributes:
        load: Per bus, the demand that depends on frequency and can be lost.
        fixed: Per bus, what shunts and negative loads draw.
        generation: Per generator.
        rating: Per branch; inf where unlimited.
        hazard: Per branch, -log(1 - p) of a random trip.
        shed, spill: What the dispatch gave up before any trip; NaN where it failed.
    """

    load: Floats
    fixed: Floats
    generation: Floats
    rating: Floats
    hazard: Floats
    shed: Floats
    spill: Floats


@dataclass
class States(Rows):
    """States of the grid. Every live island has a generator, so generators carry its figures.

    Attributes:
        sample: The row of the conditions.
        tripped: Per branch.
        generation: MW per generator.
        deviation: Per generator, the Hz by which its island is off the nominal frequency.
        stage: Per generator, how many stages of load its island has shed, or `DEAD`.
        exports: The scheduled MW per control zone.
        split: Whether load has been served in separate islands.
    """

    sample: Ints
    tripped: Bools
    generation: Floats
    deviation: Floats
    stage: NDArray[np.int8]
    exports: Floats
    split: Bools


def sums(group: Ints, values: Any, size: int) -> Floats:
    """The total of ``values`` in each of ``size`` groups."""
    if np.shape(values) != group.shape:
        values = np.broadcast_to(values, group.shape)
    return np.bincount(group.ravel(), values.ravel(), size).astype(float, copy=False)


def marked(mask: Bools) -> tuple[Ints, ...]:
    """``np.nonzero``, which is several times as fast on a flat mask as on a matrix."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)
