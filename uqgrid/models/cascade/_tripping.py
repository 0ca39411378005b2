"""Trip probabilities of normal flows in closed form, and their split into exclusive events.

They are held as hazards, -log(1 - p), which add up and stay accurate next to 0 and to 1.
"""

from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats
from uqgrid.models.cascade._states import marked

# Standard deviations beyond which a tail, of less than 2e-33, is not worked out.
_REACH = 12.0
# Keeps rounding from deciding a loading that lies exactly on a threshold.
MARGIN = 1e-9


def immediate_hazard(loading: Floats, std: Floats, limit: Any) -> Floats:
    """Of a loading of ``limit`` or more. ``loading`` is the size of the mean, over the rating."""
    return _hazard(loading, std, limit, limit)


def delayed_hazard(loading: Floats, std: Floats, start: float, limit: Any) -> Floats:
    """Of a trip whose chance rises from 0 at a loading of ``start`` to 1 at ``limit``."""
    return _hazard(loading, std, start, limit)


def _hazard(loading: Floats, std: Floats, low: Any, high: Any) -> Floats:
    step = low is high
    hazard = np.zeros(loading.shape)
    near = marked(loading + _REACH * std > low + (-MARGIN if step else MARGIN))
    if not len(near[0]):
        return hazard
    mean, std = loading[near], np.maximum(std[near], 1e-30)
    low, high = (side[near[-1]] if np.ndim(side) else side for side in (low, high))
    mean = np.where((mean > high - MARGIN) & (std < MARGIN), 2 * high, mean)

    def chance(mean: Floats) -> Floats:
        if step:
            return scipy.special.ndtr((mean - high) / std)
        return (_excess(mean - low, std) - _excess(mean - high, std)) / (high - low)

    # The law is symmetric about its middle. Beyond that, the chance to hold is the small number.
    beyond = mean > (low + high) / 2
    forward = chance(np.where(beyond, low + high - mean, mean))
    reverse = chance(-mean) if np.any(_REACH * std - mean > low) else 0.0
    small = np.clip(np.where(beyond, forward - reverse, forward + reverse), 0, 1)
    with np.errstate(divide="ignore"):
        hazard[near] = -np.where(beyond, np.log(small), np.log1p(-small))
    return hazard


def _excess(mean: Floats, std: Floats) -> Floats:
    """The expected positive part of a normal variable."""
    z = mean / std
    return mean * scipy.special.ndtr(z) + std * np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def exclusive(hazard: Floats, simultaneous: float) -> tuple[Floats, Bools, Floats]:
    """Share the chance of any trip among the branches by their hazards.

    Branches with a probability of ``simultaneous`` or more trip together, and the first of them
    holds their joint share. Returns the shares, those branches, and the chance of no trip.
    """
    together = hazard >= (-np.log1p(-simultaneous) if simultaneous < 1 else np.inf)
    total = hazard.sum(axis=1)
    weight, whole = hazard.copy(), total.copy()
    rows = np.flatnonzero(together.any(axis=1))
    if rows.size:
        certain = np.isinf(total[rows])
        weight[rows] = np.where(together[rows] | certain[:, None], 0, hazard[rows])
        joint = np.where(together[rows], hazard[rows], 0).sum(axis=1)
        weight[rows, together[rows].argmax(axis=1)] = np.where(certain, 1, joint)
        whole[rows[certain]] = 1
    weight *= (-np.expm1(-total) / np.where(whole > 0, whole, 1))[:, None]
    return weight, together, np.exp(-total)
