import pickle

import numpy as np
import pytest

import uqgrid as uq
from tests.ac_oracles import after_outage, pypower_opf
from tests.grid.test_ac_flow import case, changed
from tests.grids import pglib, random_grid, reference, small_grid
from uqgrid.grid import ac_opf
from uqgrid.grid.ac import ACDispatcher
from uqgrid.grid.ac import _program as program
from uqgrid.grid.ac._network import ACNetwork
from uqgrid.grid.ac._newton import Newton
from uqgrid.grid.dc import DCNetwork

pytestmark = pytest.mark.filterwarnings("ignore:.*passed their reactive limits")
CHANCE = (1 - np.exp(-1e-3)) * np.exp(-1e-3)


@pytest.fixture(scope="module")
def model(rts24):
    return uq.ACRiskModel(rts24)


def two_lines(load, rating=400):
    """One of these lines can carry 0.5 * 1.1**2 / 0.2, about 300 MW, at most."""
    grid = small_grid({1: 0, 2: load}, [(1, 0, 999, 10)], [(1, 2, 0.2, rating)] * 2)
    return changed(grid, "bus", 0, [11, 12], 1.1)


def test_risk_and_cost_equal_the_reference(model):
    cases = {
        key: [case[key] for case in reference("rts24_risk")["cases"]]
        for key in ("load", "wind_speed", "ac_risk", "ac_cost")
    }
    found = model(load=cases["load"], wind_speed=cases["wind_speed"])
    np.testing.assert_allclose(found["risk"], cases["ac_risk"], rtol=1e-3)
    np.testing.assert_allclose(found["cost"], cases["ac_cost"], rtol=1e-6)
    np.testing.assert_allclose(found["contingency_risk"].sum(axis=1), found["risk"])


def assert_as_brute_force(grid, flow):
    state, rates = ac_opf(grid, flow=flow), grid.failure_rates * grid.in_service
    risk, low, high = np.zeros((3, len(rates)))
    for outage in np.flatnonzero(rates):
        chance = (1 - np.exp(-rates[outage])) * np.exp(-np.delete(rates, outage).sum())
        if (after := after_outage(grid, state, [outage], flow=flow)) is None:
            risk[outage], low[outage] = np.nan, chance * len(grid.bus)
            continue
        carried, volts = after
        risk[outage] = chance * np.maximum(10 * carried / grid.ratings - 2, 0).sum()
        low[outage] = chance * np.nansum(20 * np.maximum(1.08 - volts, 0))
        high[outage] = chance * np.nansum(20 * np.maximum(volts - 1.09, 0))
    found = uq.ACRiskModel(grid, flow, severity_threshold=0.2, voltage_limits=(1.08, 1.09))()
    solved = ~np.isnan(risk)
    assert found["diverged"] == (~solved).sum()
    np.testing.assert_allclose(found["contingency_risk"][0, solved], risk[solved], 1e-3, 1e-8)
    assert found["low_voltage_risk"] == pytest.approx(low.sum(), rel=2e-3, abs=1e-6)
    assert found["high_voltage_risk"] == pytest.approx(high.sum(), rel=2e-3, abs=1e-6)
    assert found["voltage_risk"] == pytest.approx(low.sum() + high.sum(), rel=2e-3)
    assert found["islanding_risk"] == pytest.approx(uq.LODFRiskModel(grid)()["islanding_risk"])


@pytest.mark.parametrize("flow", ["active", "apparent"])
def test_each_outage_equals_a_fresh_flow_also_when_the_reference_bus_is_cut_off(flow):
    # Each generator of this grid, the reference included, hangs on a bridge.
    assert_as_brute_force(case("case9").with_failure_rates(1e-3), flow)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(s, marks=pytest.mark.slow) for s in range(2, 12))]
)
@pytest.mark.filterwarnings("ignore:.*outage diverged")
def test_each_outage_equals_a_fresh_flow_on_awkward_grids(seed):
    grid = changed(random_grid(seed, tightness=3), "branch", slice(None), [2, 4], (0.01, 0.02))
    assert_as_brute_force(grid, "active")


def test_it_takes_the_place_of_the_dc_model_in_a_study(model):
    study = uq.bundled_study("rts24").replace(analyses={"few": uq.MonteCarlo(12)})
    dc, ac = study.run()["few"], study.replace(model=model).run()["few"]
    assert dc.outputs.keys() - ac.outputs.keys() <= {"smooth_overload_probability"}
    assert model.input_specs().keys() == study.model.input_specs().keys()
    assert ac.mean() == pytest.approx(dc.mean(), rel=0.1)


def test_a_sample_does_not_depend_on_its_batch_or_on_a_pickle(model, rts24):
    loads = rts24.loads * np.random.default_rng(0).uniform(0.8, 1.1, (6, 17))
    whole = model(load=loads)
    alone = pickle.loads(pickle.dumps(model))(load=loads[:2:-1])
    for name, values in alone.items():
        np.testing.assert_allclose(values, whole[name][:2:-1], rtol=1e-7, atol=1e-12)


def test_a_limit_that_is_slack_at_the_grids_own_loads_still_binds(model, rts24):
    rating = rts24.ratings.copy()
    rating[0] = 2
    expected = ac_opf(rts24.with_ratings(rating), flow="active")
    assert abs(expected.flows[0]) == pytest.approx(2, abs=1e-3)
    assert model(rating=rating)["cost"] == pytest.approx(expected.cost, rel=1e-7)


def test_reactive_load_follows_active_load_and_infeed_has_none(rts24):
    model = uq.ACRiskModel(rts24, generation_buses=[11])
    expected = ac_opf(changed(rts24.scaled(load=0.9), "bus", 10, 2, -50), flow="active")
    found = model(load=0.9 * rts24.loads, generation=50)
    assert found["cost"] == pytest.approx(expected.cost, rel=1e-7)


def test_low_voltage_risk_in_closed_form():
    volts = np.sqrt(1.21 / 2 + np.sqrt(1.21**2 / 4 - (0.2 * 2.9) ** 2))
    found = uq.ACRiskModel(two_lines(290))()
    assert found["low_voltage_risk"] == pytest.approx(2 * CHANCE * 20 * (0.9 - volts), rel=1e-5)
    assert found["high_voltage_risk"] == found["diverged"] == 0


def test_a_diverged_outage_is_scored_by_its_dc_estimate_and_as_a_collapse():
    with pytest.warns(uq.UQGridWarning, match="diverged"):
        found = uq.ACRiskModel(two_lines(1, rating=250))(load=[[400], [250]])
    assert found["diverged"].tolist() == [2, 0]
    assert found["risk"] == pytest.approx(2 * CHANCE * np.array([7, 1]), rel=1e-5)
    assert found["voltage_risk"] == pytest.approx([2 * CHANCE * 2, 0])


def test_reactive_limits_let_a_voltage_fall_after_an_outage():
    gens = [(1, 0, 999, 10), (2, 0, 0, 10)]
    grid = small_grid({1: 0, 2: 250}, gens, [(1, 2, 0.2, 400)] * 2)
    grid = changed(changed(grid, "bus", slice(None), [11, 12], 1), "gen", 1, 3, 40)
    assert uq.ACRiskModel(grid)()["voltage_risk"] == 0
    half = 0.5 + 0.2 * 0.4
    volts = np.sqrt(half + np.sqrt(half**2 - 0.2**2 * (2.5**2 + 0.4**2)))
    found = uq.ACRiskModel(grid, reactive_limits=True)()
    assert found["voltage_risk"] == pytest.approx(2 * CHANCE * 20 * (1 - volts), rel=1e-5)


def test_the_slack_bus_keeps_to_its_reactive_limit_after_an_outage():
    gens = [(1, 0, 999, 10), (2, 0, 0, 10)]
    grid = small_grid({1: 0, 2: 250}, gens, [(1, 2, 0.2, 400)] * 2)
    grid = changed(changed(grid, "bus", slice(None), [11, 12], 1), "gen", 0, 3, 40)
    half = 0.5 + 0.2 * 0.4
    volts = np.sqrt(half + np.sqrt(half**2 - 0.2**2 * (2.5**2 + 0.4**2)))
    found = uq.ACRiskModel(grid, reactive_limits=True)()
    assert found["voltage_risk"] == pytest.approx(2 * CHANCE * 20 * (1 - volts), rel=1e-5)
    # With both at their limits, nothing is left to hold the voltage.
    with pytest.warns(uq.UQGridWarning, match="diverged"):
        found = uq.ACRiskModel(changed(grid, "gen", 1, 3, 40), reactive_limits=True)()
    assert found["diverged"] == 2


def test_an_infeasible_sample_sheds_load_and_has_not_failed():
    with pytest.warns(uq.UQGridWarning, match="load was shed"):
        found = uq.ACRiskModel(two_lines(100, rating=100))(load=[[230], [150]])
    assert found["load_shed"] == pytest.approx([30, 0], abs=1e-4)
    assert found["risk"] == pytest.approx(2 * CHANCE * np.array([11, 6]), rel=1e-5)


def test_a_solver_failure_is_a_failed_evaluation(monkeypatch):
    monkeypatch.setitem(program._OPTIONS, "max_iter", 1)
    with pytest.warns(uq.FailedEvaluationWarning):
        found = uq.ACRiskModel(two_lines(100))()
    assert all(np.isnan(values).all() for values in found.values())


def test_overridden_severities_are_honoured():
    class Counting(uq.ACRiskModel):
        def severity(self, loading):
            return np.ones_like(loading)

        def voltage_severity(self, excess):
            return np.full_like(excess, 3)

    found = Counting(two_lines(100))()
    assert found["risk"] == pytest.approx(2 * CHANCE)
    assert found["voltage_risk"] == pytest.approx(2 * CHANCE * 2 * 2 * 3)


def test_bad_settings_are_refused_when_the_model_is_made(rts24):
    with pytest.raises(uq.InputError, match="voltage_limits"):
        uq.ACRiskModel(rts24, voltage_limits=(1.05, 0.95))
    with pytest.raises(uq.GridError, match="branch 1-2 has zero"):
        uq.ACRiskModel(changed(rts24, "branch", 0, [2, 3], 0))


def test_samples_that_share_their_flows_are_solved_once_and_keep_their_own_rates(monkeypatch):
    solved, solve = [], ACDispatcher.solve
    monkeypatch.setattr(
        ACDispatcher, "solve", lambda *given: solved.extend(given[1]) or solve(*given)
    )
    model = uq.ACRiskModel(two_lines(100, rating=100))
    x = {"load": [[120], [130], [120], [120]], "wind_speed": [0, 0, 12, 0]}
    x["rating"] = [[100, 100]] * 3 + [[90, 90]]
    together = model(**x)["risk"]
    assert len(solved) == 3 and len(set(together)) == 4
    alone = [model(**{k: v[row : row + 1] for k, v in x.items()})["risk"][0] for row in range(4)]
    assert together == pytest.approx(alone, rel=1e-6)


@pytest.mark.parametrize("shift", [150, 330])
def test_a_vector_group_changes_no_dispatch_and_no_outage(shift):
    lines = [(1, 2, 0.1, 50), (1, 2, 0.2, 50), (2, 3, 0.1, 50), (3, 4, 0.1, 50)]
    grid = small_grid({1: 0, 2: 20, 3: 0, 4: 40}, [(1, 0, 99, 1), (4, 0, 70, 5)], lines)
    grid = changed(grid, "branch", slice(None), 2, 0.03)
    shifted = changed(grid, "branch", [0, 1], 9, shift)
    assert ac_opf(shifted).cost == pytest.approx(pypower_opf(grid)["f"], rel=1e-5)
    found, expected = (uq.ACRiskModel(g, voltage_limits=(1.09, 1.1))() for g in (shifted, grid))
    assert expected["risk"] > 0 and expected["voltage_risk"] > 0
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("case, share", [("14_ieee", 0.7), ("14_ieee", 0.8), ("30_ieee", 0.9)])
def test_generators_leave_their_limits_once_the_slack_bus_lets_go(case, share):
    # The slack bus may not absorb Mvar, and the others reach their upper limits before it lets go.
    grid = pglib(case).scaled(load=share)
    circuit, hosts = ACNetwork(DCNetwork(grid)), grid.gen_bus_rows
    heirs = np.where(circuit.balances, 0, -1)
    newton = Newton(circuit.slack, circuit.regulated, circuit.energised, heirs)
    demand = (grid.bus[:, 2] + 1j * grid.bus[:, 3]) / 100
    wanted, limits = circuit.generators_at @ grid.gen[:, 1] / 100 - demand, circuit.reactive_range
    flat = np.ones(len(demand), complex)
    voltage, _ = newton.solve_within(circuit.admittance, flat, wanted, limits - demand.imag)
    mvar, rise = (circuit.injection(voltage) + demand).imag[hosts], abs(voltage[hosts]) - 1
    least, most = limits[:, hosts]
    assert (mvar > least - 1e-6).all() and (mvar < most + 1e-6).all() and rise[0] > 0.005
    assert mvar[rise > 1e-6] == pytest.approx(least[rise > 1e-6], abs=1e-6)
    assert mvar[rise < -1e-6] == pytest.approx(most[rise < -1e-6], abs=1e-6)
