"""One value of a study file, with the key that error messages name."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from pydantic import ValidationError

from uqgrid._core.arrays import short
from uqgrid._core.errors import InputError, UQGridError, choices


class StudyFileError(InputError):
    """An error that already names its file and key."""

    problem = ""


@dataclass(frozen=True)
class Entry:
    """A value as TOML gives it, and where it stands."""

    value: Any
    file: Path
    key: str = ""
    parent: "Entry | None" = field(default=None, repr=False, compare=False)

    @property
    def top(self) -> "Entry":
        """The file's top table."""
        return self.parent.top if self.parent else self

    def fail(self, message: str) -> NoReturn:
        error = StudyFileError(": ".join(filter(None, (str(self.file), self.key, message))))
        error.problem = message
        raise error from None

    def expected(self, what: str) -> NoReturn:
        found = "a table" if self.is_table else short(self.value)
        self.fail(f"expected {what}, but got {found}.")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this entry's key to the errors of whatever is built from it."""
        try:
            yield
        except StudyFileError:
            raise
        except UQGridError as error:
            self.fail(str(error))
        except OverflowError:
            self.fail("a number is too large.")
        except ValidationError as error:
            first = error.errors()[0]
            entry, problem = self, first["msg"].removeprefix("Value error, ").rstrip(".")
            for part in first["loc"]:
                if part not in entry:
                    break
                entry = entry[str(part)]
            if entry is self and first["loc"]:
                problem = f"{first['loc'][0]}: {problem}"
            given = "" if entry.is_table else f", but got {short(entry.value)}"
            entry.fail(f"{problem.replace('Input should', 'should')}{given}.")

    @property
    def is_table(self) -> bool:
        return isinstance(self.value, dict)

    def __contains__(self, name: object) -> bool:
        return self.is_table and name in self.value

    def __getitem__(self, name: str) -> "Entry":
        if name not in self.table():
            self.fail(f"the key {name!r} is missing.")
        return self.child(name, self.value[name])

    def child(self, name: str, value: Any) -> "Entry":
        return Entry(value, self.file, f"{self.key}.{name}" if self.key else name, self)

    def get(self, name: str, default: Any) -> "Entry":
        return self.child(name, self.table().get(name, default))

    def table(self) -> dict[str, Any]:
        return self.value if self.is_table else self.expected("a table")

    def items(self, *, without: Iterable[str] = ()) -> dict[str, "Entry"]:
        return {name: self[name] for name in self.table() if name not in without}

    def elements(self) -> list["Entry"]:
        return [
            Entry(item, self.file, f"{self.key}[{n}]", self) for n, item in enumerate(self.value, 1)
        ]

    def allow(self, names: Iterable[str]) -> None:
        """Refuse any other key."""
        valid = list(names)
        for name in self.table():
            if name in ("seed", "description") and name not in valid:
                self[name].fail("unknown key. Move it above the first [table].")
            if name not in valid:
                self[name].fail(f"unknown key. {choices(name, valid)}")

    def text(self) -> str:
        return self.value if isinstance(self.value, str) else self.expected("text in quotes")

    def flag(self) -> bool:
        return self.value if isinstance(self.value, bool) else self.expected("true or false")

    def choice(self, valid: Iterable[str]) -> str:
        """The one of some names that this text is, in any letter case."""
        names = list(valid)
        alike = [name for name in names if name.casefold() == self.text().casefold()]
        if self.text() not in names and len(alike) != 1:
            self.fail(f"{self.value!r} is unknown. {choices(self.value, names)}")
        return self.text() if self.text() in names else alike[0]

    def path(self) -> Path:
        """A path, relative to the study file."""
        if re.search(r"[\x00-\x1f]", self.text()):
            self.fail(f"{self.value!r} is no path. Write paths with / in place of \\.")
        return self.file.parent / os.path.expanduser(self.text().replace("\\", "/"))
