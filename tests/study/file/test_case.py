"""Values that name the case's elements, or stand in place of its values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqgrid as uq
from uqgrid.study.toml import _grids as grids

SCALED = 'case = "rts24"\nload_factor = 1.1\nrating_factor = 0.9'


def test_a_branch_is_found_in_either_direction(read):
    lines = 'case = "rts24"\nratings = { each = { "8-7" = 111, "21-15#2" = 222 } }'
    grid = read(grid=lines).model.grid
    assert [grid.ratings[grid.branch_names.index(name)] for name in ("7-8", "15-21#2")] == [
        111,
        222,
    ]


@pytest.mark.parametrize(
    ("each", "message"),
    [
        ('"7-8" = 1, "8-7" = 2', r"each.8-7: inputs.rating.each.7-8 is also about '7-8'. Keep one"),
        ('"8-7#2" = 1', "no such element. Did you mean"),
    ],
)
def test_a_branch_is_named_once(read, each, message):
    with pytest.raises(uq.InputError, match=message):
        read(f"rating = {{ each = {{ {each} }} }}")


def test_a_load_is_found_by_its_bus_number_unless_a_switch_fuses_it(read, monkeypatch):
    grid = uq.read_grid("rts24")
    names = {"bus": [f"Town {number}" for number in grid.buses]}
    named = grid.replace(names=names, fused_buses=[(30, "Annex", 2, True)])
    monkeypatch.setattr(grids, "read_grid", lambda _: named)
    assert read('load = { each = { "2" = 50 } }').inputs["load"][1] == 50
    with pytest.raises(uq.InputError, match=r"Annex: a closed switch makes .* 'Town 2'"):
        read("load = { each = { Annex = 50 } }")


@pytest.mark.parametrize(
    "lines",
    [
        {"inputs": 'load = { history = "loads.csv" }'},
        {"inputs": 'load = { family = "normal", mean = 100, std = "5 %" }'},
        {"inputs": "load = { lower = 90, upper = 110 }"},
        {"inputs": 'rating = { file = "branches.csv", column = "rating", within = "2 %" }'},
        {"model": "emergency_rating = 500"},
    ],
    ids=range(5),
)
def test_a_factor_that_a_value_bypasses_is_warned_of(read, lines):
    with pytest.warns(uq.UQGridWarning, match=r"s\.toml: grid\.\w+_factor .* but not the values"):
        read(grid=SCALED, **lines)
    read(**lines)


@pytest.mark.parametrize(
    "load",
    [
        'family = "normal", std = 5',
        'family = "normal", mean = { within = "2 %" }, std = 5',
        'family = "uniform", lower = "90 %", upper = "110 %"',
    ],
    ids=range(3),
)
def test_a_factor_reaches_relative_values(read, load):
    case = uq.read_grid("rts24")
    lines = f'load = {{ {load} }}\nrating = {{ each = {{ "7-8" = 100 }} }}'
    study = read(lines, grid=SCALED, model='emergency_rating = "rateB"')
    median = np.mean(study.inputs["load"].quantile_bounds(0.5), axis=0)
    assert_allclose(median, 1.1 * case.loads)
    kept = np.array(case.branch_names) == "7-8"
    assert_allclose(study.inputs["rating"], np.where(kept, 100, 0.9 * case.ratings))
    assert_allclose(study.model.grid.branch[:, 6], 0.9 * case.branch[:, 6])


def test_the_factor_of_a_compared_model_is_warned_of(read):
    other = '{ type = "LODFRiskModel", grid = { case = "rts24", load_factor = 1.1 } }'
    with pytest.warns(uq.UQGridWarning, match="other.grid.load_factor does not multiply"):
        read('load = { within = "2 %" }', analysis=f'type = "Comparison"\nother = {other}')
