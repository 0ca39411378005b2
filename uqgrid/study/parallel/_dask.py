"""The Dask side of a worker. Imported only when a run is given a client."""

from typing import Any

from distributed import WorkerPlugin, get_worker

from uqgrid.study.parallel._worker import Host


class StudyPlugin(WorkerPlugin):
    """Holds a study, still pickled: the scheduler need not know the user's classes."""

    def __init__(self, payload: bytes) -> None:
        self.payload = payload

    def setup(self, worker: Any) -> None:
        self.host = Host(self.payload)


def call_on_worker(token: str, call: bytes) -> tuple[bytes, list[Any]]:
    """The reply. Warnings stay in the worker's log: its threads cannot each catch their own."""
    plugin: Any = get_worker().plugins[token]
    return plugin.host.call(call), []
