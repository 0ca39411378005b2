"""Intervals as fields."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from uqgrid._core.arrays import short
from uqgrid._core.errors import InputError
from uqgrid.inputs._input import Interval


def _as_interval(value: Any) -> Any:
    if isinstance(value, Interval | dict):
        return value
    if value is None:
        return Interval(-np.inf, np.inf)
    if isinstance(value, tuple | list | np.ndarray) and len(value) == 2:
        lower, upper = value
        return Interval(-np.inf if lower is None else lower, np.inf if upper is None else upper)
    raise InputError(f"expected a pair (lower, upper) or an Interval, but got {short(value)}.")


# A field for limits on a value. It takes a pair as well, and None for no limit.
Range = Annotated[Interval, BeforeValidator(_as_interval)]
