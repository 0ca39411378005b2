from dataclasses import dataclass
from pathlib import Path

import pytest

from uqgrid.cli import main

STUDY = """seed = 3
grid = { case = "rts24", rating_factor = 0.7 }
model = "LODFRiskModel"
inputs.load = { family = "normal", mean = { within = "2 %" }, std = "5 %" }
analyses.mc = { type = "MonteCarlo", samples = 50 }
analyses.bounds = { type = "Slicing", slices = 3, optimizer = {type = "RandomSearch", samples = 9} }
"""


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def uqgrid(tmp_path, monkeypatch, capsys):
    """Runs the command in a directory that holds only s.toml."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("UQGRID_DEBUG", raising=False)
    Path("s.toml").write_text(STUDY)
    return lambda *words: Outcome(main([*map(str, words)]), *capsys.readouterr())


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a small run's time."""
    monkeypatch.setattr("uqgrid.cli.outputs._save_figure", lambda *given: given[-1].touch())
    monkeypatch.setattr("uqgrid.Study.report", lambda _, path, **options: path.touch())


def names(directory="."):
    return {path.name for path in Path(directory).iterdir()}
