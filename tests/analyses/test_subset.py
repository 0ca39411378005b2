import numpy as np
import pytest
from scipy.stats import binom, lognorm, norm

import uqgrid as uq
from tests.polytopes import changing_lead, limit_states, standard

X = {"x": uq.RandomVariable("normal", mean=0, std=1)}


def close(found, truth):
    return abs(np.log(found.value / truth)) < 3.5 * found.relative_error


@pytest.mark.parametrize("name", limit_states())
def test_closed_forms(name):
    model, inputs, truth = limit_states()[name]
    rows = []
    counted = uq.FunctionModel(lambda x: rows.append(len(x)) or model(x=x)["y"])
    found = uq.SubsetSimulation(20_000).run(counted, inputs)
    assert close(found, truth) and found.relative_error < 0.2
    assert found.evaluations == sum(rows)
    # Each of 2,000 chains takes nine steps a level, and up to two turns.
    assert 9 < (found.evaluations - 20_000) / (len(found.levels) - 1) / 2000 <= 11


def test_threshold_output_and_correlation():
    model = uq.FunctionModel(lambda x: {"sum": x.sum(axis=1), "product": x.prod(axis=1)})
    x = uq.RandomVariable("lognorm", s=[0.5, 0.5], correlation=0.6)
    found = uq.SubsetSimulation(threshold=100, output="product").run(model, {"x": x})
    assert close(found, lognorm.sf(100, 0.5 * np.sqrt(3.2)))
    assert "P(product > 100)" in found.summary() and found.levels[-1, 0] == 100
    assert found.plot().get_xlabel() == "product"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The estimate is uncertain")
def test_the_default_levels_reach_1e_100():
    found = uq.SubsetSimulation(threshold=norm.isf(1e-100)).run(uq.FunctionModel(lambda x: x), X)
    assert found.value > 0 and close(found, 1e-100)


def test_a_common_failure_is_plain_monte_carlo():
    found = uq.SubsetSimulation(4000).run(uq.FunctionModel(lambda x: x + 2), X)
    assert found.evaluations == 4000 and close(found, norm.cdf(2))
    assert found.std_error == pytest.approx(np.sqrt(found.value * (1 - found.value) / 4000))


@pytest.mark.parametrize("shape", [np.floor, lambda x: np.maximum(x, 2)])
@pytest.mark.filterwarnings("ignore:The output rises in steps")
def test_steps_and_plateaus(shape):
    found = uq.SubsetSimulation(threshold=4).run(uq.FunctionModel(lambda x: shape(x)), X)
    assert close(found, norm.sf(5 if shape is np.floor else 4))


@pytest.mark.parametrize("function", [lambda x: 1.0 * (x > 5), lambda x: x - 5])
def test_giving_up_is_not_called_safe(function):
    with pytest.warns(uq.UQGridWarning, match="No sample passed"):
        found = uq.SubsetSimulation(1000, max_levels=2).run(uq.FunctionModel(function), X)
    assert found.value == 0 and norm.sf(5) < found.upper < 0.01
    found.plot()


def test_failed_evaluations_count_as_failures():
    model = uq.FunctionModel(lambda x: np.where(x > 3.5, np.nan, x - 4))
    with pytest.warns(uq.FailedEvaluationWarning):
        found = uq.SubsetSimulation().run(model, X)
    assert found.failed and close(found, norm.sf(3.5)) and found.lower == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The estimate is uncertain")
def test_intervals_cover_far_out_in_two_dimensions():
    model = uq.FunctionModel(lambda x: x[:, 0] - 9)
    inputs = {"x": uq.RandomVariable("normal", mean=[0, 0], std=1)}
    runs = [uq.SubsetSimulation(2000).run(model, inputs, seed=seed) for seed in range(150)]
    assert np.mean([norm.sf(9) in found.interval for found in runs]) > 0.88


def test_a_limit_that_hardly_moves_does_not_hide_the_one_that_fails():
    model = uq.PolytopeModel(np.diag([0.001, 0.1, 0, 0, 0, 0]), [0.01, 0.6, 1, 1, 1, 1])
    found = uq.SubsetSimulation().run(model, standard(model))
    assert close(found, norm.sf(6)) and found.causes == {"face 1": 1}
    assert "standard deviations" in found.plot().get_xlabel()
    found = uq.SubsetSimulation(threshold=-0.005).run(model, standard(model))
    assert close(found, norm.sf(5)) and next(iter(found.causes)) == "face 0"


def test_a_grid_agrees_with_importance_sampling():
    grid = uq.read_grid("rts24")
    model = uq.DCLimitsModel(grid, contingencies=True, emergency_rating="rateC")
    inputs = {"load": uq.RandomVariable("normal", mean=grid.loads, std=0.1 * grid.loads)}
    found, exact = uq.SubsetSimulation().run(model, inputs), uq.ALOE().run(model, inputs)
    assert close(found, exact.value)
    lone = "flow 6-10 after losing 2-6"
    assert set(found.causes) <= set(exact.causes)
    assert found.causes[lone] == pytest.approx(exact.causes[lone], abs=0.15)
    # The two lines into bus 8 are one limit under two names.
    twins = "flow 8-9 after losing 8-10", "flow 8-10 after losing 8-9"
    assert found.causes[twins[0]] == found.causes[twins[1]] > 0.05


def test_faces_that_differ_by_rounding_share_the_blame():
    model = uq.PolytopeModel([[0.1 + 0.2, 0], [0, 1], [0.3, 0]], [0.9, 20, 0.9])
    found = uq.SubsetSimulation().run(model, standard(model))
    assert found.causes == {"face 0": 0.5, "face 2": 0.5}


def test_tolerance():
    model = uq.FunctionModel(lambda x: x - 4)
    found = uq.SubsetSimulation(tolerance=0.02).run(model, X)
    assert 0.012 < found.relative_error <= 0.02 and close(found, norm.sf(4))
    with pytest.warns(uq.UQGridWarning, match="above the tolerance"):
        uq.SubsetSimulation(3000, tolerance=0.02).run(model, X)


def test_imprecise_inputs_are_refused():
    x = uq.PBox("normal", mean=uq.Interval(0, 1), std=1)
    with pytest.raises(uq.InputError, match="FailureBounds"):
        uq.SubsetSimulation().run(uq.FunctionModel(lambda x: x), {"x": x})


@pytest.mark.slow
@pytest.mark.parametrize("name", limit_states())
def test_the_error_allows_for_the_chains(name):
    model, inputs, truth = limit_states()[name]
    found = [uq.SubsetSimulation(3000).run(model, inputs, seed=seed) for seed in range(150)]
    scatter = np.std([np.log(each.value) for each in found])
    assert np.mean([each.relative_error for each in found]) == pytest.approx(scatter, rel=0.25)
    assert np.mean([truth in each.interval for each in found]) > 0.85


@pytest.mark.parametrize("inputs", [X, {**X, "gain": 2}])
def test_a_users_faces_are_used_only_where_they_describe_the_output(inputs):
    class Scaled(uq.Model):
        def evaluate(self, x):
            return {"y": x.get("gain", 1) * x["x"] - 6}

        def faces(self):
            return uq.Faces({"x": [1]}, [6], names=["ceiling"])

    found, plain = uq.SubsetSimulation().run(Scaled(), inputs), "gain" not in inputs
    assert close(found, norm.sf(6 if plain else 3))
    assert found.guided == plain and found.causes == ({"ceiling": 1} if plain else {})


def test_a_count_is_climbed_step_by_step_with_a_warning():
    outages = {"x": uq.RandomVariable("bernoulli", p=np.full(30, 0.02))}
    with pytest.warns(uq.UQGridWarning, match="rises in steps"):
        found = uq.SubsetSimulation(5000, 7).run(uq.FunctionModel(lambda x: x.sum(1)), outages)
    assert close(found, binom.sf(7, 30, 0.02))
    # Each step is about a tenth as likely as the last, so skipping one would leave few seeds.
    assert found.levels[:, 0].tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_a_change_in_the_way_of_failing_is_warned_of():
    model, inputs, truth = changing_lead()
    with pytest.warns(uq.UQGridWarning, match="fail in one way at moderate outputs"):
        assert truth in uq.SubsetSimulation(2000).run(model, inputs).interval


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
def test_intervals_cover_where_the_lead_changes():
    model, inputs, truth = changing_lead()
    found = [uq.SubsetSimulation(2000).run(model, inputs, seed=seed) for seed in range(100)]
    assert np.mean([truth in each.interval for each in found]) >= 0.92
