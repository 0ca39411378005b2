"""P-box slicing: the range of a model over boxes drawn from its inputs."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from uqgrid._arrays import Floats, Ints
from uqgrid._errors import InputError
from uqgrid._frozen import Tagged
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._pbox import PBoxResult
from uqgrid.analyses._run import Run
from uqgrid.analyses._sampling import Sampler, draw_levels
from uqgrid.analyses.optimizers import GeneticAlgorithm, Optimizer
from uqgrid.analyses.optimizers._boxes import Boxes

# Slices times imprecise components searched together.
_BLOCK_ENTRIES = 2800


@dataclass(frozen=True)
class Slices:
    """Some consecutive slices, with a row each and a column per component."""

    first: int
    lower: Floats
    upper: Floats


def search_slices(run: Run, slices: Slices, optimizer: Optimizer) -> dict[str, Floats]:
    """The least and greatest output of each slice, as ``extremes`` with a row for each.

    A slice that is unbounded or has a failed evaluation gets -inf and inf.
    """
    space = run.space
    wide = slices.lower < slices.upper
    unbounded = (wide & (np.isinf(slices.lower) | np.isinf(slices.upper))).any(axis=1)
    extremes = np.tile([[-np.inf], [np.inf]], len(wide))

    def evaluate(rows: Ints, points: Floats) -> Floats:
        x = space.named(slices.lower, rows, points)
        return run.values(x, lambda row: f"a point of slice {slices.first + rows[row]}")

    if (flat := np.flatnonzero(~wide.any(axis=1))).size:
        values = evaluate(flat, slices.lower[flat][:, space.imprecise])
        extremes[:, flat[~np.isnan(values)]] = values[~np.isnan(values)]
    if (rows := np.flatnonzero(wide.any(axis=1) & ~unbounded)).size:
        boxes = Boxes(
            lambda box, points: evaluate(rows[box], points),
            slices.lower[rows][:, space.imprecise],
            slices.upper[rows][:, space.imprecise],
            [run.rng("search", slices.first + row) for row in rows.tolist()],
        )
        optimizer._search(boxes)
        extremes[:, rows[~boxes.failed]] = boxes.extremes[:, ~boxes.failed]
    return {"extremes": extremes, "unbounded": unbounded.astype(float)}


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
        imprecise = int(space.imprecise.sum())
        block = max(_BLOCK_ENTRIES // imprecise, 1) if imprecise else _BLOCK_ENTRIES
        tasks = (
            Slices(index * block, *space.slices(levels))
            for index, levels in enumerate(draw_levels(run, count, block, self.sampler))
        )
        run.expect(count, "slices")
        found = []
        for part in run.map(self._search, tasks):
            found.append(part)
            run.advance(len(part["unbounded"]))
        lower, upper = np.hstack([part["extremes"] for part in found])
        unbounded = int(sum(part["unbounded"].sum() for part in found))
        report_unknown(run, unbounded, int((np.isneginf(lower) & np.isposinf(upper)).sum()), count)
        return PBoxResult(
            lower=np.resize(lower, self.slices),
            upper=np.resize(upper, self.slices),
            exact=exact,
            thresholds=self.thresholds,
        )

    def _search(self, run: Run, slices: Slices) -> dict[str, Floats]:
        return search_slices(run, slices, self.optimizer)


def report_unknown(run: Run, unbounded: int, unknown: int, count: int) -> None:
    """Say why some slices have no known range."""
    if unbounded:
        run.note(
            f"{unbounded:,} of {count:,} slices are unbounded in an input. They were not searched, "
            "and reach from -inf to inf. Give that input finite bounds or a support.",
            warning=True,
        )
    if unknown > unbounded:
        run.note(
            f"The model failed in {unknown - unbounded:,} of {count:,} slices, so their range is "
            "unknown. They reach from -inf to inf."
        )
