"""How objects travel to workers and back. Those that both sides hold travel as a number."""

import io
import pickle
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache
from typing import Any

from pydantic import BaseModel

from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen
from uqgrid.analyses.execution import Run

# Objects by their id in the process that runs the study.
Shared = dict[int, Any]

_CACHED = type(lru_cache(abs))


def dumps(value: Any, shared: Mapping[int, Any], *, share: bool = False) -> tuple[bytes, Shared]:
    """A pickle, and the classes that it carries by value; with ``share`` also the Frozen objects.

    A class must not arrive twice, or come back: cloudpickle would overwrite the one that is in use.
    """
    import cloudpickle

    numbers = {id(item): number for number, item in shared.items()}
    carried: Shared = {}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, item: Any) -> int | None:
            if id(item) in numbers:
                return numbers[id(item)]
            kind = type(item).__mro__
            if Run in kind:
                raise InputError(
                    "A function given to run.map uses the analysis's own run, which cannot go to "
                    "a worker. Use the run that the function gets as its first argument."
                )
            if (share and Frozen in kind) or (type in kind and _is_local(item)):
                carried[id(item)] = item
            return None

        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, type) and issubclass(item, BaseModel) and _is_local(item):
                # Pydantic's stand-in for a validator that is not built yet does not travel.
                item.model_rebuild(raise_errors=False)
            elif type(item) is cached_property:
                # In Python 3.11 it holds a lock.
                return _cached_property, (item.func, item.attrname)
            elif type(item) is _CACHED and _is_local(item):
                return _cached, (item.__wrapped__, item.cache_parameters())
            return super().reducer_override(item)

    stream = io.BytesIO()
    try:
        # ``carried`` is complete by the time that its turn comes.
        Pickler(stream).dump((value, carried))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The study cannot be sent to workers: {error}. Open files, locks and solvers in a "
            "cached_property of the model, so that each worker makes its own."
        ) from error
    return stream.getvalue(), carried


def loads(data: bytes, shared: Mapping[int, Any]) -> tuple[Any, Shared]:
    """The reverse of `dumps`."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, number: int) -> Any:
            return shared[number]

    value, carried = Unpickler(io.BytesIO(data)).load()
    return value, carried


def _is_local(item: Any) -> bool:
    """Whether it comes from a script, a notebook or a function, and so cannot be imported."""
    return getattr(item, "__module__", "") == "__main__" or "<locals>" in item.__qualname__


def _cached_property(function: Callable[[Any], Any], name: str) -> "cached_property[Any]":
    made = cached_property(function)
    made.attrname = name
    return made


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
