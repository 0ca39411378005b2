"""Results as CSV, JSON and data frames."""

import csv
import json
import sys

import numpy as np
import pandas
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import uqgrid as uq
from uqgrid.analyses import _export


class Own(uq.Result):
    """A result that says nothing about its tables."""

    worst: float = np.inf
    verdict: str = "=1+1"
    bounds: uq.Interval = uq.Interval(-1, 2)
    scores: dict[str, float] = {"@a": -0.1, "Zürich": 1 / 3}  # noqa: RUF012
    nested: dict[str, tuple[float, ...]] = {"-x": (1.0, 2.0)}  # noqa: RUF012


class Columns(uq.Result):
    columns: dict

    def to_tables(self):
        return {"main": self.columns}


def rows(path):
    with open(path, encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream))


def test_a_users_result_gets_tables_from_its_fields(tmp_path):
    path = tmp_path / "out.csv"
    assert list(Own().to_tables()) == ["summary", "scores", "nested.-x"]
    Own().to_csv(path)
    assert rows(path) == [
        ["name", "value", "lower", "upper"],
        ["worst", "inf", "", ""],
        ["verdict", "'=1+1", "", ""],
        ["bounds", "", "-1.0", "2.0"],
    ]
    Own().to_csv(path, "scores")
    assert rows(path)[1:] == [["'@a", "-0.1"], ["Zürich", repr(1 / 3)]]
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    assert list(Own().to_pandas("scores")["name"]) == ["@a", "Zürich"]
    with pytest.raises(uq.InputError, match="Did you mean 'scores'"):
        Own().to_csv(path, "score")


def test_estimates_and_matrices_in_the_default_tables():
    found = {"p": uq.Estimate(0.5, 0.1, (0.3, 0.7)), "m": np.arange(4.0).reshape(2, 2), "e": ()}
    tables = _export.tables_from(found)
    assert tables.pop("summary") == {
        "name": ["p"],
        "value": [0.5],
        "std_error": [0.1],
        "lower": [0.3],
        "upper": [0.7],
    }
    assert {k: list(v) for k, v in tables.pop("m").items()} == {"m[0]": [0, 2], "m[1]": [1, 3]}
    assert not tables


def test_json_is_strict(tmp_path):
    Own().to_json(tmp_path / "out.json")
    found = json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)
    assert found == Own().to_dict()
    assert (found["worst"], found["verdict"], found["bounds"]) == ("Infinity", "=1+1", [-1, 2])


def test_samples_read_back_to_the_last_digit(tmp_path, monkeypatch):
    monkeypatch.setattr(_export, "_BLOCK_CELLS", 16)
    inputs = {"x": uq.RandomVariable("normal", mean=0, std=1)}
    result = uq.MonteCarlo(50).run(uq.FunctionModel(lambda x: x**3), inputs)
    result.to_csv(tmp_path / "out.csv", "samples")
    frame = pandas.read_csv(tmp_path / "out.csv", float_precision="round_trip")
    assert frame.equals(result.to_pandas("samples"))
    assert np.array_equal(frame["y"], result.outputs["y"])


@settings(
    max_examples=60, derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(st.text('=+-@\t\r\n ,;"a1\uff1d', max_size=4))
def test_no_heading_or_cell_starts_like_a_formula(tmp_path, text):
    Columns(columns={text: np.array([text]), "n": [-1]}).to_csv(tmp_path / "out.csv")
    (heading, _), (cell, number) = rows(tmp_path / "out.csv")
    assert heading == cell and cell in (text, f"'{text}") and number == "-1"
    assert not cell.lstrip(" ").startswith(tuple("=+-@\uff1d"))
    assert not cell.startswith(tuple("\t\r"))


def test_without_pandas_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(uq.UQGridError, match="pip install pandas"):
        Own().to_pandas()
