"""Turn the bytes of a case file into text with plain line ends and no block comments."""

import codecs
import re
from pathlib import Path

from uqgrid._errors import GridError
from uqgrid.grid._matpower import limits

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)


def refusal(file: str, line: int, message: str) -> GridError:
    """The error for a fault on one line of a file."""
    return GridError(f"{file}, line {line}: {message}")


def read_text(path: Path) -> str:
    """Read a file. Bytes of an unknown code page come back as surrogate escapes."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(limits.MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise GridError(
            f"{path}: the file cannot be read ({cause}). Give the path of a readable MATPOWER "
            ".m file."
        ) from error
    if len(data) > limits.MAX_FILE_BYTES:
        raise GridError(
            f"{path}: the file is larger than the limit of {limits.MAX_FILE_BYTES:,} bytes. "
            "Check that it is a case file, and remove the fields that the study does not need."
        )
    text = _decode(data, str(path))
    if "\0" in text:
        raise refusal(
            str(path),
            text.count("\n", 0, text.index("\0")) + 1,
            "the file holds binary data, as a .mat file or an archive does. Give a MATPOWER .m "
            "text file, such as savecase writes.",
        )
    return _without_block_comments(text, str(path))


def _decode(data: bytes, file: str) -> str:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise refusal(
            file,
            data[: error.start].decode(encoding).count("\n") + 1,
            f"the file starts as {encoding.upper()} text but is damaged or binary. Save the case "
            "again as a UTF-8 .m file.",
        ) from error
    # A Windows program that converts line ends twice writes CR CR LF; DOS ends files with Ctrl-Z.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # A case starts with ASCII, so UTF-16 without a mark shows as a zero in every other byte.
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


def _without_block_comments(text: str, file: str) -> str:
    """Blank the lines from ``%{`` to ``%}``, which nest, and keep the line numbers."""
    if "%{" not in text and "#{" not in text:
        return text
    pieces = []
    depth = start = end = 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                pieces += [text[end:start], "%", "\n" * text.count("\n", start, mark.end())]
                end = mark.end()
    if depth:
        raise refusal(
            file,
            text.count("\n", 0, start) + 1,
            "this block comment is never closed. Add %} on a line of its own.",
        )
    return "".join([*pieces, text[end:]])
