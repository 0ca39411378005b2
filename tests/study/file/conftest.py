import numpy as np
import pytest

import uqgrid as uq

GRID = uq.read_grid("rts24")
RATES = np.linspace(0.1, 0.47, 38)
LOADS = GRID.loads * np.random.default_rng(0).normal(1, 0.05, (40, 17))
WIND = np.random.default_rng(1).weibull(2, 40) * 7


@pytest.fixture
def tables(tmp_path):
    """A directory with the tables that the manual's examples name."""

    def write(name, headings, *columns):
        rows = np.column_stack(columns)
        np.savetxt(tmp_path / name, rows, "%.17g", ",", header=",".join(headings), comments="")

    numbers, hours = np.arange(1, 39), np.arange(40)
    write(
        "branches.csv", ["branch", "rate", "rating", "km"], numbers, RATES, 300 + numbers, numbers
    )
    write("some.csv", ["branch", "rate"], [1, 2], [0.5, 0.6])
    write("loads.csv", ["hour", *map(str, GRID.load_buses)], hours, LOADS)
    write("wind.csv", ["hour", "speed"], hours, WIND)
    return tmp_path


@pytest.fixture
def read(tables):
    """Reads a study, given the lines that differ from a plain one."""

    def read(inputs="", *, top="", grid='case = "rts24"', model="", analysis='type = "MonteCarlo"'):
        kind = "" if "type" in model else 'type = "LODFRiskModel"\n'
        text = f"{top}\n[grid]\n{grid}\n[model]\n{kind}{model}\n[inputs]\n{inputs}\n"
        (tables / "s.toml").write_text(f"{text}[analyses.a]\n{analysis}\n", encoding="utf-8")
        return uq.read_study(tables / "s.toml")

    return read
