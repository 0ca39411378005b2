"""The most violated limit of each sample, without trying every (limit, outage) pair."""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models.limits._table import ChosenLimits, OneSidedLimits
from uqgrid.models.limits._watch import LimitBatch, Watch
from uqgrid.models.linear import BLOCK_ENTRIES

# Pairs tried at first. Those with the most potential usually rule out all the others.
_FIRST_PAIRS = 32


def worst_limits(watch: Watch, quantities: Floats) -> tuple[Floats, ChosenLimits]:
    """The greatest violation and its limit, for each column of ``quantities``."""
    count = quantities.shape[1]
    violation = np.full(count, -np.inf)
    found = ChosenLimits.intact(np.zeros(count, np.intp), np.zeros(count, np.intp))
    least, most = quantities.min(axis=1), quantities.max(axis=1)
    centre, radius = (most + least) / 2, (most - least) / 2

    def search(limits: OneSidedLimits, batch: LimitBatch) -> None:
        chosen, factors, sources = batch.chosen, batch.factors, batch.sources
        gain, offset = (a[chosen.side, chosen.quantity] for a in (limits.gain, limits.offset))
        middle = centre[chosen.quantity] + (factors * centre[sources]).sum(axis=1)
        spread = radius[chosen.quantity] + (np.abs(factors) * radius[sources]).sum(axis=1)
        potential = gain * middle + np.abs(gain) * spread - offset
        left, step = np.argsort(-potential, kind="stable"), _FIRST_PAIRS
        while (left := left[potential[left] > violation.min()]).size:
            now, left = left[:step], left[step:]
            part = chosen[now]
            each = quantities[part.quantity]
            for factor, source in zip(factors[now].T, sources[now].T, strict=True):
                each += factor[:, None] * quantities[source]
            each *= gain[now, None]
            each -= offset[now, None]
            # An outage that changes nothing must not take the blame.
            worse = np.flatnonzero(each.max(axis=0) > violation + 1e-13)
            row = each[:, worse].argmax(axis=0)
            violation[worse] = each[row, worse]
            for name, array in vars(found).items():
                array[worse] = getattr(part, name)[row]
            step = min(4 * step, BLOCK_ENTRIES // count + 1)

    intact = watch.intact()
    none = np.zeros((len(intact.side), 0), np.intp)
    search(watch.before, LimitBatch(intact, none, none.astype(float)))
    for batch in watch.after_outages(least, most, float(violation.min())):
        search(watch.after, batch)
    return violation, found
