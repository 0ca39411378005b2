"""NumPy arrays as pydantic fields: read-only, comparable, and written as JSON."""

import dataclasses
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, PlainSerializer, PlainValidator

from uqgrid._core.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

_NOT_FINITE = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}


@cache
def reuse_memory() -> None:
    """Let the C library keep some freed memory, so that temporary arrays cost no page faults.

    glibc keeps twice the largest block of under 32 MB that it has seen freed (see mallopt(3)).
    Any array of this size has that effect; this one is never touched, so it costs nothing.
    """
    np.empty(31 * 2**20, np.uint8)


def as_floats(value: Any) -> Floats:
    """``value`` as real numbers. NumPy alone would read None as NaN and drop imaginary parts."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c" or (array.dtype == object and None in array.ravel().tolist()):
            raise TypeError
        if isinstance(value, np.ma.MaskedArray):
            return np.ma.filled(value.astype(float), np.nan)
        return array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(
            f"expected real numbers, in rows of one length, but got {short(value)}."
        ) from None


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view


def frozen_array(value: Any) -> Floats:
    """A private, read-only copy."""
    array = np.array(as_floats(value))
    array.flags.writeable = False
    return array


def numbers(value: Any) -> Any:
    """A float or a read-only 1-D array, without NaN."""
    array = frozen_array(value)
    if array.ndim > 1 or array.size == 0:
        raise InputError(f"expected a number or a 1-D array of them, but got shape {array.shape}.")
    if np.isnan(array).any():
        raise InputError(f"NaN{position(np.isnan(array))}. Give a number there.")
    return array if array.ndim else float(array)


def position(mask: Any) -> str:
    """Where a check first fails in a vector; nothing for a scalar."""
    return f" at index {int(np.argmax(mask))}" if np.ndim(mask) else ""


def first(values: Any, mask: Any) -> float:
    """The value at which a check first fails."""
    return float(np.broadcast_to(values, np.shape(mask)).flat[int(np.argmax(mask))])


def most_unlike(points: Floats, count: int, decimals: int, apart_from: float = np.inf) -> Ints:
    """Up to ``count`` rows, each the furthest from the point ``apart_from`` and those before it.

    Distances are rounded to ``decimals``, so that noise does not decide between them.
    """
    chosen: list[np.intp] = []
    apart = np.abs(points - apart_from).sum(axis=1).round(decimals)
    while len(chosen) < count and apart.max(initial=0) > 0:
        chosen.append(apart.argmax())
        apart = np.minimum(apart, np.abs(points - points[chosen[-1]]).sum(axis=1).round(decimals))
    return np.array(chosen, np.intp)


def plain(value: Any) -> Any:
    """``value`` as lists, dicts and numbers of strict JSON, which has no infinity or NaN."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return _NOT_FINITE.get(repr(float(value)), float(value))
    return value


def same(a: Any, b: Any) -> bool:
    """Equality that looks inside arrays and containers, and for which NaN equals NaN."""
    if a is b or (isinstance(a, float) and isinstance(b, float) and a != a and b != b):
        return True
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        floats = all(np.asarray(side).dtype.kind == "f" for side in (a, b))
        return np.array_equal(a, b, equal_nan=floats)
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same, a, b))
    if hasattr(a, "nnz") and hasattr(b, "nnz"):
        return bool(a.shape == b.shape and not (a != b).nnz)
    try:
        return bool(a == b)
    except (TypeError, ValueError):
        # It holds arrays, so == gives no single answer.
        return type(a) is type(b) and _same_inside(a, b)


def _same_inside(a: Any, b: Any) -> bool:
    if isinstance(a, BaseModel):
        return same(dict(a), dict(b))
    if dataclasses.is_dataclass(a):
        return all(same(getattr(a, f.name), getattr(b, f.name)) for f in dataclasses.fields(a))
    if hasattr(a, "equals"):
        return bool(a.equals(b))
    return hasattr(a, "__dict__") and same(vars(a), vars(b))


def short(value: Any) -> str:
    """A repr that fits on a line."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        if value.ndim != 1:
            return f"<array of shape {value.shape}>"
        shown = [f"{item:.6g}" for item in value[:4]]
        return "[" + ", ".join(shown + [f"... {value.size} values"] * (value.size > 4)) + "]"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {short(item)}" for key, item in value.items()) + "}"
    text = repr(value)
    return text if len(text) <= 200 else text[:196] + " ..."


_AS_JSON = PlainSerializer(plain, when_used="json")
Array = Annotated[Floats, PlainValidator(frozen_array), _AS_JSON]
# A float or a 1-D array. Any, because callers treat the two alike through NumPy.
Numbers = Annotated[Any, PlainValidator(numbers), _AS_JSON]
# A result's array, which may be large: it is not copied.
Samples = Annotated[Floats, PlainValidator(lambda value: read_only(as_floats(value))), _AS_JSON]
