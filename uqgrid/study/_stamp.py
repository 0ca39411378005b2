"""Fingerprints of what a result depends on, so that a stale one is never taken for current."""

import hashlib
import json
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from types import FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from uqgrid._constructed import constructed
from uqgrid._frozen import Frozen
from uqgrid.analyses._result import Result
from uqgrid.study._archive import names
from uqgrid.study._archive.tree import Encoder, swap_arrays
from uqgrid.study._bytecode import globals_read, names_written, steps

_PYTHON = sys.implementation.cache_tag or ""


@dataclass(frozen=True)
class Stamp:
    """Digests of some objects.

    Attributes:
        settings: Of their fields.
        code: Of the users' classes and functions in them, by name. It covers bytecode, and so
            compares only within one version of Python.
        values: Of the data that this code reads from its module and its classes, by name.
    """

    settings: str = ""
    code: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)
    python: str = _PYTHON

    def changed_code(self, other: "Stamp") -> list[str]:
        return _changed(self.code, other.code) if self.python == other.python else []

    def changed_values(self, other: "Stamp") -> list[str]:
        return _changed(self.values, other.values)

    def changed(self, other: "Stamp") -> list[str]:
        return self.changed_code(other) + self.changed_values(other)

    def keeping(self, kept: Iterable[str]) -> "Stamp":
        """The stamp with only these of its values."""
        return replace(self, values={k: self.values[k] for k in kept if k in self.values})


def _changed(one: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    return [name for name in one if other.get(name, one[name]) != one[name]]


def stamp(*objects: Any, portable: bool = False) -> Stamp:
    """The stamp of some objects as they are now.

    A ``portable`` one leaves out what differs in a worker's copy even though nothing has changed.
    """
    reader = _Reader(portable)
    settings = reader.value(objects)
    # What the code itself changes is a cache or a count, not a setting.
    values = {k: v for k, v in reader.values.items() if reader.written.isdisjoint(k.split("."))}
    return Stamp(settings, {} if portable and reader.rewritten else reader.code, values)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def _array_digest(array: np.ndarray) -> str:
    return _digest(array.shape, array.dtype.str, hashlib.sha256(array.tobytes()).hexdigest())


class _Encoder(Encoder):
    """Names no modules, since a file is the same whether it is imported or run as a script."""

    def __call__(self, value: Any) -> Any:
        node = super().__call__(value)
        if isinstance(node, dict) and "class" in node:
            node = node | {"class": node["class"].rpartition(".")[2]}
            if record := constructed(value):
                node["constructed"] = self(record)
        elif isinstance(node, dict) and "function" in node:
            node = {"function": node["function"].partition(":")[2]}
        return node


class _Reader:
    def __init__(self, portable: bool) -> None:
        self.code: dict[str, str] = {}
        self.values: dict[str, str] = {}
        self.written: set[str] = set()
        # Whether pytest has changed the bytecode, which it does not do on a worker.
        self.rewritten = False
        self._portable = portable
        self._seen: dict[int, Any] = {}

    def value(self, value: Any) -> str:
        encoder = _Encoder()
        tree = swap_arrays(encoder(value), _array_digest)
        for item in encoder.code + encoder.unsaved:
            self._note(item)
        return _digest(tree)

    def _note(self, item: Any) -> None:
        if id(item) in self._seen:
            return
        self._seen[id(item)] = item
        name = getattr(item, "__name__", type(item).__name__)
        digest = self._item(item)
        self.code[name] = _digest(self.code[name], digest) if name in self.code else digest

    def _item(self, item: Any) -> str:
        if isinstance(item, FunctionType):
            return self._function(item)
        if isinstance(item, MethodType):
            return self.value((item.__func__, item.__self__))
        if isinstance(item, partial):
            return self.value((item.func, item.args, item.keywords))
        if isinstance(item, type):
            return self._class(item)
        if isinstance(function := _wrapped(item), FunctionType):
            return self._function(function)
        if callable(item) and hasattr(item, "__dict__"):
            self._note(type(item))
        return "" if self._portable else _opaque(item)

    def _class(self, cls: type) -> str:
        methods = []
        for base in filter(_is_users, cls.__mro__):
            methods += [(name, self._function(function)) for name, function in _methods(base)]
            private = vars(base).get("__private_attributes__", {})
            self._attributes(base.__name__, vars(base) | {k: v.default for k, v in private.items()})
        return _digest(methods)

    def _function(self, function: FunctionType) -> str:
        code, module = function.__code__, function.__globals__
        self.written |= (written := names_written(code))
        self.rewritten |= "@pytest_ar" in code.co_names
        for name in sorted(globals_read(code) & module.keys()):
            self._global(name, module[name], function)
        enclosed = []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                value = cell.cell_contents
                if name not in written and (_is_constant(value) or isinstance(value, FunctionType)):
                    enclosed.append(value)
                else:
                    self._data(name, value)
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        return _digest(steps(code), self.value([enclosed, [*filter(_is_constant, defaults)]]))

    def _global(self, name: str, value: Any, reader: FunctionType) -> None:
        """Follow a name to data, or to a function, class or object from the same module."""
        function, cls = _wrapped(value), value if isinstance(value, type) else type(value)
        own = [f for f in (value, function) if isinstance(f, FunctionType)]
        if own := [f for f in own if f.__globals__ is reader.__globals__]:
            self._note(own[0])
        elif cls is SimpleNamespace or cls.__module__ == reader.__module__:
            # How a result is printed or drawn changes no number.
            if not issubclass(cls, Result):
                self._note(cls)
            if isinstance(value, Frozen):
                self._data(name, value)
            elif value is not cls:
                self._attributes(name, getattr(value, "__dict__", {}))
        else:
            self._data(name, value)

    def _attributes(self, owner: str, attributes: Mapping[str, Any]) -> None:
        for name in sorted(attributes.keys() - {"model_config"}):
            self._data(f"{owner}.{name}", attributes[name])

    def _data(self, name: str, value: Any) -> None:
        # An empty list or dict is there to be filled, and __name__ tells only how a file was run.
        empty = isinstance(value, list | dict) and not value
        if empty or name.endswith("__") or name in self.written or not _is_data(value):
            return
        if name not in self.values:
            # Set first, because an object's code may read the object.
            self.values[name] = ""
            self.values[name] = self.value(value)


def _wrapped(value: Any) -> Any:
    """The function inside a decorator such as ``functools.cache`` or ``np.vectorize``."""
    return getattr(value, "__dict__", {}).get("__wrapped__")


def _is_constant(value: Any) -> bool:
    if isinstance(value, Frozen):
        return not hasattr(value, "analyses")
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.number | np.ndarray)


def _is_data(value: Any, depth: int = 0) -> bool:
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return depth < 8 and all(_is_data(item, depth + 1) for item in items)
    if isinstance(value, FunctionType):
        return depth > 0 and _is_users(value)
    return value is None or isinstance(value, partial) or _is_constant(value)


def _is_users(item: Any) -> bool:
    module = str(item.__module__)
    library = module.split(".")[0] in ("uqgrid", "pydantic", "scipy", "numpy")
    return not library and not names.is_standard(module)


def _methods(cls: type) -> Iterator[tuple[str, FunctionType]]:
    """The functions that were written in a class."""
    for name, member in sorted(vars(cls).items()):
        if isinstance(member, property | cached_property):
            member = member.fget if isinstance(member, property) else member.func
        function = getattr(member, "__func__", member)
        if name == "__init__" or not isinstance(function, FunctionType):
            function = _wrapped(function) or function
        if isinstance(function, FunctionType) and function.__module__ == cls.__module__:
            yield name, function


def _opaque(item: Any) -> str:
    import joblib

    try:
        return str(joblib.hash(item))
    except Exception:
        return type(item).__name__
