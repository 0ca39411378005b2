"""The settings of inputs, models and analyses in words."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from uqgrid._core.arrays import same, short
from uqgrid._core.frozen import CLASSES, Frozen, StandIn, fields_of
from uqgrid.grid import Contingencies, Grid
from uqgrid.inputs import Input, Interval
from uqgrid.report._facts import extent
from uqgrid.report._markup import Html, table, tag

_MOST_ITEMS = 12
_SECTION = re.compile(r"^(?:Args|Attributes):\n((?:    .*\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w[\w, ]*): (.*(?:\n        .*)*)", re.MULTILINE)


def describe(value: Any) -> str:
    """A setting in a line."""
    if isinstance(value, StandIn):
        return repr(value)
    if isinstance(value, Grid):
        return (
            f"{len(value.bus):,} buses, {len(value.branch):,} branches, "
            f"{len(value.gen):,} generators, {value.loads.sum():,.6g} MW of load"
        )
    if isinstance(value, Contingencies):
        causes = ["each branch"] * value.branches + ["each generator"] * value.generators
        causes += [f"a list of {len(value.listed):,}"] * bool(value.listed)
        return f"{' and '.join(causes)}, {'one' if value.order == 1 else 'up to two'} at a time"
    if isinstance(value, Interval):
        return _interval(value)
    if isinstance(value, Input):
        fields = {name: item for name, item in fields_of(value).items() if item is not None}
        kind = fields.pop("family", type(value).__name__)
        if isinstance(fields.get("parameters"), dict):
            fields = fields.pop("parameters") | fields
        return "; ".join([str(kind), *(f"{name}: {describe(v)}" for name, v in fields.items())])
    if isinstance(value, np.ndarray | float):
        return extent(value)
    if inspect.isroutine(value):
        return value.__qualname__
    if isinstance(value, tuple | list):
        more = f", ... ({len(value):,} in all)" * (len(value) > _MOST_ITEMS)
        items = [
            f"({describe(item)})" if isinstance(item, tuple | list) else describe(item)
            for item in value[:_MOST_ITEMS]
        ]
        return ", ".join(items) + more or "none"
    return "none" if value is None else value if isinstance(value, str) else short(value)


def _interval(interval: Interval) -> str:
    if interval.size is None:
        return f"{interval:.5g}"
    with np.errstate(all="ignore"):
        shares = (interval.width / np.abs(2 * interval.midpoint))[interval.width > 0]
    whole = (interval.width > 0) | (interval.lower == 0) | np.isinf(interval.lower)
    if whole.all() and shares.size and np.isfinite(shares).all() and np.ptp(shares) < 1e-9:
        return f"{extent(interval.midpoint)}, each give or take {100 * shares[0]:.3g} %"
    return f"from ({extent(interval.lower)}) to ({extent(interval.upper)})"


def settings(item: Frozen) -> Iterator[Html]:
    """What a model or an analysis is for, and its fields with what its docstring says of them."""
    if isinstance(item, StandIn):
        yield tag("p", tag("code", repr(item)))
        yield tag("p", f"Only this description is at hand, because {item.reason}", class_="quiet")
        return
    cls = type(item)
    if purpose := inspect.cleandoc(cls.__doc__ or "").split("\n\n")[0].replace("`", ""):
        yield tag("p", purpose)
    meanings = _meanings(cls)
    rows = []
    for name, value in fields_of(item).items():
        given = not same(value, cls.model_fields[name].default)
        shown = tag("b", describe(value)) if given else describe(value)
        if value is None and not given:
            # For keep, "none" would say the opposite of what the default does.
            shown = "not set"
        meaning = meanings.get(name, "")
        if isinstance(value, Grid):
            shown, meaning = tag("b", value.name), describe(value)
        elif (other := re.match(r"As in (\w+)", meaning)) and other[1] in CLASSES:
            meaning = _meanings(CLASSES[other[1]]).get(name, meaning)
        rows.append((name, shown, tag("span", meaning, class_="quiet")))
    if rows:
        yield table(rows, ("setting", "value", "meaning"), kind="settings")


def _meanings(cls: type) -> dict[str, str]:
    return {
        name: " ".join(meaning.replace("`", "").split())
        for base in reversed(cls.__mro__)
        if issubclass(base, Frozen)
        for section in _SECTION.findall(inspect.cleandoc(base.__doc__ or ""))
        for names, meaning in _ENTRY.findall(section)
        for name in names.split(", ")
    }


def class_name(item: Frozen) -> str:
    return repr(item).split("(")[0] if isinstance(item, StandIn) else type(item).__name__


def _is_ours(cls: type) -> bool:
    return cls.__module__.split(".")[0] == "uqgrid"


def own_code(value: Any) -> Iterator[str]:
    """The names of the user's classes and functions in a value."""
    if isinstance(value, StandIn) or (isinstance(value, Frozen) and not _is_ours(type(value))):
        yield class_name(value)
    if inspect.isroutine(value):
        yield value.__name__
    elif isinstance(value, dict | Frozen):
        for item in (value if isinstance(value, dict) else fields_of(value)).values():
            yield from own_code(item)


def overridden(cls: type) -> Iterator[str]:
    """The methods of a built-in model that a user's subclass replaces."""
    base = next(filter(_is_ours, cls.__mro__))
    if not inspect.isabstract(base):
        for name, method in inspect.getmembers_static(base, inspect.isfunction):
            if not name.startswith("_") and inspect.getattr_static(cls, name) is not method:
                yield f"{name}()"
