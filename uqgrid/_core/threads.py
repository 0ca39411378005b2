"""Keeping BLAS to one thread where more only get in each other's way.

On the matrices of a small grid its threads mostly wait. They double the processor time, and on a
busy machine the time on the clock too.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_LOCK = threading.Lock()
# The limit holds for the whole process, so the first to enter sets it and the last lifts it.
_inside, _limit = 0, ExitStack()


@cache
def _libraries() -> Any:
    # Only loaded libraries are found, and SciPy has a BLAS of its own.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread(wanted: bool) -> Iterator[None]:
    """Limit BLAS for as long as the block lasts, if that is ``wanted``."""
    global _inside
    if not wanted:
        yield
        return
    with _LOCK:
        if not _inside:
            _limit.enter_context(_libraries().limit(limits=1))
        _inside += 1
    try:
        yield
    finally:
        with _LOCK:
            _inside -= 1
            if not _inside:
                _limit.close()
