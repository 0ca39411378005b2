"""Models, analyses and their settings, built from their fields.

A file can name only classes that uqgrid exports, or that a field of such a class is declared as.
"""

import inspect
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, get_args, get_origin

import uqgrid
from uqgrid._core.frozen import Frozen
from uqgrid.grid import Contingencies, Grid
from uqgrid.models import Model
from uqgrid.study.toml._contingencies import read_contingency_entry
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._grids import read_grid_entry
from uqgrid.study.toml._quantity import Quantity
from uqgrid.study.toml._values import per_element, read_value


@cache
def built_in(*bases: type[Frozen]) -> dict[str, type[Frozen]]:
    """The classes that a file may name in place of one of ``bases``."""
    names = sorted({*dir(uqgrid), *uqgrid.__all__})
    exported = [getattr(uqgrid, name) for name in names if name[0].isupper()]
    return {
        cls.__name__: cls
        for cls in (*exported, *bases)
        if isinstance(cls, type)
        and issubclass(cls, bases)
        and cls.__module__.startswith("uqgrid.")
        and not inspect.isabstract(cls)
        and cls.__name__ not in ("FunctionModel", "Surrogate")
    }


def read_object(entry: Entry, grid: Grid | None, *bases: type[Frozen]) -> Any:
    """A table with a ``type`` and that class's fields, or the name of a class alone."""
    if isinstance(entry.value, bases):
        return entry.value
    classes = built_in(*bases)
    if isinstance(entry.value, str):
        cls, entry = classes[entry.choice(classes)], replace(entry, value={})
    elif "type" in entry.table():
        cls = classes[entry["type"].choice(classes)]
    elif len(bases) == 1 and bases[0] in classes.values():
        cls = bases[0]
    else:
        entry.fail(f"the key 'type' is missing. Choose from: {', '.join(classes)}.")
    entry.allow(("type", *cls.model_fields))
    fields = {}
    for name, field in cls.model_fields.items():
        if field.annotation is Grid:
            if name in entry:
                grid = read_grid_entry(entry[name], cls.__name__)
            elif grid is None:
                entry.fail(f'{cls.__name__} needs a grid. Add a [grid] table with case = "...".')
            fields[name] = grid
    for name, field in cls.model_fields.items():
        if name in entry and name not in fields:
            fields[name] = _read_field(entry[name], name, field.annotation, grid)
        elif field.is_required() and name not in fields:
            entry.fail(f"{cls.__name__} needs the key {name!r}.")
    with entry.blamed():
        return cls(**fields)


def _read_field(entry: Entry, name: str, annotation: Any, grid: Grid | None) -> Any:
    parts = list(_parts(annotation))
    is_flag = isinstance(entry.value, bool) and bool in parts
    if (bases := [part for part in parts if _is_frozen(part)]) and not is_flag:
        if Contingencies in bases and grid:
            return read_contingency_entry(entry, grid)
        if any(get_origin(part) is dict for part in parts):
            return _variants(entry, grid, bases)
        if isinstance(entry.value, list):
            return [read_object(item, grid, *bases) for item in entry.elements()]
        return read_object(entry, grid, *bases)
    quantity = _per_element(name, grid) if grid else None
    is_name = isinstance(entry.value, str) and "%" not in entry.value
    if quantity and not is_name:
        value = read_value(entry, quantity)
        return per_element(entry, value, quantity) if quantity.vector else value
    if isinstance(entry.value, dict | list):
        return entry.value
    return _read_scalar(entry, annotation, parts)


def _variants(entry: Entry, grid: Grid | None, bases: list[type[Frozen]]) -> dict[str, Any]:
    """Objects by name. A model without a ``type`` is the study's, with the keys that it gives."""
    found = {}
    for name, item in entry.items().items():
        if Model in bases and item.is_table and "type" not in item:
            item = replace(item, value=_changed(entry.top.get("model", {}), "type", item.value))
        if "grid" in item and item["grid"].is_table and "case" not in item["grid"]:
            changed = _changed(entry.top.get("grid", {}), "case", item["grid"].value)
            item = replace(item, value=item.value | {"grid": changed})
        found[name] = read_object(item, grid, *bases)
    return found


def _changed(own: Entry, main_key: str, changes: dict[str, Any]) -> dict[str, Any]:
    """A table of the study's, which may be written as its main key's value alone, with changes."""
    return (own.value if own.is_table else {main_key: own.value}) | changes


def _per_element(name: str, grid: Grid) -> Quantity | None:
    """The settings that hold a number per branch or load, and so take every form of value."""
    loads, branches = grid.bus_labels(grid.load_buses), grid.branch_names
    return {
        "emergency_rating": Quantity(name, grid, branches, grid.ratings, vector=True, unit="MW"),
        "lengths": Quantity(name, grid, branches, vector=True, unit="km"),
        "immediate_loading": Quantity(name, grid, branches),
        "load_std": Quantity(name, grid, loads, grid.loads, spread=True),
        "relative_load_std": Quantity(name, grid, loads, 1.0, spread=True),
    }.get(name)


def _read_scalar(entry: Entry, annotation: Any, parts: list[Any]) -> Any:
    value, names = entry.value, [part for part in parts if isinstance(part, str)]
    if isinstance(value, str) and str not in parts:
        value = entry.choice(names) if names else entry.expected("a value without quotes")
    # Pydantic would read 1.000 as 1, where a thousand may be meant.
    if isinstance(value, float) and int in parts and float not in parts and value < 1000:
        entry.expected("a whole number, without a decimal point")
    if isinstance(value, bool) and bool not in parts:
        entry.fail("true and false have no meaning here.")
    # thresholds = 0.5 means thresholds = [0.5].
    options = get_args(annotation) if type(None) in get_args(annotation) else (annotation,)
    is_list = all(get_origin(option) is tuple or option is type(None) for option in options)
    return [value] if is_list else value


def _parts(annotation: Any) -> Iterator[Any]:
    """An annotation, and all that it is made of."""
    yield annotation
    for part in get_args(annotation):
        yield from _parts(part)


def _is_frozen(part: Any) -> bool:
    return get_origin(part) is None and isinstance(part, type) and issubclass(part, Frozen)
