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

    def put(self, start: int, other: Self, room: int) -> Self:
        """These rows with others written from ``start`` on, in at least ``room`` if they grow."""
        stop, target = start + len(other), self
        if stop > len(self):
            target = self.blank(room if stop <= room else 2 * stop)
            target[:start] = self[:start]
        target[start:stop] = other
        return target

    def joined(self, *others: Self) -> Self:
        """These rows, followed by others."""
        whole, start = self.blank(len(self) + sum(map(len, others))), 0
        for part in (self, *others):
            whole[start : start + len(part)] = part
            start += len(part)
        return whole


@dataclass
class StartConditions(Rows):
    """The samples from which cascades start. Power is in MW.

    Attributes:
        load: Per bus, the demand that depends on frequency and can be lost.
        fixed: Per bus, what shunts and negative loads draw.
        generation, least, most: Per generator, its output and the limits of that.
        rating: Per branch; inf where unlimited.
        hazard: Per trigger, -log(1 - p) of its striking at random. See `System`.
        shed, spill: What the dispatch gave up before any trip; NaN where it failed.
    """

    load: Floats
    fixed: Floats
    generation: Floats
    least: Floats
    most: Floats
    rating: Floats
    hazard: Floats
    shed: Floats
    spill: Floats


@dataclass
class States(Rows):
    """States of the grid. Every live island has a generator, so generators carry its figures.

    Attributes:
        sample: The row of the conditions.
        draw: The row of the forecast errors and thresholds, where these are held.
        tripped: Per branch, and then per generator.
        generation: MW per generator.
        deviation: Per generator, the Hz by which its island is off the nominal frequency.
        stage: Per generator, how many stages of load its island has shed, or `DEAD`.
        exports: The scheduled MW per control zone.
        split: Whether load has been served in separate islands.
    """

    sample: Ints
    draw: Ints
    tripped: Bools
    generation: Floats
    deviation: Floats
    stage: NDArray[np.int8]
    exports: Floats
    split: Bools


@dataclass
class Moments(Rows):
    """States at a moment when trips may come: before the slow controls act, or after.

    Attributes:
        flows: The mean MW per branch.
        together: The triggers that strike as one.
        overloaded: The triggers that would more likely come from a branch's loading.
        lost: The MW of load lost so far.
        shed: The MW of it that surviving islands have shed since the last moment.
    """

    states: States
    flows: NDArray[np.float32]
    together: Bools
    overloaded: Bools
    lost: Floats
    shed: Floats


@dataclass
class Outcomes(Rows):
    """What may follow some states.

    Attributes:
        chances: States by their two moments by triggers: the chance that this one comes next.
        calm: The chance that none does at the first moment.
        final: The chance that none does at either.
        restored: The MW by which secondary control moved generators, up or down.
        moved: The MW by which the redispatch moved each generator.
        islands: How many are alive.
    """

    chances: Floats
    calm: Floats
    final: Floats
    restored: Floats
    moved: NDArray[np.float32]
    islands: Ints


@dataclass
class Held:
    """Draws of what stays the same through the hour. Without rows, each step draws afresh.

    Attributes:
        errors: MW of forecast error per bus.
        thresholds: Per branch, the loading above which it trips with a delay.
    """

    errors: Floats
    thresholds: Floats


def sums(group: Ints, values: Any, size: int) -> Floats:
    """The total of ``values`` in each of ``size`` groups."""
    if np.shape(values) != group.shape:
        values = np.broadcast_to(values, group.shape)
    return np.bincount(group.ravel(), values.ravel(), size).astype(float, copy=False)


def marked(mask: Bools) -> tuple[Ints, ...]:
    """``np.nonzero``, which is several times as fast on a flat mask as on a matrix."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)
