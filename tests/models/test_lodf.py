import pickle
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.grids import pglib, random_grid, reference, small_case, small_grid
from tests.oracles import AngleProgram, brute_force_risk
from uqgrid.grid import dc_opf, outage_flows

seeds = st.integers(0, 10**6)
# The chance that one line of two fails, and the other does not, at a rate of 0.001.
LONE = (1 - np.exp(-1e-3)) * np.exp(-1e-3)


@pytest.fixture
def twin():
    """120 MW over two lines of 100 MW: either outage leaves a loading of 1.2, severity 3."""
    return small_grid({1: 0, 2: 120}, [(1, 0, 500, 10)], [(1, 2, 0.1, 100)] * 2)


def noisy(values, count, spread=0.05, seed=0):
    return values * (1 + spread * np.random.default_rng(seed).standard_normal((count, len(values))))


@pytest.mark.parametrize("case", reference("rts24_risk")["cases"])
def test_reference_conditions(rts24, case):
    found = uq.LODFRiskModel(rts24)(load=case["load"], wind_speed=case["wind_speed"])
    assert_allclose(found["risk"], [case["dc_risk"]], rtol=1e-8)
    assert_allclose(found["cost"], [case["dc_cost"]], rtol=1e-8)
    assert list(found)[:5] == ["risk", "contingency_risk", "cost", "load_shed", "islanding_risk"]


@pytest.mark.slow
@settings(max_examples=20)
@given(seeds)
def test_risk_equals_a_power_flow_per_outage(seed):
    grid = random_grid(seed)
    assume(AngleProgram(grid).least_relief() == 0)
    risk, islanding = brute_force_risk(grid, dc_opf(grid).generation, grid.failure_rates)
    found = uq.LODFRiskModel(grid)()
    assert_allclose(found["contingency_risk"][0], risk, rtol=1e-7, atol=1e-11)
    assert_allclose(found["risk"], risk.sum(), rtol=1e-7, atol=1e-11)
    assert_allclose(found["islanding_risk"], islanding, rtol=1e-10)


@pytest.mark.parametrize(
    "name", ["118_ieee", "500_goc", pytest.param("1354_pegase", marks=pytest.mark.slow)]
)
def test_screening_skips_no_overload(name):
    grid = pglib(name).with_failure_rates(1e-5)
    factors = noisy(np.ones(len(grid.loads)), 30, 0.03)
    found = uq.LODFRiskModel(grid)(load=factors * grid.loads)["contingency_risk"]
    chance = (1 - np.exp(-1e-5)) * np.exp(-1e-5 * (grid.in_service.sum() - 1)) * grid.in_service
    for row in (0, 29):
        after = outage_flows(grid, dc_opf(grid.scaled(load=factors[row])).flows)
        severity = np.maximum(10 * np.abs(after) / grid.ratings[:, None] - 9, 0).sum(axis=0)
        assert_allclose(found[row], chance * severity, rtol=1e-8, atol=1e-13)


def assert_batch_independent(model, inputs, alone):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", uq.UQGridWarning)
        together = model(**inputs)
        order = np.random.default_rng(1).permutation(len(together["risk"]))
        shuffled = model.replace()(**{name: value[order] for name, value in inputs.items()})
        singles = [
            (model.replace() if row % 2 else model)(**{k: v[[row]] for k, v in inputs.items()})
            for row in range(alone)
        ]
    for name, values in together.items():
        near = {"rtol": 1e-9, "atol": 1e-9 * np.abs(np.nan_to_num(values)).max()}
        assert_allclose(shuffled[name], values[order], **near)
        assert_allclose(np.concatenate([one[name] for one in singles]), values[:alone], **near)


@pytest.mark.slow
@settings(max_examples=25)
@given(seeds, st.sampled_from(["tied", "mixed"]))
def test_a_sample_does_not_depend_on_its_batch(seed, costs):
    grid = random_grid(seed, costs, tightness=0.6)
    rating = grid.ratings * np.random.default_rng(seed).uniform(0.7, 1.2, (40, len(grid.branch)))
    inputs = {"load": noisy(grid.loads, 40, 0.5, seed), "rating": rating}
    assert_batch_independent(uq.LODFRiskModel(grid), inputs, 6)


@pytest.mark.slow
def test_batches_of_rts24_across_blocks_and_into_shedding(rts24):
    inputs = {"load": noisy(rts24.loads, 20_000, 0.15), "wind_speed": np.linspace(12, 0, 20_000)}
    assert_batch_independent(uq.LODFRiskModel(rts24), inputs, 20)


def test_settings_by_hand(twin):
    def risk(inputs=None, **fields):
        return uq.LODFRiskModel(twin, **fields)(**(inputs or {}))["risk"][0]

    def lone(rate):
        return (1 - np.exp(-rate)) * np.exp(-rate)

    assert risk() == pytest.approx(2 * LONE * 3)
    assert risk(severity_threshold=1, severity_slope=4) == pytest.approx(2 * LONE * 0.8)
    assert risk(emergency_rating=[120, 0.1 + 149.9]) == pytest.approx(LONE * 1)
    assert risk({"rating": [100, 60]}) == pytest.approx(LONE * (3 + 11))
    assert risk(horizon=24) == pytest.approx(6 * lone(0.024))
    assert risk({"failure_rate": [1e-4, 1e-4]}, lengths=[30, 30]) == pytest.approx(6 * lone(3e-3))
    assert risk({"failure_rate": [0, 2000]}) == pytest.approx(3)
    assert risk({"wind_speed": 7.9}) == risk()
    assert risk({"wind_speed": 16}) == pytest.approx(6 * lone(4e-3))
    windy = risk({"wind_speed": 20}, critical_wind_speed=10, wind_sensitivity=2)
    assert windy == pytest.approx(6 * lone(7e-3))
    one_windy = (1 - np.exp(-4e-3)) * np.exp(-1e-3) + (1 - np.exp(-1e-3)) * np.exp(-4e-3)
    assert risk({"wind_speed": [[16, 0]]}) == pytest.approx(3 * one_windy)
    assert risk({"generation": 20}, generation_buses=[2]) == pytest.approx(2 * LONE * 1)


def test_emergency_ratings_do_not_move_the_dispatch(rts24):
    found = uq.LODFRiskModel(rts24, emergency_rating="rateB")()
    generation = dc_opf(rts24).generation
    risk, _ = brute_force_risk(rts24, generation, rts24.failure_rates, rts24.branch[:, 6])
    assert_allclose(found["contingency_risk"][0], risk, atol=1e-14)


def test_overrides_are_honoured_below_the_threshold_too(twin):
    class Squared(uq.LODFRiskModel):
        def severity(self, loading):
            return loading**2

        def weather_factor(self, wind_speed):
            return 0.5 + 0 * wind_speed

    found = Squared(twin.with_failure_rates(2e-3))(load=[[30], [120]], wind_speed=[1, 2])
    assert_allclose(found["risk"], 2 * LONE * np.array([0.09, 1.44]))


def test_a_feeder_cut_from_its_only_generator_loses_all_load():
    lines = [(1, 2, 0.1, 99), (2, 3, 0.1, 99)]
    found = uq.LODFRiskModel(small_grid({1: 0, 2: 10, 3: 30}, [(1, 0, 99, 1)], lines))()
    assert_allclose(found["islanding_risk"], LONE * (40 + 30))


@pytest.mark.parametrize("model", [uq.LODFRiskModel, uq.ACRiskModel])
def test_what_dispatchable_loads_draw_is_lost_with_their_bus(model):
    # The two equal ones at bus 3 are worth less than the one at bus 2, and share what is left.
    gens = [(1, 0, 99, 1), (2, -20, 0, 9), (3, -15, 0, 5), (3, -15, 0, 5)]
    grid = small_grid({1: 0, 2: 10, 3: 0}, gens, [(1, 2, 0.1, 70), (2, 3, 0.1, 99)])
    found = model(grid)(load=[[10], [40]])
    assert_allclose(found["islanding_risk"], LONE * np.array([60 + 30, 70 + 10]), rtol=1e-6)


@pytest.mark.parametrize("model", [uq.LODFRiskModel, uq.ACRiskModel])
@pytest.mark.parametrize("pmax, tail", [(0.1, [30, 30]), (25, [15, 45]), (60, [10, 40])])
def test_load_that_the_kept_generators_cannot_cover_is_lost(model, pmax, tail):
    """Without 2-3, bus 3 is the part that is kept once it can serve over 10 MW."""
    gens, lines = [(1, 0, np.inf, 1), (3, 0, pmax, 5)], [(1, 2, 0.1, 99), (2, 3, 0.1, 99)]
    grid = small_grid({1: 0, 2: 10, 3: 30}, gens, lines)
    found = model(grid, generation_buses=[2])(load=[[10, 30], [40, 30]], generation=[0, 4])
    head = np.maximum(np.array([40, 66]) - pmax, 0)
    assert_allclose(found["islanding_risk"], LONE * (head + tail))


@pytest.mark.parametrize(
    ("limits", "fixed", "head"),
    [((8, 8), [2], 31), ((0, 8), [2], 31), ((-8, -8), [2], 40), ((-8, -8), [], 47)],
    ids=["static", "curtailable", "export, which is no load", "dispatchable load"],
)
def test_what_else_feeds_or_draws_on_the_kept_part_counts(limits, fixed, head):
    gens = [(1, 0, 99, 2), (3, 0, 1, 5), (2, *limits, 1)]
    grid = small_grid({1: 0, 2: 10, 3: 30}, gens, [(1, 2, 0.1, 99), (2, 3, 0.1, 99)])
    found = uq.LODFRiskModel(grid.replace(fixed_injections=fixed))()
    assert_allclose(found["islanding_risk"], LONE * (head + 30))


def test_shedding_and_spilling_are_reported(twin):
    model = uq.LODFRiskModel(twin, generation_buses=[2])
    with pytest.warns(uq.UQGridWarning) as caught:
        found = model(load=[[120], [230], [120]], generation=[0, 0, 150])
    assert_allclose(found["load_shed"], [0, 30, 0])
    assert_allclose(found["spill"], [0, 0, 30])
    assert_allclose(found["risk"][1], 2 * LONE * 11)
    assert ["In 1 of 3" in str(warning.message) for warning in caught] == [True, True]


def test_a_sample_that_nothing_makes_feasible_fails_alone():
    ppc = small_case({1: 0, 2: 10}, [(1, 0, 500, 10)], [(1, 2, 0.1, 100)] * 2)
    ppc["branch"][0, 9] = 3
    model = uq.LODFRiskModel(uq.Grid.from_ppc(ppc).with_failure_rates(1e-3))
    with pytest.warns(uq.FailedEvaluationWarning, match="1 of 2"):
        found = model(rating=[[5, 5], [100, 100]])
    assert all(np.isnan(value[0]).all() and np.isfinite(value[1]).all() for value in found.values())


def test_a_used_model_stays_a_value(rts24):
    model = uq.LODFRiskModel(rts24)
    risk = model()["risk"]
    assert pickle.loads(pickle.dumps(model)) == model == uq.LODFRiskModel(rts24)
    assert uq.LODFRiskModel.model_validate_json(model.model_dump_json()) == model
    assert model.model_copy(update={"grid": uq.read_grid("rts24")})()["risk"] < risk
    assert model(load=np.zeros((0, 17)))["contingency_risk"].shape == (0, 38)


def unrated(grid):
    return grid.replace(branch=grid.branch * ~np.isin(np.arange(13), (5, 6, 7)))


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda g: uq.LODFRiskModel(g)(lod=[1]), "no input 'lod'. Did you mean 'load'"),
        (lambda g: uq.LODFRiskModel(g)(load=[1, 2]), "has length 2, but the model needs 1"),
        (lambda g: uq.LODFRiskModel(g)(load=[[1], [np.nan]]), r"load\[2\] is nan at sample 1"),
        (lambda g: uq.LODFRiskModel(g)(failure_rate=[0, -1]), r"failure_rate\[1-2#2\] is -1"),
        (lambda g: uq.LODFRiskModel(g)(rating=[0, 9]), r"rating\[1-2\] is 0.*use inf"),
        (lambda g: uq.LODFRiskModel(g)(rating=[np.inf] * 2), "No branch has a rating"),
        (lambda g: uq.LODFRiskModel(g)(generation=[1]), "generation_buses"),
        (lambda g: uq.LODFRiskModel(g, generation_buses=[9]), "no live bus 9"),
        (lambda g: uq.LODFRiskModel(g, lengths=[1, 1])(), "per km and hour"),
        (lambda g: uq.LODFRiskModel(g, horizont=2), "Did you mean 'horizon'"),
        (lambda g: uq.LODFRiskModel(g, emergency_rating="B"), "rateB"),
        (lambda g: uq.LODFRiskModel(g.replace(gencost=None)), "no generator costs.*gencost"),
        (lambda g: uq.LODFRiskModel(g.replace(failure_rates=None))(), "with_failure_rates"),
        (lambda g: uq.LODFRiskModel(unrated(g))(), "has a rating.*risk would be 0"),
        (lambda g: uq.LODFRiskModel(unrated(g), emergency_rating="rateC"), "emergency rating"),
        (lambda g: uq.LODFRiskModel("rts24"), "read_grid"),
    ],
)
def test_bad_input_gets_a_remedy(twin, make, message):
    with pytest.raises(uq.UQGridError, match=message):
        make(twin)


def test_what_a_grid_lacks_may_come_as_inputs(twin):
    model = uq.LODFRiskModel(unrated(twin).replace(failure_rates=None))
    assert_allclose(model(rating=[100, 100], failure_rate=[1e-3] * 2)["risk"], 6 * LONE)


def test_a_missing_emergency_rating_is_not_silent(twin):
    with pytest.warns(uq.UQGridWarning, match="1-2#2 has a rating but no emergency rating"):
        uq.LODFRiskModel(twin, emergency_rating=[100, 0])


@pytest.mark.parametrize("kind", [uq.LODFRiskModel, uq.ACRiskModel])
def test_outages_that_coincide_draw_a_warning(twin, kind):
    with pytest.warns(uq.UQGridWarning, match="In 2 of 2 .* coincide"):
        kind(twin, horizon=8760)(load=[[120], [110]])
    with pytest.warns(uq.UQGridWarning, match="In 1 of 3 .* coincide"):
        kind(twin, wind_sensitivity=100)(wind_speed=[0, 12, 30])
    with pytest.warns(uq.UQGridWarning, match="In 1 of 3 .* coincide"):
        kind(twin)(failure_rate=[[0.24, 0.24], [0.26, 0.26], [5, 0]])


def test_infeed_at_a_fused_bus_goes_to_the_whole(rts24):
    grid = rts24.replace(fused_buses=[(25, "Annex", 3)])
    part, whole = (uq.LODFRiskModel(grid, generation_buses=[bus]) for bus in (25, 3))
    assert part == whole
