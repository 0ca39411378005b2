"""Post-outage overload severity for batches of flows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.grid.dc import Screen

# Pairs times samples worked on at once: small enough for the processor's cache.
_TILE_ENTRIES = 2**16
_TILE_PAIRS = 256


@dataclass(frozen=True)
class Ramp:
    """The severity ``slope * max(loading - threshold, 0)``, whose form allows short cuts."""

    threshold: float
    slope: float


def outage_severity(
    screen: Screen,
    flows: Floats,
    ratings: Floats,
    severity: Ramp | Callable[[Floats], Floats],
    weight: Callable[[Floats, Floats], Floats] | None = None,
) -> Floats:
    """The severity of each outage, summed over the rated lines. Samples are columns.

    Nothing is known of where a function other than a `Ramp` is 0, so for it no pair is skipped.
    Each severity is multiplied by ``weight`` of the line's loadings before and after, if given.
    A sample with NaN flows gives no meaningful result, and has no effect on the others.
    """
    samples = flows.shape[1]
    total = np.zeros(flows.shape)
    tightest = ratings.min(axis=1)
    limit = np.full(len(flows), np.inf)
    threshold = severity.threshold if isinstance(severity, Ramp) else 0.0
    np.multiply(threshold, tightest, out=limit, where=np.isfinite(tightest))
    least, most = np.fmin.reduce(flows, axis=1), np.fmax.reduce(flows, axis=1)

    if weight is not None:
        loadings, unit = (
            np.abs(flows) / ratings,
            np.where(np.isfinite(tightest), 1, np.inf)[:, None],
        )
    step = min(max(_TILE_ENTRIES // samples, 1), _TILE_PAIRS)
    # Reused, because fresh arrays of this size cost more in page faults than the arithmetic does.
    buffers = np.empty((2, step, samples))
    for pairs in screen.pairs(least, most, limit):
        new = np.diff(pairs.outage, prepend=-1) > 0
        outages, slot = pairs.outage[new], new.cumsum() - 1
        for start in range(0, len(slot), step):
            tile = slice(start, start + step)
            lines = pairs.line[tile]
            flow, own = buffers[:, : len(lines)]
            flows.take(pairs.outage[tile], axis=0, out=flow, mode="clip")
            flow *= pairs.factor[tile, None]
            flow += flows.take(lines, axis=0, out=own, mode="clip")
            np.abs(flow, out=flow)
            if weight is None:
                scores, weights = _scores(flow, ratings[lines], severity)
            else:
                flow /= ratings[lines]
                chance = np.array(weight(loadings.take(lines, axis=0, out=own, mode="clip"), flow))
                scores, weights = _scores(flow, unit[lines], severity)
                scores *= chance
            first, last = slot[start], slot[tile][-1] + 1
            adder = (slot[tile] == np.arange(first, last)[:, None]) * weights
            total[outages[first:last]] += np.matmul(adder, scores, out=own[: last - first])
    return total


def _scores(
    flow: Floats, rating: Floats, severity: Ramp | Callable[[Floats], Floats]
) -> tuple[Floats, Floats | float]:
    """Severities as scores times a weight per row. ``flow`` is overwritten."""
    if not isinstance(severity, Ramp):
        return np.where(np.isfinite(rating), severity(flow / rating), 0), 1.0
    if rating.shape[1] > 1:
        flow /= rating
        rating = np.ones((1, 1))
    flow -= severity.threshold * rating
    # Twice as fast against a row of zeros as against the number.
    return np.maximum(flow, np.zeros(flow.shape[1]), out=flow), severity.slope / rating[:, 0]
