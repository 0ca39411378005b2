"""The checks and the quantile bounds of p-boxes that assume no family."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, first, position
from uqgrid._core.errors import InputError
from uqgrid.inputs._data import measurements
from uqgrid.inputs._input import Interval

Moments = dict[str, tuple[Any, Any]]


def _check_support(support: Interval, lower: Floats, upper: Floats, what: str) -> None:
    """Raise InputError unless ``support`` holds some values, which have a column per component."""
    columns = lower.shape[1] if lower.ndim > 1 else None
    if support.size not in (None, columns):
        raise InputError(
            f"support has {support.size} components, and {what} {columns or 1}. "
            "Give one range, or one per component."
        )
    if (bad := (upper < support.lower) | (lower > support.upper)).any():
        raise InputError(
            f"{what} hold {first(lower, bad):g}, outside the support "
            f"[{first(support.lower, bad):g}, {first(support.upper, bad):g}]. Widen the support."
        )


def check_band(lower: Floats, upper: Floats, confidence: float, support: Interval) -> None:
    """Raise InputError unless measurements between ``lower`` and ``upper`` give a band."""
    lower, upper = (measurements(end, censored=True) for end in (lower, upper))
    if lower.shape != upper.shape:
        raise InputError(
            f"values has shape {lower.shape} and upper {upper.shape}. Give both the same."
        )
    if (bad := (lower > upper) | np.isposinf(lower) | np.isneginf(upper)).any():
        raise InputError(
            f"row {np.argwhere(bad)[0, 0]} reaches from {lower[bad][0]:g} to "
            f"{upper[bad][0]:g}. Give the smaller bound first."
        )
    if not 0 <= confidence < 1:
        raise InputError(
            f"confidence is {confidence:g}. Give a share below 1, such as 0.95, or 0 for no band."
        )
    _check_support(support, lower, upper, "the values")


def check_table(x: Floats, lower: Floats, upper: Floats, support: Interval) -> None:
    """Raise InputError unless ``lower`` and ``upper`` bound a CDF at the points ``x``."""
    if not (x.ndim == 1 and x.size and x.shape == lower.shape == upper.shape):
        raise InputError(
            f"x, lower and upper have shapes {x.shape}, {lower.shape} and {upper.shape}. "
            "Give three lists of one length."
        )
    rises = np.diff([x, lower, upper], prepend=-np.inf) if np.isfinite(x).all() else None
    if rises is None or not (rises[0] > 0).all():
        raise InputError("x must be finite and increasing. Sort it, and give each value once.")
    for name, cdf, rise in (("lower", lower, rises[1]), ("upper", upper, rises[2])):
        if (bad := ~((cdf >= 0) & (cdf <= 1) & (rise >= 0))).any():
            raise InputError(
                f"{name} is {first(cdf, bad):g}{position(bad)}. "
                "A CDF lies between 0 and 1, and never falls."
            )
    if (bad := lower > upper).any():
        raise InputError(f"lower is above upper{position(bad)}. Give the smaller CDF first.")
    likely = np.where(lower > 0, x, np.inf), np.where(upper < 1, x, -np.inf)
    _check_support(support, likely[1], likely[0], "the bounds")


def table_slices(
    alpha: Floats, x: Floats, cdfs: tuple[Floats, Floats], support: Interval, interpolate: bool
) -> tuple[Floats, Floats]:
    """The quantile bounds that a lower and an upper CDF at the points ``x`` give."""
    level = np.maximum(alpha, np.finfo(float).tiny)
    padded = np.r_[-np.inf, x, np.inf]
    ends = []
    for cdf, outward in ((cdfs[1], 0), (cdfs[0], 1)):
        # The quantile lies above the last point whose CDF is less, and up to the next.
        after = np.searchsorted(cdf, level)
        value = padded[after + outward]
        if interpolate:
            inside = (after > 0) & (after < len(cdf))
            at = after[inside]
            share = (level[inside] - cdf[at - 1]) / (cdf[at] - cdf[at - 1])
            value[inside] = (1 - share) * x[at - 1] + share * x[at]
        ends.append(np.clip(value, *support))
    return np.minimum(*ends), ends[1]


def check_moments(moments: Moments, support: Interval) -> None:
    """Raise InputError unless some distribution has this mean, std and support."""
    (low, high), (start, end) = moments["mean"], support
    if (bad := ~(np.isfinite(high - low) & (start <= low) & (high <= end))).any():
        raise InputError(f"mean{position(bad)} must be finite and inside the support. Check both.")
    least = moments.get("std", (0.0, np.inf))[0]
    with np.errstate(invalid="ignore"):
        best = np.clip(np.nan_to_num((start + end) / 2), low, high)
        room = np.sqrt(np.nan_to_num((best - start) * (end - best), posinf=np.inf))
    if (bad := ~((least >= 0) & np.isfinite(least) & (least <= room * (1 + 1e-12)))).any():
        raise InputError(
            f"std is {first(least, bad):g}{position(bad)}. With this mean and support it "
            f"lies between 0 and {first(room, bad):g}."
        )


def moment_slices(alpha: Floats, moments: Moments, support: Interval) -> tuple[Floats, Floats]:
    """The bounds on the quantiles of all distributions with this mean, std and support."""
    (low, high), (start, end) = moments["mean"], support
    least, most = moments.get("std", (0.0, np.inf))
    # The bound that uses the least variance is not monotone in the mean.
    std = np.where(low == high, least, 0), most
    lower = -_greatest_quantile(1 - alpha, alpha, -low, std, -end, -start)
    upper = _greatest_quantile(alpha, 1 - alpha, high, std, start, end)
    return np.minimum(lower, upper), np.maximum(lower, upper)


def _greatest_quantile(
    below: Floats, above: Floats, mean: Any, std: tuple[Any, Any], start: Any, end: Any
) -> Floats:
    """The greatest x that a share ``above`` of the values can reach, in [start, end]."""
    with np.errstate(all="ignore"):
        cantelli = mean + np.where(std[1] > 0, std[1] * np.sqrt(below / above), 0)
        markov = start + np.where(mean > start, (mean - start) / above, 0)
        # Three atoms, at both ends and at x, are the extreme if the variance must be large.
        excess = above * (end - start) - (mean - start)
        atoms = start + np.maximum((mean - start) * (end - mean) - std[0] ** 2, 0) / excess
    # NaN marks a bound that does not apply, as an end is infinite.
    return np.fmin(np.fmin(end, cantelli), np.fmin(markov, np.where(excess > 0, atoms, np.nan)))
