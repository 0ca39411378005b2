import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import uqgrid as uq

LEVELS = np.array([1e-12, 0.001, 0.2, 0.5, 0.77, 0.9, 0.999, 1 - 1e-9])


def lognormal(mean, std):
    variance = np.log(1 + (std / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def test_around_keeps_negative_and_unlimited_values_in_order():
    interval = uq.Interval.around([100, -50, np.inf], 0.02)
    assert_array_equal(interval.lower, [98, -51, np.inf])
    assert_array_equal(interval.upper, [102, -49, np.inf])
    assert_array_equal(interval.width, [4, 2, 0])


def test_an_interval_unpacks_and_contains():
    low, high = interval = uq.Interval(1, 3)
    assert (low, high, interval.midpoint) == (1, 3, 2)
    assert 2 in interval and 4 not in interval and uq.Interval(1, 2) in interval
    assert_array_equal(uq.Interval(0, [1, 2]).lower, [0, 0])


@pytest.mark.parametrize(
    "variable, expected",
    [
        (uq.RandomVariable("normal", mean=3, std=2), stats.norm(3, 2)),
        (uq.RandomVariable("uniform", lower=-1, upper=4), stats.uniform(-1, 5)),
        (uq.RandomVariable("lognormal", mean=3, std=2), lognormal(3, 2)),
        (uq.RandomVariable("weibull_min", c=2, scale=7), stats.weibull_min(2, scale=7)),
        (uq.RandomVariable("poisson", mu=4), stats.poisson(4)),
    ],
)
def test_quantiles_and_cdf_equal_scipys(variable, expected):
    assert_allclose(variable.quantile(LEVELS), expected.ppf(LEVELS), rtol=1e-10)
    assert_allclose(variable.cdf([-2, 0.5, 3, 9]), expected.cdf([-2, 0.5, 3, 9]), rtol=1e-10)


def test_lognormal_takes_the_variables_own_moments():
    values = uq.RandomVariable("lognormal", mean=3, std=2).quantile(
        (np.arange(10**5) + 0.5) / 10**5
    )
    assert_allclose([values.mean(), values.std()], [3, 2], rtol=2e-3)


def test_components_without_spread_or_limit_are_constant():
    normal = uq.RandomVariable("normal", mean=[1, np.inf, 5], std=[0, np.inf, 1])
    assert_array_equal(normal.quantile(1), [1, np.inf, np.inf])
    assert_array_equal(normal.cdf(5), [1, 0, 0.5])
    uniform = uq.RandomVariable("uniform", lower=[2, np.inf], upper=[4, np.inf])
    assert_array_equal(uniform.quantile(0.5), [3, np.inf])


def test_normal_pbox_takes_the_wide_std_in_both_tails():
    box = uq.PBox("normal", mean=uq.Interval(-1, 1), std=uq.Interval(1, 2))
    z = stats.norm.ppf(LEVELS)
    assert_allclose(box.quantile(LEVELS).lower, -1 + np.where(z < 0, 2, 1) * z)
    assert_allclose(box.quantile(LEVELS).upper, 1 + np.where(z < 0, 1, 2) * z)
    assert_allclose(list(box.cdf(3)), stats.norm.cdf([1, 4]))


ranges = st.tuples(st.floats(0.2, 5), st.floats(0.01, 20)).map(lambda r: (r[0], r[0] + r[1]))


@settings(max_examples=20)
@given(ranges, ranges, st.sampled_from(["lognormal", "gamma", "weibull_min"]))
def test_pbox_bounds_equal_a_scan_of_the_parameters(first, second, family):
    names, member = {
        "lognormal": (("mean", "std"), lognormal),
        "gamma": (("a", "scale"), lambda a, scale: stats.gamma(a, scale=scale)),
        "weibull_min": (("c", "scale"), lambda c, scale: stats.weibull_min(c, scale=scale)),
    }[family]
    box = uq.PBox(family, **{names[0]: uq.Interval(*first), names[1]: uq.Interval(*second)})
    grid = np.array(list(product(np.geomspace(*first, 90), np.geomspace(*second, 90))))
    scanned = member(grid[:, :1], grid[:, 1:]).ppf(LEVELS)
    lower, upper = box.quantile(LEVELS)
    assert (lower <= scanned.min(axis=0) * (1 + 1e-9)).all()
    assert (upper >= scanned.max(axis=0) * (1 - 1e-9)).all()
    assert_allclose([lower, upper], [scanned.min(axis=0), scanned.max(axis=0)], rtol=5e-3)


def test_a_quantile_can_peak_between_the_corners():
    # With a fixed mean m, the quantile at z peaks at m exp(z**2 / 2).
    box = uq.PBox("lognormal", mean=2, std=uq.Interval(0.1, 30))
    assert box.quantile(stats.norm.cdf(1)).upper == pytest.approx(2 * np.exp(0.5), rel=1e-10)


INPUTS = [
    uq.Interval(1, 2),
    uq.Interval([0, np.inf], [1, np.inf]),
    uq.RandomVariable("gamma", a=[1, 2, 3], scale=2),
    uq.PBox("normal", mean=uq.Interval([0, 1], [1, 2]), std=1),
    uq.PBox("uniform", lower=uq.Interval(0, 1), upper=3),
]


@pytest.mark.parametrize("item", INPUTS)
def test_inputs_are_values(item):
    assert type(item).model_validate_json(item.model_dump_json()) == item
    assert pickle.loads(pickle.dumps(item)) == item.replace() == item
    assert [other == item for other in INPUTS].count(True) == 1


@pytest.mark.parametrize("item", INPUTS)
def test_inputs_draw_themselves(item):
    assert item.plot().get_xlabel() == ("value" if item.size is None else "component")
    drawn = item.plot(component=0).lines[1]
    upper = np.ravel(item.slice_bounds(np.full((1, item.size or 1), 0.5))[1])[0]
    assert np.interp(0.5, drawn.get_ydata(), drawn.get_xdata()) == pytest.approx(upper, rel=1e-3)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: uq.Interval(2, 1), r"lower \(2\) is above upper \(1\).*smaller bound first"),
        (lambda: uq.Interval([0, 5], [1, 4]), "at index 1"),
        (lambda: uq.Interval([0, 5], [1, 6, 7]), "lower has 2, upper has 3"),
        (lambda: uq.Interval(np.nan, 1), "NaN"),
        (lambda: uq.Interval([[1]], [[2]]), "1-D array"),
        (lambda: uq.Interval.around(1, -0.1), "fraction is negative"),
        (lambda: uq.Interval.around(None, 0.1), "expected real numbers"),
        (lambda: uq.RandomVariable("normal", mean=0, std=[1, -2]), "std is -2 at index 1"),
        (lambda: uq.PBox("normal", mean=0, std=uq.Interval(-1, 1)), "never negative"),
        (lambda: uq.RandomVariable("normal", mean=[0, 1], std=[1, 1, 1]), "mean has 2, std has 3"),
        (lambda: uq.RandomVariable("normal", mean=0, sdt=1), "no parameter 'sdt'.*std"),
        (lambda: uq.RandomVariable("normal", mean=0), "needs std"),
        (lambda: uq.RandomVariable("normall", mean=0, std=1), "Did you mean 'normal'"),
        (lambda: uq.RandomVariable("normal", mean=uq.Interval(0, 1), std=1), "Use PBox"),
        (lambda: uq.RandomVariable("lognormal", mean=0, std=1), "above 0"),
        (lambda: uq.RandomVariable("uniform", lower=2, upper=1), "above upper"),
        (lambda: uq.RandomVariable("gamma", a=-1), "scipy.stats.gamma"),
        (lambda: uq.RandomVariable("normal", mean=0, std=1).quantile(95), "between 0 and 1"),
    ],
)
def test_bad_inputs_get_a_remedy(make, message):
    with pytest.raises(uq.InputError, match=message):
        make()
