"""The inputs of a study file."""

from dataclasses import replace
from typing import Any

import numpy as np

from uqgrid.inputs import Interval, PBox, RandomVariable
from uqgrid.inputs._families import find_family
from uqgrid.study._file.entry import Entry
from uqgrid.study._file.values import (
    INTERVAL_KEYS,
    VALUE_KEYS,
    Quantity,
    as_spread,
    in_order,
    per_element,
    read_numbers,
    read_parameter,
)

_SPREADS = ("std", "scale")
_KINDS: dict[str, type[RandomVariable | PBox]] = {"RandomVariable": RandomVariable, "PBox": PBox}


def read_input(entry: Entry, quantity: Quantity, *, vector: bool = False) -> Any:
    """A constant or an Input. For a ``vector``, one number stands for every element."""
    if "family" in entry:
        return _parametric(entry, quantity, vector)
    if "std" in entry or "mean" in entry:
        entry.fail("the key 'family' is missing. Add, for example, family = \"normal\".")
    if entry.is_table:
        entry.allow(("family", *INTERVAL_KEYS, *VALUE_KEYS))
    value = read_parameter(entry, quantity)
    return per_element(entry, value, quantity) if vector else value


def _parametric(entry: Entry, quantity: Quantity, vector: bool) -> RandomVariable | PBox:
    name = entry["family"].text()
    with entry["family"].blamed():
        family = find_family(name)
    names = (*family.required, *family.optional)
    options = [field for field in PBox.model_fields if field not in ("family", "parameters")]
    entry.allow(("family", "type", *names, *options))
    given = {key: entry[key] for key in entry.table() if key in names}
    if "mean" in names and "mean" not in given:
        given = {"mean": entry.get("mean", "100 %"), **given}
    values = _parameters(entry, given, quantity)
    if vector or (any(np.ndim(_centre(value)) for value in values.values()) and quantity.labels):
        values = {key: per_element(given[key], value, quantity) for key, value in values.items()}
    imprecise = any(isinstance(value, Interval) for value in values.values())
    kind = entry.get("type", "PBox" if imprecise else "RandomVariable").choice(_KINDS)
    values |= {key: read_numbers(entry[key]) for key in options if key in entry}
    with entry.blamed():
        return _KINDS[kind](name, **values)


def _parameters(entry: Entry, given: dict[str, Entry], quantity: Quantity) -> dict[str, Any]:
    if "mean" in given:
        mean = read_parameter(given["mean"], quantity)
        quantity = replace(quantity, mean=_centre(mean))
    values = {
        key: read_parameter(item, as_spread(quantity) if key in _SPREADS else quantity)
        for key, item in given.items()
    }
    return in_order(values, entry, quantity)


def _centre(value: Any) -> Any:
    return value.midpoint if isinstance(value, Interval) else value
