"""What a function does and touches, read from the syntax tree of its source."""

import __future__

import ast
import hashlib
import linecache
import secrets
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from types import CodeType
from typing import Any

# Begins the digest of code without a source. That digest holds in this process only.
NO_SOURCE = "?"

_CHANGING_METHODS = ("append", "extend", "insert", "update", "setdefault", "pop", "clear", "fill")
# Attributes through which an array or a data frame itself is changed.
_VIEWS = ("flat", "loc", "iloc", "at", "iat")
_CONSTRUCTORS = ("__init__", "__post_init__", "model_post_init")
_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
# Neither catch_warnings nor, in early Python 3.11, ast.parse is safe for a Dask worker's threads.
_PARSING = threading.Lock()


@dataclass(frozen=True)
class Source:
    """A function's digest and the names in it.

    Attributes:
        variables, attributes: What it may read.
        written: What it assigns outside itself, or changes as in ``cache[key] = value``.
            Attributes begin with a dot.
    """

    digest: str
    variables: frozenset[str]
    attributes: frozenset[str]
    written: frozenset[str] = frozenset()


@cache
def source_of(code: CodeType) -> Source:
    """Comments, docstrings, layout and the version of Python do not change the digest."""
    names = frozenset(name for inner in _nested(code) for name in inner.co_names)
    if not (found := _definitions(code)):
        linecache.checkcache(code.co_filename)
        if not (found := _definitions(code)):
            return Source(NO_SOURCE + secrets.token_hex(8), names, names)
    nodes = [node for definition in found for node in ast.walk(definition)]
    return Source(
        hashlib.sha256(ascii(_plain(found)).encode()).hexdigest()[:32],
        names & {node.id for node in nodes if isinstance(node, ast.Name)},
        names,
        frozenset(_written(nodes, code)),
    )


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for item in code.co_consts:
        if isinstance(item, CodeType):
            yield from _nested(item)


def _definitions(code: CodeType) -> list[ast.AST]:
    """The functions that begin on its line, unless the file was edited after it was run."""

    def begins_there(node: ast.AST) -> bool:
        first: Any = [*getattr(node, "decorator_list", ()), node][0]
        return isinstance(node, _Function) and first.lineno == code.co_firstlineno

    def compiles_to_it(body: list[ast.stmt]) -> bool:
        flags = code.co_flags & __future__.annotations.compiler_flag
        made = compile(ast.Module(body, []), code.co_filename, "exec", flags, dont_inherit=True)
        return code in _nested(made)

    try:
        with _PARSING, warnings.catch_warnings(action="ignore"):
            body = ast.parse("".join(linecache.getlines(code.co_filename))).body
            for statement in body:
                if found := [*filter(begins_there, ast.walk(statement))]:
                    # A notebook compiles each statement alone, and pytest rewrites assertions.
                    rewritten = any("@pytest_ar" in inner.co_names for inner in _nested(code))
                    same = rewritten or compiles_to_it(body) or compiles_to_it([statement])
                    return found if same else []
    except (SyntaxError, ValueError):
        pass
    return []


def _plain(node: Any) -> Any:
    """A tree as lists. Empty fields are left out, since each version of Python adds some."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_docstring(item)]
    if not isinstance(node, ast.AST):
        return node
    fields = [(name, item) for name, item in ast.iter_fields(node) if item not in (None, [])]
    return [type(node).__name__, *((name, _plain(item)) for name, item in fields)]


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _written(nodes: list[ast.AST], code: CodeType) -> Iterator[str]:
    # A constructor sets its own object up, which is no change.
    made = code.co_varnames[:1] if code.co_name in _CONSTRUCTORS else ()
    for node in nodes:
        match node:
            case ast.Global(names=names) | ast.Nonlocal(names=names):
                stored = (n.id for n in nodes if isinstance(n, ast.Name) and _stores(n))
                yield from set(names).intersection(stored)
            case ast.Attribute(value=owner, attr=name) if _stores(node):
                if getattr(owner, "id", None) not in made:
                    yield f".{name}"
            case ast.Attribute(value=owner, attr=name) if name in _CHANGING_METHODS:
                yield _changed(owner)
            case ast.Subscript(value=owner) if _stores(node):
                yield _changed(owner)


def _stores(node: ast.Name | ast.Attribute | ast.Subscript) -> bool:
    return not isinstance(node.ctx, ast.Load)


def _changed(node: ast.expr) -> str:
    while isinstance(node, ast.Subscript | ast.Attribute):
        if isinstance(node, ast.Attribute) and node.attr not in _VIEWS:
            return f".{node.attr}"
        node = node.value
    return getattr(node, "id", "")
