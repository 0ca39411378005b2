"""The tables that a study file points to."""

import inspect
from collections.abc import Callable
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError
from uqgrid.grid import HOURS_PER_YEAR
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._quantity import Quantity
from uqgrid.tables import History, read_branch_table, read_history, read_in_unit

HOURS = {"hour": 1, "year": HOURS_PER_YEAR}


def _keywords(reader: Callable[..., Any], *without: str) -> dict[str, Any]:
    """The types of a reader's options, by name."""
    parameters = inspect.signature(reader).parameters.values()
    return {
        p.name: p.annotation
        for p in parameters
        if p.kind is p.KEYWORD_ONLY and p.name not in without
    }


_COLUMN_OPTIONS = _keywords(read_branch_table, "per", "default")
# The model decides the buses and their order.
_HISTORY_OPTIONS = _keywords(read_history, "buses")
COLUMN_KEYS = ("file", "column", "per", "others", *_COLUMN_OPTIONS)
HISTORY_KEYS = ("history", *_HISTORY_OPTIONS)


def read_column(entry: Entry, quantity: Quantity, others: Any) -> Floats:
    """``{file, column}``: a value per branch, and ``others`` for the branches that have none."""
    if quantity.grid is None or not quantity.is_per_branch:
        entry.fail(
            f"a file gives one value per branch, and {quantity.name} is not per branch. "
            'For measurements over time, write history = "..." instead.'
        )
    per = None
    if quantity.per is None and "per" in entry:
        entry["per"].fail(f"{quantity.name} is not a rate. Leave per out.")
    if quantity.per is not None:
        if "per" not in entry and not quantity.name.endswith(f"per_{quantity.per}"):
            entry.fail('say what the file\'s rates are: per = "year" or per = "hour".')
        per = entry.get("per", quantity.per).choice(HOURS)
    # The reader takes its default in the file's unit, and gives rates per hour.
    own, filed = HOURS[quantity.per or "hour"], HOURS[per or "hour"]
    default = None if others is None else others * (filed / own)
    path, column = entry["file"].path(), entry["column"].text()
    with entry.blamed():
        options = _options(entry, _COLUMN_OPTIONS)
        try:
            values = read_in_unit(
                path, quantity.grid, column, quantity.unit, per, default, **options
            )
        except InputError as error:
            entry.fail(str(error).replace("default=...", "others = ..."))
    return values * own


def read_measurements(entry: Entry, quantity: Quantity) -> History:
    """``{history}``: a column for each of the input's buses, or the columns that are named."""
    options, grid = _options(entry, _HISTORY_OPTIONS), quantity.grid
    if grid is None or not quantity.labels or quantity.is_per_branch:
        if "column" not in entry:
            entry.fail(
                f'name the column of the history that holds {quantity.name}: column = "...".'
            )
        grid = None
    elif quantity.name != "load" and "column" not in entry:
        options["buses"] = list(quantity.labels)
    with entry.blamed():
        return read_history(entry["history"].path(), grid, **options)


def _options(entry: Entry, types: dict[str, Any]) -> dict[str, Any]:
    options = {}
    for name in types.keys() & entry.table().keys():
        adapter = TypeAdapter(types[name], config=ConfigDict(arbitrary_types_allowed=True))
        try:
            options[name] = adapter.validate_python(entry.value[name], strict=True)
        except ValidationError as error:
            entry[name].expected(error.errors()[0]["msg"].removeprefix("Input should be "))
    return options
