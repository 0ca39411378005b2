import pickle
import sys

import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from hypothesis import strategies as st

import uqgrid as uq
from uqgrid.models.surrogate import Surrogate

NORMAL = uq.RandomVariable("normal", mean=0, std=1)
INPUTS = {
    "a": uq.PBox("normal", mean=uq.Interval(-1, 1), std=0.5),
    "b": uq.Interval([0, 1], [1, 3]),
    "c": 2.0,
}


def wave(a, b, c):
    return {"y": np.sin(a) + c * b[:, 0] * b[:, 1], "none": 0 * a, "vector": b}


def four_branch(a, b):
    bowl, along = 3 + 0.1 * (a - b) ** 2, (a + b) / 2**0.5
    return -np.minimum(bowl - abs(along), 7 / 2**0.5 - abs(a - b))


@pytest.fixture(scope="module")
def fitted():
    calls = []
    costly = uq.FunctionModel(lambda a, b, c: calls.append(len(a)) or wave(a, b, c))
    surrogate = Surrogate.fit(costly, INPUTS, 50, seed=1)
    assert sum(calls) == len(surrogate.points) == 50
    return surrogate


def test_it_covers_all_that_imprecise_inputs_can_be(fitted):
    assert fitted.lower == pytest.approx([-3.6, 0, 1]) == fitted.points.min(axis=0)
    assert fitted.upper == pytest.approx([3.6, 1, 3]) == fitted.points.max(axis=0)
    x = np.random.default_rng(0).uniform([-3, 0, 1], [3, 1, 3], (500, 3))
    found = fitted(a=x[:, 0], b=x[:, 1:])
    assert list(found) == ["y", "none"] and not found["none"].any()
    assert abs(found["y"] - wave(x[:, 0], x[:, 1:], 2)["y"]).max() < 0.01


def test_results_say_that_they_rest_on_it_and_open_without_the_model(fitted, tmp_path, monkeypatch):
    study = uq.Study(INPUTS, fitted, {"bounds": uq.Slicing(4, uq.GradientSearch(20))}, seed=1)
    result = study.run()["bounds"]
    assert "surrogate fitted to 50 evaluations" in result.notes[0]
    assert f"{fitted.error:.2g}" in result.notes[0]
    exact = study.replace(model=uq.FunctionModel(wave), analyses={"bounds": uq.Slicing(4)})
    np.testing.assert_allclose(result.upper, exact.run()["bounds"].upper, atol=0.01)
    study.save(tmp_path / "study.uq")
    monkeypatch.setitem(sys.modules, "sklearn", None)
    opened = uq.Study.load(tmp_path / "study.uq")
    assert opened.model == fitted == pickle.loads(pickle.dumps(fitted))
    assert opened.replace().run()["bounds"] == result
    with pytest.raises(uq.UQGridError, match="pip install scikit-learn"):
        Surrogate.fit(uq.FunctionModel(lambda a: 1 / 0), {"a": NORMAL}, 10)
    both = uq.compare(exact.model, fitted, INPUTS, 5)
    assert any("surrogate" in note for note in both.notes)


@pytest.mark.parametrize("changes", [{"a": [0, 4]}, {"b": [[0, 1], [0, 0.9]]}, {"c": [2, 2.1]}])
def test_it_warns_outside_its_range(fitted, changes):
    with pytest.warns(uq.UQGridWarning, match=f"In 1 of 2 .* '{next(iter(changes))}' lay outside"):
        fitted(**{"a": 0, "b": [0, 1], **changes})


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from(["gaussian", "matern"]))
def test_slopes_equal_differences(fitted, seed, kernel):
    rng, process = np.random.default_rng(seed), fitted.processes["y"]
    process = process.replace(kernel=kernel, weights=rng.normal(size=50), trend=rng.normal(size=3))
    model = fitted.replace(processes={"y": process}, squeeze=[1, 0, 0])
    x, step = rng.uniform([-3, 0, 1], [3, 1, 3]), 1e-6 * rng.normal(size=3)
    slopes = model.gradient({"a": x[0], "b": x[1:]})
    up, down = (model(a=point[0], b=point[1:])["y"] for point in (x + step, x - step))
    assert np.r_[slopes["a"], slopes["b"][0]] @ step == pytest.approx((up - down) / 2, rel=1e-4)


def test_where_the_model_failed_the_surrogate_fails():
    patchy = uq.FunctionModel(lambda a: np.where(a > 0.7, np.nan, a))
    with pytest.warns(uq.FailedEvaluationWarning):
        surrogate = Surrogate.fit(patchy, {"a": uq.Interval(0, 1)}, 14, seed=0)
    with pytest.warns(uq.FailedEvaluationWarning):
        assert surrogate(a=[0.3, 0.95])["y"] == pytest.approx([0.3, np.nan], abs=1e-3, nan_ok=True)
    assert "failed" in surrogate.model_spec().caveat


def test_a_fit_to_noise_has_the_error_of_noise_and_says_so():
    rng = np.random.default_rng(0)
    noise = uq.FunctionModel(lambda a: rng.normal(size=len(a)))
    with pytest.warns(uq.UQGridWarning, match="fits y poorly"):
        assert 0.7 < Surrogate.fit(noise, {"a": NORMAL}, 30, seed=0).error < 1.5


@pytest.mark.parametrize(
    ("inputs", "settings", "message"),
    [
        (INPUTS, {"evaluations": 5}, "from 10 to"),
        (INPUTS, {"output": "vector"}, "one number per sample"),
        (INPUTS, {"threshold": np.nan}, "finite"),
        (INPUTS | {"a": uq.Interval(0, np.inf)}, {}, "cover a, which has no bounds"),
        (INPUTS | {"d": 1}, {}, "no input 'd'"),
        ({"a": 1, "b": [1, 2], "c": 1}, {}, "needs an uncertain input"),
    ],
)
def test_what_cannot_be_fitted_is_refused(inputs, settings, message):
    with pytest.raises(uq.InputError, match=message):
        Surrogate.fit(uq.FunctionModel(wave), inputs, **{"evaluations": 10, **settings})


@pytest.mark.slow
def test_many_correlated_long_tailed_and_discrete_inputs():
    weights = 0.7 ** np.arange(40)
    inputs = {
        "x": uq.RandomVariable("normal", mean=np.zeros(40), std=1, correlation=0.5),
        "tail": uq.RandomVariable("lognormal", mean=1, std=1),
        "units": uq.RandomVariable("binom", n=5, p=0.5),
    }
    model = uq.FunctionModel(lambda x, tail, units: x @ weights + np.log(1 + tail) + units)
    surrogate = Surrogate.fit(model, inputs, 120, seed=0)
    assert set(surrogate.points[:, 1]) <= set(range(6))
    missed = uq.compare(model, surrogate, inputs, 2000).differences()
    assert missed.std() < 0.1
    assert 1 / 4 < surrogate.error / missed.std() < 4


@pytest.mark.slow
def test_the_four_branch_probability_from_150_evaluations():
    model, inputs = uq.FunctionModel(four_branch), {"a": NORMAL, "b": NORMAL}
    surrogate = Surrogate.fit(model, inputs, 150, seed=0, threshold=0)
    axis = np.linspace(-5, 5, 400)
    a, b = (values.ravel() for values in np.meshgrid(axis, axis + 0.007))
    weights = scipy.stats.norm.pdf(a) * scipy.stats.norm.pdf(b) * (axis[1] - axis[0]) ** 2
    assert weights @ (surrogate(a=a, b=b)["y"] > 0) == pytest.approx(2.2228e-3, rel=0.05)


@pytest.mark.slow
def test_ishigamis_indices_from_250_evaluations():
    model = uq.FunctionModel(lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)
    inputs = dict.fromkeys("abc", uq.RandomVariable("uniform", lower=-np.pi, upper=np.pi))
    found = uq.Sobol(8192).run(Surrogate.fit(model, inputs, 250, seed=0), inputs)
    assert found.first_order == pytest.approx({"a": 0.3139, "b": 0.4424, "c": 0}, abs=0.02)
    assert found.total_order == pytest.approx({"a": 0.5576, "b": 0.4424, "c": 0.2437}, abs=0.02)


@pytest.mark.slow
def test_a_range_that_the_corners_miss_from_60_evaluations():
    inputs = {"a": uq.Interval(0.1, 1), "b": uq.Interval(0, 1)}
    surrogate = Surrogate.fit(uq.FunctionModel(lambda a, b: (a + b) ** a), inputs, 60, seed=0)
    found = uq.Slicing().run(surrogate, inputs).mean()
    assert (found.lower, found.upper) == pytest.approx((0.692201, 2), rel=1e-3)
