"""What the command prints, whatever the encoding and whoever has stopped listening."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from uqgrid._core.errors import UQGridError

# The status of a process that SIGPIPE ended.
_CLOSED_PIPE = 141
# Names come from users' files, and a terminal would act on these.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Console:
    """Standard output and error. A failed write never stops the work.

    Attributes:
        status: The exit status so far.
        failures: How many files could not be written.
        warned: The warnings so far, each once.
    """

    def __init__(self) -> None:
        self.status = self.failures = 0
        self.warned: list[str] = []

    def say(self, *lines: str) -> None:
        try:
            _write(sys.stdout, "".join(f"{line}\n" for line in lines))
        except BrokenPipeError:
            self.status = self.status or _CLOSED_PIPE
        except OSError as error:
            self.fail(f"cannot print: {error.strerror}.")

    def warn(self, message: str) -> None:
        if message not in self.warned:
            self.warned.append(message)
            self.tell(f"warning: {message}")

    def tell(self, message: str) -> None:
        with suppress(OSError):
            _write(sys.stderr, f"uqgrid: {message}\n")

    def fail(self, message: str, status: int = 1) -> None:
        self.status = status
        self.tell(message)

    @contextmanager
    def attempt(self, what: object) -> Iterator[None]:
        """Report a failure to write ``what``, and carry on."""
        try:
            yield
        except Exception as error:
            if os.environ.get("UQGRID_DEBUG"):
                raise
            self.failures += 1
            self.fail(f"could not write {what}: {describe(error)}")

    def close(self) -> int:
        """Flush what argparse printed, and return the exit status."""
        self.say()
        with suppress(OSError):
            _write(sys.stderr, "")
        return self.status


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    text = _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python flushes once more on exit, and would print that failure.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


def describe(error: Exception) -> str:
    """An exception as a message."""
    from pydantic import ValidationError

    if isinstance(error, UQGridError):
        return str(error)
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, (error.title, *first['loc'])))}: {first['msg']}."
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}." if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Ask for fewer samples, or keep fewer arrays (keep = [...])."
    return (
        f"unexpected {type(error).__name__}: {error}\n"
        "Set the environment variable UQGRID_DEBUG=1 to see where it arose."
    )
