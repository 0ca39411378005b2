"""The files that a run leaves, and where they go."""

import argparse
import json
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from uqgrid._core.atomic import replace_together, replacing
from uqgrid._core.errors import InputError
from uqgrid._version import __version__
from uqgrid.analyses import Result, length, write_csv, write_json
from uqgrid.cli.console import Console
from uqgrid.study import Study

# A larger table takes longer to write than its samples took to compute.
MAX_CELLS = 1_000_000
_INDEX = "results.json"


@dataclass(frozen=True)
class Outputs:
    """The paths of one run's files."""

    directory: Path
    stem: str

    def path(self, ending: str) -> Path:
        return self.directory / f"{self.stem}{ending}"

    @property
    def files(self) -> list[Path]:
        return [self.path(ending) for ending in (".uq", ".html", ".png")]

    @property
    def folder(self) -> Path:
        return self.path("-results")

    def check(self, overwrite: bool) -> None:
        """Find out before a long run whether its files can be written."""
        check_directory(self.directory)
        # Leaves room for a number, and fails if the name is too long.
        with suppress(FileNotFoundError):
            self.path("-1000-results").stat()
        if overwrite:
            for path in self.files:
                check_file(path, overwrite=True)
            if os.path.lexists(self.folder):
                check_directory(self.folder)

    def claim(self) -> "Outputs":
        """These paths, or numbered ones that are all free. Making the folder reserves them."""
        self.directory.mkdir(parents=True, exist_ok=True)
        outputs, numbers = self, count(2)
        while True:
            if not any(map(os.path.lexists, outputs.files)):
                with suppress(FileExistsError):
                    outputs.folder.mkdir()
                    return outputs
            outputs = Outputs(self.directory, f"{self.stem}-{next(numbers)}")

    def take_over(self, new: "Outputs") -> None:
        """Put another run's files in the place of these, all or none. A user's own files stay."""
        sources: dict[Path, Path | None] = {}
        # An earlier run's tables and figures must not pass for this run's.
        with suppress(OSError, ValueError, LookupError, TypeError):
            listed = json.loads((self.folder / _INDEX).read_bytes())["files"]
            sources = {path: None for path in self.folder.iterdir() if path.name in listed}
        sources |= {self.folder / path.name: path for path in new.folder.iterdir()}
        for target, source in zip(self.files, new.files, strict=True):
            sources[target] = source if source.exists() else None
        self.folder.mkdir(exist_ok=True)
        replace_together(sources)
        new.folder.rmdir()

    def announce(self, console: Console) -> None:
        kinds = {
            self.path(".uq"): " (saved study)",
            self.path(".png"): " (main figure)",
            self.folder: f"{os.sep} (JSON, CSV tables and figures)",
            self.path(".html"): " (report)",
        }
        for path, kind in kinds.items():
            if (path / _INDEX if path == self.folder else path).exists():
                console.say(f"Wrote {path}{kind}")


def check_directory(directory: Path) -> None:
    """Refuse a directory that cannot be made, or written to."""
    nearest = next(path for path in (directory, *directory.parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"probe")
    except OSError as error:
        raise InputError(
            f"cannot write in {directory}: {error.strerror}. Choose another place."
        ) from None


def check_file(path: Path, overwrite: bool) -> None:
    """Refuse a file that cannot be written, or that exists and may not be replaced."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a directory.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Pass --overwrite to replace it, or --output with a name.")
    if path.exists():
        # Fails too where Windows holds the file open in another program.
        path.open("ab").close()
    check_directory(path.parent)


def target_file(arguments: argparse.Namespace, source: Path, suffix: str) -> Path:
    """The one file that a command makes from ``source``, checked and with its directory made."""
    path = arguments.output or Path()
    # Without an ending, no command or browser would take the file for what it is.
    if path.is_dir() or not (path.suffix or os.path.lexists(path)):
        path /= source.stem + suffix
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{path} is the file being read. Give another name with --output.")
    if path.suffix.lower() not in (suffix, suffix.replace(".html", ".htm")):
        raise InputError(f"--output {path}: give a folder, or a name that ends in {suffix}.")
    check_file(path, arguments.overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def write_results(study: Study, outputs: Outputs, title: str, console: Console) -> None:
    """The tables, figures and report. One that fails does not stop the others."""
    results, folder = study.results, _Folder(outputs.folder)
    for name, result in results.items():
        with console.attempt(f"the tables of {name}"):
            _write_tables(name, result, folder, console)
    drawings = {}
    with console.attempt("the figures"):
        drawings = _drawings(study)
    for name, draw in drawings.items():
        with console.attempt(f"the figure of {name}"):
            _save_figure(draw, f"{title}: {name}", folder.new(name, ".png"))
    if drawings:
        main = min(drawings, key=lambda name: not _has_bounds(results[name]))
        with console.attempt(outputs.path(".png")):
            _save_figure(drawings[main], f"{title}: {main}", outputs.path(".png"))
    with console.attempt(outputs.folder / _INDEX):
        findings = {name: result.to_dict() for name, result in results.items()}
        files = [path.name for path in folder.paths if path.exists()]
        index = {"uqgrid": __version__, "seed": study.seed, "files": files, "results": findings}
        write_json(index, outputs.folder / _INDEX)
    with console.attempt(outputs.path(".html")):
        study.report(outputs.path(".html"), overwrite=True)


class _Folder:
    """Gives the user's names distinct file names that every system accepts."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.paths: list[Path] = []

    def new(self, name: str, suffix: str) -> Path:
        stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:60] or "result"
        if re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", stem):
            stem += "_"
        taken = {path.name.casefold() for path in self.paths}
        names = (f"{stem}{f'-{number}' * (number > 1)}{suffix}" for number in count(1))
        self.paths.append(self._path / next(n for n in names if n.casefold() not in taken))
        return self.paths[-1]


def _write_tables(name: str, result: Result, folder: _Folder, console: Console) -> None:
    for title, table in result.to_tables().items():
        if length(table) * len(table) <= MAX_CELLS:
            write_csv(table, folder.new(f"{name}-{title}", ".csv"))
        else:
            console.say(
                f"The table {title!r} of {name} ({length(table):,} rows) is too large for CSV; "
                "the saved study holds it."
            )


def _has_bounds(result: Result) -> bool:
    return isinstance(result.report_mean_of(result.output), tuple)


def _drawings(study: Study) -> dict[str, Callable[[Any], Any]]:
    """Each result's main figure."""
    results, drawings = study.results, {}
    for name, result in results.items():
        others = {other: found for other, found in results.items() if other != name}
        if figures := result.report_figures(others):
            drawings[name] = next(iter(figures.values()))
    return drawings


def _save_figure(draw: Callable[[Any], Any], title: str, path: Path) -> None:
    from uqgrid.plots.style import SIZE, OwnFigure, text

    figure = OwnFigure(figsize=SIZE, layout="constrained")
    draw(figure.subplots())
    figure.suptitle(text(title))
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=150)
