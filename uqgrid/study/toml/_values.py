"""Numbers in a study file: plain, relative to the case, by element, or as an interval."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from uqgrid._core.arrays import frozen_array
from uqgrid._core.errors import choices, listing
from uqgrid.inputs import Interval
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._quantity import Quantity
from uqgrid.study.toml._tables import COLUMN_KEYS, RECORD_KEYS, check_rate, read_column, read_record
from uqgrid.tables import HOURS, Buses

INTERVAL_KEYS = ("lower", "upper", "around", "within")
VALUE_KEYS = ("value", "each", *COLUMN_KEYS)
_PERCENT = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+))\s*%\s*(of\s+(?:the\s+)?mean)?\s*")


def read_value(entry: Entry, quantity: Quantity) -> Any:
    """A number or an array."""
    if isinstance(entry.value, str):
        return _relative(entry, quantity)
    if not entry.is_table:
        return read_numbers(entry) * quantity.scale
    entry.allow(VALUE_KEYS)
    entry, quantity = per_period(entry, quantity)
    if "value" in entry:
        entry.allow(("value",))
        return read_value(entry["value"], quantity)
    others = None
    if "others" in entry:
        others = per_element(entry["others"], read_value(entry["others"], quantity), quantity)
    if "each" in entry or entry.value.keys() <= {"others"}:
        entry.allow(("each", "others", "ids"))
        return _by_element(entry, quantity, others)
    return read_column(entry, quantity, others)


def per_period(entry: Entry, quantity: Quantity) -> tuple[Entry, Quantity]:
    """Take ``per = "year"`` from beside some rates, which then count in that period."""
    if "per" not in entry or "file" in entry:
        return entry, quantity
    if quantity.per is None:
        entry["per"].fail(f"{quantity.name} is not a rate. Leave per out.")
    scale = HOURS[quantity.per] / HOURS[entry["per"].choice(HOURS)]
    rest = {key: value for key, value in entry.value.items() if key != "per"}
    return replace(entry, value=rest), replace(quantity, scale=scale)


def read_confidence(entry: Entry) -> float:
    """The ``confidence`` of an entry, by default 0.95."""
    item = entry.get("confidence", 0.95)
    if type(item.value) not in (int, float):
        item.expected("a number such as 0.95")
    return read_numbers(item)


def _from_counts(entry: Entry, quantity: Quantity) -> Interval:
    """``{events, years}``, as numbers or as the headings of a ``file``."""
    tabled = set(COLUMN_KEYS) - {"column", "mttf", "per"} if "file" in entry else {"repair"}
    entry.allow((*RECORD_KEYS, *sorted(tabled)))
    check_rate(entry, quantity, "events")
    if ("years" in entry) == ("hours" in entry):
        entry.fail("say how long the record is, with either years or hours.")
    if "file" in entry:
        others = None
        if "others" in entry:
            others = per_element(
                entry["others"], read_parameter(entry["others"], quantity), quantity
            )
        return read_record(entry, quantity, read_confidence(entry), others)
    span = "years" if "years" in entry else "hours"
    plain = Quantity(quantity.name, quantity.grid, quantity.labels)
    events, exposure = (read_value(entry[key], plain) for key in ("events", span))
    with entry.blamed():
        ends = Interval.from_counts(events, exposure * HOURS[span[:-1]], read_confidence(entry))
        if "repair" not in entry:
            return ends
        hours = read_value(entry["repair"], plain)
        return Interval(*(rate * hours / (1 + rate * hours) for rate in ends))


def read_numbers(entry: Entry) -> Any:
    """A number, a list of numbers or a list of such lists, as written."""
    if not _is_numeric(entry.value):
        entry.expected("a number or a list of numbers")
    with entry.blamed():
        array = frozen_array(entry.value)
    if np.isnan(array).any():
        entry.fail("nan is no value. Give a number.")
    return array if array.ndim else float(array)


def _is_numeric(value: Any) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list) else type(value) in (int, float)


def _interval(entry: Entry, quantity: Quantity) -> Interval:
    """``{lower, upper}``, or ``{around, within}`` whose centre is by default the case's value.

    The keys of a centre that is a table may stand beside ``within``.
    """
    rest = {key: value for key, value in entry.value.items() if key not in INTERVAL_KEYS}
    if "around" in entry or "within" not in entry:
        entry.allow(INTERVAL_KEYS)
    if "within" in entry or "around" in entry:
        if "lower" in entry or "upper" in entry:
            entry.fail("give either lower and upper, or around and within, not both.")
        around = replace(entry, value=rest) if rest else entry.get("around", "100 %")
        centre = read_value(around, quantity)
        share = read_share(entry["within"])
        with entry.blamed():
            return Interval.around(centre, share)
    ends = {name: read_value(entry[name], quantity) for name in ("lower", "upper")}
    with entry.blamed():
        return Interval(**in_order(ends, entry, quantity))


def read_parameter(entry: Entry, quantity: Quantity) -> Any:
    """A number, an array or an interval."""
    if "events" in entry:
        return _from_counts(entry, quantity)
    if entry.is_table:
        entry.allow((*INTERVAL_KEYS, *VALUE_KEYS))
    entry, quantity = per_period(entry, quantity)
    is_interval = any(key in entry for key in INTERVAL_KEYS)
    return (_interval if is_interval else read_value)(entry, quantity)


def in_order(values: dict[str, Any], entry: Entry, quantity: Quantity) -> dict[str, Any]:
    """Swap relative ends where the case's value is negative: there 110 % lies below 90 %."""
    if not all(name in entry and _is_relative(entry[name].value) for name in ("lower", "upper")):
        return values
    if quantity.spread or quantity.case is None or not np.any(negative := quantity.case < 0):
        return values

    def pick(own: Any, other: Any) -> Any:
        if not isinstance(own, Interval) and not isinstance(other, Interval):
            return np.where(negative, other, own)
        pairs = (end if isinstance(end, Interval) else (end, end) for end in (own, other))
        return Interval(*(pick(*ends) for ends in zip(*pairs, strict=True)))

    lower, upper = values["lower"], values["upper"]
    return {**values, "lower": pick(lower, upper), "upper": pick(upper, lower)}


def _is_relative(value: Any) -> bool:
    if isinstance(value, dict):
        return "file" not in value and all(map(_is_relative, value.values()))
    return isinstance(value, str)


def read_share(entry: Entry) -> float:
    """A percentage as a fraction. A bare 2 or 0.02 could mean several things, and is refused."""
    found = _PERCENT.fullmatch(entry.value) if isinstance(entry.value, str) else None
    if not found or found[2] or found[1].startswith("-"):
        entry.expected('a percentage in quotes, such as "2 %" or "0.5 %"')
    return float(f"{found[1]}e-2")


def _relative(entry: Entry, quantity: Quantity) -> Any:
    if entry.value.lower().endswith((".csv", ".tsv", ".txt", ".xlsx", ".xls")):
        table = f"{{ history = {entry.value!r} }}"
        if quantity.elements() and quantity.name != "wind_speed":
            table = f"{{ file = {entry.value!r}, column = 'its heading' }}"
        entry.fail(f"to read a table, write {table}.")
    if not (found := _PERCENT.fullmatch(entry.value)):
        entry.expected('a number without quotes, or a percentage such as "5 %" or "2.5 %"')
    base = quantity.mean if found[2] else quantity.case
    if found[2] and base is None:
        entry.fail("there is no mean to take a percentage of.")
    if base is None or (not found[2] and not np.any(base)):
        remedy = ', or a percentage "of mean"' if quantity.mean is not None else ""
        entry.fail(
            f"the case has no value of {quantity.name} to start from. Give a number{remedy}."
        )
    # An unlimited rating stays unlimited, and has no spread.
    finite = np.isfinite(base)
    scaled = float(f"{found[1]}e-2") * np.where(finite, abs(base) if quantity.spread else base, 0)
    return np.where(finite | quantity.spread, scaled, base)[()]


def _by_element(entry: Entry, quantity: Quantity, others: Any) -> Any:
    """``{each = {name = value}, others = value}``."""
    rows = {label: row for row, label in enumerate(_labels(entry, quantity))}
    values = np.full(len(rows), np.nan)
    for label, item in _by_label(entry, quantity, rows).items():
        if isinstance(item.value, dict | list):
            item.expected("a number or a percentage")
        values[rows[label]] = np.broadcast_to(read_value(item, quantity), len(rows))[rows[label]]
    if (rest := np.isnan(values)).any():
        if others is None and (quantity.spread or quantity.case is None):
            left = listing(label for label, row in rows.items() if rest[row])
            entry.fail(f"no value for {left}. Add them, or give others = ... for the rest.")
        values = np.where(rest, quantity.case if others is None else others, values)
    return values


def _by_label(entry: Entry, quantity: Quantity, labels: Collection[str]) -> dict[str, Entry]:
    """The entries of ``each`` under their elements' own names, which are found as in a table."""
    each, found = entry.get("each", {}), dict[str, Entry]()
    ids = entry["ids"].choice(("name", "number")) if "ids" in entry else None
    elements, buses = quantity.elements(ids), None

    def fits(known: Buses) -> bool:
        rows = map(known.row, each.table())
        return all(row is not None and known.labels[row] in labels for row in rows)

    if quantity.is_per_bus:
        buses = Buses(quantity.grid, ids=ids).settled(
            [*each.table()], fits, f"{each.file}: {each.key}"
        )
    for name, item in each.items().items():
        label = name
        if elements and (row := elements.find(name)) is not None:
            label = elements.names[row]
        elif buses and (row := buses.row(name)) is not None:
            label = buses.labels[row]
            if label in labels and buses.is_fused(name):
                item.fail(
                    f"a closed switch makes this bus part of bus {label!r}. Give the value for the "
                    "whole under that name."
                )
        if label not in labels:
            item.fail(f"{quantity.name} has no such element. {choices(name, labels)}")
        if found.setdefault(label, item) is not item:
            item.fail(f"{found[label].key} is also about {label!r}. Keep one.")
    return found


def _labels(entry: Entry, quantity: Quantity) -> Sequence[str]:
    return quantity.labels or entry.fail(
        f"{quantity.name} has no named elements. Give a number or a list."
    )


def per_element(entry: Entry, value: Any, quantity: Quantity) -> Any:
    """A value with one number for each element, where one number stands for all."""
    if isinstance(value, Interval):
        return Interval(*(per_element(entry, end, quantity) for end in value))
    count = len(labels := _labels(entry, quantity))
    if np.shape(value) not in ((), (count,)):
        entry.fail(
            f"{np.size(value):,} values, but {quantity.name} needs one, or {count:,}: "
            f"one for each of {listing(labels, 5)}."
        )
    return np.broadcast_to(value, count)
