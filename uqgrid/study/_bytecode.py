"""What a function's code does, read from its bytecode."""

import dis
from collections.abc import Iterator
from types import CodeType
from typing import Any

_STORES = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")
_CHANGES = ("STORE_SUBSCR", "STORE_SLICE", "DELETE_SUBSCR")
_CHANGING_METHODS = ("append", "extend", "insert", "update", "setdefault", "pop", "clear", "fill")


def _blocks(code: CodeType) -> Iterator[list[dis.Instruction]]:
    """The steps of some code, and of each function and comprehension inside it."""
    yield list(dis.get_instructions(code))
    for item in code.co_consts:
        if isinstance(item, CodeType):
            yield from _blocks(item)


def globals_read(code: CodeType) -> set[str]:
    return {s.argval for block in _blocks(code) for s in block if s.opname == "LOAD_GLOBAL"}


def names_written(code: CodeType) -> set[str]:
    """The globals and attributes that it assigns, or changes as in ``cache[key] = value``."""

    def start(step: dis.Instruction) -> Any:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    written = set()
    for block in _blocks(code):
        # The name that is changed begins at the same place in the source as the change.
        changes = {
            start(step)
            for step in block
            if step.opname in _CHANGES
            or (step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _CHANGING_METHODS)
        }
        written |= {
            step.argval
            for step in block
            if step.opname in _STORES or (step.opname in _LOADS and start(step) in changes)
        }
    return written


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
