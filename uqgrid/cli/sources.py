"""Finding the study that an argument names."""

import os
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from uqgrid._core.errors import InputError, choices
from uqgrid.grid import BUNDLED, Grid, read_grid
from uqgrid.study import Study, bundled_files
from uqgrid.study.toml import read_document, read_study

_SUFFIXES = (".toml", ".uq")


@dataclass(frozen=True)
class StudySource:
    """A study, and what its file says beside it.

    Attributes:
        name: What output files are named after.
        seeded: Whether opening it again gives the same seed.
    """

    study: Study
    name: str
    seeded: bool = True


def is_study(argument: str) -> bool:
    return argument in bundled_files() or Path(argument).suffix.lower() in _SUFFIXES


def with_ending(
    argument: str,
    endings: tuple[str, ...] = (".m", ".mat", ".json", ".raw", ".zip", ".nc", *_SUFFIXES),
) -> str:
    """The file that was meant, if the argument names none for lack of its ending."""
    paths = (Path(argument + ending) for ending in endings if not os.path.exists(argument))
    return next((quoted(path) for path in paths if os.path.isfile(path)), "")


def open_grid(argument: str) -> Grid:
    """A bundled grid or a case file."""
    if argument not in BUNDLED and (meant := with_ending(argument)):
        raise InputError(f"there is no file {argument!r}. Did you mean {meant}?")
    return read_grid(argument)


def open_study(argument: str) -> StudySource:
    """A bundled study, a study file or a saved study."""
    path = bundled_files().get(argument) or Path(argument).expanduser()
    if not is_study(argument):
        if path.is_file():
            raise InputError(
                f"{path} is neither a study file (.toml) nor a saved study (.uq). If it is a grid, "
                f"write a study for it with: uqgrid init {quoted(path)}"
            )
        if meant := with_ending(argument, _SUFFIXES):
            raise InputError(f"there is no study {argument!r}. Did you mean {meant}?")
        if grid := argument if argument in BUNDLED else with_ending(argument):
            raise InputError(
                f"there is no study {argument!r}, but a grid. Write a study for it with: "
                f"uqgrid init {grid}"
            )
        nearby = [other.name for other in Path().iterdir() if is_study(other.name)]
        known = [*bundled_files(), *sorted(nearby)]
        raise InputError(f"there is no study {argument!r}. {choices(argument, known)}")
    if path.suffix.lower() == ".uq":
        return StudySource(Study.load(path), path.stem)
    return StudySource(read_study(path), path.stem, "seed" in read_document(path))


def open_finished(path: Path) -> Study:
    """A saved study that has results."""
    if is_study(str(path)) and path.suffix.lower() != ".uq":
        raise InputError(
            f"{path} is not a saved study. Give the .uq file that 'uqgrid run' writes for it."
        )
    if meant := with_ending(str(path), (".uq",)):
        raise InputError(f"there is no file {str(path)!r}. Did you mean {meant}?")
    study = Study.load(path)
    if not study.results:
        raise InputError(f"{path} has no results yet. Run it with: uqgrid run {quoted(path)}")
    return study


def quoted(path: Path) -> str:
    """A path as a shell needs it."""
    if os.name != "nt" and re.search(r'[$`"!\\]', str(path)):
        return shlex.quote(str(path))
    return f'"{path}"' if re.search(r"[\s()&;'<>|*?#\[\]{}]", str(path)) else str(path)
