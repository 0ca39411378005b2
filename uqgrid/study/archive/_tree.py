"""Objects as a tree of JSON values whose leaves may be arrays, and back.

Each JSON object in a tree is a node, whose first key says what kind it is.
"""

import dataclasses
import enum
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pydantic
import pydantic_core

from uqgrid._core.errors import UQGridError
from uqgrid._core.frozen import Frozen, class_tag, fields_of, from_fields, is_ours
from uqgrid.analyses import Estimate
from uqgrid.study.archive import _names as names
from uqgrid.study.archive._container import MOST_GROWTH, Arrays


class Unavailable(UQGridError):
    """Part of a tree cannot be rebuilt here. The message says what it takes."""


class Preserved:
    """Stands for something that could not be rebuilt, and is saved again as it was read."""

    @property
    def saved_tree(self) -> Any:
        raise NotImplementedError


class Encoder:
    """Turns objects into trees, and notes what it met.

    Attributes:
        code: The users' classes and the functions that the trees name.
        objects: The objects of those classes.
        unsaved: The values that have no place in a tree.
        loose: Whether a value was written as plain data, for its field to convert back.
    """

    def __init__(self) -> None:
        self.code: list[Any] = []
        self.objects: list[Frozen] = []
        self.unsaved: list[Any] = []
        self.loose = False

    def __call__(self, value: Any) -> Any:
        if isinstance(value, Estimate):
            return {"estimate": [*map(self, (value.value, value.std_error, *value.ends))]}
        if isinstance(value, enum.Enum):
            self.loose = True
            return self(value.value)
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if isinstance(value, float):
            return float(value) if math.isfinite(value) else {"float": repr(float(value))}
        if value is None or isinstance(value, int | str):
            return value
        if type(value) is np.ndarray and value.dtype.kind in "biufcSUmM":
            if value.ndim and len(value) > 1 and value.size and value.strides[0] == 0:
                return {"repeat": {"array": value[:1]}, "rows": len(value)}
            return {"array": value}
        if isinstance(value, Preserved):
            return value.saved_tree
        if isinstance(value, Frozen):
            if not is_ours(type(value)):
                self.code.append(type(value))
                self.objects.append(value)
            fields = {name: self(item) for name, item in fields_of(value).items()}
            return {"class": class_tag(type(value)), "fields": fields}
        return self._other(value)

    def _other(self, value: Any) -> Any:
        self.loose |= type(value) not in (list, tuple, dict, set, frozenset)
        if isinstance(value, list):
            return [*map(self, value)]
        if isinstance(value, tuple):
            return {"tuple": [*map(self, value)]}
        if isinstance(value, set | frozenset):
            kind = "set" if isinstance(value, set) else "frozenset"
            return {kind: sorted(map(self, value), key=repr)}
        if isinstance(value, Mapping):
            if all(type(key) is str for key in value):
                return {"dict": {key: self(item) for key, item in value.items()}}
            return {"pairs": [[self(key), self(item)] for key, item in value.items()]}
        if callable(value):
            if name := names.function_name(value):
                self.code.append(value)
                return {"function": name}
        elif isinstance(value, pydantic.BaseModel):
            return self(dict(value))
        elif dataclasses.is_dataclass(value):
            return self({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
        elif not hasattr(value, "__next__"):
            try:
                return self(pydantic_core.to_jsonable_python(value))
            except (pydantic_core.PydanticSerializationError, ValueError):
                pass
        self.unsaved.append(value)
        return {"unsaved": names.describe(value)}


class TypedEncoder(Encoder):
    """For comparing: it adds the type to each value that a file holds as plain data.

    Attributes:
        types: Those of these types that may have methods of the user's.
    """

    def __init__(self) -> None:
        super().__init__()
        self.types: list[type] = []

    def __call__(self, value: Any) -> Any:
        self.loose, loose = False, self.loose
        node = super().__call__(value)
        converted, self.loose = self.loose and not isinstance(value, Mapping), loose
        if not converted or (isinstance(node, dict) and node.keys() & {"function", "unsaved"}):
            return node
        if isinstance(value, enum.Enum | pydantic.BaseModel | tuple) or dataclasses.is_dataclass(
            value
        ):
            self.types.append(type(value))
        return {"type": type(value).__name__, "value": node}


class ExactEncoder(Encoder):
    """For the journal, whose values no field converts: NumPy's scalars keep their type."""

    def __call__(self, value: Any) -> Any:
        node = super().__call__(value)
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            return {"scalar": node, "dtype": value.dtype.str}
        return node


def decode(node: Any) -> Any:
    """The object of a tree. Only classes and functions that are already defined are used."""
    if isinstance(node, list):
        return [*map(decode, node)]
    if not isinstance(node, dict):
        return node
    kind, content = next(iter(node.items()))
    match kind:
        case "class":
            return _build(content, node["fields"])
        case "array":
            return content
        case "repeat":
            row = decode(content)
            return np.broadcast_to(row, (node["rows"], *row.shape[1:]))
        case "float":
            return float(content)
        case "estimate":
            value, std_error, low, high = decode(content)
            return Estimate(value, std_error, (low, high))
        case "tuple":
            return tuple(decode(content))
        case "set":
            return set(decode(content))
        case "frozenset":
            return frozenset(decode(content))
        case "scalar":
            return np.dtype(node["dtype"]).type(decode(content))
        case "dict":
            return {key: decode(item) for key, item in content.items()}
        case "pairs":
            return dict(decode(content))
        case "function":
            if function := names.find_function(content):
                return function
            raise Unavailable(f"the function {content} is not defined. {names.remedy(content)}")
        case "unsaved":
            raise Unavailable(f"{content} could not be saved. Give it again with study.replace.")
    raise ValueError(f"unknown node {kind!r}")


def _build(tag: str, fields: dict[str, Any]) -> Frozen:
    if (cls := names.find_class(tag)) is None:
        raise Unavailable(f"the class {tag} is not defined. {names.remedy(tag)}")
    values = {name: decode(item) for name, item in fields.items()}
    try:
        return from_fields(cls, values)
    except Exception as error:
        if is_ours(cls):
            raise
        raise Unavailable(
            f"the class {tag} does not accept the saved fields ({error}). "
            "Define it as it was when the study was saved."
        ) from error


def swap_arrays(node: Any, swap: Callable[[Any], Any]) -> Any:
    """A copy of a tree with ``swap`` applied to the content of each array node."""
    if isinstance(node, list):
        return [swap_arrays(i, swap) if isinstance(i, list | dict) else i for i in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return {"array": swap(node["array"])}
    return {
        key: {name: swap_arrays(item, swap) for name, item in content.items()}
        if key in ("dict", "fields")
        else swap_arrays(content, swap)
        for key, content in node.items()
    }


def take_arrays(tree: Any, arrays: Arrays) -> Any:
    """The tree as pure JSON. Its arrays go into ``arrays``, and their names take their place."""

    def name(array: np.ndarray) -> str:
        arrays[key := f"arrays/{len(arrays)}.npy"] = array
        return key

    return swap_arrays(tree, name)


def put_arrays(document: Any, arrays: Arrays) -> Any:
    """The reverse of `take_arrays`. Each array serves once, so a small file stays small."""
    return swap_arrays(document, arrays.pop)


def check_repeats(tree: Any, rows: int) -> None:
    """Refuse a row that is repeated to a great size, unless it goes with samples of ``rows``."""
    stack, total = [tree], 0
    while stack:
        node = stack.pop()
        if isinstance(node, dict) and isinstance(node.get("rows"), int) and "repeat" in node:
            row = node["repeat"].get("array") if isinstance(node["repeat"], dict) else None
            if isinstance(row, np.ndarray) and node["rows"] > rows:
                total += row.nbytes * node["rows"]
        if total > MOST_GROWTH:
            raise ValueError(f"repeated rows unpack past the limit of {MOST_GROWTH >> 20} MB")
        stack += node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
