"""Fingerprints of what a result depends on, so that a stale one is never taken for current."""

import enum
import hashlib
import inspect
import json
import re
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from types import FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from uqgrid._core.constructed import constructed
from uqgrid._core.frozen import Frozen
from uqgrid.study._source import NO_SOURCE, source_of
from uqgrid.study._watched_data import WatchedData, array_form, is_users, wrapped
from uqgrid.study.archive import TypedEncoder, swap_arrays


@dataclass(frozen=True)
class Stamp:
    """Digests of some objects.

    Attributes:
        settings: Of their fields.
        code: Of the users' classes and functions in them, by name.
        values: Of the data that this code reads from its module and its classes, by name.
        python: Set by format version 1, whose digests of code cannot be compared with today's.
    """

    settings: str = ""
    code: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)
    python: str = ""

    def changed_code(self, other: "Stamp") -> list[str]:
        return [k for k in _changed(self.code, other.code) if k not in self.unconfirmed(other)]

    def unconfirmed(self, other: "Stamp") -> list[str]:
        """The code of which it cannot be told whether it has changed."""
        if self.python != other.python:
            return [*other.code]
        return [
            name
            for name in _changed(self.code, other.code)
            if NO_SOURCE in (self.code[name][0], other.code[name][0])
        ]

    def changed_values(self, other: "Stamp") -> list[str]:
        return _changed(self.values, other.values)

    def changed(self, other: "Stamp") -> list[str]:
        return self.changed_code(other) + self.changed_values(other)

    def keeping(self, kept: Iterable[str]) -> "Stamp":
        """The stamp with only these of its values."""
        return replace(self, values={k: self.values[k] for k in kept if k in self.values})

    def moved(self, later: "Stamp") -> set[str]:
        """The values that have changed or appeared since. In a run, these are counts and caches."""
        return {*self.changed_values(later), *(later.values.keys() - self.values.keys())}


def _changed(one: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    return [name for name in one if other.get(name, one[name]) != one[name]]


def stamp(*objects: Any, portable: bool = False) -> Stamp:
    """The stamp of some objects as they are now.

    A ``portable`` one leaves out what differs in a worker's copy even though nothing has changed.
    """
    reader = _Reader(portable)
    digest = reader.value(objects)
    # What the code itself changes is a cache or a count, not a setting.
    values = {k: _digest(v) for k, v in reader.data.found.items() if not reader.is_written(k)}
    return Stamp(digest, reader.code, values)


def settings(*objects: Any) -> str:
    """`Stamp.settings` alone, which takes no reading of code."""
    return _tree_digest(_Encoder()(objects))


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:32]


def _joined(digests: list[str]) -> str:
    """One digest for several, which lacks a source if any of them does."""
    return NO_SOURCE * any(each[0] == NO_SOURCE for each in digests) + _digest(digests)


def _tree_digest(tree: Any) -> str:
    return _digest(swap_arrays(tree, array_form))


class _Encoder(TypedEncoder):
    """Names no modules, since a file is the same whether it is imported or run as a script."""

    def __call__(self, value: Any) -> Any:
        node = super().__call__(value)
        if isinstance(value, FunctionType):
            # Also one that a file cannot name, as after a notebook has defined it anew.
            return {"function": value.__name__}
        if isinstance(node, dict) and "class" in node:
            fields = dict(sorted(node["fields"].items()))
            node = {"class": node["class"].rpartition(".")[2], "fields": fields}
            if record := constructed(value):
                node["constructed"] = self(record)
        elif isinstance(node, dict) and "function" in node:
            node = {"function": node["function"].partition(":")[2]}
        return node


class _Reader:
    def __init__(self, portable: bool) -> None:
        self.code: dict[str, str] = {}
        self.data = WatchedData(self._note, self.value, portable)
        self._written: set[str] = set()
        self._portable = portable
        self._seen: dict[int, Any] = {}

    def is_written(self, path: str) -> bool:
        """Whether a variable, or something on the way to ``variable.name.name``, is written."""
        return not self._written.isdisjoint(re.findall(r"\.?[^.]+", path))

    def value(self, value: Any) -> str:
        encoder = _Encoder()
        digest = _tree_digest(encoder(value))
        for item in (*encoder.code, *encoder.unsaved, *filter(is_users, encoder.types)):
            self._note(item)
        return digest

    def _note(self, item: Any) -> None:
        if id(item) in self._seen:
            return
        self._seen[id(item)] = item
        name = getattr(item, "__name__", type(item).__name__)
        digest = self._item(item)
        self.code[name] = _joined([self.code[name], digest]) if name in self.code else digest

    def _item(self, item: Any) -> str:
        if isinstance(item, FunctionType):
            return self._function(item)
        if isinstance(item, MethodType):
            return self.value((item.__func__, item.__self__))
        if isinstance(item, partial):
            return self.value((item.func, item.args, item.keywords))
        if isinstance(item, type):
            return self._class(item)
        if isinstance(function := wrapped(item), FunctionType):
            return self._function(function)
        if callable(item) and hasattr(item, "__dict__"):
            self._note(type(item))
        return _digest("" if self._portable else _opaque(item))

    def _class(self, cls: type) -> str:
        methods = []
        for base in filter(is_users, cls.__mro__):
            functions = dict(_methods(base))
            methods += [self._function(function) + name for name, function in functions.items()]
            private = vars(base).get("__private_attributes__", {})
            members = vars(base) | {name: each.default for name, each in private.items()}
            if issubclass(base, enum.Enum):
                members |= base.__members__
            home = {"__name__": base.__module__}
            for name in sorted(members.keys() - {"model_config", *functions}):
                self.data.read(f"{base.__name__}.{name}", members[name], home)
        return _joined(methods)

    def _function(self, function: FunctionType) -> str:
        code, home = function.__code__, function.__globals__
        source = source_of(code)
        changes = source.written
        self._written |= changes - {*code.co_varnames, *code.co_cellvars}
        for name in sorted(source.variables & home.keys()):
            if isinstance(value := home[name], Namespace):
                # A script's other options, such as its number of workers, change no result.
                used = source.attributes & vars(value).keys()
                value = SimpleNamespace(**{key: getattr(value, key) for key in used})
            if name not in self._written:
                self.data.read(name, value, home)
        fixed = []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                value = cell.cell_contents
                if name not in changes and (_is_constant(value) or isinstance(value, FunctionType)):
                    fixed.append(value)
                elif name not in changes:
                    self.data.read(name, value, home)
        for name, given in inspect.signature(function, follow_wrapped=False).parameters.items():
            if given.default is not given.empty and name not in changes:
                self.data.read(f"{function.__name__}({name}=)", given.default, home)
        return _joined([source.digest, self.value(fixed)])


def _is_constant(value: Any) -> bool:
    if isinstance(value, Frozen):
        return not hasattr(value, "analyses")
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.number | np.ndarray)


def _methods(cls: type) -> Iterator[tuple[str, FunctionType]]:
    """The functions that were written in a class."""
    for name, member in sorted(vars(cls).items()):
        if isinstance(member, property | cached_property):
            member = member.fget if isinstance(member, property) else member.func
        function = getattr(member, "__func__", member)
        # uqgrid wraps these two.
        if name in ("__init__", "analyse") or not isinstance(function, FunctionType):
            function = wrapped(function) or function
        if not isinstance(function, FunctionType) or function.__module__ != cls.__module__:
            continue
        # Python writes these itself, for annotations and for dataclasses.
        if not re.search("__annotate|__create_fn__", name + function.__code__.co_qualname):
            yield name, function


def _opaque(item: Any) -> str:
    import joblib

    try:
        return str(joblib.hash(item))
    except Exception:
        return type(item).__name__
