"""Confidence bounds on a rate, from a count of events."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats, first, numbers, position
from uqgrid._core.errors import InputError
from uqgrid.inputs._slices import common_size


def rate_bounds(events: ArrayLike, exposure: ArrayLike, confidence: float) -> tuple[Floats, Floats]:
    """Garwood's interval: the chi-squared quantiles, written as those of a gamma variable."""
    count, time = numbers(events), numbers(exposure)
    common_size({"events": count, "exposure": time})
    if (bad := ~(np.isfinite(count) & (count >= 0) & (count == np.round(count)))).any():
        raise InputError(
            f"events is {first(count, bad):g}{position(bad)}. Give the whole number of events "
            "in the record, not a rate or a mean per year."
        )
    if (bad := ~(np.isfinite(time) & (time > 0))).any():
        raise InputError(
            f"exposure is {first(time, bad):g}{position(bad)}. Give the time that the record "
            "covers, above 0."
        )
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence:g}. Give a share such as 0.95.")
    tail = (1 - confidence) / 2
    lower = np.where(count > 0, scipy.special.gammaincinv(np.maximum(count, 1), tail), 0)
    return lower / time, scipy.special.gammainccinv(count + 1, tail) / time
