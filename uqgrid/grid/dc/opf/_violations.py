"""Finding the limits after outages that a dispatch passes, among those it has not yet heeded."""

from collections.abc import Iterator

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid._core.errors import InputError
from uqgrid.grid.dc._pair_screen import OutagePairs, PairScreen
from uqgrid.grid.dc.opf._limits import PRICED, Conditions, Limits

# Pairs times samples worked on at once, and the pairs that fit in memory.
_BLOCK_ENTRIES = 2**20
_MOST_PAIRS = 4_000_000


def passed_after_outages(
    screen: PairScreen, known: Limits, given: Conditions, quantities: Floats, tolerance: float
) -> tuple[list[Limits], Floats, Bools]:
    """The limits that some sample passes and that are not ``known``, the most MW by which each is
    passed, and the samples that pass any. A sample whose quantities are NaN passes none."""
    parts, worst, again = [], [np.zeros(0)], np.zeros(quantities.shape[1], bool)
    network, shift, count = screen.outages.network, given.shift, len(known)
    for kind, limit in given.after_outages() if not np.isnan(quantities[0]).all() else ():
        for sign, pairs in _candidates(screen, known, given, quantities, kind, limit.min(axis=1)):
            excess, rise = pairs.after(quantities), np.zeros(pairs.factors.shape)
            if given.pickup:
                island = network.island[network.start[pairs.line]]
                rise = given.pickup.rise(pairs.group, pairs.row, island)
            if shift is not None:
                excess += (
                    pairs.after(shift) * given.pickup.amount(rise, pairs.sources, quantities)[0]
                )
            excess = sign * excess - limit[pairs.line]
            passed = excess > tolerance
            if kind == PRICED and passed.any():
                passed &= given.chances(pairs.outage) > 0
            if (hit := np.flatnonzero(passed.any(axis=1))).size:
                again |= passed.any(axis=0)
                worst.append(np.fmax.reduce(excess[hit], axis=1))
                parts.append(Limits.after(pairs[hit], rise[hit], kind, sign, len(quantities)))
            if (count := count + len(hit)) > _MOST_PAIRS:
                raise InputError(
                    f"Over {_MOST_PAIRS:,} pairs of a branch and an outage bear on the dispatch, "
                    "which is more than it can hold. Use contingencies of order 1, and list the "
                    "double outages that matter."
                )
    return parts, np.concatenate(worst), again


def _candidates(
    screen: PairScreen,
    known: Limits,
    given: Conditions,
    quantities: Floats,
    kind: int,
    limit: Floats,
) -> Iterator[tuple[int, OutagePairs]]:
    """Blocks of unknown pairs that may pass the limit, each with its direction."""
    least, most = np.fmin.reduce(quantities, axis=1), np.fmax.reduce(quantities, axis=1)
    centre, step = (most + least) / 2, max(_BLOCK_ENTRIES // quantities.shape[1], 1)
    for group in screen.outages.groups():
        radius = (most - least) / 2
        if given.shift is not None:
            radius += given.pickup.reach(group, np.nan_to_num(quantities))
        for pairs in screen.pairs_of(group, centre - radius, centre + radius, limit):
            middle = pairs.after(centre[:, None])[:, 0]
            reach = radius[pairs.line] + (np.abs(pairs.factors) * radius[pairs.sources]).sum(axis=1)
            for sign in (1, -1):
                near = pairs[np.flatnonzero(sign * middle + reach > limit[pairs.line])]
                near = near[np.flatnonzero(~known.has(kind, near.line, near.outage, sign))]
                for start in range(0, len(near), step):
                    yield sign, near[start : start + step]
