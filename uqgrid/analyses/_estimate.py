"""Statistics that know their sampling error."""

from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError
from uqgrid.inputs import Estimate, Z

CONFIDENCE = 0.95


def mean_of(values: Floats) -> Estimate:
    """The mean of a sample, with Student's interval."""
    if len(values) < 2 or not np.isfinite(values).all():
        with np.errstate(invalid="ignore"):
            return Estimate(values.mean() if len(values) else np.nan, np.nan)
    mean, error = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
    radius = error * scipy.special.stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2)
    return Estimate(mean, error, (mean - radius, mean + radius))


def floored(mean: Estimate, values: Floats) -> Estimate:
    """A mean whose interval ends at 0 if none of the values behind it is negative."""
    low, high = mean.ends
    return mean if np.any(values < 0) else Estimate(mean, mean.std_error, (max(low, 0), high))


def std_of(values: Floats) -> Estimate:
    """The standard deviation of a sample. Its error comes from the fourth moment."""
    count = len(values)
    if count < 2 or not np.isfinite(values).all():
        return Estimate(np.nan, np.nan)
    std = values.std(ddof=1)
    if std == 0:
        return Estimate(0, 0)
    kurtosis = np.mean(np.square(np.square((values - values.mean()) / std)))
    error = std / 2 * np.sqrt(max(kurtosis - (count - 3) / (count - 1), 0) / count)
    ratio = np.exp(Z * error / std)
    return Estimate(std, error, (std / ratio, std * ratio))


def quantile_of(values: Floats, level: float, failed: int = 0) -> Estimate:
    """A quantile of a sample. Its interval allows for ``failed`` more values, lying anywhere."""
    check_level(level)
    if not len(values):
        return Estimate(np.nan, np.nan)
    ordered, total = np.sort(values), len(values) + failed
    radius = Z * np.sqrt(total * level * (1 - level))
    ranks = np.floor(total * level - radius) - failed - 1, np.ceil(total * level + radius)
    low, high = (
        float(ordered[int(rank)] if 0 <= rank < len(values) else np.copysign(np.inf, rank))
        for rank in ranks
    )
    method: Any = "linear" if np.isfinite(ordered[[0, -1]]).all() else "inverted_cdf"
    return Estimate(np.quantile(ordered, level, method=method), (high - low) / (2 * Z), (low, high))


def share_of(hits: int, total: int, failed: int = 0) -> Estimate:
    """A probability from counts. Failed samples count as hits, and widen the interval."""
    value = (hits + failed) / total
    interval = binomial_bounds(hits, hits + failed, total, CONFIDENCE)
    return Estimate(value, np.sqrt(value * (1 - value) / total), interval)


def binomial_bounds(least: int, most: int, total: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, for a count of hits between ``least`` and ``most``."""
    tail = (1 - confidence) / 2
    low = scipy.special.betaincinv(least, total - least + 1, tail) if least else 0.0
    high = scipy.special.betaincinv(most + 1, total - most, 1 - tail) if most < total else 1.0
    return float(low), float(high)


def check_level(level: float, name: str = "A quantile's level") -> None:
    if np.ndim(level) or not 0 <= level <= 1:
        raise InputError(f"{name} is one number between 0 and 1, such as 0.95, not {level}.")


def check_threshold(threshold: float) -> None:
    if np.ndim(threshold) or np.isnan(threshold):
        raise InputError(f"A threshold is one number, not {threshold}.")
