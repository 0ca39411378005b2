"""The data that a user's code reads from outside its fields, in a form that can be compared."""

import dataclasses
import datetime
import enum
import hashlib
import numbers
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from types import (
    BuiltinFunctionType,
    FunctionType,
    MappingProxyType,
    MethodType,
    SimpleNamespace,
)
from typing import Any

import numpy as np
from pydantic import BaseModel

from uqgrid._core.frozen import Frozen, FrozenDict
from uqgrid.analyses import Result
from uqgrid.study.archive import is_standard

_DEEPEST = 8
_PLAIN = (str, bytes, range, slice, numbers.Number, datetime.date, datetime.timedelta)
# Not their subclasses: a pandapower network is a dict, and holds the results of its last solve.
_MAPPINGS = (dict, OrderedDict, defaultdict, Counter, MappingProxyType, FrozenDict)


class WatchedData:
    """Collects values by name. An object's attributes get names of their own, as ``owner.name``.

    Objects of other libraries, but for those of NumPy, SciPy and pandas, are left out: what in
    them is a setting and what is state cannot be told.

    Args:
        note: Takes each class and function of the user's that is met.
        digest: Gives the digest of an object of uqgrid's kind.
        portable: Whether to leave out what may differ on a worker though nothing has changed.
    """

    def __init__(
        self, note: Callable[[Any], None], digest: Callable[[Frozen], str], portable: bool
    ) -> None:
        self.found: dict[str, list[Any]] = {}
        self._note, self._digest, self._portable = note, digest, portable
        self._seen: dict[tuple[str, int], Any] = {}

    def read(self, name: str, value: Any, home: Mapping[str, Any]) -> None:
        """Take in a value that code reads, whose module has the globals ``home``."""
        if self._is_new(name, value):
            self._add(name, value, home, ())

    def _is_new(self, name: str, value: Any) -> bool:
        new = (name, id(value)) not in self._seen
        self._seen[name, id(value)] = value
        return new

    def _add(self, name: str, value: Any, home: Mapping[str, Any], within: tuple[int, ...]) -> None:
        # These are Python's own, and __name__ tells only how a file was run.
        last = name.rpartition(".")[2]
        if last.startswith("_") and last.endswith("_"):
            return
        if (form := self._form(name, value, home, within)) is not None:
            self.found.setdefault(name, []).append(form)

    def _form(self, name: str, value: Any, home: Mapping[str, Any], within: tuple[int, ...]) -> Any:
        """A value as JSON, without the attributes of its objects; None if nothing can be told."""

        def inner(item: Any) -> Any:
            return self._form(name, item, home, (*within, id(value)))

        if isinstance(value, enum.Enum):
            self._follow(type(value), home)
            return [value.name, inner(value.value)]
        if isinstance(value, np.generic):
            return repr(value.item())
        if value is None or isinstance(value, _PLAIN):
            return repr(value)
        if len(within) > _DEEPEST or id(value) in within:
            return None
        if isinstance(value, np.ndarray):
            return inner(value.tolist()) if value.dtype == object else array_form(value)
        if isinstance(value, PurePath):
            # Its folder differs from one machine to the next.
            return None if self._portable else value.name
        if isinstance(value, list | tuple | deque):
            self._follow(type(value), home)
            return [*map(inner, value)]
        if isinstance(value, set | frozenset):
            return sorted(map(inner, value), key=repr)
        if type(value) in _MAPPINGS:
            items = [[inner(key), inner(item)] for key, item in value.items()]
            # A dict that is made from a set has another order in each process.
            return sorted(items, key=repr) if self._portable else items
        if isinstance(value, partial):
            return inner((value.func, value.args, value.keywords))
        if isinstance(value, MethodType):
            return [value.__name__, inner(value.__self__)]
        if isinstance(value, Frozen):
            return None if hasattr(value, "analyses") else self._digest(value)
        if isinstance(value, type):
            self._named_class(value, home)
            return value.__name__
        if functions := [f for f in (value, wrapped(value)) if isinstance(f, FunctionType)]:
            own = [f for f in functions if f.__globals__ is home or (within and is_users(f))]
            for function in own[:1]:
                self._note(function)
            return functions[0].__name__
        if isinstance(value, np.ufunc | BuiltinFunctionType):
            return value.__name__
        return self._object(name, value, home, (*within, id(value)))

    def _follow(self, cls: type, home: Mapping[str, Any]) -> bool:
        """Note a class if it comes from the code's own module, and tell whether it does."""
        own = cls.__module__ == home.get("__name__")
        # How a result is printed or drawn changes no number.
        if own and not issubclass(cls, Result):
            self._note(cls)
        return own

    def _named_class(self, cls: type, home: Mapping[str, Any]) -> None:
        """A class that the code names, and so may call with its defaults."""
        if self._follow(cls, home) and issubclass(cls, BaseModel) and not issubclass(cls, Result):
            for name, field in cls.model_fields.items():
                self.read(f"{cls.__name__}.{name}", field.default, home)

    def _object(
        self, name: str, value: Any, home: Mapping[str, Any], within: tuple[int, ...]
    ) -> Any:
        cls = type(value)
        library = str(cls.__module__).split(".")[0]
        if library == "pandas":
            with suppress(TypeError, ValueError):
                hashes = sys.modules["pandas"].util.hash_pandas_object(value)
                return [array_form(hashes.to_numpy()), [*map(str, getattr(value, "columns", ()))]]
            return None
        record = dataclasses.is_dataclass(cls) or issubclass(cls, BaseModel | SimpleNamespace)
        if not (self._follow(cls, home) or record or (library == "scipy" and not self._portable)):
            return None
        if self._is_new("", value):
            for key, item in sorted(_attributes(value).items()):
                self._add(f"{name}.{key}", item, home, within)
        return cls.__name__


def _attributes(value: Any) -> dict[str, Any]:
    slots = (name for base in type(value).__mro__ for name in vars(base).get("__slots__", ()))
    held = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return held | dict(getattr(value, "__dict__", {}))


def array_form(array: np.ndarray) -> list[Any]:
    return [array.shape, array.dtype.str, hashlib.sha256(array.tobytes()).hexdigest()]


def wrapped(value: Any) -> Any:
    """The function inside a decorator such as ``functools.cache`` or ``np.vectorize``."""
    return getattr(value, "__dict__", {}).get("__wrapped__")


def is_users(item: Any) -> bool:
    module = str(item.__module__)
    library = module.split(".")[0] in ("uqgrid", "pydantic", "scipy", "numpy")
    return not library and not is_standard(module)
