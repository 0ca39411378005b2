"""What a function's code does, read from its bytecode."""

import dis
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from types import CodeType
from typing import Any

_CHANGES = ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
_CHANGING_METHODS = ("append", "extend", "insert", "update", "setdefault", "pop", "clear", "fill")
# Attributes through which an array or a data frame itself is changed.
_VIEWS = ("flat", "loc", "iloc", "at", "iat")
_CONSTRUCTORS = ("__init__", "__post_init__", "model_post_init")


@dataclass
class Written:
    """The names that code assigns, or changes as in ``cache[key] = value``."""

    variables: set[str] = field(default_factory=set)
    attributes: set[str] = field(default_factory=set)
    arguments: set[str] = field(default_factory=set)

    def update(self, other: "Written") -> None:
        self.variables |= other.variables
        self.attributes |= other.attributes

    def __contains__(self, path: str) -> bool:
        """Whether a variable, or something on the way to ``variable.name.name``, is written."""
        variable, *attributes = path.split(".")
        return variable in self.variables or not self.attributes.isdisjoint(attributes)


def _blocks(code: CodeType) -> Iterator[list[dis.Instruction]]:
    """The steps of some code, and of each function and comprehension inside it."""
    yield list(dis.get_instructions(code))
    for item in code.co_consts:
        if isinstance(item, CodeType):
            yield from _blocks(item)


def names_read(code: CodeType, operation: str) -> set[str]:
    return {s.argval for block in _blocks(code) for s in block if s.opname == operation}


def written(code: CodeType) -> Written:
    def start(step: dis.Instruction) -> Any:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    found = Written()
    kinds = {
        "GLOBAL": found.variables,
        "DEREF": found.variables,
        "ATTR": found.attributes,
        "FAST": found.arguments,
    }
    for block in _blocks(code):
        # What is changed is the last name loaded that begins where the change does in the source.
        loaded: dict[Any, tuple[set[str], str]] = {}
        for before, step in pairwise(block):
            action, _, kind = step.opname.partition("_")
            method = step.opname in ("LOAD_ATTR", "LOAD_METHOD")
            if step.opname in _CHANGES or (method and step.argval in _CHANGING_METHODS):
                if start(step) in loaded:
                    names, name = loaded[start(step)]
                    names.add(name)
            elif action == "LOAD" and kind in kinds and not (method and step.argval in _VIEWS):
                loaded[start(step)] = kinds[kind], step.argval
            elif action == "STORE" and kind in ("GLOBAL", "DEREF"):
                found.variables.add(step.argval)
            elif step.opname == "STORE_ATTR" and not _sets_up(code, before):
                found.attributes.add(step.argval)
    return found


def _sets_up(code: CodeType, owner: dis.Instruction) -> bool:
    """Whether an attribute is set by a constructor, on its own object."""
    # From Python 3.13 on, one step may load two names.
    name = owner.argval[-1] if isinstance(owner.argval, tuple) else owner.argval
    return code.co_name in _CONSTRUCTORS and code.co_varnames[:1] == (name,)


def steps(code: CodeType) -> list[Any]:
    """The steps of some code, without its docstring, comments or place in a file."""

    def argument(step: dis.Instruction) -> Any:
        if isinstance(step.argval, CodeType):
            return steps(step.argval)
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
