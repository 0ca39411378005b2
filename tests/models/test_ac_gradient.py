"""The slopes of the AC models, against central differences along a random direction."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uqgrid as uq
from tests.grid.test_ac_flow import changed
from tests.grids import pglib
from tests.models.test_ac_contingencies import lossy
from tests.models.test_ac_risk import two_lines
from uqgrid.grid import Contingencies
from uqgrid.models import with_defaults

pytestmark = pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
GENERATORS = Contingencies(generators=True)


def assert_slopes(model, outputs, x, tolerance=2e-3):
    rng = np.random.default_rng(0)
    x = with_defaults(model, x)
    steps = {k: 1e-4 * np.nan_to_num(v, posinf=0) * rng.normal(size=v.shape) for k, v in x.items()}
    moved = {
        name: np.concatenate([x[name] + s * steps[name] * (k == name) for k in x for s in (1, -1)])
        for name in x
    }
    values = model(**{name: rows for name, rows in moved.items() if rows.size})
    for output in outputs:
        slopes = model.gradient(x, output)
        up, down = values[output].reshape(len(x), 2, -1).transpose(1, 0, 2)
        found = np.array([(slopes[k] * steps[k]).reshape(len(steps[k]), -1).sum(1) for k in x])
        assert found.any()
        np.testing.assert_allclose(
            found, (up - down) / 2, tolerance, tolerance * abs(found).max() / 10, err_msg=output
        )


@pytest.mark.parametrize("flow", ["active", pytest.param("apparent", marks=pytest.mark.slow)])
def test_slopes_at_the_optimum(rts24, flow):
    grid = rts24.scaled(rating=1.1) if flow == "apparent" else rts24
    model = uq.ACRiskModel(grid, flow, contingencies=GENERATORS, generation_buses=[11], margin=0.05)
    x = {"load": 1.02 * grid.loads, "generation": 30, "wind_speed": 10}
    assert_slopes(model, ["risk", "voltage_risk", "cost"], x)


@pytest.mark.parametrize("limited", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_slopes_at_a_schedule(rts24, limited):
    grid = changed(rts24, "gen", slice(11, 14), [3, 4], (500, -500))
    model = uq.ACRiskModel(
        grid, "apparent", contingencies=GENERATORS, dispatch="case", reactive_limits=limited
    )
    x = {"load": np.outer([0.8, 0.9], grid.loads), "capacity": 1.1 * grid.gen[:, 8]}
    assert_slopes(model, ["risk", "low_voltage_risk", "cost"], x)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from(["opf", "case"]))
def test_slopes_of_pairs_on_awkward_grids(seed, dispatch):
    listed = Contingencies(order=2, generators=True)
    model = uq.ACRiskModel(
        lossy(seed), contingencies=listed, dispatch=dispatch, severity_threshold=0.1
    )
    assert_slopes(model, ["risk"], {"capacity": 1.1 * model.grid.gen[:, 8]}, 0.02)


def test_slopes_where_load_is_shed_or_a_flow_diverges():
    grid = changed(two_lines(100, rating=100), "branch", slice(None), 2, 0.02)
    assert_slopes(uq.ACRiskModel(grid), ["risk", "load_shed"], {"load": [[230]]})
    assert_slopes(uq.ACRiskModel(two_lines(1, rating=250)), ["risk"], {"load": [[400]]})


def test_slopes_of_the_cascading_index_and_of_a_users_severity(rts24):
    class Squared(uq.CEIModel):
        def severity(self, loading):
            return np.maximum(loading - 0.8, 0) ** 2

    assert_slopes(Squared(rts24, "ac", dispatch="case"), ["total"], {})


def test_an_output_without_slopes_has_none_and_a_failed_sample_nan():
    model = uq.ACRiskModel(two_lines(100, rating=100), dispatch="case")
    assert model.gradient({}, "diverged") is None
    slopes = model.gradient({"load": [[900], [95]]})["load"]
    assert np.isnan(slopes[0]) and slopes[1] > 0


def test_a_schedule_is_balanced_whatever_is_left_below_newtons_tolerance():
    model = uq.ACRiskModel(lossy(1), dispatch="case")
    load = model.grid.loads * (1 + 1e-4 * np.random.default_rng(0).normal(size=(40, 8)))
    assert np.isfinite(model(load=load, capacity=1.1 * model.grid.gen[:, 8])["risk"]).all()


@pytest.mark.parametrize("case", ["14_ieee", "30_ieee"])
def test_slopes_where_the_slack_bus_hands_over(case):
    # With 14 buses it does so before any outage.
    grid = pglib(case).with_failure_rates(0.4, per="year")
    model = uq.ACRiskModel(grid, dispatch="case", reactive_limits=True)
    assert_slopes(model, ["risk", "voltage_risk"], {"load": 0.97 * grid.loads})
