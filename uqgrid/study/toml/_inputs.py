"""The inputs of a study file."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from uqgrid._core.errors import InputError, choices
from uqgrid.inputs import Input, Interval, PBox, RandomVariable, find_family
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._quantity import Quantity
from uqgrid.study.toml._tables import HISTORY_KEYS, read_measurements
from uqgrid.study.toml._values import (
    INTERVAL_KEYS,
    VALUE_KEYS,
    in_order,
    per_element,
    read_numbers,
    read_parameter,
    read_value,
)

_SPREADS = ("std", "scale")
_COMMON = ("family", "correlation", "truncation")
_Variable = RandomVariable | PBox


def read_input(entry: Entry, quantity: Quantity) -> Any:
    """A constant or an Input."""
    if "history" in entry or "family" in entry:
        return _distribution(entry, quantity)
    if "std" in entry or "mean" in entry:
        entry.fail("the key 'family' is missing. Add, for example, family = \"normal\".")
    if entry.is_table:
        entry.allow(("family", "history", *INTERVAL_KEYS, *VALUE_KEYS))
    return _fitted(entry, read_parameter(entry, quantity), quantity)


def _fitted(entry: Entry, value: Any, quantity: Quantity) -> Any:
    """The value, checked and spread out to the length that the model needs."""
    is_vector = quantity.vector or np.ndim(_centre(value))
    return per_element(entry, value, quantity) if quantity.labels and is_vector else value


def _distribution(entry: Entry, quantity: Quantity) -> _Variable:
    read = (
        _history if "history" in entry else _FREE.get(entry["family"].text().lower(), _parametric)
    )
    with entry.blamed():
        variable = read(entry, quantity)
    if "correlation" in entry and entry["correlation"].value != "data":
        with entry["correlation"].blamed():
            variable = variable.replace(correlation=read_numbers(entry["correlation"]))
    elif "correlation" in entry and read not in (_data, _history):
        entry["correlation"].fail("there are no data to estimate it from. Give a number.")
    if "truncation" in entry:
        with entry["truncation"].blamed():
            variable = variable.truncated(*_limits(entry["truncation"], quantity))
    return variable


def _parametric(entry: Entry, quantity: Quantity) -> _Variable:
    name = entry["family"].text().lower()
    try:
        family = find_family(name)
    except InputError as error:
        guess = choices(name, _FREE)
        free = guess if guess.startswith("Did") else f"Without a family: {', '.join(_FREE)}."
        entry["family"].fail(f"{error} {free}")
    names = (*family.required, *family.optional)
    entry.allow((*names, *_COMMON))
    values = _parameters(entry, names, quantity)
    imprecise = any(isinstance(value, Interval) for value in values.values())
    return (PBox if imprecise else RandomVariable)(name, **values)


def _parameters(entry: Entry, names: tuple[str, ...], quantity: Quantity) -> dict[str, Any]:
    values = {}
    if "mean" in names:
        values["mean"] = read_parameter(entry.get("mean", "100 %"), quantity)
        quantity = replace(quantity, mean=_centre(values["mean"]))
    for name in entry.table():
        if name in names and name != "mean":
            values[name] = read_parameter(entry[name], replace(quantity, spread=name in _SPREADS))
    values = {name: _fitted(entry.get(name, None), v, quantity) for name, v in values.items()}
    return in_order(values, entry, quantity)


def _moments(entry: Entry, quantity: Quantity) -> PBox:
    entry.allow(("mean", "std", "support", *_COMMON))
    moments = _parameters(entry, ("mean", "std"), quantity)
    return PBox.from_moments(**moments, support=_support(entry, quantity))


def _data(entry: Entry, quantity: Quantity) -> _Variable:
    entry.allow(("values", "upper", "confidence", "support", "history", *_COMMON))
    values = read_numbers(entry["values"])
    estimated: Any = "data" if entry.get("correlation", None).value == "data" else None
    if not _is_band(entry):
        return RandomVariable.from_data(values, correlation=estimated)
    return PBox.from_data(
        values,
        _confidence(entry),
        upper=read_numbers(entry["upper"]) if "upper" in entry else None,
        support=_support(entry, quantity),
        correlation=estimated,
    )


def _history(entry: Entry, quantity: Quantity) -> _Variable:
    entry.allow((*HISTORY_KEYS, "confidence", "support", *_COMMON))
    history, family = read_measurements(entry, quantity), entry.get("family", "data").text().lower()
    if not _is_band(entry):
        return history.random_variable(family)
    return history.pbox(family, confidence=_confidence(entry), support=_support(entry, quantity))


def _is_band(entry: Entry) -> bool:
    return any(key in entry for key in ("confidence", "support", "upper"))


def _confidence(entry: Entry) -> float:
    item = entry.get("confidence", 0.95)
    if type(item.value) not in (int, float):
        item.expected("a number such as 0.95")
    return read_numbers(item)


def _bounds(entry: Entry, quantity: Quantity) -> PBox:
    if "x" not in entry and entry["lower"].is_table:
        entry.allow(("lower", "upper", *_COMMON))
        return PBox.from_bounds(*(_member(entry[side], quantity) for side in ("lower", "upper")))
    entry.allow(("x", "lower", "upper", "support", "interpolate", *_COMMON))
    return PBox.from_bounds(
        **{key: read_numbers(entry[key]) for key in ("x", "lower", "upper")},
        support=_support(entry, quantity),
        interpolate=entry.get("interpolate", False).flag(),
    )


def _envelope(entry: Entry, quantity: Quantity) -> PBox:
    entry.allow(("members", *_COMMON))
    if not isinstance(entry["members"].value, list):
        entry["members"].expected("a list of inputs")
    members = [_member(item, quantity) for item in entry["members"].elements()]
    correlation = read_numbers(entry["correlation"]) if "correlation" in entry else None
    return PBox.envelope(*members, correlation=correlation)


def _member(entry: Entry, quantity: Quantity) -> Input:
    member = read_input(entry, quantity)
    return member if isinstance(member, Input) else Interval(member, member)


def _support(entry: Entry, quantity: Quantity) -> Interval | None:
    return _limits(entry["support"], quantity) if "support" in entry else None


def _limits(entry: Entry, quantity: Quantity) -> Interval:
    """An interval, of which one end may be left out."""
    if not entry.is_table:
        entry.expected("limits such as { lower = 0 } or { lower = 0, upper = 30 }")
    if entry.value.keys() in ({"lower"}, {"upper"}):
        ends = {side: read_value(item, quantity) for side, item in entry.items().items()}
        # Which side of a negative load "90 %" should limit is anyone's guess.
        if np.any(np.less(quantity.case, 0) if quantity.case is not None else False) and any(
            isinstance(value, str) for value in entry.value.values()
        ):
            entry.fail(f"{quantity.name} has negative values. Give both lower and upper.")
        return Interval(**{"lower": -np.inf, "upper": np.inf, **ends})
    entry.allow(INTERVAL_KEYS)
    limits = read_parameter(entry, quantity)
    return limits if isinstance(limits, Interval) else entry.expected("lower, upper or both")


def _centre(value: Any) -> Any:
    with np.errstate(invalid="ignore"):
        return value.midpoint if isinstance(value, Interval) else value


_FREE: dict[str, Callable[[Entry, Quantity], _Variable]] = {
    "data": _data,
    "moments": _moments,
    "bounds": _bounds,
    "envelope": _envelope,
}
