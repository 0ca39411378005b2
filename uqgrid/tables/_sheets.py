"""The cells of a file as text: one reading per sheet, or per delimiter that it may have."""

import csv
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from uqgrid._core.errors import InputError
from uqgrid.grid.io import find_encoding, plain_lines, read_bytes
from uqgrid.tables._text import Row, as_text
from uqgrid.tables._workbook import open_workbook

if TYPE_CHECKING:
    import pandas

Source: TypeAlias = "str | os.PathLike[str] | pandas.DataFrame | pandas.Series"

# A year of hourly loads at 1,000 buses has 8.8 million cells and about 70 MB.
MAX_FILE_BYTES = 256_000_000
MAX_CELLS = 30_000_000

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)


@dataclass(frozen=True)
class Sheet:
    """One way to read a file.

    Attributes:
        source: What messages call it.
        delimiter: Between the cells of a text file; empty for a workbook.
        rows: Those that are not blank, read as they are asked for.
        is_headed: Whether the first row is known to hold the headings.
    """

    source: str
    delimiter: str
    rows: Iterator[Row]
    is_headed: bool = False


def open_sheets(given: Source, sheet: str | None, encoding: str | None) -> list[Sheet]:
    """The readings of a file, whose content decides whether it is text or a workbook."""
    if is_pandas(given):
        return [_frame(given)]
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"Expected the path of a table, or a pandas object, not {type(given).__name__}."
        )
    path = Path(given).expanduser()
    data = read_bytes(path, MAX_FILE_BYTES, "CSV, TSV or xlsx table", InputError)
    if data.startswith(b"PK\x03\x04"):
        sheets = open_workbook(data, str(path), sheet)
        return [Sheet(title, "", _filled(rows, title)) for title, rows in sheets.items()]
    if data.startswith(_OLD_EXCEL):
        raise InputError(
            f"{path}: this is an .xls workbook, or one with a password. Save it as .xlsx or CSV."
        )
    if sheet is not None:
        raise InputError(f"{path} is a text file and has no sheets. Leave sheet out.")
    text = _decode(data, str(path), encoding)
    delimiters = "\t;,|" + " " * (path.suffix.lower() not in (".csv", ".tsv"))
    if declared := _DECLARED.match(text):
        delimiters, text = declared[1], text[declared.end() - 1 :]
    if 2 * text.count("\n") > MAX_CELLS:
        raise _too_large(str(path))
    lines = text.split("\n")
    return [Sheet(str(path), mark, _text_rows(lines, mark, str(path))) for mark in delimiters]


def is_pandas(value: Any) -> bool:
    """Whether it is a data frame or a series. pandas is not imported to find out."""
    return any(cls.__module__.split(".")[0] == "pandas" for cls in type(value).__mro__) and (
        hasattr(value, "reset_index")
    )


def _frame(given: Any) -> Sheet:
    """A data frame with its index in front, unless that only counts the rows."""
    frame = given if given.ndim == 2 else given.to_frame(given.name or "value")
    index, source = frame.index, "the data frame" if given.ndim == 2 else "the pandas series"
    headings = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame.columns]
    columns = [frame.iloc[:, place] for place in range(frame.shape[1])]
    if index.name or index.nlevels > 1 or index.tolist() != list(range(len(index))):
        for level in reversed(range(index.nlevels)):
            values = index.get_level_values(level)
            values = values.start_time if hasattr(values, "start_time") else values
            if values.dtype.kind == "m":
                values = values.total_seconds().rename("time (s)")
            headings.insert(0, str(values.name or "time" * (values.dtype.kind == "M")))
            columns.insert(0, values)
    cells = [
        ["" if gap else as_text(value) for value, gap in zip(c.tolist(), c.isna(), strict=True)]
        for c in columns
    ]
    rows = enumerate([headings, *map(list, zip(*cells, strict=True))])
    return Sheet(source, "", _filled(rows, source), is_headed=True)


def _too_large(source: str) -> InputError:
    return InputError(
        f"{source} has more than the limit of {MAX_CELLS:,} cells. Remove the rows and columns "
        "that the study does not need."
    )


def _decode(data: bytes, source: str, encoding: str | None) -> str:
    found = find_encoding(data)
    try:
        text = data.decode(encoding or found)
    except LookupError:
        raise InputError(f'The encoding {encoding!r} is unknown. Give one like "cp1250".') from None
    except UnicodeError:
        if encoding or found != "utf-8":
            raise InputError(
                f"{source}: the file is not {encoding or found} text. Save it as UTF-8."
            ) from None
        # Code pages agree on numbers. A name in another one matches nothing, and is reported.
        text = data.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace")
    # Some exports pad their text with a few zero bytes.
    if text.count("\0", 0, 4096) * 20 > len(text[:4096]):
        raise InputError(f"{source}: the file holds binary data. Give a CSV, TSV or xlsx table.")
    return plain_lines(text.replace("\0", " "))


def _text_rows(lines: list[str], delimiter: str, source: str) -> Iterator[Row]:
    trimmed = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)

    def numbered() -> Iterator[Row]:
        start = 1
        try:
            for cells in reader:
                if reader.line_num > start and any(
                    part.count(delimiter) >= max(len(cells) - 1, 1)
                    for part in lines[start : reader.line_num - 1]
                ):
                    raise csv.Error("a quoted cell takes in the rows below")
                yield start, cells
                start = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{source}, line {start}: {error}. Check that each quotation mark is closed."
            ) from None

    return _filled(numbered(), source)


def _filled(rows: Iterable[Row], source: str) -> Iterator[Row]:
    """The rows that hold anything, without the empty cells at their ends."""
    count = 0
    for line, cells in rows:
        count += len(cells) + 1
        if count > MAX_CELLS:
            raise _too_large(source)
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield line, cells
