"""FORM and line sampling."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chi2, norm

import uqgrid as uq
from tests.polytopes import limit_states

BOTH = [uq.FORM, uq.LineSampling]


def normals(size):
    return {"x": uq.RandomVariable("normal", mean=np.zeros(size), std=1)}


def run(analysis, function, size=2, seed=0):
    return analysis.run(uq.FunctionModel(function), normals(size), seed=seed)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.floats(-2, 9), st.sampled_from(BOTH))
def test_a_plane_is_exact(seed, distance, method):
    rng = np.random.default_rng(seed)
    a, mean, std = rng.normal(size=(3, 4))
    spread = np.sqrt(0.3 * (a @ abs(std)) ** 2 + 0.7 * ((a * std) ** 2).sum())
    x = uq.RandomVariable("normal", mean=mean, std=abs(std), correlation=0.3)
    analysis = method(threshold=a @ mean + distance * spread)
    found = analysis.run(uq.FunctionModel(lambda x: x @ a), {"x": x})
    assert found.value == pytest.approx(norm.sf(distance), rel=1e-4)
    assert found.reliability_index == pytest.approx(distance, abs=1e-5)
    shares = (a * std) ** 2 / ((a * std) ** 2).sum()
    assert [found.importance_factors[f"x[{k}]"] for k in range(4)] == pytest.approx(
        shares, abs=1e-6
    )


def test_the_design_point_of_lognormal_stress_and_strength():
    inputs = {
        "stress": uq.RandomVariable("lognorm", s=0.3, scale=10),
        "strength": uq.RandomVariable("lognorm", s=0.4, scale=10 * np.exp(2)),
    }
    found = uq.FORM().run(uq.FunctionModel(lambda stress, strength: stress - strength), inputs)
    assert found.value == pytest.approx(norm.sf(4), rel=0.01) and found.evaluations < 60
    assert found.second_order == pytest.approx(norm.sf(4), rel=0.02)
    meet = 10 * np.exp(0.3 * 4 * 0.6)
    assert found.design_point == pytest.approx({"strength": meet, "stress": meet}, rel=0.01)
    assert found.importance_factors == pytest.approx({"strength": 0.64, "stress": 0.36}, abs=0.01)
    assert "approximation" in found.notes[0] and "95 %" not in found.summary()


class Bowl(uq.Model):
    def evaluate(self, x):
        return {"y": x["x"][:, 0] - 4 - 0.01 * (x["x"][:, 1:] ** 2).sum(axis=1)}

    def gradient(self, x, output=None):
        return {"x": np.c_[np.ones(len(x["x"])), -0.02 * x["x"][:, 1:]]}


class Blind(Bowl):
    def evaluate(self, x):
        return super().evaluate(x)


def test_the_second_order_and_the_models_gradient():
    quick, slow = (uq.FORM().run(model, normals(9)) for model in (Bowl(), Blind()))
    truth = norm.sf(4 + 0.01 * chi2.ppf(np.linspace(0, 1, 2001)[1::2], 8)).mean()
    for found in quick, slow:
        assert found.curvatures == pytest.approx(np.full(8, 0.02), abs=1e-6)
        assert found.second_order == pytest.approx(truth, rel=0.005)
        assert found.value == pytest.approx(norm.sf(4), rel=1e-3)
    assert quick.evaluations < slow.evaluations / 2
    assert uq.FORM(second_order=False).run(Bowl(), normals(9)).second_order is None
    lines = uq.LineSampling().run(Bowl(), normals(9))
    assert abs(lines.value - truth) < 4 * lines.std_error < 0.1 * truth


def test_a_strong_curve_is_warned_of_and_lines_follow_it():
    model, inputs, truth = limit_states()["parabola"]
    with pytest.warns(uq.UQGridWarning, match="far from flat"):
        assert truth == pytest.approx(uq.FORM().run(model, inputs).second_order, rel=0.03)
    found = uq.LineSampling(400).run(model, inputs)
    assert abs(found.value - truth) < 4 * found.std_error and found.evaluations < 1000


@pytest.mark.parametrize("method", BOTH)
def test_several_regions_are_found_and_warned_of(method):
    model, inputs, truth = limit_states()["three regions"]
    with pytest.warns(uq.UQGridWarning, match="more than one failure region"):
        found = method().run(model, inputs)
    assert found.region_distances == pytest.approx([4.3, 4.5, 4.5], abs=0.01)
    assert found.value == pytest.approx(truth, rel=0.02)


@pytest.mark.parametrize("method", BOTH)
def test_a_narrow_second_region_among_many_inputs(method):
    def two_sums(x):
        return np.maximum(x[:, :60].sum(1) / 60**0.5 - 4, 2 * (x[:, 60:].sum(1) / 60**0.5 - 3.5))

    with pytest.warns(uq.UQGridWarning, match="more than one failure region"):
        assert run(method(), two_sums, 120).reliability_index == pytest.approx(3.5)


def test_a_model_may_refuse_the_far_points_of_the_check():
    def root(x):
        if (x < -4).any():
            raise ValueError("out of range")
        return x[:, 0] - 3

    found = run(uq.FORM(), root)
    assert found.value == pytest.approx(norm.sf(3)) and "not looked for" in found.notes[0]


def test_a_corner_where_two_conditions_meet():
    with pytest.warns(uq.UQGridWarning):
        found = run(uq.FORM(), lambda x: np.minimum(x[:, 0] - 3, 2 * x[:, 1] - 4))
    assert list(found.design_point.values()) == pytest.approx([3, 2], abs=0.02)
    assert found.lower <= norm.sf(3) * norm.sf(2) <= found.upper


@pytest.mark.parametrize("method", BOTH)
def test_a_flat_output_is_not_called_safe(method):
    with pytest.warns(uq.UQGridWarning, match="No design point"):
        found = run(method(), lambda x: 1.0 * (x[:, 0] > 9))
    assert list(found.interval) == [0, 1] and np.isnan(found.reliability_index)
    assert found.report_figures({}) == {} and "does not fail" in found.summary()


def test_lines_count_a_failed_evaluation_as_a_failure():
    with pytest.warns(uq.UQGridWarning) as seen:
        found = run(uq.LineSampling(400), lambda x: np.where(x.sum(1) > 4.5, np.nan, x[:, 0] - 3))
    assert uq.FailedEvaluationWarning in {each.category for each in seen}
    assert found.value > 1.1 * norm.sf(3)


def test_a_region_that_ends_is_warned_of():
    with pytest.warns(uq.UQGridWarning, match="more than once"):
        run(uq.LineSampling(), lambda x: 0.04 - (x[:, 0] - 3) ** 2)


def test_form_doubts_a_discrete_input():
    inputs = {**normals(1), "n": uq.RandomVariable("poisson", mu=0.01)}
    with pytest.warns(uq.UQGridWarning) as seen:
        uq.FORM().run(uq.FunctionModel(lambda x, n: x[:, 0] + 3 * n - 4), inputs)
    assert any("discrete" in str(each.message) for each in seen)


def test_a_rounded_output_needs_a_longer_step():
    found = run(uq.LineSampling(step=0.2), lambda x: np.round(x.sum(axis=1) / 2**0.5 - 3, 2))
    assert found.value == pytest.approx(norm.sf(3.005), rel=0.03)


@pytest.mark.parametrize("method", BOTH)
def test_a_grid_starts_from_its_nearest_limit(method, tmp_path):
    grid = uq.read_grid("rts24")
    inputs = {"load": uq.RandomVariable("normal", mean=grid.loads, std=0.1 * grid.loads)}
    study = uq.Study(inputs, uq.DCLimitsModel(grid), {"rare": method()})
    found = study.run()["rare"]
    assert found.value == pytest.approx(1.90e-14, rel=5e-3, abs=0)
    assert next(iter(found.element_shares)) == "14-16"
    assert json.loads(json.dumps(found.to_dict()))["design_point"] == found.design_point
    assert all(draw(None).get_xlabel() for draw in found.report_figures({}).values())
    study.save(tmp_path / "rare.uq")
    assert uq.Study.load(tmp_path / "rare.uq").results["rare"] == found


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
@pytest.mark.parametrize("name", limit_states())
def test_lines_cover_or_warn(name):
    model, inputs, truth = limit_states()[name]
    found = [uq.LineSampling().run(model, inputs, seed=seed) for seed in range(60)]
    assert np.mean([truth in each.interval or bool(each.warnings) for each in found]) >= 0.9


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize(
    "model", [uq.PolytopeModel(np.eye(12), [4] * 12), uq.FunctionModel(lambda x: x.max(1) - 4)]
)
def test_a_dozen_regions_all_count(method, model):
    with pytest.warns(uq.UQGridWarning, match="12 were found"):
        found = method().run(model, normals(12))
    assert found.value == pytest.approx(12 * norm.sf(4), rel=0.01)


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize(
    "model", [uq.PolytopeModel([[1, 1, 1]], [3000]), uq.FunctionModel(lambda x: x.sum(1) - 3000)]
)
def test_an_output_that_explodes_past_the_edge(method, model):
    # A sum of three Cauchy variables is three times one of them.
    with pytest.warns(uq.UQGridWarning, match="3 were found"):
        found = method().run(model, {"x": uq.RandomVariable("cauchy", loc=np.zeros(3))})
    assert found.value == pytest.approx(np.arctan(1e-3) / np.pi, rel=0.02)
