"""From the bytes of a study file to its tables."""

import re
import tomllib
from pathlib import Path
from typing import Any

from uqgrid._core.errors import InputError
from uqgrid.grid.io import find_encoding, plain_lines, read_bytes
from uqgrid.study.toml._entry import Entry

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32

_STRING = r"""("[^"\n]*"|'[^'\n]*')"""
_SPECIAL_SPACE = r"[\xa0\u2000-\u200b\u202f\u3000]"
_HINTS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'Use straight quotes (") in place of curly ones.'),
    (r'"[^"]*\\', "Write paths with / in place of \\."),
    (r"=\s*-?[\d.,]+\s*%", 'Put a percentage in quotes, as in "5 %".'),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and thousands as 10_000 or 10000."),
    (r"=\s*-?\.\d", "Write a digit before the decimal point, as in 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z]", "Put text in quotes."),
    (r"\{[^}]*$", "A table in braces must stay on one line."),
)


def read_document(path: Path) -> Entry:
    """The file's top table."""
    file = Entry(None, path)
    text = _decode(read_bytes(path, MAX_BYTES, "study file", InputError), file)
    too_deep = f"is nested more than {MAX_DEPTH} levels deep."
    # The parser takes quadratic time over the parts of a dotted key.
    part = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
    if re.search(rf"(?:\.[ \t]*+{part}[ \t]*+){{{MAX_DEPTH}}}", text):
        file.fail(too_deep)
    try:
        tables = tomllib.loads(text)
    except ValueError as error:
        file.fail(f"is not valid TOML: {error}.{_explain(str(error), text)}")
    except RecursionError:
        file.fail(too_deep)
    if not tables:
        file.fail("is empty. 'uqgrid init' writes a study to start from.")
    if _is_deeper(tables, MAX_DEPTH):
        file.fail(too_deep)
    return Entry(tables, path)


def read_assumptions(path: Path) -> list[str]:
    """The first sentence of each comment that begins with "ASSUMED:"."""
    text = _decode(read_bytes(path, MAX_BYTES, "study file", InputError), Entry(None, path))
    comments = re.findall(r"(?m)^[ \t]*# ASSUMED:(.*(?:\n[ \t]*#(?! ASSUMED:).*)*)", text)
    joined = (" ".join(re.sub(r"\n[ \t]*#", " ", comment).split()) for comment in comments)
    return [re.split(r"\.(?: |$)", comment)[0] for comment in joined if comment]


def _decode(data: bytes, file: Entry) -> str:
    encoding = find_encoding(data)
    text = plain_lines(data.decode(encoding, "replace"))
    if "\0" in text:
        file.fail("is not a text file. A study file is TOML.")
    # The code page cannot be known, and need not be where only comments use it.
    for number, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in line and "\ufffd" in re.sub(f"{_STRING}|#.*", r"\1", line):
            file.fail(f"line {number} is not {encoding.upper()} text. Save the file as UTF-8.")
    # Text copied from a web page or a word processor has these between its words.
    return re.sub(f"{_STRING}|{_SPECIAL_SPACE}", lambda found: found[1] or " ", text)


def _explain(error: str, text: str) -> str:
    """The line that the parser stopped at, and the likely slip."""
    lines = text.split("\n")
    found = re.search(r"at line (\d+)", error)
    line = (lines[int(found[1]) - 1] if found else lines[-1]).strip()[:200]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f" The line is {line!r}. {hint}".rstrip() if line else ""


def _is_deeper(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in inner)
