"""Inputs from data, bounds and moments, envelopes, and truncation."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import linprog

import uqgrid as uq
from uqgrid._core.frozen import dump_tagged, fields_of, load_tagged

DATA = np.random.default_rng(0).gamma(3, size=(40, 2))
LEVELS = np.linspace(0.013, 0.987, 23)
IDENTITY = uq.FunctionModel(lambda x: x)
TABLE = {"lower": [0, 0.2, 1], "upper": [0, 0.6, 1], "x": [0, 1, 2]}
EXAMPLES = [
    uq.RandomVariable.from_data(DATA, correlation="data"),
    uq.RandomVariable.from_scipy(stats.poisson(3)).truncated(1, 5),
    uq.PBox("normal", mean=uq.Interval(0, 1), std=uq.Interval(1, 2), truncation=(0, None)),
    uq.PBox.from_data(DATA, support=(0, 20), correlation=0.3),
    uq.PBox.from_data(uq.Interval(DATA[:, 0], DATA[:, 0] + 1)).truncated(1, 6),
    uq.PBox.from_bounds(**TABLE),
    uq.PBox.from_moments(uq.Interval([1, 2], 3), 1, support=(0, np.inf)),
    uq.PBox.envelope(stats.norm(), uq.Interval(0, 1), uq.PBox.from_moments(0, 1)),
]


@pytest.mark.parametrize("item", EXAMPLES)
def test_inputs_are_values_that_work_in_every_analysis(item):
    saved = json.loads(json.dumps(dump_tagged(item, "json"), allow_nan=False))
    assert item == load_tagged(saved) == pickle.loads(pickle.dumps(item)) == item.replace()
    assert repr(item).startswith("RandomVariable(" if item.is_precise else "PBox(")
    item.plot().figure.canvas.draw()
    model = uq.FunctionModel(lambda x: x.reshape(len(x), -1).sum(axis=1))
    outer = uq.Slicing(30, uq.Vertices()).run(model, {"x": item})
    inner = uq.DoubleLoop(8, 30).run(model, {"x": item})
    middle = uq.MonteCarlo(30).run(model, {"x": item}).outputs["y"]
    bounds = uq.Interval(outer.lower - 1e-9, outer.upper + 1e-9)
    assert middle in bounds
    assert inner.quantile(LEVELS) in outer.replace(**fields_of(bounds)).quantile(LEVELS)


def test_the_empirical_distribution():
    variable = uq.RandomVariable.from_data(DATA)
    assert_array_equal(
        variable.quantile(LEVELS), np.quantile(DATA, LEVELS, 0, method="inverted_cdf")
    )
    x = np.r_[DATA[:, 0], -1, 100]
    assert_array_equal(variable.cdf(x), (x[:, None, None] >= DATA).mean(axis=1))


def test_the_correlation_of_data_is_that_of_their_normal_scores():
    z = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 4000)
    found = uq.RandomVariable.from_data(np.c_[np.exp(3 * z), np.ones(4000)], correlation="data")
    assert_allclose(found.correlation, [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]], atol=0.03)


def test_the_band_has_the_tabulated_width_and_its_confidence():
    x = np.median(DATA[:, 0])
    # Miller's table of the Kolmogorov statistic, n = 40.
    assert_allclose(list(uq.PBox.from_data(DATA[:, 0]).cdf(x)), [0.28988, 0.71012], atol=1e-5)
    samples = np.random.default_rng(2).random((15, 2000))
    levels = np.linspace(0, 1, 1001)[1:-1, None]
    band = uq.PBox.from_data(samples, 0.8, support=(0, 1))
    lower, upper = band.slice_bounds(np.tile(levels, 2000))
    assert ((lower <= levels) & (levels <= upper)).all(axis=0).mean() == pytest.approx(
        0.8, abs=0.03
    )


def test_interval_data_and_a_support():
    data = uq.Interval([1, 2, 3, 4], [2, 5, 3, np.inf])
    plain = uq.PBox.from_data(data, 0, support=(0, 9))
    assert plain.quantile([0.2, 0.6, 0.9]) == uq.Interval([1, 3, 4], [2, 5, 9])
    assert plain.cdf(3) == uq.Interval(0.5, 0.75)
    assert plain == uq.PBox.from_data(data.lower, 0, upper=data.upper, support=(0, 9))
    assert uq.PBox.from_data(data, support=(0, 9)).quantile(0.5) == uq.Interval(0, 9)


@pytest.mark.parametrize("analysis", [uq.Slicing(100, uq.Vertices()), uq.DoubleLoop(3, 100)])
def test_data_without_a_support_give_unbounded_slices(analysis):
    band = uq.PBox.from_data(DATA[:, 0])
    with pytest.warns(uq.UQGridWarning, match="42 of 100 .* unbounded"):
        result = analysis.replace(sampler="lhs").run(IDENTITY, {"x": band})
    assert result.area == np.inf and result.exceedance(1e9).upper >= 0.21
    assert "unbounded" in band.plot().get_title()
    assert set(uq.MonteCarlo(50).run(IDENTITY, {"x": band}).outputs["y"]) <= set(DATA[:, 0])


def test_tabulated_bounds():
    assert uq.PBox.from_bounds(**TABLE).cdf([0.5, 1.5]) == uq.Interval([0, 0.2], [0.6, 1])
    straight = uq.PBox.from_bounds(**TABLE, interpolate=True)
    assert_allclose(list(straight.cdf([0.5, 1.5])), [[0.1, 0.6], [0.3, 0.8]])
    open_ended = uq.PBox.from_bounds([0.1, 0.7], [0.3, 0.9], x=[1, 2], support=(0, None))
    assert open_ended.quantile([0.05, 0.8]) == uq.Interval([0, 1], [1, np.inf])


def test_an_envelope_follows_the_outer_cdf_where_they_cross():
    x, members = np.linspace(-4, 4, 9), [stats.norm(0, 1), stats.norm(0.5, 2)]
    cdfs = np.array([member.cdf(x) for member in members])
    assert_allclose(list(uq.PBox.from_bounds(*members).cdf(x)), [cdfs.min(0), cdfs.max(0)], 1e-9)


@settings(max_examples=15)
@given(st.floats(0.1, 0.9), st.floats(0.2, 0.95), st.booleans(), st.integers(1, 19))
def test_bounds_from_moments_equal_a_linear_programs(mean, share, with_std, step):
    x, cut = np.linspace(0, 1, 401), step / 20
    std = share * np.sqrt(mean * (1 - mean))
    count = 2 + with_std
    moments = {"A_eq": np.vander(x, count, True).T, "b_eq": [1, mean, mean**2 + std**2][:count]}
    least = linprog(1.0 * (x < cut - 1e-9), **moments).fun
    most = -linprog(-1.0 * (x < cut + 1e-9), **moments).fun
    box = uq.PBox.from_moments(3 + 2 * mean, 2 * std if with_std else None, support=(3, 5))
    assert_allclose(list(box.cdf(3 + 2 * cut)), [least, most], atol=1e-3)


def test_moments_without_a_range_or_as_intervals():
    assert_allclose(list(uq.PBox.from_moments(1, 2).quantile(0.8)), [0, 5], atol=1e-12)
    assert uq.PBox.from_moments(2, support=(0, np.inf)).quantile(0.75) == uq.Interval(0, 8)
    wide = uq.PBox.from_moments(uq.Interval(0.3, 0.8), uq.Interval(0.1, 0.4), support=(0, 1))
    for mean in 0.31, 0.6, 0.79:
        for std in 0.11, 0.39:
            one = uq.PBox.from_moments(mean, std, support=(0, 1))
            assert one.quantile(LEVELS) in wide.quantile(LEVELS)


@pytest.mark.parametrize(
    "frozen",
    [stats.norm(1, 2), stats.uniform(2, 3), stats.beta(2, b=3, scale=4), stats.binom(9, 0.3)],
)
def test_frozen_scipy_distributions(frozen):
    assert_allclose(uq.RandomVariable.from_scipy(frozen).quantile(LEVELS), frozen.ppf(LEVELS))


@pytest.mark.parametrize("cuts", [(-1, 2), (0, np.inf), (9, 10), (-np.inf, -20)])
def test_truncation_equals_scipys_far_into_the_tails(cuts):
    variable = uq.RandomVariable("normal", mean=0, std=1).truncated(*cuts)
    x = stats.truncnorm(*cuts).ppf(LEVELS)
    assert_allclose(variable.quantile(LEVELS), x, 1e-9)
    assert_allclose(variable.cdf(x), LEVELS, 1e-8)


def test_truncation_keeps_the_atoms_at_its_limits():
    variable = uq.RandomVariable("poisson", mu=3).truncated(1, 4).truncated(0, 9)
    mass = stats.poisson(3).pmf([1, 2, 3, 4])
    assert_allclose(variable.cdf([1, 2, 3, 4]), mass.cumsum() / mass.sum())
    data = uq.RandomVariable.from_data([1, 2, 3, 4, 5]).truncated(2, 4)
    assert_array_equal(data.quantile([0, 0.3, 0.5, 0.7, 1]), [2, 2, 3, 4, 4])


def test_a_truncated_pbox_holds_its_truncated_members():
    box = uq.PBox("normal", mean=uq.Interval(0, 1), std=uq.Interval(0.2, 3))
    mean, std = np.meshgrid(np.linspace(0, 1, 5), np.linspace(0.2, 3, 400))
    members = stats.truncnorm((-1 - mean) / std, (4 - mean) / std, mean, std)
    found = members.ppf(LEVELS[:, None, None])
    exact = uq.Interval(found.min(axis=(1, 2)), found.max(axis=(1, 2)))
    assert_allclose(list(box.truncated(-1, 4).quantile(LEVELS)), list(exact), atol=1e-5)
    assert exact in uq.PBox.envelope(box).truncated(-1, 4).quantile(LEVELS)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: uq.RandomVariable.from_data([]), "shape"),
        (lambda: uq.RandomVariable.from_data([[1, 2], [3, np.nan]]), "row 1, column 1"),
        (lambda: uq.RandomVariable.from_data(DATA, correlation="rank"), '"data"'),
        (lambda: uq.RandomVariable.from_data([1, 2]).truncated(3), "no probability"),
        (lambda: uq.RandomVariable("expon").truncated(-2, -1), "no probability"),
        (lambda: uq.RandomVariable.from_scipy(stats.norm), "with its parameters"),
        (lambda: uq.PBox.from_data([1, 2], 95), "such as 0.95"),
        (lambda: uq.PBox.from_data([1, 5], support=(0, 4)), "5, outside the support"),
        (lambda: uq.PBox.from_data([1, 5], support=4), "a pair"),
        (lambda: uq.PBox.from_data([1, 5], upper=[2, 4]), "row 1"),
        (lambda: uq.PBox.from_bounds([0, 1], [0.5, 1]), "x="),
        (lambda: uq.PBox.from_bounds([0.5, 1], [0, 1], x=[0, 1]), "above upper"),
        (lambda: uq.PBox.from_bounds([0.5, 0.4], [1, 1], x=[0, 1]), "never falls"),
        (lambda: uq.PBox.from_bounds([0, 1], [0, 1], x=[1, 0]), "increasing"),
        (lambda: uq.PBox.from_bounds(**TABLE, support=(1.5, 3)), "outside the support"),
        (lambda: uq.PBox.from_moments(2, support=(0, 1)), "inside the support"),
        (lambda: uq.PBox.from_moments(0.5, 0.6, support=(0, 1)), "between 0 and 0.5"),
        (lambda: uq.PBox.from_moments(0.5, -1), "std is -1"),
        (lambda: uq.PBox.envelope(), "needs members"),
        (lambda: uq.PBox.envelope(uq.Interval(0, 1), uq.Interval([0, 1], 2)), "sizes differ"),
        (lambda: uq.PBox.envelope(EXAMPLES[0], EXAMPLES[3]), "correlations differ"),
    ],
)
def test_mistakes_get_a_remedy(make, message):
    with pytest.raises(uq.InputError, match=message):
        make()


def test_none_is_no_limit_in_a_truncation():
    half = uq.RandomVariable("normal", mean=0, std=1).truncated(0, None)
    assert half.quantile(0.5) == pytest.approx(0.6744898)


def test_a_truncated_normal_may_have_no_spread():
    x = uq.PBox("normal", mean=6, std=uq.Interval(0, 2)).truncated(0, None)
    assert x.quantile(0.9).lower == 6
    assert x.quantile(0.9).upper == pytest.approx(stats.truncnorm.ppf(0.9, -3, np.inf, 6, 2))
