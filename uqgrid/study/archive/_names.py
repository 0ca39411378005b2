"""Classes and functions by name. Nothing is imported, or run, to find one."""

import sys
import sysconfig
from pathlib import Path
from types import BuiltinFunctionType, FunctionType
from typing import Any

import numpy as np

import uqgrid
from uqgrid._core.arrays import same
from uqgrid._core.frozen import CLASSES, Frozen, is_ours
from uqgrid.study._source import source_of

# Besides functions written in Python, only those of these modules may be named.
_NUMERIC = ("math", "numpy", "scipy.special")


def _script() -> str:
    """The name under which the running script would be imported."""
    main = sys.modules.get("__main__")
    if (spec := getattr(main, "__spec__", None)) and not spec.name.endswith("__main__"):
        return str(spec.name)
    file = Path(getattr(main, "__file__", None) or "")
    return file.stem if file.stem.isidentifier() else ""


def find_class(tag: str) -> type[Frozen] | None:
    """The class of a tag. One that moved from a script to a module, or back, is found too."""
    if "." not in tag:
        for name in uqgrid.__all__:
            getattr(uqgrid, name)
    if tag in CLASSES or "." not in tag:
        return CLASSES.get(tag)
    module, _, name = tag.rpartition(".")
    if module != "__main__":
        return CLASSES.get(f"__main__.{name}") if module == _script() else None
    found = [cls for cls in CLASSES.values() if cls.__name__ == name and not is_ours(cls)]
    return found[0] if len(found) == 1 else None


def function_name(function: Any) -> str | None:
    """The name under which `find_function` finds it, if there is one."""
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", "")
    home = getattr(function, "__module__", None)
    modules = [(_script() or home) if home == "__main__" else home, *_NUMERIC]
    full = (f"{module}:{name}" for module in modules)
    return next((each for each in full if _is_alike(find_function(each), function)), None)


def _is_alike(found: Any, function: Any) -> bool:
    """Whether it is that function, or the same text run again, as in a notebook."""
    pair = found, function
    if found is function or not all(type(f) is FunctionType and not f.__closure__ for f in pair):
        return found is function
    parts = [(source_of(f.__code__).digest, f.__defaults__, f.__kwdefaults__) for f in pair]
    return found.__globals__ is function.__globals__ and same(*parts)


def find_function(full: str) -> Any:
    """The function "module:name", if that module is imported.

    A study calls it with numbers. Even so the standard library is left out, since a file could
    otherwise name a function that ends the process or touches the system.
    """
    module, _, name = full.partition(":")
    found = _attribute(module, name)
    if module in _NUMERIC and isinstance(found, np.ufunc):
        return found
    if module == "math" and isinstance(found, BuiltinFunctionType):
        return found
    if isinstance(found, FunctionType) and found.__module__ == module and _is_allowed(found):
        return found
    # The script that is running, or a notebook that has defined or imported the function again.
    here = (
        _attribute("__main__", name)
        if module in ("__main__", _script()) or module not in sys.modules
        else None
    )
    if here is None and module == "__main__":
        here = _moved(name)
    return here if isinstance(here, FunctionType) and _is_allowed(here) else None


def _moved(name: str) -> Any:
    """A notebook's function that is now in one of the user's own files, if just one has it."""
    installed = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    found = [
        function
        for module in list(sys.modules)
        if isinstance(function := _attribute(module, name), FunctionType)
        and function.__module__ == module
        and _is_allowed(function)
        and not any(map(Path(function.__code__.co_filename).is_relative_to, installed))
    ]
    return found[0] if len(found) == 1 else None


def _is_allowed(function: FunctionType) -> bool:
    return not is_ours(function) and not is_standard(function.__module__)


def is_standard(module: str) -> bool:
    """Whether a module is the standard library's, and not a user's file of the same name."""
    if module.split(".")[0] not in sys.stdlib_module_names:
        return False
    file = getattr(sys.modules.get(module), "__file__", None)
    return not file or Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def _attribute(module: str, name: str) -> Any:
    """Looked up in dictionaries, because getattr could make a lazy package import something."""
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, "__dict__", {}).get(part)
    return found.__func__ if isinstance(found, staticmethod) else found


def describe(value: Any) -> str:
    """Words for a value that cannot be saved."""
    if isinstance(value, FunctionType):
        return "a lambda" if value.__name__ == "<lambda>" else f"the function {value.__qualname__}"
    return f"a value of type {type(value).__name__}"


def remedy(name: str) -> str:
    """How to make a class or function known."""
    if "<locals>" in name:
        return f"Define it first, by calling {name.split('.<locals>')[0]}."
    module = name.partition(":")[0] if ":" in name else name.rpartition(".")[0]
    if not module:
        return "It comes from a newer uqgrid, so upgrade."
    if module == "__main__":
        return "It came from a script or notebook: define or import it here."
    return f"Import it first: import {module}, or on the command line --import {module}."
