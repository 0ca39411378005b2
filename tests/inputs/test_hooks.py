import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import uqgrid as uq
from uqgrid.inputs import FactorCorrelation, InputSpace, factor


class Ramp(uq.Input):
    margin: float = 0.1
    _at: float = 7.0

    def slice_bounds(self, alpha):
        return alpha - self.margin, alpha + self.margin

    @property
    def is_precise(self):
        return not self.margin


def test_one_hook_gives_cdf_quantile_and_plot():
    assert_allclose([*Ramp().quantile(0.5)], [0.4, 0.6])
    assert_allclose([*Ramp().cdf([0.05, 0.5, 2])], [[0, 0.4, 1], [0.15, 0.6, 1]])
    assert Ramp(margin=0).cdf(0.3) == Ramp(margin=0).quantile(0.3) == 0.3
    assert Ramp()._at == 7
    drawn = np.concatenate([line.get_xdata() for line in Ramp().plot().lines])
    assert_allclose([drawn.min(), drawn.max()], [-0.1, 1.1], atol=0.1)


DISCRETE = {
    "binom": {"n": 10, "p": 0.6},
    "poisson": {"mu": 4},
    "hypergeom": {"M": 20, "n": 12, "N": 9},
    "logser": {"p": 0.8},
    "yulesimon": {"alpha": 2},
    "randint": {"low": 0, "high": 9},
}


@pytest.mark.parametrize("family", DISCRETE)
@pytest.mark.parametrize("shift", [0, -3, 0.1, 1000.7])
@pytest.mark.parametrize("slack", [0, 0.5])
def test_a_cut_keeps_the_mass_that_lies_on_it(family, shift, slack):
    values = np.arange(3, 7) + shift
    mass = getattr(stats, family).pmf(np.arange(3, 7), **DISCRETE[family])
    cdf = mass.cumsum() / mass.sum()
    whole = uq.RandomVariable(family, loc=shift, **DISCRETE[family])
    cut = whole.truncated(values[0] - slack, values[-1] + slack)
    assert_allclose(cut.cdf(values), cdf)
    assert_allclose(cut.cdf(values + 0.5), cdf)
    assert_allclose(cut.quantile([0, *(cdf - 1e-6), 1]), values[[0, 0, 1, 2, 3, 3]])


def test_a_discrete_pbox_is_evaluated_at_its_own_values():
    space = InputSpace({"n": uq.PBox("poisson", mu=uq.Interval(2, 5), loc=0.25)}, {})
    assert space.discrete.all()
    found = space.named(np.zeros((1, 1)), np.zeros(2, int), np.array([[1.6], [1.9]]))
    assert_array_equal(found["n"], [1.25, 2.25])
    assert not uq.PBox("poisson", mu=2, loc=uq.Interval(0, 1)).is_discrete


def test_a_circular_family_is_one_turn_around_its_centre():
    direction = uq.RandomVariable("vonmises", kappa=2, loc=1)
    assert_allclose(direction.cdf([-6, 1, 2, 6]), [0, 0.5, stats.vonmises.cdf(1, 2), 1])
    assert_allclose(direction.quantile([0, 1]), [1 - np.pi, 1 + np.pi])
    assert direction.truncated(1, 9).cdf(2) == pytest.approx(2 * stats.vonmises.cdf(1, 2) - 1)


@pytest.mark.parametrize(
    ("usual", "name"),
    [("weibull", "weibull_min"), ("Weibull", "weibull_min"), ("gumbel", "gumbel_r")],
)
def test_a_usual_name_leads_to_scipys(usual, name):
    with pytest.raises(uq.InputError, match=f"Did you mean '{name}'"):
        uq.RandomVariable(usual, c=2)


def test_bounds_from_counts_leave_a_poisson_tail_on_each_side():
    events = np.array([0, 1, 7, 300])
    lower, upper = uq.Interval.from_counts(events, 12.5, confidence=0.9)
    assert_allclose(stats.poisson.cdf(events, 12.5 * upper), 0.05)
    assert_allclose(stats.poisson.sf(events - 1, 12.5 * lower)[1:], 0.05)
    assert lower[0] == 0
    assert uq.Interval.from_counts(0, 1).upper == pytest.approx(-np.log(0.025))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.4, 1), "whole number"),
        ((-1, 1), "whole number"),
        ((1, [1, 0]), "index 1"),
        ((1, 1, 95), "share"),
    ],
)
def test_a_bad_record_is_refused(arguments, message):
    with pytest.raises(uq.InputError, match=message):
        uq.Interval.from_counts(*arguments)


@settings(max_examples=30)
@given(st.integers(1, 9), st.integers(1, 12), st.integers(0, 2**16))
def test_common_factors_give_their_matrix_back(size, factors, seed):
    rng = np.random.default_rng(seed)
    loadings = rng.standard_normal((size, factors))
    lengths = rng.choice([0, 0.5, 0.99, 1], (size, 1))
    loadings *= lengths / np.linalg.norm(loadings, axis=1, keepdims=True)
    expected = loadings @ loadings.T + np.diag(1 - lengths[:, 0] ** 2)
    root = factor(FactorCorrelation(loadings), size)
    assert_allclose(root.matrix @ root.matrix.T, expected, atol=1e-9)
    assert_allclose(root.mix(np.eye(size)), root.matrix.T, atol=1e-12)


def test_groups_are_correlated_within_and_between():
    areas = FactorCorrelation.from_groups("aab", within=0.8, between=0.3)
    expected = [[1, 0.8, 0.3], [0.8, 1, 0.3], [0.3, 0.3, 1]]
    load = uq.RandomVariable("normal", mean=[0, 0, 0], std=1, correlation=areas)
    z = np.random.default_rng(0).standard_normal((20_000, 3))
    drawn = InputSpace({"load": load}, {}).from_normal(z)["load"]
    assert_allclose(np.corrcoef(drawn.T), expected, atol=0.02)
    assert uq.RandomVariable.model_validate_json(load.model_dump_json()) == load


def test_wide_data_keep_their_correlation_at_its_rank():
    data = np.random.default_rng(0).standard_normal((6, 40))
    data[:, 3] = 1
    found = uq.RandomVariable.from_data(data, correlation="data").correlation
    assert found.loadings.shape == (40, 6)
    scores = stats.norm.ppf(stats.rankdata(np.delete(data, 3, axis=1), axis=0) / 7)
    assert_allclose(np.delete(np.delete(found, 3, 0), 3, 1), np.corrcoef(scores.T), atol=1e-12)
    assert_array_equal(found[3], np.arange(40) == 3)
