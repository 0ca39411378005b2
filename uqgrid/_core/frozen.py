"""The immutable, checked, comparable base of grids, inputs, models, analyses and studies."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from functools import cached_property
from typing import Annotated, Any, ClassVar, NoReturn, Self, TypeVar

import numpy as np
import pydantic
from pydantic import BaseModel, ConfigDict, ValidationError

from uqgrid._core.arrays import same, short
from uqgrid._core.constructed import constructed, lost, recording
from uqgrid._core.errors import InputError, UQGridError, choices, listing

_K = TypeVar("_K")
_V = TypeVar("_V")


class FrozenDict(dict[_K, _V]):
    """A dict that refuses changes, so that results always belong to the object that made them."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise InputError("This mapping is read-only. Make a changed copy with .replace(...).")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class Frozen(BaseModel):
    """A value object: checked when made, never changed, equal when its fields are.

    Work derived from the fields is kept in ``cached_property`` attributes, which copies and
    pickles leave behind.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        ser_json_inf_nan="strings",
        hide_input_in_errors=True,
        defer_build=True,
        populate_by_name=True,
    )
    _classes: ClassVar[dict[str, type["Frozen"]]] = {}

    def __init__(self, /, *args: Any, **fields: Any) -> None:
        cls = type(self)
        names = [name for name, field in cls.model_fields.items() if field.kw_only is False]
        if len(args) > len(names) or set(names[: len(args)]) & set(fields):
            raise InputError(
                f"{cls.__name__} takes ({', '.join(names)}) by position, each once. "
                "Give the other arguments by name."
            )
        try:
            super().__init__(**dict(zip(names, args, strict=False)), **fields)
        except ValidationError as error:
            # Our own messages read better without pydantic's wrapping.
            first = error.errors()[0]
            cause = first.get("ctx", {}).get("error")
            if not isinstance(cause, UQGridError):
                raise
            where = ".".join(map(str, (cls.__name__, *first["loc"][:2])))
            raise type(cause)(f"{where}: {cause}") from None

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        Frozen._classes[_tag(cls)] = cls
        if "__init__" in vars(cls) and not is_ours(cls):
            cls.__init__ = recording(cls.__init__)  # type: ignore[method-assign]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown(cls, fields: Any) -> Any:
        if isinstance(fields, dict):
            for name in fields:
                if name not in cls.model_fields:
                    raise InputError(
                        f"unknown argument {name!r}. {choices(name, cls.model_fields)}"
                    )
        return fields

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).model_fields}

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> Self:
        """An object with these fields, also if its constructor takes others or converts them."""
        if is_ours(cls.__init__):
            with suppress(TypeError):
                return cls(**fields)
        bare = cls.__new__(cls)
        Frozen.__init__(bare, **fields)
        with suppress(Exception):
            if same((made := cls(**fields))._fields(), bare._fields()):
                return made
        return bare

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new object."""
        if constructed(self) and (names := lost(self, self._from_fields(self._fields()))):
            raise InputError(
                f"A copy of this {type(self).__name__} would lose {listing(names)}, which its "
                "__init__ keeps outside the fields. Make that a field, or call the class again."
            )
        return self._from_fields({**self._fields(), **changes})

    def _unchecked(self, **changes: Any) -> Self:
        """A copy that no constructor or validator has seen, since one may convert a value twice."""
        copy, state = type(self).__new__(type(self)), self.__getstate__()
        copy.__setstate__(state | {"__dict__": state["__dict__"] | changes})
        return copy

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """The same as `replace`. Pydantic's own copy would skip the checks and keep stale work."""
        return self.replace(**(update or {}))

    def __getstate__(self) -> dict[Any, Any]:
        state = super().__getstate__()
        state["__dict__"] = {
            name: value
            for name, value in self.__dict__.items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
        return state

    def __setstate__(self, state: dict[Any, Any]) -> None:
        super().__setstate__(state)
        for value in self.__dict__.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        if is_ours(type(self)):
            return self.replace()
        copy = type(self).__new__(type(self))
        copy.__setstate__(deepcopy(self.__getstate__(), memo))
        return copy

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen):
            return NotImplemented
        return (
            type(self) is type(other)
            and same(self._fields(), other._fields())
            and same(constructed(self), constructed(other))
        )

    def __hash__(self) -> int:
        plain = (value for value in self._fields().values() if isinstance(value, str | int))
        return hash((type(self), *plain))

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={short(value)}" for name, value in self._fields().items())
        return f"{type(self).__name__}({fields})"

    def __str__(self) -> str:
        return repr(self)


def is_ours(item: Any) -> bool:
    """Whether a class or a function is part of uqgrid."""
    return str(getattr(item, "__module__", "")).split(".")[0] == "uqgrid"


def _tag(cls: type) -> str:
    return cls.__name__ if is_ours(cls) else f"{cls.__module__}.{cls.__qualname__}"


def dump_tagged(value: Frozen, mode: str) -> Any:
    """An object's fields with the name of its class."""
    return {"class": _tag(type(value)), "fields": value.model_dump(mode=mode)}


def load_tagged(value: Any) -> Any:
    """Rebuild what `Tagged` dumped. Only classes that are already defined are looked up."""
    if not (isinstance(value, dict) and set(value) == {"class", "fields"}):
        return value
    if value["class"] not in Frozen._classes:
        raise InputError(f"the class {value['class']} is not defined. Import or define it first.")
    return Frozen._classes[value["class"]].model_validate(value["fields"])


_F = TypeVar("_F")
# A field that may hold any subclass of its type, and so is dumped with the name of its class.
Tagged = Annotated[
    _F,
    pydantic.BeforeValidator(load_tagged),
    pydantic.PlainSerializer(lambda value, info: dump_tagged(value, info.mode)),
]
