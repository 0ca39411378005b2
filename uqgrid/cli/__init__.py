"""The ``uqgrid`` command. Each subcommand is a module here, which loads only when it is called."""

import os
import sys
import warnings
from collections.abc import Sequence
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
        with warnings.catch_warnings():
            warnings.simplefilter("always", UQGridWarning)
            warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
            for module in getattr(arguments, "modules", None) or ():
                _import_users(module)
            import_module(f"uqgrid.cli.{arguments.command}").main(arguments, console)
    except SystemExit as stop:
        console.status = stop.code if isinstance(stop.code, int) else 1
    except KeyboardInterrupt:
        console.fail("interrupted", 130)
    except Exception as error:
        if os.environ.get("UQGRID_DEBUG"):
            raise
        console.fail("\n".join([describe(error), *getattr(error, "__notes__", ())]))
    return console.close()


def _import_users(module: str) -> None:
    """Import a module by its name or its file, from the current directory too."""
    file = Path(module)
    name, folder = (file.stem, file.parent) if file.suffix == ".py" else (module, Path())
    sys.path.insert(0, str(folder.resolve()))
    try:
        import_module(name)
    except ImportError as error:
        raise InputError(f"--import {module}: {error}. Give a module's name or its file.") from None
