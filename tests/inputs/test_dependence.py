import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import uqgrid as uq
from uqgrid.inputs._correlation import factor
from uqgrid.inputs._space import InputSpace

NORMAL = uq.RandomVariable("normal", mean=0, std=1)
TOTAL = uq.FunctionModel(lambda x: x.sum(axis=1))


def normals(size, correlation=None):
    return uq.RandomVariable("normal", mean=np.zeros(size), std=1, correlation=correlation)


def matrix_of(inputs, correlation=None):
    space = InputSpace(inputs, {"v": ["7", "8", "9"]}, correlation)
    unit = np.eye(space.random.sum())
    assert_allclose(space.mix(unit), space.mix_back(unit).T)
    return space.mix_back(unit) @ space.mix(unit)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 8))
def test_a_factor_gives_its_matrix_back_at_any_rank(seed, size, rank):
    rows = np.random.default_rng(seed).standard_normal((size, rank))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    root = factor(rows @ rows.T, size).matrix
    assert_allclose(root @ root.T, rows @ rows.T, atol=1e-9)


@pytest.mark.parametrize("value", [-0.25, 0.3, 1])
def test_one_number_holds_for_all_pairs(value):
    assert_allclose(
        matrix_of({"x": normals(5, value)}), value + (1 - value) * np.eye(5), atol=1e-12
    )


def test_pairs_of_components_take_precedence():
    inputs = {"a": NORMAL, "c": uq.Interval(0, 1), "v": normals(3, 0.5), "z": NORMAL}
    found = matrix_of(inputs, {("v[9]", "a"): 0.1, ("a", "v"): 0.3, ("v[7]", "v[8]"): 0.0})
    expected = np.eye(5)
    expected[0, 1:4], expected[1:3, 3] = [0.3, 0.3, 0.1], 0.5
    assert_allclose(found, np.maximum(expected, expected.T), atol=1e-12)


def test_wide_inputs_need_no_dense_matrix():
    inputs = {"a": normals(50_000, 0.2), "b": normals(50_000), "c": NORMAL}
    space = InputSpace(inputs, {}, {("b[3]", "c"): 0.5})
    assert [root.dense is None or root.dense.shape for _, root in space._copula.blocks] == [
        True,
        (2, 2),
    ]
    assert not InputSpace({"a": normals(3, np.eye(3)), "b": NORMAL}, {}, {("a", "b"): 0}).dependent


@pytest.mark.parametrize("sampler", ["random", "lhs", "sobol"])
def test_samples_keep_their_marginals_and_have_the_rank_correlation(sampler):
    x = uq.RandomVariable("gamma", a=[0.5, 3], correlation=0.7)
    sample = uq.MonteCarlo(2**14, sampler).run(TOTAL, {"x": x}).inputs["x"]
    assert stats.spearmanr(sample).statistic == pytest.approx(
        6 / np.pi * np.arcsin(0.35), abs=0.015
    )
    assert stats.kstest(sample[:, 1], stats.gamma(3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("value", [-1, 0.8])
def test_every_imprecise_analysis_follows_the_copula(value):
    x = uq.PBox("normal", mean=uq.Interval([0, 0], [1, 3]), std=1, correlation=value)
    corners = uq.Vertices()
    for result in (
        uq.Slicing(1000, corners).run(TOTAL, {"x": x}),
        uq.DoubleLoop(4, 1000).run(TOTAL, {"x": x}),
        uq.Pinching(1000, optimizer=corners).run(TOTAL, {"x": x}).pinched("x[1]"),
    ):
        assert result.lower.std() == pytest.approx(np.sqrt(2 + 2 * value), rel=0.07, abs=1e-6)


@pytest.mark.parametrize(
    ("variable", "oracle"),
    [
        (uq.RandomVariable("normal", mean=1, std=2), stats.norm(1, 2)),
        (uq.RandomVariable("weibull_min", c=2), stats.weibull_min(2)),
        (uq.RandomVariable("uniform", lower=-1, upper=0), stats.uniform(-1, 1)),
        (NORMAL.truncated(-1), stats.truncnorm(-1, np.inf)),
    ],
)
def test_normal_scores_reach_far_into_both_tails(variable, oracle):
    low, high = InputSpace({"x": variable}, {}).from_normal(np.array([[-12.0], [12.0]]))["x"]
    tail = stats.norm.sf(12)
    expected = {"uniform": -tail, "normal": stats.norm.isf(tail * stats.norm.sf(-1))}
    exact = oracle.isf(tail) if oracle.dist.name in ("norm", "weibull_min") else None
    assert_allclose([low, high], [oracle.ppf(tail), exact or expected[variable.family]], 1e-9)


def test_the_parameters_and_the_space_at_one_point():
    v = uq.PBox("normal", mean=uq.Interval([0, 1, 2], [1, 1, 4]), std=2, correlation=0.5)
    space = InputSpace({"v": v, "c": uq.Interval(5, 7), "k": 3.0}, {"v": ["7", "8", "9"]})
    labels, lower, upper = space.parameters
    assert (labels, list(lower), list(upper)) == (
        ["c", "v[7].mean", "v[9].mean"],
        [5, 0, 2],
        [7, 1, 4],
    )
    assert_array_equal(space.normal_moments(), [[6, 0.5, 1, 3], [0, 2, 2, 2]])
    fixed = space.at(np.array([5.5, 1, 2.5]))
    assert_array_equal(fixed.normal_moments(), [[5.5, 1, 1, 2.5], [0, 2, 2, 2]])
    assert fixed.dependent and not fixed.imprecise.any() and space.imprecise.all()
    assert InputSpace({"x": NORMAL.truncated(0)}, {}).normal_moments() is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: normals(3, [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "semidefinite"),
        (lambda: normals(3, -0.6), "semidefinite.*-0.5"),
        (lambda: normals(3, np.eye(2)), "3 by 3"),
        (lambda: normals(2, [[1, 0.2], [0.3, 1]]), "not symmetric"),
        (lambda: normals(2, [[0.5, 0], [0, 1]]), "diagonal"),
        (lambda: normals(2, np.nan), "between -1 and 1"),
        (lambda: NORMAL.replace(correlation=0.5), "scalar"),
        (lambda: matrix_of({"a": NORMAL, "v": normals(3)}, {("a", "v"): 0.9}), "'a', 'v' is not"),
        (lambda: matrix_of({"a": NORMAL, "v": normals(3)}, {("a", "v[0]"): 0.1}), r"mean 'v\["),
        (lambda: matrix_of({"a": NORMAL, "c": uq.Interval(0, 1)}, {("a", "c"): 0.1}), "'c' is no"),
        (lambda: matrix_of({"a": NORMAL}, {("a", "a"): 0.1}), "twice"),
        (lambda: matrix_of({"a": NORMAL, "b": NORMAL}, {("a", "b"): 2}), "between -1 and 1"),
        (lambda: matrix_of({"a": NORMAL, "b": NORMAL}, {("a", "b"): 1, ("b", "a"): 0}), "twice"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(uq.InputError, match=message):
        make()
