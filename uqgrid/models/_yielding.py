"""Settings that give way where a user's subclass has their name for something of its own.

A subclass that was written before a setting existed may use its name, and must keep working.
So our code reads these settings through `built_in`. ``dispatch`` needs none: a value that we do
not know acts as the default.
"""

from functools import cache, cached_property
from inspect import get_annotations, getattr_static, iscode
from types import FunctionType, SimpleNamespace
from typing import Annotated, Any, ClassVar, TypeVar, cast

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from uqgrid._core.frozen import Frozen, fields_of, is_ours
from uqgrid.grid import Contingency

# Any number would pass for these, so their value does not tell whose they are.
_PLAIN_NUMBERS = ("margin", "risk_price")
_NAMES = (
    *_PLAIN_NUMBERS,
    *("dispatch", "minimum_outputs", "contingencies", "severity_start"),
    *("non_balancing", "paths", "hold_errors", "seed", "leave_out", "leave_out_reached"),
)
_METHODS = (FunctionType, property, cached_property, staticmethod, classmethod)

_M = TypeVar("_M", bound=Frozen)


def built_in(model: _M) -> _M:
    """The model's settings, with our default for each name that its class uses otherwise."""
    defaults = {
        name: field.default
        for name, field in claimed_settings(type(model)).items()
        if not _is_meant_for_us(model, name, field)
    }
    return cast(_M, SimpleNamespace(**fields_of(model) | defaults)) if defaults else model


def keep_methods(cls: type[Frozen]) -> None:
    """Stop pydantic from taking a method for the default of the setting that has its name."""
    for name in _NAMES:
        if isinstance(getattr_static(cls, name, None), _METHODS):
            cls.__annotations__ = get_annotations(cls) | {name: ClassVar}


@cache
def claimed_settings(cls: type[Frozen]) -> dict[str, FieldInfo]:
    """Our settings that a user's class hides, or declares and reads.

    One that only declares a setting changes its default.
    """
    own = [base for base in cls.__mro__ if not is_ours(base) and base not in BaseModel.__mro__]
    members = [member for base in own for member in vars(base).values()]
    declared = {name for base in own for name in get_annotations(base)}
    ours = next(base for base in cls.__mro__ if is_ours(base) and issubclass(base, Frozen))
    return {
        name: field
        for name, field in ours.model_fields.items()
        if name in declared and name in _NAMES
        if name not in cls.model_fields or any(_reads(member, name) for member in members)
    }


def _reads(member: Any, name: str) -> bool:
    inner = getattr(member, "fget", None) or getattr(member, "func", member)
    code = inner if iscode(inner) else getattr(inner, "__code__", None)
    if code is None:
        return False
    return name in code.co_names or any(_reads(part, name) for part in code.co_consts)


def _is_meant_for_us(model: Frozen, name: str, field: FieldInfo) -> bool:
    if name in _PLAIN_NUMBERS or name not in type(model).model_fields:
        return False
    value = getattr(model, name)
    many = isinstance(value, list | tuple)
    # Events in a bare list are a mistake to refuse: to pass over them would lower the risk.
    if any(isinstance(part, Contingency) for part in (value if many else [value])):
        return True
    try:
        _checker(field).validate_python(tuple(value) if many else value, strict=True)
    except ValidationError:
        return False
    return True


@cache
def _checker(field: FieldInfo) -> TypeAdapter[Any]:
    kind: Any = Annotated[field.annotation, None, *field.metadata]
    return TypeAdapter(kind)
