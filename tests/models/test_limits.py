import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

import uqgrid as uq
from tests.grids import MATPOWER, pglib, random_grid, small_grid
from tests.oracles import flows_without, parts, pypower_flows
from uqgrid._core.frozen import fields_of
from uqgrid.models.limits import _screening as screening

ALL = ("thermal", "angle", "generation")


def loads(grid, share, **more):
    return {
        "load": uq.RandomVariable("normal", mean=grid.loads, std=share * abs(grid.loads), **more)
    }


def excess(value, lower, upper):
    scale = np.max(np.where(np.isfinite([lower, upper]), np.abs([lower, upper]), 0), axis=0)
    return (np.maximum(value - upper, lower - value) / np.where(scale, scale, 1)).max(
        initial=-np.inf
    )


def brute_force(model, load, infeed):
    """The violation, from a PYPOWER power flow per outage."""
    grid = model.grid
    ppc = grid.to_ppc()
    bus, gen, branch = ppc["bus"], ppc["gen"], ppc["branch"]
    on = gen[:, 7] > 0

    def leave_to_the_first_unit():
        gen[0, 1] += bus[:, [2, 4]].sum() - on @ gen[:, 1]

    leave_to_the_first_unit()
    bus[bus[:, 2] != 0, 2] = load
    bus[bus[:, 0] == model.generation_buses[0], 2] -= infeed
    if model.balance == "distributed":
        gen[:, 1] += (bus[:, 2].sum() - grid.loads.sum()) * on * gen[:, 8] / (on @ gen[:, 8])
    leave_to_the_first_unit()
    output, now = gen[:, 1], uq.Grid.from_ppc(ppc)

    def worst(flows, live, output, running):
        tap = np.where(branch[:, 8], branch[:, 8], 1)
        angles = flows * branch[:, 3] * tap / 100 + np.radians(branch[:, 9])
        limits = np.where(
            np.abs(branch[:, 11:13]) < 360, np.radians(branch[:, 11:13]), [-np.inf, np.inf]
        )
        found = {
            "thermal": excess(flows[live], -grid.ratings[live], grid.ratings[live]),
            "angle": excess(angles[live], *limits[live].T),
            "generation": excess(output[running], gen[running, 9], gen[running, 8]),
        }
        return max(found[kind] for kind in model.limits)

    found = [worst(pypower_flows(ppc), grid.in_service, output, on)]
    for outage in np.flatnonzero(grid.in_service) if model.contingencies else ():

        def capacity(group):
            return gen[:, 8] * on * np.isin(gen[:, 0], list(group))

        kept = max(
            parts(grid, outage),
            key=lambda g: (capacity(g).sum() > 0, len(g), capacity(g).sum(), -min(g)),
        )
        share = capacity(kept) / capacity(kept).sum()
        lack = bus[np.isin(bus[:, 0], list(kept))][:, [2, 4]].sum() - output[share > 0].sum()
        live = grid.in_service & np.isin(branch[:, 0], list(kept))
        live[outage] = False
        flows = flows_without(now, output, outage)[0]
        found.append(worst(flows, live, output + lack * share, share > 0))
    return max(found)


def random_model(seed, **settings):
    grid = random_grid(seed, tightness=2)
    live = grid.branch[grid.in_service]
    assume(live[:, 5].any() and (live[:, 12] < 360).any() and len(parts(grid)) == 1)
    return uq.DCLimitsModel(grid, dispatch="case", generation_buses=[grid.buses[1]], **settings)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.integers(0, 10_000),
    st.sampled_from([ALL, *((kind,) for kind in ALL)]),
    st.sampled_from(["distributed", "slack"]),
    st.booleans(),
)
def test_violation_and_faces_match_a_power_flow_per_outage(seed, limits, balance, contingencies):
    model = random_model(seed, limits=limits, balance=balance, contingencies=contingencies)
    rng = np.random.default_rng(seed)
    load = model.grid.loads * rng.uniform(0.5, 1.5, (30, len(model.grid.loads)))
    infeed = rng.uniform(0, 30, (30, 1))
    found = model(load=load, generation=infeed)["violation"]
    assert found[0] == pytest.approx(brute_force(model, load[0], infeed[0, 0]), abs=1e-6)
    faces = model.faces()
    linear = load @ faces.A["load"].T + infeed @ faces.A["generation"].T - faces.b
    np.testing.assert_allclose(found, linear.max(axis=1), atol=1e-9)


def secure(grid, margin):
    """The grid with ratings a margin above each branch's worst post-outage flow."""
    flows = uq.grid.outage_flows(grid, uq.grid.dc_power_flow(grid).flows)
    return grid.with_ratings(margin * np.abs(flows).max(axis=1) + 20)


def test_a_large_grid_gives_the_worst_of_all_outages():
    grid = secure(pglib("1354_pegase"), 1.1)
    model = uq.DCLimitsModel(grid, dispatch="case", balance="slack", contingencies=True)
    factors = np.random.default_rng(0).uniform(0.7, 1.3, (3, len(grid.loads)))
    now = grid.scaled(load=factors[2])
    flows = uq.grid.outage_flows(now, uq.grid.dc_power_flow(now).flows)
    expected = (np.abs(flows) / grid.ratings[:, None]).max() - 1
    assert model(load=grid.loads * factors)["violation"][2] == pytest.approx(expected, abs=1e-6)


def test_the_reference_probabilities():
    case57, rts24 = uq.read_grid(MATPOWER / "case57.m"), uq.read_grid("rts24")
    angles = uq.DCLimitsModel(case57, ["angle"], np.pi / 8, dispatch="case", balance="slack")
    found = uq.MirrorDescentIS(1000).run(angles, loads(case57, 0.25))
    assert found.probability == pytest.approx(5.90e-7, rel=2e-3, abs=0)
    found = uq.MirrorDescentIS(1000).run(uq.DCLimitsModel(rts24), loads(rts24, 0.1))
    assert found.probability == pytest.approx(1.90e-14, rel=3e-3, abs=0)
    assert next(iter(found.causes)) == "flow 14-16"


@pytest.mark.parametrize("correlation", [None, 0.4])
@pytest.mark.parametrize(
    "limits", [("thermal",), pytest.param(("thermal", "angle"), marks=pytest.mark.slow)]
)
def test_screening_loses_no_more_than_it_says(correlation, limits, monkeypatch):
    grid = secure(uq.read_grid("ieee118"), 1.15)
    angle = {"angle_limit": 2.0} if "angle" in limits else {}
    model = uq.DCLimitsModel(grid, limits, dispatch="case", contingencies=True, **angle)
    inputs = loads(grid, 0.1, correlation=correlation)
    faces = model.faces()
    whole = uq.MirrorDescentIS(4000).run(
        uq.PolytopeModel(faces.A["load"], faces.b), {"x": inputs["load"]}
    )
    found = uq.MirrorDescentIS(4000).run(model, inputs)
    assert len(found.face_names) < len(whole.face_names)
    assert found.single_face_bound == pytest.approx(whole.single_face_bound, rel=1e-6)
    assert abs(found.value - whole.value) <= 4 * np.hypot(found.std_error, whole.std_error)
    assert found.dropped_bound < 2e-5 * found.value

    monkeypatch.setattr(screening, "_MOST_FACES", (1, 1))
    with pytest.warns(uq.UQGridWarning, match="too many limits"):
        few = uq.MirrorDescentIS(1000).run(model, inputs)
    assert few.value < whole.lower and whole.value < few.upper


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-2, 4), st.floats(-2, 4), st.floats(-0.9, 0.9999))
def test_the_bound_on_what_a_face_adds_holds(a, b, rho):
    law = multivariate_normal(cov=[[1, -rho], [-rho, 1]], seed=0)
    bound = screening._added(*np.array([[a], [b], [rho], [1 - rho**2]]))[0]
    assert law.cdf([-a, b]) - 1e-5 <= bound <= norm.sf(a) * (1 + 1e-12)


@pytest.mark.parametrize("balance", ["distributed", "slack"])
def test_importance_sampling_matches_monte_carlo_with_correlated_infeed(balance):
    grid = uq.read_grid("rts24")
    model = uq.DCLimitsModel(
        grid,
        balance=balance,
        contingencies=True,
        generation_buses=[3, 17],
        generation_forecast=[50, 20],
    )
    wind = uq.RandomVariable("normal", mean=[50, 20], std=[25, 30], correlation=0.7)
    inputs = {**loads(grid, 0.08, correlation=0.3), "generation": wind}
    plain = uq.MonteCarlo(40_000).run(model, inputs).exceedance(0)
    found = uq.MirrorDescentIS(4000).run(model, inputs)
    assert 0.01 < plain < 0.9
    assert abs(found.value - plain) < 4 * np.hypot(plain.std_error, found.std_error)


def radial(**settings):
    """A cheap unit at bus 2 fills its 50 MW line; the reference bus serves the rest."""
    gens, lines = [(1, 0, 200, 30), (2, 0, 100, 10)], [(1, 2, 0.1, 50), (1, 3, 0.1, 130)]
    return uq.DCLimitsModel(small_grid({1: 0, 2: 0, 3: 100}, gens, lines), **settings)


def test_a_binding_limit_fails_only_if_the_balancing_moves_it():
    inputs = {"load": uq.RandomVariable("normal", mean=[100], std=10)}
    still = uq.MirrorDescentIS(100).run(radial(balance="slack"), inputs)
    assert still.probability == pytest.approx(norm.sf(3))
    moving = uq.MirrorDescentIS(100).run(radial(), inputs)
    assert moving.probability == pytest.approx(0.5, abs=0.003)
    assert "already reaches or violates: flow 1-2" in moving.notes[0]


def test_generator_limits_are_named_by_bus():
    model = radial(limits="generation", balance="slack")
    found = uq.ALOE(100).run(model, {"load": uq.RandomVariable("normal", mean=[100], std=10)})
    assert found.probability == pytest.approx(norm.sf(5), rel=1e-6)
    assert found.causes == {"Pmin of generator 1 (at bus 1)": 1.0}


def test_the_dispatch_counts_on_the_forecast():
    model = radial(generation_buses=[3], generation_forecast=80)
    assert model()["violation"] == pytest.approx(20 / 50 - 1)
    assert radial(generation_buses=[3])(generation=80)["violation"] == pytest.approx(
        (50 - 80 / 3) / 50 - 1
    )


def test_emergency_ratings_apply_after_an_outage_only():
    grid = small_grid({1: 0, 2: 90}, [(1, 0, 300, 10)], [(1, 2, 0.1, 60)] * 2)
    model = uq.DCLimitsModel(grid, contingencies=True, emergency_rating=[100, 100])
    assert model()["violation"] == pytest.approx(-0.1)
    assert model.replace(emergency_rating=[200, 200])()["violation"] == pytest.approx(-0.25)
    found = uq.ALOE(100).run(model, {"load": uq.RandomVariable("normal", mean=[90], std=2)})
    assert found.probability == pytest.approx(norm.sf(5), rel=1e-6)
    assert set(found.causes) <= {"flow 1-2 after losing 1-2#2", "flow 1-2#2 after losing 1-2"}


def test_each_island_balances_itself():
    gens, lines = [(1, 0, 300, 10), (3, 0, 300, 10)], [(1, 2, 0.1, 100), (3, 4, 0.1, 50)]
    model = uq.DCLimitsModel(small_grid({1: 0, 2: 60, 3: 0, 4: 20}, gens, lines))
    assert model(load=[[90, 20], [60, 55]])["violation"] == pytest.approx([-0.1, 0.1])


def test_it_survives_pickling_and_rebuilding():
    model = radial(limits=["generation", "thermal"], generation_buses=[3], generation_forecast=[5])
    before = model()["violation"]
    assert pickle.loads(pickle.dumps(model))()["violation"] == before
    assert type(model)(**fields_of(model)) == model


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"limits": ["termal"]}, "Did you mean 'thermal'"),
        ({"limits": []}, "there are none"),
        ({"limits": ["angle"]}, "no angle limits"),
        ({"limits": ["angle"], "angle_limit": 30}, "radians"),
        ({"angle_limit": 0.5}, "no effect"),
        ({"emergency_rating": "rateB"}, "no effect"),
        ({"contingencies": True, "emergency_rating": [0, 0]}, "no branch"),
        ({"generation_buses": [9]}, "no live bus 9"),
        ({"generation_buses": [3, 3]}, "twice"),
        ({"generation_forecast": 5}, "generation_buses"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(uq.UQGridError, match=message):
        radial(**settings)


def test_grids_that_would_look_safe_are_refused():
    grid = radial().grid
    with pytest.raises(uq.GridError, match="no branch"):
        uq.DCLimitsModel(grid.with_ratings(np.inf))
    with pytest.raises(uq.GridError, match="no dispatch"):
        uq.DCLimitsModel(grid.scaled(load=2))()
    with pytest.raises(uq.InputError, match="needs its buses"):
        radial()(generation=3)
