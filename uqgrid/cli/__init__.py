"""The ``uqgrid`` command. Each subcommand is a module here, which loads only when it is called."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from uqgrid._core.errors import InputError, UQGridWarning
from uqgrid.cli.console import Console, describe
from uqgrid.cli.parser import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    console = Console()
    try:
        arguments = make_parser().parse_args(argv)
        with warnings.catch_warnings(), _stopping_like_ctrl_c():
            warnings.simplefilter("always", UQGridWarning)
            warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
            for module in getattr(arguments, "modules", None) or ():
                _import_users(module)
            import_module(f"uqgrid.cli.{arguments.command}").main(arguments, console)
    except SystemExit as stop:
        console.status = stop.code if isinstance(stop.code, int) else 1
    except _Terminated as stop:
        console.fail(f"stopped by {stop.args[0].name}", 128 + stop.args[0])
    except KeyboardInterrupt:
        console.fail("interrupted", 130)
    except Exception as error:
        if os.environ.get("UQGRID_DEBUG"):
            raise
        console.fail("\n".join([describe(error), *getattr(error, "__notes__", ())]))
    return console.close()


class _Terminated(KeyboardInterrupt):
    """A request to end, as a batch system sends at its time limit."""


@contextmanager
def _stopping_like_ctrl_c() -> Iterator[None]:
    """Let SIGTERM and SIGHUP keep finished work, unless the caller has its own plan for them."""

    def stop(number: int, frame: object) -> None:
        # A second one must not cut the saving short.
        for each in taken:
            signal.signal(each, signal.SIG_IGN)
        raise _Terminated(signal.Signals(number))

    numbers = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]
    ours = threading.current_thread() is threading.main_thread()
    taken = [number for number in numbers if ours and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _import_users(module: str) -> None:
    """Import a module by its name or its file, from the current directory too."""
    file = Path(module)
    name, folder = (file.stem, file.parent) if file.suffix == ".py" else (module, Path())
    sys.path.insert(0, str(folder.resolve()))
    try:
        import_module(name)
    except ImportError as error:
        raise InputError(f"--import {module}: {error}. Give a module's name or its file.") from None
