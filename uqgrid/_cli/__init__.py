"""The ``uqgrid`` command. Each subcommand is a module here, which loads only when it is called."""

import os
import warnings
from collections.abc import Sequence
from importlib import import_module

from uqgrid._cli.console import Console, describe
from uqgrid._cli.parser import make_parser
from uqgrid._errors import UQGridWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    console = Console()
    try:
        arguments = make_parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("always", UQGridWarning)
            warnings.showwarning = lambda message, *_, **__: console.warn(str(message))
            import_module(f"uqgrid._cli.{arguments.command}").main(arguments, console)
    except SystemExit as stop:
        console.status = stop.code if isinstance(stop.code, int) else 1
    except KeyboardInterrupt:
        console.fail("interrupted", 130)
    except Exception as error:
        if os.environ.get("UQGRID_DEBUG"):
            raise
        console.fail(describe(error))
    return console.close()
