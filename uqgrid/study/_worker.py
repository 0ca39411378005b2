"""What a worker holds and does, and how objects travel to it."""

import io
import os
import pickle
import signal
import threading
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from uqgrid._errors import InputError, ModelError
from uqgrid._frozen import Frozen
from uqgrid.analyses._run import Run

if TYPE_CHECKING:
    from uqgrid.study._study import Study


@dataclass(frozen=True)
class Context:
    """A study without its results, and the objects in it, which tasks refer to by number."""

    fields: dict[str, Any]
    shared: list[Frozen]

    @classmethod
    def of(cls, study: "Study") -> Self:
        shared, stack = [], list(study._fields().values())
        while stack:
            if isinstance(item := stack.pop(), Frozen):
                shared.append(item)
                item = item._fields()
            stack += item.values() if isinstance(item, dict) else ()
        return cls(study._fields(), shared)


def dumps(value: Any, context: Context | None = None) -> bytes:
    """Pickle, with the classes of a script or notebook by value and the context left out."""
    import cloudpickle

    numbers = {id(item): number for number, item in enumerate(context.shared if context else ())}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, item: Any) -> int | None:
            return numbers.get(id(item))

    stream = io.BytesIO()
    try:
        Pickler(stream).dump(value)
    except Exception as error:
        raise InputError(
            f"The study cannot be sent to workers: {error}. Open files, locks and solvers in a "
            "cached_property of the model, so that each worker makes its own."
        ) from error
    return stream.getvalue()


class Host:
    """Runs calls on a study. Each thread has a copy of its own, since models keep caches."""

    def __init__(self, payload: bytes) -> None:
        self._payload, self._local = payload, threading.local()

    def call(self, call: bytes) -> Any:
        local = self._local
        if not hasattr(local, "context"):
            try:
                local.context, local.run = pickle.loads(self._payload), None
            except (ImportError, AttributeError) as error:
                raise ModelError(
                    f"A worker cannot load the study: {error}. Install that module for the "
                    "workers, or define the model in the script or notebook itself."
                ) from error

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, number: int) -> Frozen:
                return local.context.shared[number]

        name, function, arguments = Unpickler(io.BytesIO(call)).load()
        if local.run is None or local.run._name != name:
            fields = {k: v for k, v in local.context.fields.items() if k != "analyses"}
            local.run = Run(**fields, name=name)
        return function(local.run._child(""), *arguments)


_host = Host(b"")


def start_process(payload: bytes, parent: int) -> None:
    """Set up a worker process. Ctrl-C is for its parent to handle, and it ends with its parent."""
    global _host
    _host = Host(payload)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # Windows keeps a process's parent id after that parent's end.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def call_in_process(call: bytes) -> Any:
    return _host.call(call)
