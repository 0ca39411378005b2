"""Workers: processes on this machine through joblib, or those of a Dask cluster."""

import os
import secrets
import signal
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from multiprocessing import connection
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from uqgrid._core.errors import InputError, ModelError, ProgressWarning, UQGridError, warn
from uqgrid.study._ledger import Ledger
from uqgrid.study._stamp import stamp
from uqgrid.study.parallel import _worker
from uqgrid.study.parallel._pickling import Shared, dumps, loads

if TYPE_CHECKING:
    from uqgrid.study._study import Study

# The seconds after which a waiting run asks whether the cluster is still there.
_PATIENCE = 5.0
_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class _Pool:
    """Workers that get the study once, and after that only tasks."""

    def __init__(self, study: "Study") -> None:
        fields = Ledger(study).setup()
        sent = stamp(*fields.values(), portable=True)
        self._payload, self._shared = dumps((fields, sent), {}, share=True)
        self._carried: Shared = {}
        self._warned: dict[Any, Any] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._close()
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise ModelError(
                "A worker died: the model crashed it, or memory ran out. Try fewer workers, or "
                "none to see the crash; with checkpoint= a run goes on from where it stopped."
            ) from error

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        errors = {k: "warn" if v in ("call", "log") else v for k, v in np.geterr().items()}
        call, carried = dumps((name, errors, function, arguments), self._shared)
        self._carried |= carried
        return self._submit(call)

    def wait(self, futures: "Collection[Future[Any]]") -> "set[Future[Any]]":
        return wait(futures, return_when=FIRST_COMPLETED).done

    def result(self, future: "Future[Any]") -> Any:
        reply, caught = future.result()
        for message, category, file, line in caught:
            warnings.warn_explicit(message, category, file, line, registry=self._warned)
        return loads(reply, self._shared | self._carried)[0]

    def _submit(self, call: bytes) -> "Future[Any]":
        raise NotImplementedError

    def _close(self) -> None:
        raise NotImplementedError


class Processes(_Pool):
    """New processes for each run, so that none holds an older version of the user's code."""

    def __init__(self, study: "Study", size: int) -> None:
        import joblib
        from joblib.externals.loky import ProcessPoolExecutor

        super().__init__(study)
        self.size, self._started = size, False
        share = max(joblib.cpu_count() // size, 1)
        given = {name: os.environ.get(name, "") for name in _THREAD_SETTINGS}
        self._executor = ProcessPoolExecutor(
            size,
            initializer=_worker.start_process,
            initargs=(self._payload, os.getpid()),
            env={
                k: str(min(int(v) or share, share) if v.isdigit() else share)
                for k, v in given.items()
            },
        )

    def _submit(self, call: bytes) -> "Future[Any]":
        if self._started:
            return self._executor.submit(_worker.call_in_process, call)
        self._started = True
        with _interrupt_deferred():
            return self._executor.submit(_worker.call_in_process, call)

    def wait(self, futures: "Collection[Future[Any]]") -> "set[Future[Any]]":
        while not (done := wait(futures, 1.0, FIRST_COMPLETED).done):
            if self._has_lost_one():
                raise BrokenExecutor
        return done

    def _workers(self) -> list[Any]:
        # joblib has no public way to these, nor to the pipe of their replies.
        return [*getattr(self._executor, "_processes", {}).values()]

    def _has_lost_one(self) -> bool:
        """Whether a worker has died unnoticed: within a reply, whose end joblib then waits for."""
        with suppress(OSError, ValueError):
            ends = [process.sentinel for process in self._workers()]
            return bool(ends and connection.wait(ends, 0))
        return False

    def _close(self) -> None:
        if self._has_lost_one():
            # That wait ends when nobody is left who could write.
            for process in self._workers():
                with suppress(OSError):
                    os.kill(process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            with suppress(OSError, AttributeError):
                self._executor._result_queue._writer.close()  # noqa: SLF001
        self._executor.shutdown(kill_workers=True)


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back while processes start. They inherit that until they can ignore it."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    from multiprocessing import resource_tracker

    # Starting this one would lift the block.
    resource_tracker.ensure_running()
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if pressed:
        signal.raise_signal(signal.SIGINT)


class Cluster(_Pool):
    """A plugin carries the study to each worker, also to one that joins or restarts later."""

    def __init__(self, study: "Study", client: Any) -> None:
        if not all(hasattr(client, name) for name in ("get_executor", "register_plugin")):
            raise InputError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}. "
                "For processes on this machine, use workers=."
            )
        from uqgrid.study.parallel._dask import StudyPlugin

        super().__init__(study)
        self._client, self._token = client, f"uqgrid-{secrets.token_hex(8)}"
        self._executor = client.get_executor(pure=False)
        self._size, self._counted = 0, -float("inf")
        try:
            client.register_plugin(StudyPlugin(self._payload), name=self._token)
        except ImportError as error:
            raise InputError(
                f"The Dask cluster cannot load uqgrid ({error}). Install it for the scheduler and "
                "for every worker."
            ) from error

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        super().__exit__(kind, error, traceback)
        lost = self._client.status != "running" and isinstance(error, Exception)
        cut = isinstance(error, CancelledError) or type(error).__name__ == "CommClosedError"
        if (lost or cut) and not isinstance(error, UQGridError):
            raise UQGridError(
                "The Dask scheduler was lost, or has cancelled the work. Finished analyses are "
                "kept. Start the cluster and run again; with a checkpoint, the analysis under way "
                "goes on from where it stopped."
            ) from error

    def wait(self, futures: "Collection[Future[Any]]") -> "set[Future[Any]]":
        told = False
        while not (done := wait(futures, _PATIENCE, FIRST_COMPLETED).done):
            if self._client.status != "running":
                raise CancelledError
            if not told and not self._client.nthreads():
                told = True
                warn(
                    "The Dask cluster has no worker. The run goes on as soon as one joins: start "
                    "one with 'dask worker', or stop the run, which keeps its finished analyses.",
                    ProgressWarning,
                )
        return done

    @property
    def size(self) -> int:
        if time.monotonic() - self._counted > 5:
            self._size, self._counted = sum(self._client.nthreads().values()), time.monotonic()
        return max(self._size, 1)

    def _submit(self, call: bytes) -> "Future[Any]":
        from uqgrid.study.parallel._dask import call_on_worker

        return self._executor.submit(call_on_worker, self._token, call)

    def _close(self) -> None:
        # A scheduler that is gone has nothing left to clean up.
        with suppress(Exception):
            self._executor.shutdown(wait=False)
            if self._client.status == "running":
                self._client.unregister_worker_plugin(self._token)


def count_workers(workers: Any, client: Any) -> int:
    """The number of processes that ``workers`` asks for; -1 is one per core."""
    if workers is not None and client is not None:
        raise InputError("Give workers= for processes or client= for Dask, not both.")
    if workers is None:
        return 1
    if not hasattr(workers, "__index__") or (workers < 1 and workers != -1):
        raise InputError(f"workers is {workers!r}. Give 1 or more, or -1 for one per core.")
    if workers == -1:
        import joblib

        return int(joblib.cpu_count())
    return int(workers)
