"""The immutable, checked, comparable base of grids, inputs, models, analyses and studies."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from functools import cached_property
from typing import Annotated, Any, NoReturn, Self, TypeVar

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
    pickles leave behind. The classes that users derive from keep no private names, so that all
    of those are the user's.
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
        CLASSES[class_tag(cls)] = cls
        _check_private_names(cls)
        if "__init__" in vars(cls) and not is_ours(cls):
            cls.__init__ = recording(cls.__init__)  # type: ignore[method-assign]

    @pydantic.model_validator(mode="before")
    @classmethod
    def __refuse_unknown__(cls, fields: Any) -> Any:
        if isinstance(fields, dict):
            for name in fields:
                if name not in cls.model_fields:
                    raise InputError(
                        f"unknown argument {name!r}. {choices(name, cls.model_fields)}"
                    )
        return fields

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked like a new object."""
        if constructed(self) and (names := lost(self, from_fields(type(self), fields_of(self)))):
            raise InputError(
                f"A copy of this {type(self).__name__} would lose {listing(names)}, which its "
                "__init__ keeps outside the fields. Make that a field, or call the class again."
            )
        return from_fields(type(self), {**fields_of(self), **changes})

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
            and same(fields_of(self), fields_of(other))
            and same(constructed(self), constructed(other))
        )

    def __hash__(self) -> int:
        plain = (value for value in fields_of(self).values() if isinstance(value, str | int))
        return hash((type(self), *plain))

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={short(value)}" for name, value in fields_of(self).items())
        return f"{type(self).__name__}({fields})"

    def __str__(self) -> str:
        return repr(self)


# Every subclass that is defined, by its tag.
CLASSES: dict[str, type[Frozen]] = {}
_T = TypeVar("_T", bound=Frozen)


def fields_of(value: Frozen) -> dict[str, Any]:
    """The fields by name."""
    return {name: getattr(value, name) for name in type(value).model_fields}


def from_fields(cls: type[_T], fields: Mapping[str, Any]) -> _T:
    """An object with these fields, also if its constructor takes others or converts them."""
    if is_ours(cls.__init__):
        with suppress(TypeError):
            return cls(**fields)
    bare = cls.__new__(cls)
    Frozen.__init__(bare, **fields)
    with suppress(Exception):
        if same(fields_of(made := cls(**fields)), fields_of(bare)):
            return made
    return bare


def unchecked_copy(value: _T, /, **changes: Any) -> _T:
    """A copy that no constructor or validator has seen, since one may convert a value twice."""
    copy, state = type(value).__new__(type(value)), value.__getstate__()
    copy.__setstate__(state | {"__dict__": state["__dict__"] | changes})
    return copy


def _check_private_names(cls: type[Frozen]) -> None:
    """Refuse a private attribute that a method or property of the same name would hide."""
    for name in cls.__private_attributes__:
        owner = next((base for base in cls.__mro__ if name in vars(base)), None)
        if owner is not None and is_ours(owner):
            raise InputError(
                f"{cls.__name__}.{name} would be hidden by the {name} of {owner.__name__}. Give "
                "the attribute another name."
            )


def is_ours(item: Any) -> bool:
    """Whether a class or a function is part of uqgrid."""
    return str(getattr(item, "__module__", "")).split(".")[0] == "uqgrid"


def class_tag(cls: type) -> str:
    return cls.__name__ if is_ours(cls) else f"{cls.__module__}.{cls.__qualname__}"


def dump_tagged(value: Frozen, mode: str) -> Any:
    """An object's fields with the name of its class."""
    return {"class": class_tag(type(value)), "fields": value.model_dump(mode=mode)}


def load_tagged(value: Any) -> Any:
    """Rebuild what `Tagged` dumped. Only classes that are already defined are looked up."""
    if not (isinstance(value, dict) and set(value) == {"class", "fields"}):
        return value
    if value["class"] not in CLASSES:
        raise InputError(f"the class {value['class']} is not defined. Import or define it first.")
    return CLASSES[value["class"]].model_validate(value["fields"])


_F = TypeVar("_F")
# A field that may hold any subclass of its type, and so is dumped with the name of its class.
Tagged = Annotated[
    _F,
    pydantic.BeforeValidator(load_tagged),
    pydantic.PlainSerializer(lambda value, info: dump_tagged(value, info.mode)),
]


class StandIn(Frozen):
    """In place of a saved object that cannot be rebuilt here.

    Attributes:
        text: Its repr when it was saved.
        reason: What is missing, and the remedy.
    """

    text: str
    reason: str

    def __repr__(self) -> str:
        return self.text
