import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import uqgrid as uq
from tests.analyses.test_pinching import Ramp

BOX = uq.PBox("normal", mean=uq.Interval(-1, 1), std=uq.Interval(1, 2))
SUM = uq.FunctionModel(lambda x, y: x + y)
IDENTITY = uq.FunctionModel(lambda x: x)


def test_a_sum_of_normals_in_closed_form():
    result = uq.DoubleLoop(20, 2**14, sampler="sobol").run(SUM, {"x": BOX, "y": BOX})
    assert 20 * 2**14 < result.evaluations < 30 * 2**14
    assert_allclose(list(result.mean()), [-2, 2], atol=1e-3)
    root, z = np.sqrt(2), stats.norm.ppf(0.9)
    assert_allclose(list(result.quantile(0.9)), [-2 + root * z, 2 + 2 * root * z], atol=0.02)
    assert_allclose(list(result.exceedance(3)), stats.norm.sf([5 / root, 0.5 / root]), atol=2e-3)
    assert result.area == pytest.approx(4 + root * np.sqrt(2 / np.pi), rel=2e-3)
    assert "20 outer by 16,384 inner" in result.summary()
    assert result == result.replace()
    result.plot().figure.canvas.draw()


def test_the_extremes_of_sixty_parameters_are_reached():
    slopes = np.random.default_rng(0).choice([-1.0, 1.0], 30)
    x = uq.PBox("normal", mean=uq.Interval(-np.ones(30), 1), std=uq.Interval(1, 2))
    result = uq.DoubleLoop(20, 4000).run(uq.FunctionModel(lambda x: x @ slopes), {"x": x})
    spread = np.sqrt(30) * stats.norm.ppf(0.95)
    assert_allclose(list(result.quantile(0.95)), [spread - 30, 2 * spread + 30], atol=1.1)
    assert_allclose(list(result.quantile(0.05)), [-2 * spread - 30, 30 - spread], atol=1.1)


def test_the_interior_is_visited_too():
    model = uq.FunctionModel(lambda a, b: (a + b) ** a)
    result = uq.DoubleLoop(4).run(model, {"a": uq.Interval(0.1, 1), "b": uq.Interval(0, 1)})
    assert result.lower[0] == pytest.approx(np.exp(-1 / np.e)) and result.upper[0] == 2
    assert (result.band(), result.area.std_error) == (0, 0)


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.integers(2, 40), st.integers(1, 40))
def test_it_lies_inside_slicing(seed, outer, inner):
    model = uq.FunctionModel(lambda x, y, c: np.tanh(x) * c - y)
    inputs = {"x": BOX, "y": Ramp(), "c": uq.Interval(-1, 2)}
    loop = uq.DoubleLoop(outer, inner).run(model, inputs, seed=seed)
    slicing = uq.Slicing(inner, uq.Vertices()).run(model, inputs, seed=seed)
    assert (np.sort(slicing.lower) <= loop.lower + 1e-12).all()
    assert (loop.upper <= np.sort(slicing.upper) + 1e-12).all()
    assert "No family is given for y" in loop.summary()


def test_precise_inputs_give_monte_carlo():
    inputs = {"x": uq.RandomVariable("gamma", a=2), "y": 1}
    result = uq.DoubleLoop(5, 100).run(SUM, inputs)
    assert_array_equal(result.upper, np.sort(uq.MonteCarlo(100).run(SUM, inputs).outputs["y"]))
    assert (result.area, result.evaluations) == (0, 100)


def test_whole_numbers_stay_whole():
    x = uq.PBox("binom", n=uq.Interval(2, 7), p=0.5)
    result = uq.DoubleLoop(9, 256, sampler="lhs").run(IDENTITY, {"x": x})
    assert_allclose(list(result.mean()), [1, 3.5], atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", [uq.DoubleLoop(4, 64), uq.Slicing(20, uq.Vertices())])
def test_sampling_errors_cover_the_truth(analysis):
    results = [analysis.run(IDENTITY, {"x": BOX}, seed=seed) for seed in range(100)]
    areas = [result.area for result in results]
    assert np.mean([2 + np.sqrt(2 / np.pi) in area.interval for area in areas]) >= 0.88
    assert np.mean([area.std_error for area in areas]) == pytest.approx(np.std(areas), rel=0.2)
    x = np.linspace(-5, 5, 41)
    lower, upper = BOX.cdf(x)

    def miss(result):
        top, bottom = ((ends <= x[:, None]).mean(axis=1) for ends in (result.lower, result.upper))
        return max((upper - top).max(), (bottom - lower).max())

    assert np.mean([miss(result) <= result.band() for result in results]) >= 0.95


def test_failures_widen_the_bounds():
    model = uq.FunctionModel(lambda u, c: np.where((u < 0.1) & (c > 0.5), np.nan, u + c))
    inputs = {"u": uq.RandomVariable("uniform", lower=0, upper=1), "c": uq.Interval(0, 1)}
    with pytest.warns(uq.FailedEvaluationWarning):
        result = uq.DoubleLoop(5, 50, sampler="lhs").run(model, inputs)
    assert result.exceedance(5) == uq.Interval(0, 0.1)
    assert result.mean() == uq.Interval(-np.inf, np.inf)
    assert "inf" in result.summary()


def test_unbounded_parameters_are_refused_by_name():
    x = uq.PBox("normal", mean=uq.Interval(0, np.inf), std=1)
    with pytest.raises(uq.InputError, match=r"x\.mean"):
        uq.DoubleLoop().run(IDENTITY, {"x": x})


def test_a_corner_that_no_slope_at_the_centre_leads_to_is_found():
    a = np.resize([1.0, -1.0], 12)
    model = uq.FunctionModel(lambda x: np.maximum(x @ a - 4, 0))
    x = uq.PBox("normal", mean=uq.Interval(-np.ones(12), 1), std=uq.Interval(0.05, 0.1))
    for outer in (4, 30):
        result = uq.DoubleLoop(outer, 2000).run(model, {"x": x})
        assert_allclose(list(result.mean()), [0, 8], atol=0.03)
        assert "chosen by a search" in result.notes[0]
    exact = uq.DoubleLoop().run(model, {"x": uq.Interval(-np.ones(12), 1)})
    assert exact.mean() == uq.Interval(0, 8)


@pytest.mark.slow
def test_the_areas_interval_allows_for_an_envelope_of_noise():
    x = uq.PBox("normal", mean=np.zeros(6), std=uq.Interval(1, 1.1))
    model = uq.FunctionModel(lambda x: x.sum(axis=1))
    areas = [uq.DoubleLoop(64, 500).run(model, {"x": x}, seed=seed).area for seed in range(10)]
    truth = 0.1 * np.sqrt(12 / np.pi)
    assert all(truth in area.interval and truth < area for area in areas)
    assert np.mean([area.interval.width for area in areas]) < truth
