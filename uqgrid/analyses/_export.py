"""Findings as tables, and tables as CSV and JSON files."""

import csv
import io
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from uqgrid._core.arrays import plain
from uqgrid._core.atomic import replacing
from uqgrid._core.frozen import Frozen, fields_of
from uqgrid.inputs import Estimate, Interval

Table = dict[str, Any]
PathLike = str | os.PathLike[str]

# What spreadsheets take for the start of a formula, with the full-width forms of East Asian text.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_FIGURES = ("value", "std_error", "lower", "upper")
_BLOCK_CELLS = 2**18


def tables_from(findings: Mapping[str, Any]) -> dict[str, Table]:
    """A table "summary" of the single figures, and one for each mapping and each array."""
    rows: dict[str, dict[str, Any]] = {}
    tables: dict[str, Table] = {}
    for name, value in _leaves(findings):
        if (row := _row(value)) is not None:
            rows[name] = row
        elif isinstance(value, Mapping):
            tables[name] = _stack({str(key): _row(item) or {} for key, item in value.items()})
        elif len(value):
            array = np.asarray(value)
            columns = array.reshape(len(array), -1).T
            names = [name] if array.ndim == 1 else [f"{name}[{n}]" for n in range(len(columns))]
            tables[name] = dict(zip(names, columns, strict=True))
    if rows or not tables:
        tables = {"summary_" if "summary" in tables else "summary": _stack(rows), **tables}
    return tables


def _leaves(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Figures, mappings of figures and rectangular arrays, by their dotted names."""
    if name and (_row(value) is not None or _is_flat(value)):
        yield name, value
        return
    if isinstance(value, Frozen):
        value = fields_of(value)
    for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
        yield from _leaves(item, f"{name}.{key}" if name else str(key))


def _is_flat(value: Any) -> bool:
    if isinstance(value, Mapping):
        return bool(value) and all(_row(item) is not None for item in value.values())
    if isinstance(value, list | tuple):
        kinds = (Real, str)
        return any(all(isinstance(item, kind) for item in value) for kind in kinds)
    return isinstance(value, np.ndarray)


def _row(value: Any) -> dict[str, Any] | None:
    """The cells of a single figure; None for anything longer."""
    if isinstance(value, Estimate):
        value = value.to_dict()
    if isinstance(value, Mapping) and value.keys() == {"value", "std_error", "interval"}:
        cells = value["value"], value["std_error"], *value["interval"]
        return dict(zip(_FIGURES, cells, strict=True))
    if isinstance(value, Interval) and value.size is None:
        return {"lower": value.lower, "upper": value.upper}
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        return {"value": value.item()}
    return (
        None
        if isinstance(value, Mapping | list | tuple | np.ndarray | Frozen)
        else {"value": value}
    )


def _stack(rows: Mapping[str, Mapping[str, Any]]) -> Table:
    used = [key for key in _FIGURES if any(key in row for row in rows.values())]
    return {"name": list(rows), **{key: [row.get(key) for row in rows.values()] for key in used}}


def length(table: Table) -> int:
    """The number of rows."""
    return max(map(len, table.values()), default=0)


def write_csv(table: Table, path: PathLike) -> None:
    """Write numbers to their last digit, and text so that a spreadsheet takes it for text."""
    header = [_cell(str(name)) for name in table]
    columns = [
        column
        if isinstance(column, np.ndarray) and column.dtype.kind in "fiub"
        else np.array([*map(_cell, column)], object)
        for column in table.values()
    ]
    texts = (cell for column in columns if column.dtype == object for cell in column)
    is_ascii = all(cell.isascii() for cell in (*header, *texts) if isinstance(cell, str))
    # Excel reads a file without the mark in the local code page.
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    with _writing(path, encoding) as stream:
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(header)
        step = _BLOCK_CELLS // max(len(columns), 1) + 1
        for start in range(0, length(table), step):
            block = (column[start : start + step].tolist() for column in columns)
            writer.writerows(zip(*block, strict=True))


@contextmanager
def _writing(path: PathLike, encoding: str) -> Iterator[TextIO]:
    """A text stream that takes the place of the file once it is whole."""
    with replacing(Path(path).expanduser()) as raw:
        stream = io.TextIOWrapper(raw, encoding, "backslashreplace", newline="")
        yield stream
        stream.detach()


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float):
        return float(value)
    text = str(value)
    return f"'{text}" if _FORMULA.match(text) else text


def as_plain(value: Any) -> Any:
    """``value`` in strict JSON's types, whatever a result's field may hold."""
    if isinstance(value, Interval):
        return plain([value.lower, value.upper])
    if isinstance(value, Frozen):
        value = fields_of(value)
    if isinstance(value, Mapping):
        return {
            ", ".join(map(str, key)) if isinstance(key, tuple) else str(key): as_plain(item)
            for key, item in value.items()
        }
    return [*map(as_plain, value)] if isinstance(value, list | tuple) else plain(value)


def write_json(value: Any, path: PathLike) -> None:
    """Write strict JSON, in ASCII."""
    text = json.dumps(as_plain(value), indent=1, allow_nan=False, default=str)
    with _writing(path, "ascii") as stream:
        stream.write(text + "\n")
