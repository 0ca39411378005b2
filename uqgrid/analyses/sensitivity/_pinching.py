"""Pinching: how much narrower the output's p-box would be with better knowledge of one input."""

from functools import partial
from itertools import compress
from typing import Any, Literal

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Tagged
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._sampling import Sampler
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import SIGNS, GeneticAlgorithm, Optimizer
from uqgrid.analyses.propagation import (
    UNKNOWN,
    Found,
    Slices,
    SliceSearch,
    known_ranges,
    note_searches,
    report_unknown,
    search_signs,
    slicing_workload,
    stage_optima,
)
from uqgrid.analyses.sensitivity._groups import Groups, Names, find_groups
from uqgrid.analyses.sensitivity._pinched import search_pinched
from uqgrid.analyses.sensitivity._pinching_result import PinchingResult
from uqgrid.analyses.sensitivity._screening import first_order_losses, summed_by_group
from uqgrid.inputs import InputSpace, between

# Up to this many times ``searched`` pinches are all searched.
_FEW = 2
# How often pinches that have risen among the leaders are searched.
_ROUNDS = 3
# The pinches of a slice that take the room of its own search.
_PINCHES_PER_SEARCH = 16
# The schemes that take away variability too.
_FIXING = ("point", "zero_variance")


class Pinching(Analysis):
    """Ranks inputs by how much the output's p-box narrows when each alone is better known.

    A score is ``100 * (area - pinched area) / area``. All pinches share the same slices.
    Where there are many, the slopes at each slice's optima give first-order scores, and only the
    leading pinches are searched.

    Args:
        slices: How many; see `Slicing`.
        scheme: What an input is pinched to. "mid_cdf": the middle of each slice. "narrow": each
            slice narrowed about its middle by ``factor``. "auto": the first for p-boxes and the
            second for intervals. "zero_variance": the interval of its median. "point": the middle
            of that. The last two remove variability too, so their scores can be negative.
        factor: The share of its width that a narrowed slice keeps.
        components: Inputs or labels such as "load[18]", whose components are pinched one by one.
        groups: Lists of inputs or labels that are pinched together, by a name for each. Given
            neither, every component that the scheme can change is pinched alone.
        by: A grouping that the model knows, such as "area" or "zone". Each input is pinched in
            those groups, or as a whole if it has none.
        searched: How many of the highest scores must come from a search; None for all.
        optimizer, sampler: As in `Slicing`. A Latin hypercube keeps the ranking steady with few
            slices, where an input matters only in its tail.
    """

    slices: int = Field(default=50, ge=1, kw_only=False)
    scheme: Literal["auto", "mid_cdf", "narrow", "zero_variance", "point"] = Field(
        default="auto", kw_only=False
    )
    factor: float = Field(default=0.5, ge=0, le=1)
    components: Names | None = None
    groups: Groups | None = None
    optimizer: Tagged[Optimizer] = GeneticAlgorithm()
    sampler: Sampler = "lhs"
    by: str | None = None
    searched: int | None = Field(default=10, ge=0)

    def expected_workload(self, run: Run) -> Workload:
        pinches = int(run.space.imprecise.sum())
        searches = pinches if self.searched is None else min(pinches, _FEW * self.searched)
        return slicing_workload(run, self.slices, self.optimizer, 1.5 + searches / 10, pinches)

    def analyse(self, run: Run) -> PinchingResult:
        space = run.space
        if not space.imprecise.any():
            raise InputError(
                "Pinching needs an imprecise input, a PBox or an Interval: without one the output "
                "has no width to reduce. Sobol ranks random variables."
            )
        pinchable = space.imprecise | (space.random & (self.scheme in _FIXING))
        groups = find_groups(run, self.components, self.groups, self.by, pinchable)
        exact = not space.random.any()
        count = 1 if exact else self.slices
        search = SliceSearch.of(run, self.optimizer)
        base, pinched, estimated = self._ranges(run, search, groups, count)
        result = PinchingResult(
            labels=tuple(groups),
            lower=base[0],
            upper=base[1],
            pinched_lower=pinched[0],
            pinched_upper=pinched[1],
            first_order=tuple(compress(groups, estimated)),
            exact=exact,
            scheme=self.scheme,
            factor=self.factor,
        )
        if (used := int(result.finite_slices.sum())) < count:
            run.note(
                f"Only {used:,} of {count:,} slices have a finite range before and after every "
                "pinch. The scores are of those alone, and miss whatever widens the others.",
                warning=True,
            )
        if used and (base[0] == base[1])[result.finite_slices].all():
            run.note("The output's p-box has no width, so there is nothing for a pinch to reduce.")
        return result

    def _ranges(
        self, run: Run, search: SliceSearch, groups: dict[str, Ints], count: int
    ) -> tuple[Floats, Floats, Bools]:
        """The slices' ranges, those after each pinch, and which of the latter are estimates."""
        leaders = len(groups) if self.searched is None else self.searched
        # A pinch that moves the slices has no first-order score.
        screened = len(groups) > _FEW * leaders and self.scheme not in _FIXING
        crowd = 1 + (_FEW * leaders if screened else len(groups)) // _PINCHES_PER_SEARCH
        tasks = partial(search.tasks, run, count, self.sampler, crowd)
        run.expect(count, "slices")
        parts = []
        screen = partial(self._search, groups=list(groups.values()) if screened else [])
        for part in search.map(run, screen, tasks()):
            parts.append(part)
            run.advance(len(part["unbounded"]))
        note_searches(run, [part["signs"] for part in parts], count, search.sloped)
        base, unbounded = _joined(parts, "base"), int(_joined(parts, "unbounded").sum())
        losses = _joined(parts, "losses") if screened else np.zeros((2, len(groups), count))
        pinched, estimated = np.zeros(losses.shape), np.ones(len(groups), bool)
        for done in range(_ROUNDS + 1):
            pinched[:, estimated] = _narrowed(base, losses[:, estimated])
            chosen = estimated & (
                _leading(base, pinched, leaders + (not done) * leaders // 5) | (not screened)
            )
            if done == _ROUNDS or not chosen.any():
                break
            run.expect(count, "pinched slices")
            work = partial(
                self._search_pinched, search=search, groups=dict(compress(groups.items(), chosen))
            )
            findings = [part["findings"] for part in parts]
            parts = []
            for part in run.map(work, zip(tasks(), findings, strict=True)):
                parts.append(part)
                run.advance(part["base"].shape[1])
            base, pinched[:, chosen] = _joined(parts, "base"), _joined(parts, "pinched")
            estimated &= ~chosen
        report_unknown(run, unbounded, int((base == UNKNOWN).all(axis=0).sum()), count)
        return base, pinched, estimated

    def _search(self, run: Run, task: tuple[SliceSearch, Slices], groups: list[Ints]) -> Found:
        """Search the original slices, and estimate what pinching each of ``groups`` takes."""
        search, slices = task
        bounded, imprecise = ~slices.unbounded, run.space.imprecise
        kept = slices[bounded]
        boxes = search.searched(run, kept)
        base, losses = np.tile(UNKNOWN, len(bounded)), np.zeros((2, len(groups), len(bounded)))
        if groups:
            ends = self._pinch(run.space, kept, {})
            by_axis = first_order_losses(boxes, ends.lower[:, imprecise], ends.upper[:, imprecise])
            losses[..., bounded] = summed_by_group(by_axis, imprecise, groups)
        base[:, bounded] = known_ranges(boxes)
        return {
            "base": base,
            "losses": losses,
            "unbounded": slices.unbounded.astype(float),
            "optima": stage_optima(kept, boxes),
            "signs": search_signs(boxes),
            "findings": boxes.findings(),
        }

    def _search_pinched(
        self, run: Run, task: tuple[Slices, Found], search: SliceSearch, groups: dict[str, Ints]
    ) -> Found:
        slices, findings = task
        bounded = ~slices.unbounded
        kept = slices[bounded]
        boxes = search.boxes(run, kept, (("again", number) for number in kept.numbers.tolist()))
        boxes.resume(findings)
        base = np.tile(UNKNOWN, len(bounded))
        pinched = np.repeat(base[:, None], len(groups), axis=1)
        base[:, bounded], pinched[..., bounded] = search_pinched(
            run, search, boxes, kept, self._pinch(run.space, kept, groups), groups
        )
        # A later round starts from all that this one has seen inside the original slices.
        boxes.failed |= (base[:, bounded] == UNKNOWN).all(axis=0)
        boxes.extremes = np.where(boxes.failed, boxes.extremes, base[:, bounded])
        return {"base": base, "pinched": pinched, "findings": boxes.findings()}

    def _pinch(self, space: InputSpace, slices: Slices, groups: dict[str, Ints]) -> Slices:
        """The slices with every component pinched."""
        lower, upper = slices.lower, slices.upper
        if self.scheme in _FIXING:
            lower, upper = space.slices(np.full((1, int(space.random.sum())), 0.5))
        shares = {"narrow": self.factor, "zero_variance": 1.0, "auto": self.factor * ~space.random}
        kept: Any = shares.get(self.scheme, 0.0)
        ends = np.array([between(lower, upper, (1 + side * kept) / 2) for side in (-1, 1)])
        with np.errstate(invalid="ignore"):
            ends = np.where(space.discrete & (lower < upper), lower + np.rint(ends - lower), ends)
        for label, columns in groups.items():
            if np.isnan(ends[..., columns]).any():
                raise InputError(f"{label!r} has an unbounded median. Give that input a support.")
        return Slices(slices.numbers, *np.broadcast_to(ends, (2, *slices.lower.shape)))


def _joined(parts: list[Found], key: str) -> Floats:
    return np.concatenate([part[key] for part in parts], axis=-1)


def _narrowed(base: Floats, losses: Floats) -> Floats:
    """Ranges less some losses, which shrink in proportion where they would take more than all."""
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.fmin((base[1] - base[0]) / losses.sum(axis=0), 1)
    lower, upper = base[:, None] - SIGNS[..., None] * share * losses
    return np.array([lower, np.maximum(lower, upper)])


def _leading(base: Floats, pinched: Floats, count: int) -> Bools:
    """The ``count`` pinches that leave the least width, of those that take any."""
    known = np.isfinite(base).all(axis=0) & np.isfinite(pinched).all(axis=(0, 1))
    taken = (np.diff(base[:, known], axis=0) - np.diff(pinched[..., known], axis=0)[0]).sum(axis=1)
    return np.asarray((np.argsort(np.argsort(-taken, kind="stable")) < count) & (taken > 0))
