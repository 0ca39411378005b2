"""The inputs of a study file."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, choices
from uqgrid.inputs import (
    FactorCorrelation,
    Input,
    Interval,
    PBox,
    RandomVariable,
    TimeSeries,
    find_family,
)
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._quantity import Quantity
from uqgrid.study.toml._tables import HISTORY_KEYS, RECORD_KEYS, read_measurements
from uqgrid.study.toml._values import (
    INTERVAL_KEYS,
    VALUE_KEYS,
    in_order,
    per_element,
    per_period,
    read_confidence,
    read_numbers,
    read_parameter,
    read_share,
    read_value,
)
from uqgrid.tables import read_snapshots

_SPREADS = ("std", "scale")
# The parameters that are in the unit of the input, unlike those of a shape.
_IN_UNIT = (*_SPREADS, "mean", "loc", "lower", "upper")
_SERIES = ("series", "factor", "error", "absolute", "hours")
_COMMON = ("family", "correlation", "truncation")
_Variable = RandomVariable | PBox


def read_input(entry: Entry, quantity: Quantity) -> Any:
    """A constant or an Input."""
    if "series" in entry:
        return _series(entry, quantity)
    if "history" in entry:
        return _distribution(entry, quantity)
    if "family" in entry:
        return _distribution(*per_period(entry, quantity))
    if "std" in entry or "mean" in entry:
        entry.fail("the key 'family' is missing. Add, for example, family = \"normal\".")
    if entry.is_table:
        entry.allow(("family", "history", "series", *INTERVAL_KEYS, *VALUE_KEYS, *RECORD_KEYS))
    return _fitted(entry, read_parameter(entry, quantity), quantity)


def _fitted(entry: Entry, value: Any, quantity: Quantity) -> Any:
    """The value, checked and spread out to the length that the model needs."""
    is_vector = quantity.vector or np.ndim(_centre(value))
    return per_element(entry, value, quantity) if quantity.labels and is_vector else value


def _series(entry: Entry, quantity: Quantity) -> TimeSeries:
    entry.allow((*_SERIES, *HISTORY_KEYS))
    absolute = entry.get("absolute", False)
    options: dict[str, Any] = {"absolute": absolute.flag()}
    values, make = _rows(entry, quantity)
    labels = quantity.labels if values.ndim > 1 else None
    shares = Quantity(quantity.name, quantity.grid, labels, case=1.0, groups=quantity.groups)
    if "hours" in entry:
        options["hours"] = read_numbers(entry["hours"])
    if "factor" in entry:
        options["factor"] = read_parameter(entry["factor"], shares)
    if "error" in entry:
        own = replace(shares, case=None if absolute.value else 1.0)
        options["error"] = _error(entry["error"], own)
    with entry.blamed():
        return make(**options)


def _rows(entry: Entry, quantity: Quantity) -> tuple[Floats, Callable[..., TimeSeries]]:
    """The values under ``series``, and what makes a series of them with some options."""
    given = entry["series"].value
    if quantity.grid and isinstance(given, str) and given.lower().endswith(".nc"):
        entry.allow(_SERIES)
        with entry.blamed():
            found = read_snapshots(entry["series"].path(), quantity.grid, quantity.name)
        return found[quantity.name].values, found[quantity.name].replace
    history = read_measurements(entry, quantity, "series")
    return history.values, history.time_series


def _error(entry: Entry, quantity: Quantity) -> Input:
    """An input around 0. It is one number for all components, unless it has a correlation."""
    given = entry.table()
    if given.keys() == {"within"} and quantity.case:
        return Interval(-read_share(entry["within"]), read_share(entry["within"]))
    if "std" in given:
        entry = replace(entry, value={"family": "normal", "mean": 0} | given)
    return _member(entry, replace(quantity, vector="correlation" in given))


def _correlation(entry: Entry, quantity: Quantity) -> Any:
    """A number, a matrix, or ``{area = 0.8, other = 0.5}``."""
    if not entry.is_table:
        return read_numbers(entry)
    entry.allow((*quantity.groups, "other"))
    if len(kinds := [kind for kind in entry.table() if kind != "other"]) != 1:
        entry.fail(f"name one way to group {quantity.name}, such as area = 0.8.")
    within, between = (entry.get(key, 0) for key in (kinds[0], "other"))
    for item in (within, between):
        if type(item.value) not in (int, float):
            item.expected("a number such as 0.5")
    return FactorCorrelation.from_groups(quantity.groups[kinds[0]], within.value, between.value)


def _distribution(entry: Entry, quantity: Quantity) -> _Variable:
    read = (
        _history if "history" in entry else _FREE.get(entry["family"].text().lower(), _parametric)
    )
    with entry.blamed():
        variable = read(entry, quantity)
    if "correlation" in entry and entry["correlation"].value != "data":
        with entry["correlation"].blamed():
            variable = variable.replace(correlation=_correlation(entry["correlation"], quantity))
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
    if quantity.scale != 1 and (family.discrete or ("scale" in names and "scale" not in entry)):
        entry.fail(f"per cannot convert this {name} variable. Give its scale, or rates per hour.")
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
            scale = quantity.scale if name in _IN_UNIT else 1.0
            own = replace(quantity, spread=name in _SPREADS, scale=scale)
            values[name] = read_parameter(entry[name], own)
    values = {name: _fitted(entry.get(name, None), v, quantity) for name, v in values.items()}
    return in_order(values, entry, quantity)


def _moments(entry: Entry, quantity: Quantity) -> PBox:
    entry.allow(("mean", "std", "support", *_COMMON))
    moments = _parameters(entry, ("mean", "std"), quantity)
    return PBox.from_moments(**moments, support=_support(entry, quantity))


def _data(entry: Entry, quantity: Quantity) -> _Variable:
    entry.allow(("values", "upper", "confidence", "support", "history", *_COMMON))
    values = read_numbers(entry["values"]) * quantity.scale
    estimated: Any = "data" if entry.get("correlation", None).value == "data" else None
    if not _is_band(entry):
        return RandomVariable.from_data(values, correlation=estimated)
    return PBox.from_data(
        values,
        read_confidence(entry),
        upper=read_numbers(entry["upper"]) * quantity.scale if "upper" in entry else None,
        support=_support(entry, quantity),
        correlation=estimated,
    )


def _history(entry: Entry, quantity: Quantity) -> _Variable:
    entry.allow(("history", *HISTORY_KEYS, "confidence", "support", *_COMMON))
    history, family = (
        read_measurements(entry, quantity, "history"),
        entry.get("family", "data").text().lower(),
    )
    if not _is_band(entry):
        return history.random_variable(family)
    return history.pbox(
        family, confidence=read_confidence(entry), support=_support(entry, quantity)
    )


def _is_band(entry: Entry) -> bool:
    return any(key in entry for key in ("confidence", "support", "upper"))


def _bounds(entry: Entry, quantity: Quantity) -> PBox:
    if "x" not in entry and entry["lower"].is_table:
        entry.allow(("lower", "upper", *_COMMON))
        return PBox.from_bounds(*(_member(entry[side], quantity) for side in ("lower", "upper")))
    entry.allow(("x", "lower", "upper", "support", "interpolate", *_COMMON))
    return PBox.from_bounds(
        *(read_numbers(entry[key]) for key in ("lower", "upper")),
        x=read_numbers(entry["x"]) * quantity.scale,
        support=_support(entry, quantity),
        interpolate=entry.get("interpolate", False).flag(),
    )


def _envelope(entry: Entry, quantity: Quantity) -> PBox:
    entry.allow(("members", *_COMMON))
    if not isinstance(entry["members"].value, list):
        entry["members"].expected("a list of inputs")
    members = [_member(item, quantity) for item in entry["members"].elements()]
    correlation = _correlation(entry["correlation"], quantity) if "correlation" in entry else None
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
