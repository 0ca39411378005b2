"""Slices of the inputs, and how a whole sample of them is searched."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, takewhile
from typing import Any, Self

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses._sampling import Sampler, draw_levels, task_size
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import Boxes, Optimizer
from uqgrid.inputs import between
from uqgrid.models import offers

# Slices times imprecise components searched together: by differences, and along a gradient.
_BLOCK_ENTRIES = 2800, 2**15
# The first slices, whose optima all later ones start from.
PILOTS = 4
# The range of a slice of which nothing is known.
UNKNOWN = np.array([[-np.inf], [np.inf]])

Found = dict[str, Any]


@dataclass(frozen=True)
class Slices:
    """Some slices, with a row each and a column per component.

    Attributes:
        numbers: Each one's place in the whole sample.
    """

    numbers: Ints
    lower: Floats
    upper: Floats

    @property
    def unbounded(self) -> Bools:
        endless = np.isinf(self.lower) | np.isinf(self.upper)
        return np.asarray((endless & (self.lower < self.upper)).any(axis=1))

    def __getitem__(self, rows: Ints | Bools) -> "Slices":
        return Slices(self.numbers[rows], self.lower[rows], self.upper[rows])


def known_ranges(boxes: Boxes) -> Floats:
    """The extremes of each box, or -inf and inf where an evaluation failed."""
    return np.where(boxes.failed, UNKNOWN, boxes.extremes)


@dataclass(frozen=True, eq=False)
class SliceSearch:
    """How slices are searched.

    Attributes:
        sloped: Whether the model gives the slopes of the output.
        starts: The optima of the pilot slices in unit coordinates, once they are known.
    """

    optimizer: Optimizer
    sloped: bool
    starts: Floats | None = None

    @classmethod
    def of(cls, run: Run, optimizer: Optimizer) -> Self:
        """A model may have slopes for some outputs or inputs only, so one row is asked for."""
        space = run.space
        if not (space.imprecise.any() and offers(run.model, "gradient")):
            return cls(optimizer, False)
        lower, upper = space.slices(np.full((1, int(space.random.sum())), 0.5))
        middle = between(lower, upper, 0.5)
        point = np.where(np.isnan(middle), np.clip(0, lower, upper), middle)
        x = space.named(point, np.arange(1), point[:, space.imprecise])
        return cls(optimizer, run.gradient(x) is not None)

    def boxes(self, run: Run, slices: Slices, keys: Iterable[tuple[str | int, ...]]) -> Boxes:
        """Bounded slices as boxes to search. ``keys`` name their random numbers."""
        space = run.space
        names = [name for name, item in space.inputs.items() if not item.is_precise]

        def evaluate(rows: Ints, points: Floats) -> Floats:
            x = space.named(slices.lower, rows, points)
            return run.values(x, lambda row: f"a point of slice {slices.numbers[rows[row]]}")

        def gradient(rows: Ints, points: Floats) -> Floats | None:
            slopes = run.gradient(space.named(slices.lower, rows, points))
            return None if slopes is None else np.column_stack([slopes[name] for name in names])

        return Boxes(
            evaluate,
            slices.lower[:, space.imprecise],
            slices.upper[:, space.imprecise],
            [run.rng(*key) for key in keys],
            gradient=gradient if self.sloped else None,
            whole=space.discrete[space.imprecise],
        )

    def searched(self, run: Run, slices: Slices, constant: Bools | None = None) -> Boxes:
        """Bounded slices as boxes that have been searched.

        A point takes one evaluation, and so does a slice whose output is proven ``constant``.
        """
        boxes = self.boxes(run, slices, (("search", number) for number in slices.numbers.tolist()))
        boxes.spent[slices.numbers == 0] += self.sloped
        wide = np.asarray(boxes.wide.any(axis=1)) & (True if constant is None else ~constant)
        flat = np.flatnonzero(~wide)
        boxes.evaluate(flat, np.zeros((len(flat), boxes.dimension)))
        if self.starts is not None:
            boxes.peaks[:, : len(self.starts)] = self.starts
        if callable(getattr(run.model, "faces", None)):
            _try_faces(run, slices, boxes, np.flatnonzero(wide))
        boxes.apply(self.optimizer.search_boxes, wide)
        return boxes

    def tasks(self, run: Run, count: int, sampler: Sampler, crowd: int = 1) -> Iterator[Slices]:
        """``count`` slices in blocks, none of which holds both pilots and others.

        The blocks are ``crowd`` times smaller than one search could take.
        """
        entries = _BLOCK_ENTRIES[self.sloped] // crowd
        block = task_size(count, entries // max(int(run.space.imprecise.sum()), 1))
        for index, levels in enumerate(draw_levels(run, count, block, sampler)):
            slices = Slices(index * block + np.arange(len(levels)), *run.space.slices(levels))
            pilot = slices.numbers < PILOTS
            yield from (slices[part] for part in (pilot, ~pilot) if part.any())

    def map(
        self, run: Run, work: Callable[[Run, tuple[Self, Slices]], Found], tasks: Iterator[Slices]
    ) -> Iterator[Found]:
        """What ``work`` finds in each task, with its `pilot_optima` as ``optima``.

        The pilots come first, and are the same for any number of slices and of workers.
        """
        later: list[Slices] = []

        def is_pilot(slices: Slices) -> bool:
            later[:] = [slices] * bool(slices.numbers[0] >= PILOTS)
            return not later

        optima = []
        for found in run.map(work, ((self, slices) for slices in takewhile(is_pilot, tasks))):
            optima.append(found["optima"])
            yield found
        warm = replace(self, starts=np.concatenate(optima))
        if later:
            yield from run.map(work, ((warm, slices) for slices in chain(later, tasks)))


def pilot_optima(slices: Slices, boxes: Boxes) -> Floats:
    """Where those of some searched slices that are pilots have their extremes."""
    useful = (slices.numbers < PILOTS) & ~boxes.failed & (boxes.extremes[0] < boxes.extremes[1])
    return boxes.positions[:, useful].swapaxes(0, 1).reshape(2 * useful.sum(), boxes.dimension)


def _try_faces(run: Run, slices: Slices, boxes: Boxes, rows: Ints) -> None:
    """A linear limit may pass the others only near one corner, which no slope leads to."""
    from uqgrid.analyses.rare import exposed_corners

    space = run.space
    found = [exposed_corners(run.model, space, slices.lower[r], slices.upper[r]) for r in rows]
    if any(map(len, found)):
        boxes.evaluate(rows.repeat([*map(len, found)]), np.vstack(found)[:, space.imprecise])
