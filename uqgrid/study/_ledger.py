"""The results of a study, each with a record of what made it, and which of them are current."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

from uqgrid._core.frozen import fields_of
from uqgrid._version import __version__
from uqgrid.analyses import Result
from uqgrid.study._stamp import Stamp, settings, stamp
from uqgrid.study.archive import Missing

if TYPE_CHECKING:
    from uqgrid.study._study import Study

_LIBRARIES = ("numpy", "scipy", "pydantic", "deap", "casadi", "lightsim2grid", "numba")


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


class Ledger:
    """A view of a study's results.

    Attributes:
        finished: By the name of their analysis, current or not. The study holds this dict.
    """

    def __init__(self, study: "Study") -> None:
        self._study, self.finished = study, study.__finished__

    def setup(self) -> dict[str, Any]:
        """The fields that the results depend on."""
        fields = fields_of(self._study)
        told = "description", "warnings", "assumptions"
        return {name: value for name, value in fields.items() if name not in told}

    def parts(self, name: str | None = None) -> list[Any]:
        """The setup, with one analysis or all. The order of its names changes no result."""
        setup = self.setup() | ({} if name is None else {"analyses": self._study.analyses[name]})
        return [dict(sorted(v.items())) if isinstance(v, dict) else v for v in setup.values()]

    def stamp(self, name: str | None = None) -> Stamp:
        return stamp(*self.parts(name))

    def current(self) -> dict[str, Finished]:
        """The results of the fields as they are. A list in a user's model may have been changed."""
        finished = {k: self.finished[k] for k in self._study.analyses if k in self.finished}
        return {
            name: done
            for name, done in finished.items()
            if not done.stamp.code or done.stamp.settings == settings(*self.parts(name))
        }

    def changed(self, name: str) -> list[str]:
        """The user's code, and the values that it reads, which changed after a result was made."""
        return self.finished[name].stamp.changed(self.stamp(name))

    def unconfirmed(self, name: str) -> list[str]:
        """The user's code of which it cannot be told whether it made a result."""
        return self.finished[name].stamp.unconfirmed(self.stamp(name))

    def adopt(self, name: str, done: Finished) -> None:
        """Take in a saved result that is known to belong to these fields."""
        now = replace(done.stamp, settings=settings(*self.parts(name)))
        self.finished[name] = replace(done, stamp=now)

    def due(self) -> list[str]:
        """The analyses without a result that is known to be current."""
        whole = [k for k, done in self.current().items() if not isinstance(done.result, Missing)]
        return [
            name
            for name in self._study.analyses
            if name not in whole or self.changed(name) or self.unconfirmed(name)
        ]
