"""The most violated limit of each sample, without trying every (limit, outage) pair."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.dc import Pairs, Screen
from uqgrid.models.limits._faces import BLOCK_ENTRIES, TIE
from uqgrid.models.limits._response import Response
from uqgrid.models.limits._table import ChosenLimits, Limits

# Pairs tried at first. Those with the most potential usually rule out all the others.
_FIRST_PAIRS = 32


class WorstLimit:
    """Finds the greatest violation, in the intact grid and, given ``after``, after each outage."""

    def __init__(self, response: Response, before: Limits, after: Limits | None) -> None:
        self._response, self._before, self._after = response, before, after
        self._intact = ChosenLimits.intact(*np.isfinite(before.offset).nonzero())

    def __call__(self, quantities: Floats, lean: int = 0) -> tuple[Floats, ChosenLimits]:
        """The violation and its limit for each column of ``quantities``.

        A ``lean`` of 1 gives a tie to its first limit and -1 to its last, whatever the rounding,
        at the price of a violation that is too low by up to a few `TIE`.
        """
        count = quantities.shape[1]
        violation = np.full(count, -np.inf)
        found = ChosenLimits.intact(np.zeros(count, np.intp), np.zeros(count, np.intp))
        least, most = quantities.min(axis=1), quantities.max(axis=1)
        centre, radius = (most + least) / 2, (most - least) / 2

        def search(limits: Limits, chosen: ChosenLimits) -> None:
            gain, offset = (a[chosen.side, chosen.quantity] for a in (limits.gain, limits.offset))
            if lean:
                # The weight keeps "a after losing b" apart from "b after losing a".
                rank = (chosen.quantity + 0.382 * chosen.outage) / (1.382 * len(quantities))
                offset = offset + TIE * (1 + lean * rank + 2 * (limits is not self._before))
            middle = centre[chosen.quantity] + chosen.factor * centre[chosen.outage]
            spread = radius[chosen.quantity] + np.abs(chosen.factor) * radius[chosen.outage]
            potential = gain * middle + np.abs(gain) * spread - offset
            left, step = np.argsort(-potential, kind="stable"), _FIRST_PAIRS
            while (left := left[potential[left] > violation.min()]).size:
                now, left = left[:step], left[step:]
                part = chosen[now]
                each = quantities[part.quantity]
                if part.factor.any():
                    each += part.factor[:, None] * quantities[part.outage]
                each *= gain[now, None]
                each -= offset[now, None]
                # An outage that changes nothing must not take the blame.
                worse = np.flatnonzero(each.max(axis=0) > violation + 1e-13)
                row = each[:, worse].argmax(axis=0)
                violation[worse] = each[row, worse]
                for name, array in vars(found).items():
                    array[worse] = getattr(part, name)[row]
                step = min(4 * step, BLOCK_ENTRIES // count + 1)

        search(self._before, self._intact)
        if (after := self._after) is not None:
            for pairs in self._pairs(after, least, most, float(violation.min())):
                side, pair = np.isfinite(after.offset)[:, pairs.line].nonzero()
                search(after, ChosenLimits(side, *vars(pairs[pair]).values()))
        return violation, found

    def _pairs(self, after: Limits, least: Floats, most: Floats, floor: float) -> Iterator[Pairs]:
        """Every pair whose violation could pass ``floor``."""
        flows = slice(self._response.branches)
        gain, room = np.abs(after.gain[:, flows]), after.offset[:, flows]
        if np.isfinite(room).any():
            room = room + max(floor, -1e300)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                flow = np.fmin.reduce(room / gain, axis=0, initial=np.inf)
            yield from self._screen.pairs(least[flows], most[flows], flow)
        if np.isfinite(after.offset[:, flows.stop :]).any():
            yield self._generator_pairs

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._response.outages)

    @cached_property
    def _generator_pairs(self) -> Pairs:
        response = self._response
        bridges: Ints = response.network.bridges
        pickup = response.pickup if bridges.size else np.zeros((0, 0))
        unit, bridge = pickup.nonzero()
        return Pairs(response.branches + unit, bridges[bridge], pickup[unit, bridge])
