"""What the report asks of a model, which may be a user's own or stand in for a missing class."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqgrid.models import InputSpec, declared_inputs


def input_specs(model: Any) -> Mapping[str, InputSpec]:
    return declared_inputs(model) or {}


def input_spec(model: Any, name: str) -> InputSpec:
    return input_specs(model).get(name, InputSpec())


def component_names(model: Any, name: str, size: int) -> Sequence[str]:
    return [*map(str, input_spec(model, name).labels or range(size))]


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def number(value: Any) -> str:
    """A table's cell."""
    return f"{value:z.5g}" if isinstance(value, float | np.floating) else str(value)


def extent(values: Any) -> str:
    """A number, or an array by its size and range."""
    if np.ndim(values) == 0:
        return number(values)
    array = np.asarray(values)
    if array.size <= 4 or array.dtype.kind not in "fiu":
        return ", ".join(map(number, array.flat[:4])) + ", ..." * (array.size > 4) or "none"
    least, most = number(array.min()), number(array.max())
    count = " by ".join(f"{length:,}" for length in array.shape)
    return f"{count} values, " + (f"all {least}" if least == most else f"{least} to {most}")
