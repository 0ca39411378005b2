"""Inputs from measurements: their empirical distribution, and a confidence band around it."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Array, Floats, as_floats
from uqgrid._core.errors import InputError
from uqgrid.inputs._distribution_free import DistributionFree, check_support
from uqgrid.inputs._distributions import PBox, RandomVariable
from uqgrid.inputs._input import between
from uqgrid.inputs._interval import Range


def measurements(values: Any, name: str = "values", *, censored: bool = False) -> Floats:
    """Checked data: a row per measurement, and for a vector a column per component."""
    data = as_floats(values)
    if data.ndim not in (1, 2) or not data.size:
        raise InputError(
            f"{name} has shape {data.shape}. Give a list of measurements, or a table with a row "
            "for each and a column per component."
        )
    if (bad := np.isnan(data) if censored else ~np.isfinite(data)).any():
        where = ", column ".join(map(str, np.argwhere(bad)[0]))
        raise InputError(
            f"{name} holds {data[bad][0]} at row {where} ({bad.sum():,} in all). "
            "Remove or fill in such rows first."
        )
    return data


def chosen_correlation(correlation: Any, data: Floats) -> Any:
    """``correlation`` as given, or for "data" that of the columns' normal scores."""
    if not isinstance(correlation, str):
        return correlation
    if correlation != "data":
        raise InputError(f'correlation is {correlation!r}. Give a number, a matrix or "data".')
    if data.ndim < 2 or not np.isfinite(data).all():
        raise InputError('correlation="data" needs a table of finite values, a column for each.')
    scores = scipy.special.ndtri(scipy.stats.rankdata(data, axis=0) / (len(data) + 1))
    scores -= scores.mean(axis=0)
    # A constant column is independent of all others.
    scores /= np.where(np.ptp(data, axis=0) > 0, np.linalg.norm(scores, axis=0), np.inf)
    matrix = np.clip(scores.T @ scores, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def _ordered(data: Floats) -> Floats:
    return np.sort(data.reshape(len(data), -1), axis=0)


def _steps(ordered: Floats, alpha: Floats, shift: float = 0.0) -> Floats:
    """The quantiles of the empirical CDF raised by ``shift``; infinite where it has none."""
    levels = np.arange(len(ordered) + 1) / len(ordered) + shift
    rank = np.searchsorted(levels, np.maximum(alpha, np.finfo(float).tiny)) - 1
    value = np.take_along_axis(ordered, np.clip(rank, 0, len(ordered) - 1), axis=0)
    return np.where(rank < 0, -np.inf, np.where(rank < len(ordered), value, np.inf))


class _DataVariable(DistributionFree, RandomVariable):
    """Each of some measured values, equally likely."""

    values: Array

    @property
    def size(self) -> int | None:
        return self.values.shape[1] if self.values.ndim > 1 else None

    @property
    def is_precise(self) -> bool:
        return True

    @cached_property
    def _sorted(self) -> Floats:
        return _ordered(self.values)

    def _check_fields(self) -> None:
        measurements(self.values)

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        value = _steps(self._sorted, alpha)
        return value, value

    def _arguments(self) -> str:
        return f"'data', {len(self.values):,} measurements"


class _DataPBox(DistributionFree, PBox):
    """The Kolmogorov-Smirnov band around measurements, which lie between lower and upper."""

    lower: Array
    upper: Array
    confidence: float
    support: Range

    @property
    def size(self) -> int | None:
        return self.lower.shape[1] if self.lower.ndim > 1 else None

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats]:
        return _ordered(self.lower), _ordered(self.upper)

    @cached_property
    def _distance(self) -> float:
        if not self.confidence:
            return 0.0
        return float(scipy.stats.kstwo.ppf(self.confidence, len(self.lower)))

    def _check_fields(self) -> None:
        lower, upper = (measurements(end, censored=True) for end in (self.lower, self.upper))
        if lower.shape != upper.shape:
            raise InputError(
                f"values has shape {lower.shape} and upper {upper.shape}. Give both the same."
            )
        if (bad := (lower > upper) | np.isposinf(lower) | np.isneginf(upper)).any():
            raise InputError(
                f"row {np.argwhere(bad)[0, 0]} reaches from {lower[bad][0]:g} to "
                f"{upper[bad][0]:g}. Give the smaller bound first."
            )
        if not 0 <= self.confidence < 1:
            raise InputError(
                f"confidence is {self.confidence:g}. Give a share below 1, such as 0.95, or 0 "
                "for no band."
            )
        check_support(self.support, lower, upper, "the values")

    def _slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        lower = _steps(self._sorted[0], alpha, self._distance)
        upper = _steps(self._sorted[1], alpha, -self._distance)
        return np.clip(lower, *self.support), np.clip(upper, *self.support)

    @cached_property
    def _empirical(self) -> _DataVariable | None:
        lower, upper = (np.clip(end, *self.support) for end in (self.lower, self.upper))
        middle = between(lower, upper, 0.5)
        if np.isnan(middle).any():
            return None
        return _DataVariable._of("data", values=middle, truncation=self.truncation)

    def _central(self, alpha: Floats) -> Floats:
        # The band's middle is the data's own CDF, which needs no support.
        return self._empirical._central(alpha) if self._empirical else np.full(alpha.shape, np.nan)

    def _arguments(self) -> str:
        return (
            f"'data', {len(self.lower):,} measurements, confidence={self.confidence:g}, "
            f"support={self.support!r}"
        )
