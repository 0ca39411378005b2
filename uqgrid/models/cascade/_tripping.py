"""Trip probabilities of normal flows in closed form, and their split into exclusive events.

They are held as hazards, -log(1 - p), which add up and stay accurate next to 0 and to 1.
"""

import math

import numpy as np

from uqgrid._core.arrays import Bools, Floats

# Standard deviations beyond which a tail, of less than 2e-33, is not worked out.
_REACH = 12.0
# Keeps rounding from deciding a loading that lies exactly on a threshold.
_MARGIN = 1e-9
# Below this chance to hold, a trip is certain. It is where SciPy's normal tail reaches 0.
_UNDERFLOW = 5.9e-311
_ROOT_HALF, _PEAK = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)


def trip_hazards(
    hazard: Floats,
    mean: Floats,
    error: Floats,
    std: Floats,
    rating: Floats,
    live: Bools,
    low: Floats,
    high: Floats,
) -> None:
    """Write the `trip_hazard` of each branch, whose flow in MW is its mean plus an error."""
    for branch in range(len(mean)):
        flow, hazard[branch] = abs(mean[branch] + error[branch]), 0.0
        if flow + _REACH * std[branch] > 0.999 * low[branch] * rating[branch] and live[branch]:
            loading, spread = flow / rating[branch], std[branch] / rating[branch]
            hazard[branch] = trip_hazard(loading, spread, low[branch], high[branch])


def trip_hazard(loading: float, std: float, low: float, high: float) -> float:
    """Of a trip whose chance rises from 0 at a loading of ``low`` to 1 at ``high``.

    ``loading`` is the size of the mean flow over the rating. If both are equal, the rise is a step.
    """
    if not loading + _REACH * std > low + (-_MARGIN if low == high else _MARGIN):
        return 0.0
    if loading > high - _MARGIN and std < _MARGIN:
        return np.inf
    std = max(std, 1e-30)
    reverse = _chance(-loading, std, low, high) if _REACH * std - loading > low else 0.0
    if loading <= (low + high) / 2:
        trips = max(_chance(loading, std, low, high) + reverse, 0.0)
        return -math.log1p(-trips) if trips < 1 else np.inf
    # The law is symmetric about its middle. Beyond that, the chance to hold is the small number.
    holds = min(_chance(low + high - loading, std, low, high) - reverse, 1.0)
    return -math.log(holds) if holds > _UNDERFLOW else np.inf


def _chance(mean: float, std: float, low: float, high: float) -> float:
    if low == high:
        return 0.5 * math.erfc((high - mean) / std * _ROOT_HALF)
    ramp = _excess(mean - low, std)
    # Ten standard deviations further out, the end of the ramp is lost in rounding.
    if high - max(mean, low) < 10 * std:
        ramp -= _excess(mean - high, std)
    return ramp / (high - low)


def _excess(mean: float, std: float) -> float:
    """The expected positive part of a normal variable."""
    z = mean / std
    return 0.5 * mean * math.erfc(-z * _ROOT_HALF) + std * _PEAK * math.exp(-0.5 * z * z)


def exclusive(hazard: Floats, simultaneous: float, together: Bools, reached: float) -> float:
    """Turn hazards into the chances of tripping first, in a step that is ``reached`` so often.

    Hazards of ``simultaneous`` or more are marked in ``together``, and the first of them holds
    their joint chance. Returns the chance that the step is reached and nothing trips.
    """
    total, joint, first = 0.0, 0.0, -1
    for index in range(len(hazard)):
        total += hazard[index]
        together[index] = hazard[index] >= simultaneous
    if total >= simultaneous:
        for index in range(len(hazard)):
            if together[index]:
                joint += hazard[index]
                hazard[index] = 0.0
                first = index if first < 0 else first
    scale = -math.expm1(-total) * reached / total if total > 0 else 0.0
    for index in range(len(hazard)):
        hazard[index] *= scale
    if first >= 0:
        hazard[first] = reached if total == np.inf else joint * scale
    return reached * math.exp(-total)
