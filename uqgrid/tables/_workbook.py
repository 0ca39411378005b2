"""The sheets of an xlsx workbook, as rows of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import compress, repeat
from operator import is_not
from typing import Any

from uqgrid._core.errors import InputError, choices
from uqgrid.tables._text import Row, as_text

MAX_UNPACKED_BYTES = 1_000_000_000
# The most that a spreadsheet has, and so the most that is read.
MAX_ROWS = 2**20
# Real workbooks unpack to about ten times their size.
_MOST_GROWTH, _ANY_GROWTH = 50, 10_000_000
_ROW = re.compile(rb"<(?:\w+:)?row[ />]")
_FAR_ROW = re.compile(rb"row [^<>]{0,200}?\br=[\"']0*(\d{7,18})")


def open_workbook(data: bytes, source: str, sheet: str | None) -> dict[str, Iterator[Row]]:
    """The rows of the visible sheets, or of the one named, by what messages call each."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{source}: reading a workbook needs openpyxl. Run pip install openpyxl, or "
            "save the table as CSV."
        ) from None
    try:
        if excess := _excess(data):
            raise InputError(
                f"{source}: {excess}. Remove what the study does not need, or save it as CSV."
            )
        # openpyxl warns of styles and extensions, which do not bear on values.
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
    except InputError:
        raise
    except Exception as error:
        raise _damaged(source, error) from error
    names = [page.title for page in values.worksheets]
    if sheet is None:
        chosen = [name for name in names if values[name].sheet_state == "visible"]
    elif not (chosen := [n for n in names if n.casefold().strip() == sheet.casefold().strip()]):
        raise InputError(f"{source} has no sheet {sheet!r}. {choices(sheet, names)}")
    titles = {name: f"{source}, sheet {name!r}" for name in chosen}
    return {title: _rows(values[name], formulas[name], title) for name, title in titles.items()}


def _excess(data: bytes) -> str:
    """What would make a workbook take far longer than its size says, found without parsing it."""
    most = min(MAX_UNPACKED_BYTES, _ANY_GROWTH + _MOST_GROWTH * len(data))
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > most:
            return f"the workbook unpacks to more than the limit of {most:,} bytes for its size"
        for part in parts:
            with archive.open(part) as stream:
                count = 0
                while chunk := stream.read(2**22):
                    count += len(_ROW.findall(chunk))
                    if max([count, *map(int, _FAR_ROW.findall(chunk))]) > MAX_ROWS:
                        return f"a sheet has more than the limit of {MAX_ROWS:,} rows"
    return ""


def _rows(values: Any, formulas: Any, source: str) -> Iterator[Row]:
    # Some programs declare a smaller sheet than they write.
    values.reset_dimensions()
    formulas.reset_dimensions()
    written = enumerate(_values(formulas, source), 1)
    for line, row in enumerate(_values(values, source), 1):
        if None not in row:
            yield line, [*map(as_text, row)]
            continue
        # A formula that was never calculated has no value, and must not pass for empty.
        typed, cells = next(cells for number, cells in written if number == line), [""] * len(row)
        for place in compress(range(len(row)), map(is_not, typed, repeat(None))):
            cells[place] = as_text(typed[place] if row[place] is None else row[place])
        yield line, cells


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


def _damaged(source: str, error: Exception) -> InputError:
    return InputError(f"{source}: not a readable xlsx workbook ({error}). Save it as xlsx or CSV.")
