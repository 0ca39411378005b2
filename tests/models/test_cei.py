import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uqgrid as uq
from benchmarks.papers._case118 import stressed_case118
from tests.ac_oracles import after_outage
from tests.grid.test_ac_flow import case
from tests.grids import random_grid, reference, small_grid
from tests.oracles import flows_without
from uqgrid.grid import ac_opf, dc_opf


def index(before, after):
    chance = np.clip((after - before) / (1.25 - before), 0, 1)
    return (chance * np.maximum(10 * after - 9, 0)).sum()


def two_lines(load):
    return small_grid({1: 0, 2: load}, [(1, 0, 999, 10)], [(1, 2, 0.05, 100)] * 2)


def test_the_dc_index_equals_the_reference():
    found = uq.CEIModel(uq.read_grid("ieee118"))()
    expected = reference("ieee118_cei")["dc"]
    np.testing.assert_allclose(found["cei"][0], expected, rtol=1e-4, atol=1e-6)
    assert found["total"] == pytest.approx(sum(expected))


def test_the_leaders_on_the_papers_case():
    grid = stressed_case118()
    ranking = uq.Ranking("cei", grid.branch_names, uq.CEIModel(grid)()["cei"])
    leaders = dict(list(ranking.items())[:3])
    assert leaders == pytest.approx({"8-5": 25.27, "8-9": 8.57, "9-10": 8.57}, abs=0.005)


@settings(max_examples=5)
@given(st.integers(0, 10_000))
def test_the_dc_index_equals_brute_force_with_ratings_that_vary(seed):
    grid = random_grid(seed, tightness=1.5)
    ratings = grid.ratings * np.random.default_rng(seed).uniform(1, 1.2, (2, len(grid.branch)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("uqgrid.models.security._post_outage._TILE_ENTRIES", 7)
        found = uq.CEIModel(grid)(rating=ratings)
    state, expected = dc_opf(grid.with_ratings(ratings[1])), np.zeros(len(grid.branch))
    for outage in np.flatnonzero(grid.in_service):
        after = flows_without(grid, state.generation, outage)[0]
        expected[outage] = index(abs(state.flows) / ratings[1], abs(after) / ratings[1])
    np.testing.assert_allclose(found["cei"][1], expected, atol=1e-6)


def test_the_ac_index_equals_brute_force():
    grid = case("case9").scaled(rating=0.5)
    state = ac_opf(grid, flow="active")
    before = np.maximum(abs(state.flows), abs(state.flows_to)) / grid.ratings
    expected = [index(before, after_outage(grid, state, [k])[0] / grid.ratings) for k in range(9)]
    assert max(expected) > 1
    np.testing.assert_allclose(uq.CEIModel(grid, "ac")()["cei"][0], expected, atol=1e-4)


@pytest.mark.parametrize("power_flow", ["dc", "ac"])
def test_two_lines_in_closed_form(power_flow):
    found = uq.CEIModel(two_lines(100), power_flow)(load=[[80], [110], [140]])
    assert found["cei"][:, 0] == pytest.approx([0, 0.55 / 0.7 * 2, 5], abs=1e-5)


def test_a_line_that_is_past_its_trip_loading_before_the_outage_is_certain_to_trip():
    model = uq.CEIModel(two_lines(180), emergency_rating=[60, 60])
    assert model()["cei"][0] == pytest.approx([21, 21])


@pytest.mark.parametrize("power_flow", ["dc", "ac"])
def test_overridden_methods_are_honoured(power_flow):
    class Coin(uq.CEIModel):
        def trip_probability(self, before, after):
            return np.full_like(after, 0.5)

    class Linear(Coin):
        def severity(self, loading):
            return loading

    assert Coin(two_lines(110), power_flow)()["cei"][0] == pytest.approx([1, 1], abs=1e-5)
    assert Linear(two_lines(40), power_flow)()["cei"][0] == pytest.approx([0.2, 0.2], abs=1e-5)


def test_ac_settings_need_ac_flow():
    with pytest.raises(uq.InputError, match='power_flow="ac"'):
        uq.CEIModel(two_lines(1), flow="apparent")


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (uq.CEIModel, {"trip_loading": 125}, "flow over rating.*write 1.25"),
        (uq.LODFRiskModel, {"severity_threshold": 90}, "flow over rating.*write 0.9"),
        (uq.ACRiskModel, {"voltage_limits": (95, 105)}, "per unit.*write 0.95"),
    ],
)
def test_a_setting_in_per_cent_is_refused(model, settings, words):
    with pytest.raises(ValueError, match=words):
        model(two_lines(100), **settings)
