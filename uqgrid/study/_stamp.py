"""Fingerprints of what a result depends on, so that a stale one is never taken for current."""

import dis
import hashlib
import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from uqgrid._frozen import Frozen
from uqgrid.study._archive import names
from uqgrid.study._archive.tree import Encoder, swap_arrays

_PYTHON = sys.implementation.cache_tag or ""


@dataclass(frozen=True)
class Stamp:
    """Digests of some objects.

    Attributes:
        settings: Of their fields.
        code: Of the users' classes and functions in them, by name. It covers bytecode, and so
            compares only within one version of Python.
        values: Of the numbers and arrays that this code reads from its module, by name.
    """

    settings: str = ""
    code: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, str] = field(default_factory=dict)
    python: str = _PYTHON

    def changed_code(self, other: "Stamp") -> list[str]:
        return _changed(self.code, other.code) if self.python == other.python else []

    def changed_values(self, other: "Stamp") -> list[str]:
        return _changed(self.values, other.values)


def _changed(one: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    return [name for name in one if other.get(name, one[name]) != one[name]]


def stamp(*objects: Any) -> Stamp:
    """The stamp of some objects as they are now."""
    reader = _Reader()
    settings = reader.value(objects)
    return Stamp(settings, reader.code, reader.values)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def _array_digest(array: np.ndarray) -> str:
    return _digest(array.shape, array.dtype.str, hashlib.sha256(array.tobytes()).hexdigest())


class _Reader:
    def __init__(self) -> None:
        self.code: dict[str, str] = {}
        self.values: dict[str, str] = {}
        self._seen: dict[int, Any] = {}

    def value(self, value: Any) -> str:
        encoder = Encoder()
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
            return _digest([(name, self._function(f)) for name, f in _methods(item)])
        if callable(item) and hasattr(item, "__dict__"):
            self._note(type(item))
        return _opaque(item)

    def _function(self, function: FunctionType) -> str:
        code = function.__code__
        read, written = _names(code, "LOAD_GLOBAL"), _names(code, "STORE_GLOBAL", "STORE_DEREF")
        for name in sorted((read - written) & function.__globals__.keys()):
            value = function.__globals__[name]
            if isinstance(value, FunctionType) and value.__globals__ is function.__globals__:
                self._note(value)
            elif _is_constant(value) and id(value) not in self._seen:
                self._seen |= {id(value): value} if isinstance(value, Frozen) else {}
                self.values[name] = self.value(value)
        enclosed = []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                value = cell.cell_contents
                if name not in written and (_is_constant(value) or isinstance(value, FunctionType)):
                    enclosed.append(value)
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        return _digest(_bytecode(code), self.value([enclosed, [*filter(_is_constant, defaults)]]))


def _is_constant(value: Any) -> bool:
    """Lists and dicts are left out: a model may keep a cache or a count in one."""
    if isinstance(value, Frozen):
        return not hasattr(value, "analyses")
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.number | np.ndarray)


def _methods(cls: type) -> Iterator[tuple[str, FunctionType]]:
    """The functions that a user wrote in a class and its bases."""
    for base in cls.__mro__:
        for name, member in sorted(vars(base).items()):
            if isinstance(member, property | cached_property):
                member = member.fget if isinstance(member, property) else member.func
            function = getattr(member, "__func__", member)
            own = isinstance(function, FunctionType) and function.__module__ == base.__module__
            library = base.__module__.split(".")[0] in ("uqgrid", "pydantic", "scipy", "numpy")
            if own and not library and not names.is_standard(base.__module__):
                yield name, function


def _names(code: CodeType, *operations: str) -> set[str]:
    found = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    inner = (_names(item, *operations) for item in code.co_consts if isinstance(item, CodeType))
    return found.union(*inner)


def _bytecode(code: CodeType) -> list[Any]:
    """The steps of some code, without its docstring, comments or place in a file."""

    def argument(step: dis.Instruction) -> Any:
        if isinstance(step.argval, CodeType):
            return _bytecode(step.argval)
        if isinstance(step.argval, frozenset):
            return sorted(map(repr, step.argval))
        return "" if step.opcode in dis.hasjrel else repr(step.argval)

    # How a call is compiled depends on whether its module was imported in the same notebook cell.
    calls = {"LOAD_METHOD": "LOAD_ATTR"}
    return [
        (calls.get(step.opname, step.opname), argument(step))
        for step in dis.get_instructions(code)
        if step.opname not in ("NOP", "PUSH_NULL", "EXTENDED_ARG")
    ]


def _opaque(item: Any) -> str:
    import joblib

    try:
        return str(joblib.hash(item))
    except Exception:
        return type(item).__name__
