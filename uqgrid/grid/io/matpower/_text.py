"""Turn the bytes of a case file into text with plain line ends and no block comments."""

import re
from pathlib import Path

from uqgrid._core.errors import GridError
from uqgrid.grid.io._files import find_encoding, plain_lines, read_bytes
from uqgrid.grid.io.matpower import _limits as limits

_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)


def refusal(file: str, line: int, message: str) -> GridError:
    """The error for a fault on one line of a file."""
    return GridError(f"{file}, line {line}: {message}")


def read_text(path: Path) -> str:
    """Read a file. Bytes of an unknown code page come back as surrogate escapes."""
    text = _decode(read_bytes(path, limits.MAX_FILE_BYTES, "MATPOWER .m file"), str(path))
    if "\0" in text:
        raise refusal(
            str(path),
            text.count("\n", 0, text.index("\0")) + 1,
            "the file holds binary data, as a .mat file or an archive does. Give a MATPOWER .m "
            "text file, such as savecase writes, or let a MAT-file's name end in .mat.",
        )
    return _without_block_comments(text, str(path))


def _decode(data: bytes, file: str) -> str:
    encoding = find_encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        raise refusal(
            file,
            data[: error.start].decode(encoding).count("\n") + 1,
            f"the file starts as {encoding.upper()} text but is damaged or binary. Save the case "
            "again as a UTF-8 .m file.",
        ) from error
    return plain_lines(text)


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
