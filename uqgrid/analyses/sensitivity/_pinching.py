"""Pinching: how much narrower the output's p-box would be with better knowledge of one input."""

from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Tagged
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._sampling import Sampler, task_size
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import GeneticAlgorithm, Optimizer
from uqgrid.analyses.propagation import UNKNOWN, Slices, draw_slices, report_unknown
from uqgrid.analyses.sensitivity._groups import Groups, Names, find_groups
from uqgrid.analyses.sensitivity._pinched import search_pinched
from uqgrid.analyses.sensitivity._pinching_result import PinchingResult
from uqgrid.inputs import InputSpace, between

# Slices times pinches times imprecise components in one task.
_TASK_ENTRIES = 16_000
# The schemes that take away variability too.
_FIXING = ("point", "zero_variance")


class Pinching(Analysis):
    """Ranks inputs by how much the output's p-box narrows when each alone is better known.

    A score is ``100 * (area - pinched area) / area``. All pinches share the same slices.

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

    def analyse(self, run: Run) -> PinchingResult:
        space = run.space
        if not space.imprecise.any():
            raise InputError(
                "Pinching needs an imprecise input, a PBox or an Interval: without one the output "
                "has no width to reduce. Sobol ranks random variables."
            )
        pinchable = space.imprecise | (space.random & (self.scheme in _FIXING))
        groups = find_groups(space, self.components, self.groups, pinchable)
        exact = not space.random.any()
        count = 1 if exact else self.slices
        block = task_size(count, _TASK_ENTRIES // (len(groups) * int(space.imprecise.sum())))
        run.expect(count, "slices")
        found = []
        tasks = draw_slices(run, count, block, self.sampler)
        for part in run.map(partial(self._search, groups=groups), tasks):
            found.append(part)
            run.advance(len(part["unbounded"]))
        base, pinched, unbounded = (
            np.concatenate([part[key] for part in found], axis=-1)
            for key in ("base", "pinched", "unbounded")
        )
        result = PinchingResult(
            labels=tuple(groups),
            lower=base[0],
            upper=base[1],
            pinched_lower=pinched[0],
            pinched_upper=pinched[1],
            exact=exact,
            scheme=self.scheme,
            factor=self.factor,
        )
        report_unknown(run, int(unbounded.sum()), int((base == UNKNOWN).all(axis=0).sum()), count)
        if (used := int(result._finite.sum())) < count:
            run.note(
                f"Only {used:,} of {count:,} slices have a finite range before and after every "
                "pinch. The scores are of those alone, and miss whatever widens the others.",
                warning=True,
            )
        if used and not result._widths[0].any():
            run.note("The output's p-box has no width, so there is nothing for a pinch to reduce.")
        return result

    def _search(self, run: Run, slices: Slices, groups: dict[str, Ints]) -> dict[str, Floats]:
        bounded = ~slices.unbounded
        base = np.tile(UNKNOWN, len(bounded))
        pinched = np.repeat(base[:, None], len(groups), axis=1)
        kept = slices[bounded]
        base[:, bounded], pinched[..., bounded] = search_pinched(
            run, kept, self._pinch(run.space, kept, groups), groups, self.optimizer
        )
        return {"base": base, "pinched": pinched, "unbounded": slices.unbounded.astype(float)}

    def _pinch(self, space: InputSpace, slices: Slices, groups: dict[str, Ints]) -> Slices:
        """The slices with every component pinched."""
        lower, upper = slices.lower, slices.upper
        if self.scheme in _FIXING:
            lower, upper = space.slices(np.full((1, int(space.random.sum())), 0.5))
        shares = {"narrow": self.factor, "zero_variance": 1.0, "auto": self.factor * ~space.random}
        kept: Any = shares.get(self.scheme, 0.0)
        ends = np.array([between(lower, upper, (1 + side * kept) / 2) for side in (-1, 1)])
        for label, columns in groups.items():
            if np.isnan(ends[..., columns]).any():
                raise InputError(f"{label!r} has an unbounded median. Give that input a support.")
        return Slices(slices.numbers, *np.broadcast_to(ends, (2, *slices.lower.shape)))
