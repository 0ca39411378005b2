"""What a worker holds and does."""

import os
import signal
import threading
import time
import warnings
from typing import Any

import numpy as np

from uqgrid._core.errors import ModelError, listing
from uqgrid.analyses.execution import Run
from uqgrid.study._source import NO_SOURCE
from uqgrid.study._stamp import stamp
from uqgrid.study.parallel._pickling import dumps, loads


class Host:
    """Runs calls on a study. Each thread has a copy of its own, since models keep caches."""

    def __init__(self, payload: bytes) -> None:
        self._payload, self._local = payload, threading.local()

    def _load(self) -> None:
        try:
            (fields, sent), shared = loads(self._payload, {})
        except (ImportError, AttributeError) as error:
            raise ModelError(
                f"A worker cannot load the study: {error}. Install that module for the "
                "workers, or define the model in the script or notebook itself."
            ) from error
        here = stamp(*fields.values(), portable=True)
        # Code that has a source only here was imported from a file that has been edited.
        edited = [name for name in sent.unconfirmed(here) if here.code[name][0] != NO_SOURCE]
        if changed := sent.changed(here) + edited:
            raise ModelError(
                f"A worker has another {listing(changed)} than this process. Workers import your "
                "modules afresh: restart Python after editing one, give a cluster the same "
                "version, and keep what you set while running in a field of the model."
            )
        del fields["analyses"]
        vars(self._local).update(fields=fields, shared=shared, run=None)

    def call(self, call: bytes) -> bytes:
        local = self._local
        if not hasattr(local, "run"):
            self._load()
        (name, errors, function, arguments), carried = loads(call, local.shared)
        if local.run is None or local.run.state.name != name:
            local.run = Run(**local.fields, name=name)
        with np.errstate(**errors):
            found = function(local.run.for_task(""), *arguments)
        return dumps(found, local.shared | carried)[0]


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

    if os.name == "posix":
        # Batch systems signal the whole job. Unlike SIG_IGN, a handler is not inherited.
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: None)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    # Windows keeps a process's parent id after that parent's end.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def call_in_process(call: bytes) -> tuple[bytes, list[Any]]:
    """The reply, and the warnings, for the sender's filters to decide on."""
    with warnings.catch_warnings(record=True, action="default") as caught:
        reply = _host.call(call)
    return reply, [(str(w.message), w.category, w.filename, w.lineno) for w in caught or ()]
