"""What a user's own ``__init__`` keeps beside the fields.

It may be a setting, so it counts when objects are compared, and a file must not drop it unsaid. It
is recorded as the constructor left it: a cache or a count that grows afterwards changes nothing.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from types import FunctionType
from typing import Any

import numpy as np
from pydantic import BaseModel

from uqgrid._core.arrays import same

_RECORD = "__constructed__"


def recording(init: Callable[..., None]) -> Callable[..., None]:
    """A constructor that makes the record when it ends."""

    @wraps(init)
    def construct(self: BaseModel, /, *args: Any, **kwargs: Any) -> None:
        init(self, *args, **kwargs)
        _record(self, inspect.signature(init).bind(self, *args, **kwargs))

    return construct


def _record(self: BaseModel, given: inspect.BoundArguments) -> None:
    cls, opaque = type(self), list[Any]()
    kept = {
        name: _snapshot(value, opaque)
        for name, value in {**vars(self), **(self.__pydantic_private__ or {})}.items()
        if name not in (*cls.model_fields, _RECORD)
        and not isinstance(getattr(cls, name, None), cached_property)
    }
    if opaque:
        # An interpolator, say, cannot be compared, but the arguments that it was made from can.
        given.apply_defaults()
        for name, value in list(given.arguments.items())[1:]:
            rest = given.signature.parameters[name].kind is inspect.Parameter.VAR_KEYWORD
            for key, item in value.items() if rest else [(name, value)]:
                if key not in cls.model_fields:
                    kept[key] = _snapshot(item, [])
    vars(self)[_RECORD] = kept


def _snapshot(value: Any, opaque: list[Any]) -> Any:
    if value is None or isinstance(value, int | float | str | np.generic | BaseModel):
        return value
    if isinstance(value, np.ndarray):
        return value.copy()
    if isinstance(value, Mapping):
        return {key: _snapshot(item, opaque) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_snapshot(item, opaque) for item in value]
    opaque.append(value)
    return value.__name__ if isinstance(value, FunctionType | np.ufunc) else type(value).__name__


def constructed(value: BaseModel) -> dict[str, Any]:
    """The record by name; empty for a class without a constructor of the user's."""
    record: dict[str, Any] = vars(value).get(_RECORD, {})
    return record


def lost(original: BaseModel, copy: BaseModel) -> list[str]:
    """The names in the record that a copy made from the fields does not have as they were."""
    theirs = constructed(copy)
    return [
        name
        for name, value in constructed(original).items()
        if name not in theirs or not same(value, theirs[name])
    ]
