"""The cells of a file as text: one reading per sheet, or per delimiter that it may have."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from uqgrid._core.errors import InputError, choices
from uqgrid.grid.io import find_encoding, plain_lines, read_bytes

# A year of hourly loads at 1,000 buses has 8.8 million cells and about 70 MB.
MAX_FILE_BYTES = 256_000_000
MAX_CELLS = 30_000_000
MAX_UNPACKED_BYTES = 1_000_000_000

# A row's line in the file, and its cells.
Row = tuple[int, list[str]]

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DECLARED = re.compile(r'"?sep=(.)"?[ ,;\t]*\n', re.IGNORECASE)


class Exact(str):
    """A cell that a workbook holds as a number, so that its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    """One way to read a file.

    Attributes:
        source: What messages call it.
        delimiter: Between the cells of a text file; empty for a workbook.
        rows: Those that are not blank, read as they are asked for.
    """

    source: str
    delimiter: str
    rows: Iterator[Row]


def open_sheets(path: Path, sheet: str | None, encoding: str | None) -> list[Sheet]:
    """The readings of a file, whose content decides whether it is text or a workbook."""
    data = read_bytes(path, MAX_FILE_BYTES, "CSV, TSV or xlsx table", InputError)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, str(path), sheet)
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
    lines = text.split("\n", MAX_CELLS)
    return [Sheet(str(path), mark, _text_rows(lines, mark, str(path))) for mark in delimiters]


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
            raise InputError(
                f"{source} has more than the limit of {MAX_CELLS:,} cells. Remove the rows and "
                "columns that the study does not need."
            )
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield line, cells


def _workbook(data: bytes, source: str, sheet: str | None) -> list[Sheet]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{source}: reading a workbook needs openpyxl. Run pip install openpyxl, or "
            "save the table as CSV."
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_UNPACKED_BYTES:,} bytes")
        # openpyxl warns of styles and extensions, which do not bear on values.
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
    except Exception as error:
        raise _damaged(source, error) from error
    names = [page.title for page in values.worksheets]
    if sheet is None:
        chosen = [name for name in names if values[name].sheet_state == "visible"]
    elif not (chosen := [n for n in names if n.casefold().strip() == sheet.casefold().strip()]):
        raise InputError(f"{source} has no sheet {sheet!r}. {choices(sheet, names)}")
    sheets = []
    for name in chosen:
        title = f"{source}, sheet {name!r}"
        rows = _sheet_rows(values[name], formulas[name], title)
        sheets.append(Sheet(title, "", _filled(rows, title)))
    return sheets


def _sheet_rows(values: Any, formulas: Any, source: str) -> Iterator[Row]:
    # Some programs declare a smaller sheet than they write.
    values.reset_dimensions()
    formulas.reset_dimensions()
    written = enumerate(_values(formulas, source), 1)
    for line, row in enumerate(_values(values, source), 1):
        if None in row:
            # A formula that was never calculated has no value, and must not pass for empty.
            typed = next(cells for number, cells in written if number == line)
            row = tuple(b if a is None else a for a, b in zip(row, typed, strict=True))
        yield line, [_text(value) for value in row]


def _values(page: Any, source: str) -> Iterator[tuple[Any, ...]]:
    rows = page.iter_rows(values_only=True)
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                row = next(rows, None)
        except Exception as error:
            raise _damaged(source, error) from error
        if row is None:
            return
        yield row


def _text(value: object) -> str:
    if type(value) in (int, float):
        return Exact(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)


def _damaged(source: str, error: Exception) -> InputError:
    return InputError(f"{source}: not a readable xlsx workbook ({error}). Save it as xlsx or CSV.")
