"""Inner loops that Numba compiles at their first call, and keeps on disk for later processes.

Compiling takes seconds for plain loops, and far longer for array expressions, assignments to
slices and ``np.linalg``. Where Numba is absent, the same functions run as plain Python.
"""

import hashlib
import sys
import threading
from collections import namedtuple
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from functools import cache, wraps
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any, ParamSpec, TypeVar

import numpy as np

_P = ParamSpec("_P")
_R = TypeVar("_R")

# Sums may be reordered, so that they are vectorised. Infinity and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
_PATIENCE = 5.0
_NOTICE = "uqgrid is compiling its inner loops. That takes up to a minute, once per installation."
_LOCK = threading.Lock()


@cache
def can_compile() -> bool:
    """Whether Numba is installed. This does not import it."""
    return find_spec("numba") is not None


def compiled(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Compile a function, with the plain functions that it calls by their global names.

    Call it from Python, with arguments by position. A dataclass arrives as a named tuple. An array
    that is read-only or not contiguous arrives as a copy, so that one compilation serves all calls.
    """

    @wraps(function)
    def call(*args: _P.args, **_: _P.kwargs) -> _R:
        with _LOCK:
            kernel = _kernel(function)
        with np.errstate(all="ignore"), _notice_if_slow(kernel):
            result: _R = kernel(*map(_argument, args))
        return result

    return call


@contextmanager
def _notice_if_slow(kernel: Any) -> Iterator[None]:
    """Tell someone at a terminal why a first call keeps them waiting."""
    if getattr(kernel, "overloads", True) or not (sys.stderr and sys.stderr.isatty()):
        yield
        return

    def notice() -> None:
        if not kernel.overloads:
            print(_NOTICE, file=sys.stderr)

    (timer := threading.Timer(_PATIENCE, notice)).start()
    try:
        yield
    finally:
        timer.cancel()


@cache
def _kernel(function: Any) -> Any:
    if not can_compile():
        return function
    import numba

    # Numba notices changes to the function's own file only, so its name stands for all the others.
    digest = hashlib.sha256(repr(sorted(_OPTIONS)).encode())
    with suppress(OSError):
        for path in sorted({f.__code__.co_filename for f in _reached(function, set())}):
            digest.update(Path(path).read_bytes())
    function.__qualname__ += "_" + digest.hexdigest()[:12]
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:
        # No folder can be written to.
        return numba.njit(nogil=True, **_OPTIONS)(function)


def _reached(function: Any, found: set[Any]) -> set[Any]:
    """The function and all that it calls, which are made known to Numba on the way."""
    found.add(function)
    for name in function.__code__.co_names:
        if isinstance(called := function.__globals__.get(name), FunctionType):
            _register(called)
            if called not in found:
                _reached(called, found)
    return found


@cache
def _register(function: Any) -> None:
    from numba.extending import register_jitable

    # A call costs 20 ns, which matters little to a function that makes arrays of its own.
    inline = not {"empty", "zeros"} & set(function.__code__.co_names)
    register_jitable(forceinline=inline, **_OPTIONS)(function)


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value if value.flags.carray else np.array(value, order="C")
    if is_dataclass(value):
        if (known := vars(value).get("as_tuple")) is None:
            cls: Any = type(value)
            kind = _tuple_class(cls)
            known = kind(*[_argument(getattr(value, name)) for name in kind._fields])
            if cls.__dataclass_params__.frozen:
                vars(value)["as_tuple"] = known
        return known
    return value


@cache
def _tuple_class(cls: Any) -> Any:
    kind: Any = namedtuple(cls.__name__, [field.name for field in fields(cls)])  # type: ignore[misc]
    # The cache on disk finds a class by its name.
    kind.__module__, kind.__qualname__ = cls.__module__, f"{cls.__qualname__}.AsTuple"
    cls.AsTuple = kind
    return kind
