"""The tables in a file from pandapower's ``to_json``.

Such a file names a module and a class for each object, and pandapower's loader imports and calls
them. Here only the plain data of known tables is taken, and those names are never looked up.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from uqgrid._core.errors import GridError
from uqgrid.grid.io._files import read_text
from uqgrid.grid.io.pandapower._elements import SETTINGS, TABLES, UNMODELLED, Frame, library

# pandapower's largest network, case9241pegase, has 4 MB.
MAX_FILE_BYTES = 256_000_000

_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, OverflowError)
_WHOLE = {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_REAL = _WHOLE | {"float32", "float64"}


def read_network(path: Path) -> dict[str, Any]:
    """The tables and settings of a saved network, by name."""
    saved = _parse(read_text(path, MAX_FILE_BYTES, "pandapower .json file"), str(path))
    if isinstance(saved, dict) and "_object" in saved:
        saved = _parse(saved["_object"], str(path))
    if not (isinstance(saved, dict) and isinstance(saved.get("bus"), dict)):
        raise GridError(f"{path}: not a pandapower network. Give a file from pandapower's to_json.")
    library()
    net: dict[str, Any] = {}
    for name in SETTINGS & saved.keys():
        value = saved[name].get("_object") if isinstance(saved[name], dict) else saved[name]
        if isinstance(value, str | int | float):
            net[name] = value
    if isinstance(options := saved.get("user_pf_options"), dict):
        net["user_pf_options"] = {
            name: value.get("_object", value) if isinstance(value, dict) else value
            for name, value in options.items()
        }
    # Controllers are only counted, so a table of them that cannot be read does no harm.
    with suppress(GridError, *_DAMAGE):
        net["controller"] = _frame(saved["controller"], str(path))
    for name in (*TABLES, *UNMODELLED):
        try:
            if saved.get(name) is not None:
                net[name] = _frame(saved[name], f"{path}, table {name}")
        except GridError:
            raise
        except _DAMAGE as error:
            raise GridError(
                f"{path}: the table {name} is damaged or in an unknown form ({error!r}). Save the "
                "network again with to_json of pandapower 2 or later."
            ) from error
    return net


def _parse(text: Any, source: str) -> Any:
    try:
        return json.loads(text) if isinstance(text, str) else text
    except (ValueError, RecursionError) as error:
        raise GridError(
            f"{source}: not valid JSON ({error}). Give a file from pandapower's to_json, without "
            "an encryption key."
        ) from None


def _frame(saved: dict[str, Any], source: str) -> Frame:
    import pandas

    table = _parse(saved["_object"], source)
    if "columns" not in table:
        frame = pandas.DataFrame({name: dict(cells) for name, cells in table.items()}, dtype=object)
        frame.index = frame.index.astype(np.int64)
    else:
        rows, columns = list(table["data"]), list(table["columns"])
        if any(not isinstance(row, list) or len(row) != len(columns) for row in rows):
            raise ValueError("a row does not fit the columns")
        frame = pandas.DataFrame(rows, list(table["index"]), columns, dtype=object)
    # The name of a type could make pandas import a module too, so it only picks one of ours.
    for column, kind in saved.get("dtype", {}).items():
        if column not in frame or column == "name":
            continue
        cells, kind = frame[column], str(kind).lower()
        if kind in _REAL:
            whole = kind in _WHOLE and not cells.isna().any()
            frame[column] = cells.astype(np.int64 if whole else float)
        elif kind in ("bool", "boolean") and not cells.isna().any():
            if not cells.isin([True, False]).all():
                raise ValueError(f"{column} is not true or false")
            frame[column] = cells.astype(bool)
    names = frame.get("name")
    frame = frame.infer_objects()
    return frame if names is None else frame.assign(name=names)
