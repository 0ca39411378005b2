"""Post-outage overload severity for batches of flows."""

from collections.abc import Callable

import numpy as np
import scipy

from uqgrid._arrays import Floats
from uqgrid.grid._screening import Screen

# Pairs times samples worked on at once: small enough for the processor's cache.
_BLOCK_ENTRIES = 2**16


def outage_severity(
    screen: Screen,
    flows: Floats,
    ratings: Floats,
    severity: Callable[[Floats], Floats],
    threshold: float,
) -> Floats:
    """The severity of each outage, summed over the lines. Samples are columns.

    ``severity`` must be 0 for loadings under ``threshold``. A sample with NaN flows gives no
    meaningful result, and has no effect on the others.
    """
    total = np.zeros(flows.shape)
    tightest = ratings.min(axis=1)
    rated = np.isfinite(tightest)
    limit = np.full(len(flows), np.inf)
    limit[rated] = threshold * tightest[rated]
    least, most = np.fmin.reduce(flows, axis=1), np.fmax.reduce(flows, axis=1)
    step = max(_BLOCK_ENTRIES // flows.shape[1], 64)
    for group in screen.pairs(least, most, limit):
        for start in range(0, len(group.line), step):
            pairs = group[start : start + step]
            loading = flows[pairs.outage]
            loading *= pairs.factor[:, None]
            loading += flows[pairs.line]
            np.abs(loading, out=loading)
            rating = ratings[pairs.line]
            loading *= 1 / rating
            scores = severity(loading)
            if threshold == 0:
                scores = np.where(np.isfinite(rating), scores, 0)
            firsts = np.flatnonzero(np.diff(pairs.outage, prepend=-1))
            count = len(scores)
            adder = (np.ones(count), np.arange(count), np.append(firsts, count))
            total[pairs.outage[firsts]] += scipy.sparse.csr_matrix(adder) @ scores
    return total
