"""A result, with a record of what made it."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata

from uqgrid._version import __version__
from uqgrid.analyses import Result
from uqgrid.study._stamp import Stamp

_LIBRARIES = ("numpy", "scipy", "pydantic", "deap", "casadi", "lightsim2grid")


@cache
def installed_versions() -> Mapping[str, str]:
    """The versions of uqgrid, Python and the libraries that compute results."""
    versions = {"uqgrid": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


@dataclass(frozen=True)
class Finished:
    result: Result
    stamp: Stamp
    versions: Mapping[str, str] = field(default_factory=installed_versions)
