"""Calling the optional libraries that read other programs' files."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from uqgrid._core.errors import GridError, UQGridError


def library(module: str, extra: str, needed_by: str) -> ModuleType:
    """A library that an extra of uqgrid installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise GridError(f'{needed_by} needs {module}. Run pip install "uqgrid[{extra}]".') from None


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage().partition("\n")[0].strip())


@contextmanager
def converting(name: str, logger_name: str, remedy: str) -> Iterator[list[str]]:
    """Keep a library quiet, and turn what goes wrong into a GridError that names the grid.

    Gives the list of the warnings and errors that the library logs meanwhile.
    """
    logger, collector = logging.getLogger(logger_name), _Collector()
    before = logger.level, logger.propagate
    logger.addHandler(collector)
    logger.setLevel(logging.WARNING)
    logger.propagate = False
    try:
        with warnings.catch_warnings(action="ignore"):
            yield collector.messages
    except UQGridError as error:
        raise GridError(str(error) if str(error).startswith(name) else f"{name}: {error}") from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise GridError(f"{name}: the network cannot be read ({cause}). {remedy}") from error
    finally:
        logger.removeHandler(collector)
        logger.setLevel(before[0])
        logger.propagate = before[1]
