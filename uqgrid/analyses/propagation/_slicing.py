"""P-box slicing: the range of a model over boxes drawn from its inputs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Tagged
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._sampling import Sampler, draw_levels, task_size
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import Boxes, GeneticAlgorithm, Optimizer
from uqgrid.analyses.propagation._pbox_result import PBoxResult
from uqgrid.inputs import LEVELS

# Slices times imprecise components searched together.
_BLOCK_ENTRIES = 2800
# The range of a slice of which nothing is known.
UNKNOWN = np.array([[-np.inf], [np.inf]])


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

    def boxes(self, run: Run, keys: Iterable[tuple[str | int, ...]]) -> Boxes:
        """These slices, all bounded, as boxes to search. ``keys`` name their random numbers."""
        space = run.space

        def evaluate(rows: Ints, points: Floats) -> Floats:
            x = space.named(self.lower, rows, points)
            return run.values(x, lambda row: f"a point of slice {self.numbers[rows[row]]}")

        corners = self.lower[:, space.imprecise], self.upper[:, space.imprecise]
        return Boxes(evaluate, *corners, [run.rng(*key) for key in keys])


def draw_slices(run: Run, count: int, block: int, sampler: Sampler) -> Iterator[Slices]:
    """``count`` slices, ``block`` at a time."""
    for index, levels in enumerate(draw_levels(run, count, block, sampler)):
        yield Slices(index * block + np.arange(len(levels)), *run.space.slices(levels))


def search_slices(run: Run, slices: Slices, optimizer: Optimizer) -> Boxes:
    """Some bounded slices as boxes that have been searched. A point takes one evaluation."""
    boxes = slices.boxes(run, (("search", number) for number in slices.numbers.tolist()))
    wide = np.asarray(boxes.wide.any(axis=1))
    if (flat := np.flatnonzero(~wide)).size:
        boxes.evaluate(flat, np.zeros((len(flat), boxes.dimension)))
    if callable(getattr(run.model, "faces", None)):
        _try_faces(run, slices, boxes, np.flatnonzero(wide))
    boxes.apply(optimizer.search_boxes, wide)
    return boxes


def _try_faces(run: Run, slices: Slices, boxes: Boxes, rows: Ints) -> None:
    """A linear limit may pass the others only near one corner, which no slope leads to."""
    # That package's searches use this module.
    from uqgrid.analyses.rare import exposed_corners

    space = run.space
    found = [exposed_corners(run.model, space, slices.lower[r], slices.upper[r]) for r in rows]
    if any(map(len, found)):
        boxes.evaluate(rows.repeat([*map(len, found)]), np.vstack(found)[:, space.imprecise])


def known_ranges(boxes: Boxes) -> Floats:
    """The extremes of each box, or -inf and inf where an evaluation failed."""
    return np.where(boxes.failed, UNKNOWN, boxes.extremes)


class Slicing(Analysis):
    """Bounds the output's distribution over every distribution inside the input p-boxes.

    Each slice draws a probability level per component, which gives a box of input values, and the
    optimizer looks for the least and greatest output in that box.

    Args:
        slices: How many. With no random input all slices are alike, and one is searched.
        optimizer: How to search each box.
        sampler: How to draw the levels; see `MonteCarlo`.
        thresholds: Values whose chance of being exceeded the summary bounds.
    """

    slices: int = Field(default=100, ge=1, kw_only=False)
    optimizer: Tagged[Optimizer] = Field(default=GeneticAlgorithm(), kw_only=False)
    sampler: Sampler = "random"
    thresholds: tuple[float, ...] = ()

    def analyse(self, run: Run) -> PBoxResult:
        space = run.space
        if not space.inputs and not space.constants:
            raise InputError("Slicing has no inputs to slice. Give the study some.")
        exact = not space.random.any()
        count = 1 if exact else self.slices
        block = task_size(count, _BLOCK_ENTRIES // max(int(space.imprecise.sum()), 1))
        run.expect(count, "slices")
        found = []
        for part in run.map(self._search, draw_slices(run, count, block, self.sampler)):
            found.append(part)
            run.advance(len(part["unbounded"]))
        lower, upper = np.hstack([part["extremes"] for part in found])
        unbounded = int(sum(part["unbounded"].sum() for part in found))
        report_unknown(run, unbounded, int((np.isneginf(lower) & np.isposinf(upper)).sum()), count)
        if flat := int(sum(part["flat"].sum() for part in found)):
            run.note(
                f"In {flat:,} of {count:,} slices the output was the same at every point tried, so "
                "the search had no slope to follow. If it differs in a small corner of those "
                "slices, the bounds are too narrow."
            )
        return PBoxResult(
            lower=np.resize(lower, self.slices),
            upper=np.resize(upper, self.slices),
            exact=exact,
            thresholds=self.thresholds,
        )

    def _search(self, run: Run, slices: Slices) -> dict[str, Floats]:
        """The least and greatest output of each slice, as the rows of ``extremes``."""
        extremes, bounded = np.tile(UNKNOWN, len(slices.numbers)), ~slices.unbounded
        extremes[:, bounded] = known_ranges(search_slices(run, slices[bounded], self.optimizer))
        flat = (extremes[0] == extremes[1]) & (slices.lower < slices.upper).any(axis=1)
        return {
            "extremes": extremes,
            "unbounded": slices.unbounded.astype(float),
            "flat": flat.astype(float),
        }


def report_unknown(run: Run, unbounded: int, unknown: int, count: int) -> None:
    """Say why some slices have no known range."""
    if unbounded:
        run.note(
            f"{unbounded:,} of {count:,} slices are unbounded in an input. They were not searched, "
            "and reach from -inf to inf. Give that input finite bounds or a support.",
            warning=True,
        )
    else:
        report_unseen_tails(run)
    if unknown > unbounded:
        run.note(
            f"The model failed in {unknown - unbounded:,} of {count:,} slices, so their range is "
            "unknown. They reach from -inf to inf."
        )


def report_unseen_tails(run: Run) -> None:
    """Warn of an input that is unbounded only at levels that were not drawn."""
    if run.space.unbounded(np.outer(LEVELS, np.ones(run.space.random.sum()))).any():
        run.note(
            "An input is unbounded in its tails, which no sample happened to reach. Unless the "
            "output is bounded, the true area and bounds on the mean are infinite. Give that "
            "input a support.",
            warning=True,
        )
