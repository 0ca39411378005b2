"""Ready-made studies: the study files in ``uqgrid/data/studies``."""

from pathlib import Path

from uqgrid._core.errors import InputError, choices
from uqgrid.study._study import Study
from uqgrid.study.toml import read_document, read_study


def bundled_files() -> dict[str, Path]:
    """The file of each bundled study, by name."""
    folder = Path(__file__).parents[1] / "data" / "studies"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def descriptions() -> dict[str, str]:
    """What each bundled study is about, in one line."""
    files = bundled_files()
    return {name: read_document(path)["description"].text() for name, path in files.items()}


def bundled_study(name: str) -> Study:
    """A ready-made study, not yet run, such as "rts24". The command ``uqgrid list`` shows all."""
    files = bundled_files()
    if name not in files:
        raise InputError(f"There is no bundled study {name!r}. {choices(name, files)}")
    return read_study(files[name])
