"""Measurements: their checks, their empirical quantiles and their correlation."""

from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, as_floats
from uqgrid._core.errors import InputError
from uqgrid.inputs._correlation import FactorCorrelation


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
    found = FactorCorrelation(scores.T)
    # With more columns than rows, the matrix would be larger than the data, and singular.
    return found if data.shape[1] > len(data) else found.matrix


def ordered_columns(data: Floats) -> Floats:
    """A table with each column sorted by itself."""
    return np.sort(data.reshape(len(data), -1), axis=0)


def steps(ordered: Floats, alpha: Floats, shift: float = 0.0) -> Floats:
    """The quantiles of the empirical CDF raised by ``shift``; infinite where it has none."""
    levels = np.arange(len(ordered) + 1) / len(ordered) + shift
    rank = np.searchsorted(levels, np.maximum(alpha, np.finfo(float).tiny)) - 1
    value = np.take_along_axis(ordered, np.clip(rank, 0, len(ordered) - 1), axis=0)
    return np.where(rank < 0, -np.inf, np.where(rank < len(ordered), value, np.inf))
