"""What a run may be lent: workers to compute on, and a journal to resume from."""

from collections.abc import Callable, Collection
from concurrent.futures import Future
from typing import Any, Protocol


class Pool(Protocol):
    """Workers that each hold the study's model and inputs."""

    @property
    def size(self) -> int:
        """How many calls they work on at once."""

    def submit(self, name: str, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        """Start ``function(run, *arguments)``, with a new run of the analysis ``name``."""

    def wait(self, futures: "Collection[Future[Any]]") -> "set[Future[Any]]":
        """Those of some calls that have ended, as soon as one has."""

    def result(self, future: "Future[Any]") -> Any:
        """What a call returned. Its warnings are issued here, and its exception is raised."""


class Journal(Protocol):
    """Finished work by key. The keys of work inside a task begin with the task's own."""

    def find(self, prefix: str) -> dict[str, Any]:
        """What an earlier attempt left under keys with this prefix."""

    def put(self, key: str, value: Any, *, replacing: str | None = None) -> None:
        """Keep a value, and with that forget the keys that begin with ``replacing``."""
