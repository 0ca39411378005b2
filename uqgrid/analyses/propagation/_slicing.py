"""P-box slicing: the range of a model over boxes drawn from its inputs."""

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, ModelError
from uqgrid._core.frozen import Tagged
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._sampling import Sampler
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import Boxes, GeneticAlgorithm, GradientSearch, Optimizer
from uqgrid.analyses.propagation._pbox_result import PBoxResult
from uqgrid.analyses.propagation._search_notes import note_searches, report_unknown, search_signs
from uqgrid.analyses.propagation._slices import (
    UNKNOWN,
    Found,
    Slices,
    SliceSearch,
    known_ranges,
    stage_optima,
)
from uqgrid.models import name_of, offers

# By this share of its size a value may pass a proven bound, as both are rounded.
_ROUNDING = 1e-7
# A range within this share of the proven one needs no word of doubt.
_TIGHT = 0.01


class Slicing(Analysis):
    """Bounds the output's distribution over every distribution inside the input p-boxes.

    Each slice draws a probability level per component, which gives a box of input values, and the
    optimizer looks for the least and greatest output in that box.

    Args:
        slices: How many. With no random input all slices are alike, and one is searched.
        optimizer: How to search each box.
        sampler: How to draw the levels; see `MonteCarlo`.
        thresholds: Values whose chance of being exceeded the summary bounds.
        prove: Whether to ask the model for proven bounds too; see `Model.enclose_output`.
    """

    slices: int = Field(default=100, ge=1, kw_only=False)
    optimizer: Tagged[Optimizer] = Field(default=GeneticAlgorithm(), kw_only=False)
    sampler: Sampler = "random"
    thresholds: tuple[float, ...] = ()
    prove: bool = True

    def expected_workload(self, run: Run) -> Workload:
        return slicing_workload(run, self.slices, self.optimizer)

    def analyse(self, run: Run) -> PBoxResult:
        space = run.space
        if not space.inputs and not space.constants:
            raise InputError("Slicing has no inputs to slice. Give the study some.")
        exact = not space.random.any()
        count = 1 if exact else self.slices
        run.expect(count, "slices")
        search, found = SliceSearch.of(run, self.optimizer), []
        for part in search.map(run, self._search, search.tasks(run, count, self.sampler)):
            found.append(part)
            run.advance(len(part["unbounded"]))
        ends, proven = (np.hstack([part[key] for part in found]) for key in ("ends", "proven"))
        unbounded = int(sum(part["unbounded"].sum() for part in found))
        report_unknown(run, unbounded, int((ends == UNKNOWN).all(axis=0).sum()), count)
        note_searches(run, [part["signs"] for part in found], count, search.sloped)
        lower, upper, least, most = (np.resize(row, self.slices) for row in (*ends, *proven))
        has_proof = np.isfinite(proven).any()
        return PBoxResult(
            lower=lower,
            upper=upper,
            proven_lower=least if has_proof else None,
            proven_upper=most if has_proof else None,
            reached=_reached(run, found),
            exact=exact,
            thresholds=self.thresholds,
        )

    def _search(self, run: Run, task: tuple[SliceSearch, Slices]) -> Found:
        """The least and greatest output of each slice, attained and proven, as rows."""
        search, slices = task
        bounded = ~slices.unbounded
        kept = slices[bounded]
        proof = _enclosure(run, kept) if self.prove else np.tile(UNKNOWN, len(kept.numbers))
        boxes = search.searched(run, kept, proof[0] == proof[1])
        _check_proof(run, kept, boxes, proof)
        ends, proven = np.tile(UNKNOWN, (2, 1, len(bounded)))
        ends[:, bounded] = low, high = known_ranges(boxes)
        proven[:, bounded] = np.minimum(proof[0], low), np.maximum(proof[1], high)
        with np.errstate(invalid="ignore"):
            tight = proof[1] - proof[0] <= (1 + _TIGHT) * boxes.span()
        return {
            "ends": ends,
            "proven": proven,
            "unbounded": slices.unbounded.astype(float),
            "optima": stage_optima(kept, boxes),
            "signs": search_signs(boxes, tight),
            "outermost": _outermost(run, kept, boxes),
        }


def slicing_workload(
    run: Run, slices: int, optimizer: Optimizer, times: float = 1, pinches: int = 0
) -> Workload:
    """The forecast for searching each slice some ``times`` over, and keeping its ``pinches``."""
    space = run.space
    count, axes = slices if space.random.any() else 1, int(space.imprecise.sum())
    each = Workload(evaluations=1)
    if axes:
        each = optimizer.box_workload(axes, offers(run.model, "gradient"))
    capped = " Or cap each slice, with optimizer=GradientSearch(evaluations=...)."
    memory = 32 * slices * (1 + pinches)
    return Workload(
        evaluations=count * each.evaluations * times,
        memory=memory + each.memory,
        setting=each.setting if each.memory > memory else f"slices = {slices:,}",
        cheaper=each.cheaper + capped * (not isinstance(optimizer, GradientSearch)),
    )


def _enclosure(run: Run, slices: Slices) -> Floats:
    """The model's proven bounds for each slice; -inf and inf where it has none."""
    count, found = len(slices.numbers), None
    if count and (slices.lower < slices.upper).any():
        found = run.enclose(run.space.by_name(slices.lower), run.space.by_name(slices.upper))
    if found is None:
        return np.tile(UNKNOWN, count)
    if any(side.size != count for side in found):
        raise ModelError(
            f"{name_of(run.model)}.enclose_output gave shapes {found[0].shape} and "
            f"{found[1].shape} for {count:,} boxes. Return a least and a greatest value for each."
        )
    proof = np.reshape(found, (2, count))
    return np.where(np.isnan(proof), UNKNOWN, proof)


def _check_proof(run: Run, slices: Slices, boxes: Boxes, proof: Floats) -> None:
    size = np.abs(np.where(np.isfinite(boxes.extremes), boxes.extremes, 0)).max(axis=0)
    least, most = boxes.extremes
    wrong = (least < proof[0] - _ROUNDING * size) | (most > proof[1] + _ROUNDING * size)
    if wrong.any():
        row = wrong.argmax()
        raise ModelError(
            f"{name_of(run.model)}.enclose_output bounds slice {slices.numbers[row]} by "
            f"[{proof[0, row]:.9g}, {proof[1, row]:.9g}], but the model gave values from "
            f"{least[row]:.9g} to {most[row]:.9g} there. Correct it, or use Slicing(prove=False)."
        )


def _outermost(run: Run, slices: Slices, boxes: Boxes) -> Floats:
    """For the least and for the greatest output of all boxes: its score, and then the inputs."""
    found = np.full((2, 1 + run.space.size), -np.inf)
    if (rows := np.flatnonzero(~boxes.failed)).size:
        best = np.array([boxes.extremes[0, rows].argmin(), boxes.extremes[1, rows].argmax()])
        best, sides = rows[best], np.arange(2)
        points = slices.lower[best]
        points[:, run.space.imprecise] = boxes.points(best, boxes.positions[sides, best])
        found = np.c_[boxes.extremes[sides, best] * [-1, 1], points]
    return found


def _reached(run: Run, found: list[Found]) -> dict[str, dict[str, float]]:
    best = [max((part["outermost"][side] for part in found), key=lambda r: r[0]) for side in (0, 1)]
    return {
        name: dict(zip(run.space.labels, row[1:].tolist(), strict=True))
        for name, row in zip(("least", "greatest"), best, strict=True)
        if row[0] > -np.inf and run.space.imprecise.any()
    }
