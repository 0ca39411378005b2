"""Models, analyses and their settings, built from their fields.

A file can name only classes that uqgrid exports, or that a field of such a class is declared as.
"""

import inspect
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, get_args, get_origin

import uqgrid
from uqgrid._frozen import Frozen
from uqgrid.grid import Grid
from uqgrid.inputs import Input
from uqgrid.models import FunctionModel
from uqgrid.study._file.entry import Entry
from uqgrid.study._file.grids import read_grid_entry
from uqgrid.study._file.inputs import read_input
from uqgrid.study._file.quantity import Quantity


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
        and cls is not FunctionModel
    }


def read_object(entry: Entry, grid: Grid | None, *bases: type[Frozen]) -> Any:
    """A table with a ``type`` and that class's fields, or the name of a class alone."""
    classes = built_in(*bases)
    if isinstance(entry.value, str):
        cls, entry = classes[entry.choice(classes)], Entry({}, entry.file, entry.key)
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
                grid = read_grid_entry(entry[name])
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
    bases = [part for part in parts if _is_frozen(part)]
    containers = {get_origin(part) for part in parts}
    if isinstance(entry.value, list):
        if not bases:
            return entry.value
        return [_read_field(item, name, tuple(bases), grid) for item in entry.elements()]
    if entry.is_table and dict in containers and not (bases and "type" in entry):
        inner = get_args(next(part for part in parts if get_origin(part) is dict))[1]
        return {key: _read_field(item, name, inner, grid) for key, item in entry.items().items()}
    if entry.is_table and all(issubclass(base, Input) for base in bases):
        return read_input(entry, Quantity(name, grid, grid.branch_names if grid else None))
    named = isinstance(entry.value, str) and not any(p is str or isinstance(p, str) for p in parts)
    if bases and (entry.is_table or named):
        return read_object(entry, grid, *bases)
    if get_origin(annotation) is Literal and all(isinstance(p, str) for p in get_args(annotation)):
        return entry.choice(get_args(annotation))
    # Pydantic would read "1.000" and 1.000 as 1, where a thousand may be meant.
    takes_text = any(part in (str, Any) or isinstance(part, str) for part in parts)
    if isinstance(entry.value, str) and not takes_text:
        entry.expected("a value without quotes")
    if type(entry.value) is float and int in parts and float not in parts and entry.value < 1000:
        entry.expected("a whole number, without a decimal point")
    if isinstance(entry.value, bool) and bool not in parts and Any not in parts:
        entry.fail(f"true and false have no meaning for {name}.")
    # thresholds = 0.5 means thresholds = [0.5].
    choices = get_args(annotation) if type(None) in get_args(annotation) else (annotation,)
    if all(get_origin(choice) is tuple or choice is type(None) for choice in choices):
        return [entry.value]
    return entry.value


def _parts(annotation: Any) -> Iterator[Any]:
    """An annotation, and all that it is made of."""
    yield annotation
    for part in annotation if isinstance(annotation, tuple) else get_args(annotation):
        yield from _parts(part)


def _is_frozen(part: Any) -> bool:
    return get_origin(part) is None and isinstance(part, type) and issubclass(part, Frozen)
