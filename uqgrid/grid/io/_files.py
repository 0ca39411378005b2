"""What every reader does first: take a file's bytes up to a limit, and tell their encoding."""

import codecs
from pathlib import Path

from uqgrid._core.errors import GridError, UQGridError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


def read_bytes(path: Path, limit: int, kind: str, error: type[UQGridError] = GridError) -> bytes:
    """The content of a file that should be a ``kind``, such as "MATPOWER .m file"."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(limit + 1)
    except (OSError, ValueError) as failure:
        cause = getattr(failure, "strerror", None) or failure
        raise error(
            f"{path}: the file cannot be read ({cause}). Give the path of a readable {kind}."
        ) from failure
    if len(data) > limit:
        raise error(
            f"{path}: the file is larger than the limit of {limit:,} bytes. Check that it is a "
            f"{kind}, and remove what the study does not need."
        )
    return data


def read_text(path: Path, limit: int, kind: str) -> str:
    """The text of a file with plain line ends. What is not Unicode is read as Windows-1252."""
    data = read_bytes(path, limit, kind)
    try:
        return plain_lines(data.decode(find_encoding(data)))
    except UnicodeError:
        return plain_lines(data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"))


def find_encoding(data: bytes) -> str:
    """The encoding that a text marks itself with, or else UTF-8."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # The files start with ASCII, so UTF-16 without a mark shows as a zero in every other byte.
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


def plain_lines(text: str) -> str:
    """A text with plain line ends, and without the marks that Windows and DOS put around it."""
    # A Windows program that converts line ends twice writes CR CR LF; DOS ends files with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")
