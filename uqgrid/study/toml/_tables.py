"""The tables that a study file points to."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError
from uqgrid.inputs import Interval
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._quantity import Quantity
from uqgrid.tables import HOURS, ElementTable, History, read_branch_table, read_history

# In m/s, beyond any wind near the ground.
_NO_WIND = 90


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
_HISTORY_OPTIONS = _keywords(read_history, "buses", "quantity")
RECORD_KEYS = ("events", "years", "hours", "confidence")
COLUMN_KEYS = ("file", "column", "mttf", "repair", "per", "others", *_COLUMN_OPTIONS)
HISTORY_KEYS = tuple(_HISTORY_OPTIONS)


class EntryColumns:
    """The numbers under the keys of an entry: columns of its ``file``, or one number for all."""

    def __init__(self, entry: Entry, quantity: Quantity, keys: list[str]) -> None:
        options, path = _options(entry, _COLUMN_OPTIONS), entry["file"].path()
        with entry.blamed():
            if (elements := quantity.elements(options.pop("ids", None))) is None:
                entry.fail(
                    f"a file gives one value per branch or generator, and {quantity.name} is not "
                    'per branch or generator. For measurements over time, write history = "..." or '
                    'series = "..." instead.'
                )
            self.entry, self.quantity, self.heading = entry, quantity, entry[keys[0]].text()
            given = [entry[key].value for key in [*keys, "repair"] if key in entry]
            headings = [value for value in given if isinstance(value, str)]
            self.table = ElementTable(path, elements, headings, **options)

    def number(self, key: str) -> float:
        if type(value := self.entry[key].value) not in (int, float) or not 0 < value < np.inf:
            self.entry[key].expected("the heading of a column, or a number above 0")
        return float(value)

    def finished(self, values: Floats, others: Any) -> Floats:
        """The values in the quantity's unit, with ``others`` where the table has none.

        They come as they are, or for a rate or with ``repair`` per hour.
        """
        entry, quantity, grid = self.entry, self.quantity, self.quantity.grid
        if "repair" in entry:
            repair = entry["repair"].value
            hours = (
                self.table.read(repair, "h") if isinstance(repair, str) else self.number("repair")
            )
            values = values * hours / (1 + values * hours)
        values = values * HOURS[quantity.per or "hour"]
        needed = self.table.elements.in_service
        if grid and quantity.is_per_generator:
            # The terminals of DC lines have rows in the case, but none in a table of plants.
            needed = grid.gen_balances
            if quantity.unit == "MW" and others is None:
                others = np.where(needed, np.nan, quantity.case)
        try:
            return self.table.completed(values, self.heading, others, needed)
        except InputError as error:
            entry.fail(str(error).replace("default=...", "others = ..."))


def check_rate(entry: Entry, quantity: Quantity, key: str) -> None:
    """Refuse a key that is for rates, unless the quantity is one or follows from one."""
    is_share = quantity.unit == "share"
    if "repair" in entry and not is_share:
        entry["repair"].fail(f"{quantity.name} is no unavailability. Leave repair out.")
    if key in entry and is_share and "repair" not in entry:
        entry.fail("an unavailability needs the repair time too: repair = a heading, or hours.")
    if key in entry and not is_share and quantity.per is None:
        entry[key].fail(f"{quantity.name} is not a rate. Leave {key} out.")
    if key in entry and key != "per" and "km" in quantity.unit:
        entry[key].fail(f"{quantity.name} is per km here. Leave lengths out of the model.")


def read_column(entry: Entry, quantity: Quantity, others: Any) -> Floats:
    """``{file, column}``: a value per element, and ``others`` for those that have none."""
    if "mttf" in entry and ("column" in entry or "per" in entry):
        entry.fail("mttf is a time to failure in hours. Leave column and per out.")
    key = "mttf" if "mttf" in entry else "column"
    check_rate(entry, quantity, "mttf" if key == "mttf" else "per")
    is_rate = key == "column" and (quantity.per is not None or "repair" in entry)
    if is_rate and "per" not in entry and not quantity.name.endswith(f"per_{quantity.per}"):
        entry.fail('say what the file\'s rates are: per = "year" or per = "hour".')
    per = entry.get("per", quantity.per).choice(HOURS) if is_rate else None
    columns = EntryColumns(entry, quantity, [key])
    with entry.blamed():
        if key == "mttf":
            # Tables write 0 for a unit that never fails.
            hours = columns.table.read(columns.heading, "h")
            return columns.finished(1 / np.where(hours == 0, np.inf, hours), others)
        unit = "1/h" if "repair" in entry else quantity.unit
        values = columns.table.read(columns.heading, unit, per, signed=quantity.name == "schedule")
        return columns.finished(values / HOURS[per or "hour"], others)


def read_record(entry: Entry, quantity: Quantity, confidence: float, others: Any) -> Interval:
    """``{file, events, years}``: bounds on each rate from a count of outages."""
    span = "years" if "years" in entry else "hours"
    columns = EntryColumns(entry, quantity, ["events", span])
    exposure = entry[span].value if isinstance(entry[span].value, str) else columns.number(span)
    with entry.blamed():
        ends = columns.table.rate_bounds(columns.heading, exposure, span[:-1], confidence)
        rest = others if isinstance(others, Interval) else (others, others)
        return Interval(*map(columns.finished, ends, rest))


def read_measurements(entry: Entry, quantity: Quantity, key: str) -> History:
    """The tables under ``key``: a column for each of the input's elements, or those named."""
    options, grid = _options(entry, _HISTORY_OPTIONS), quantity.grid
    listed = isinstance(entry[key].value, list)
    paths = [item.path() for item in (entry[key].elements() if listed else [entry[key]])]
    several = isinstance(options.get("column"), list)
    if grid and quantity.name in ("load", "capacity", "schedule", "rating") and quantity.labels:
        if not several or "spread" in options or quantity.is_per_generator:
            options["quantity"] = quantity.name
    elif not quantity.is_per_bus:
        if "column" not in entry:
            entry.fail(f'name the column of the table that holds {quantity.name}: column = "...".')
        grid = None
    elif "column" not in entry:
        options["buses"] = list(quantity.labels or ())
    with entry.blamed():
        history = read_history(paths, grid, **options)
    if quantity.unit == "m/s" and (most := history.values.max()) > _NO_WIND:
        entry.fail(
            f"a wind speed is {most:g} m/s. If that means no value, give fillers = [{most:g}]."
        )
    return history


def _options(entry: Entry, types: dict[str, Any]) -> dict[str, Any]:
    options = {}
    for name in types.keys() & entry.table().keys():
        adapter = TypeAdapter(types[name], config=ConfigDict(arbitrary_types_allowed=True))
        try:
            options[name] = adapter.validate_python(entry.value[name], strict=True)
        except ValidationError as error:
            entry[name].expected(error.errors()[0]["msg"].removeprefix("Input should be "))
    return options
