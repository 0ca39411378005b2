"""Slices of the inputs, and how a whole sample of them is searched."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, repeat
from typing import Any, Self

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints, most_unlike
from uqgrid._core.errors import warn
from uqgrid.analyses._sampling import Sampler, draw_levels, task_size
from uqgrid.analyses.execution import Run
from uqgrid.analyses.linear import exposed_corners, has_faces
from uqgrid.analyses.optimizers import PEAKS, Boxes, Optimizer
from uqgrid.inputs import between
from uqgrid.models import OutputSpec, declared_outputs, name_of, offers

# Slices times imprecise components searched together: by differences, and along a gradient.
_BLOCK_ENTRIES = 2800, 2**15
# Slices are searched in stages that end at these numbers. Each starts from earlier optima.
_STAGES = 4, 64
_MANY_EVALUATIONS = 50_000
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


def guide_of(run: Run) -> str:
    """The smooth output that is climbed in place of the analysed one, if the model names one."""
    specs = declared_outputs(run.model)
    guide = specs.get(run.output or next(iter(specs), ""), OutputSpec()).guide
    return guide if guide in specs else ""


def known_ranges(boxes: Boxes) -> Floats:
    """The extremes of each box, or -inf and inf where an evaluation failed."""
    return np.where(boxes.failed, UNKNOWN, boxes.extremes)


@dataclass(frozen=True, eq=False)
class SliceSearch:
    """How slices are searched.

    Attributes:
        sloped: Whether the model gives the slopes of the output.
        starts: Optima of earlier stages, in unit coordinates.
        experience: The number of slices in those stages.
    """

    optimizer: Optimizer
    sloped: bool
    starts: Floats | None = None
    experience: int = 0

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
        sloped = run.gradient(x) is not None
        each = optimizer.box_workload(int(space.imprecise.sum()), sloped).evaluations
        # The forecast counted on slopes.
        if not sloped and each > _MANY_EVALUATIONS:
            warn(
                f"{name_of(run.model)} has no slopes for this output, so each slice takes about "
                f"{each:,.0f} evaluations. To cap that, use GradientSearch(evaluations=...)."
            )
        return cls(optimizer, sloped)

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

        def guided(rows: Ints, points: Floats) -> tuple[Floats, Floats]:
            found = run.evaluate(space.named(slices.lower, rows, points), outputs=[guide])
            return found[str(run.output)].ravel(), found[guide].ravel()

        guide = guide_of(run)
        return Boxes(
            evaluate,
            slices.lower[:, space.imprecise],
            slices.upper[:, space.imprecise],
            [run.rng(*key) for key in keys],
            gradient=gradient if self.sloped else None,
            guide=guided if guide else None,
            whole=space.discrete[space.imprecise],
        )

    def search(self, boxes: Boxes) -> None:
        boxes.along_guide(self.optimizer.search_boxes)

    def improve(self, boxes: Boxes) -> None:
        boxes.along_guide(self.optimizer.improve_boxes)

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
            boxes.experience = self.experience
        if has_faces(run.model):
            _try_faces(run, slices, boxes, np.flatnonzero(wide))
        boxes.apply(self.search, wide)
        return boxes

    def tasks(self, run: Run, count: int, sampler: Sampler, crowd: int = 1) -> Iterator[Slices]:
        """``count`` slices in blocks, each within one stage.

        The blocks are ``crowd`` times smaller than one search could take.
        """
        most = _BLOCK_ENTRIES[self.sloped] // crowd // max(int(run.space.imprecise.sum()), 1)
        block = task_size(count, most)
        if self.sloped and run.model.model_spec().whole_batches:
            # A fast model's time goes into its calls, unless each serves many slices.
            block = max(block, most // 4)
        for index, levels in enumerate(draw_levels(run, count, block, sampler)):
            slices = Slices(index * block + np.arange(len(levels)), *run.space.slices(levels))
            stage = _stage(slices.numbers)
            yield from (slices[stage == each] for each in np.unique(stage))

    def map(
        self, run: Run, work: Callable[[Run, tuple[Self, Slices]], Found], tasks: Iterator[Slices]
    ) -> Iterator[Found]:
        """What ``work`` finds in each task, with its `stage_optima` as ``optima``.

        The stages are the same for any number of slices and of workers, and so are the results.
        """
        search = self
        optima: list[Floats] = []
        for stage, blocks in groupby(tasks, lambda slices: _stage(slices.numbers[0])):
            if stage:
                # Rare regimes are among the optima that lie furthest apart.
                points = np.concatenate(optima)
                starts = points[most_unlike(points, PEAKS, decimals=2)]
                search = replace(self, starts=starts, experience=_STAGES[stage - 1])
            for found in run.map(work, zip(repeat(search), blocks)):
                optima.append(found["optima"])
                yield found


def _stage(numbers: Ints) -> Ints:
    return np.searchsorted(_STAGES, numbers, side="right")


def stage_optima(slices: Slices, boxes: Boxes) -> Floats:
    """Where some searched slices have their extremes, if a later stage may start from there."""
    useful = (slices.numbers < _STAGES[-1]) & ~boxes.failed & (boxes.span() > 0)
    return boxes.positions[:, useful].swapaxes(0, 1).reshape(2 * useful.sum(), boxes.dimension)


def _try_faces(run: Run, slices: Slices, boxes: Boxes, rows: Ints) -> None:
    """A linear limit may pass the others only near one corner, which no slope leads to."""
    space = run.space
    found = [exposed_corners(run.model, space, slices.lower[r], slices.upper[r]) for r in rows]
    if any(map(len, found)):
        boxes.evaluate(rows.repeat([*map(len, found)]), np.vstack(found)[:, space.imprecise])
