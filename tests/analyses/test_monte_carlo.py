import json
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import uqgrid as uq

SUM = uq.FunctionModel(lambda a, b: a + b)
NORMALS = {
    "a": uq.RandomVariable("normal", mean=1, std=3),
    "b": uq.RandomVariable("normal", mean=2, std=4),
}


@pytest.mark.parametrize("sampler", ["random", "lhs", "sobol"])
def test_statistics_of_a_sum_of_normals(sampler):
    result = uq.MonteCarlo(20_000, sampler).run(SUM, NORMALS)
    for found, expected in [
        (result.mean(), 3),
        (result.std(), 5),
        (result.quantile(0.9), stats.norm.ppf(0.9, 3, 5)),
        (result.exceedance(10), stats.norm.sf(10, 3, 5)),
        (result.correlation()["a"], 0.6),
        (result.correlation(rank=True)["b"], 6 / np.pi * np.arcsin(0.4)),
    ]:
        assert abs(found - expected) < 4 * found.std_error < 0.1 * expected
    assert list(result.correlation()) == ["b", "a"]
    assert (result.evaluations, result.failed) == (20_000, 0)


def test_intervals_cover_and_errors_match_the_scatter():
    gamma = stats.gamma(3)
    inputs = {"a": uq.RandomVariable("gamma", a=3), "b": 0}
    results = [uq.MonteCarlo(2000).run(SUM, inputs, seed=seed) for seed in range(200)]
    for statistic, truth in [
        (lambda r: r.mean(), 3),
        (lambda r: r.std(), gamma.std()),
        (lambda r: r.quantile(0.8), gamma.ppf(0.8)),
        (lambda r: r.exceedance(5), gamma.sf(5)),
    ]:
        found = [statistic(result) for result in results]
        assert np.mean([truth in each.interval for each in found]) >= 0.9
        assert np.mean([each.std_error for each in found]) == pytest.approx(np.std(found), rel=0.25)


@pytest.mark.parametrize("sampler", ["lhs", "sobol"])
def test_designs_put_one_sample_in_each_stratum(sampler):
    inputs = {"a": uq.RandomVariable("uniform", lower=0, upper=2**17), "b": 0}
    drawn = uq.MonteCarlo(2**17, sampler).run(SUM, inputs).inputs["a"]
    assert_array_equal(np.sort(drawn.astype(int)), np.arange(2**17))


def test_no_exceedance_seen_is_not_a_certain_zero():
    found = uq.MonteCarlo(1000).run(SUM, NORMALS).exceedance(1e3)
    assert found.value == 0
    assert found.interval.upper == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_imprecise_inputs_are_taken_at_their_midpoints_and_it_is_said():
    inputs = {"a": uq.PBox("normal", mean=uq.Interval(0, 2), std=3), "b": uq.Interval(1, 3)}
    result = uq.MonteCarlo(50).run(SUM, inputs)
    assert result.outputs["y"].tolist() == (
        uq.MonteCarlo(50).run(SUM, {**NORMALS, "b": 2}).outputs["y"].tolist()
    )
    assert "midpoints: a, b" in result.summary()
    assert list(result.correlation()) == ["a"]


def test_failed_samples_are_counted_and_never_safe():
    model = uq.FunctionModel(lambda u: np.where(u < 0.1, np.nan, u))
    with pytest.warns(uq.FailedEvaluationWarning, match="100 of 1,000"):
        result = uq.MonteCarlo(1000, "lhs").run(
            model, {"u": uq.RandomVariable("uniform", lower=0, upper=1)}
        )
    found = result.exceedance(0.8)
    assert (result.failed, found.value) == (100, 0.3)
    assert uq.Interval(0.2, 0.3) in found.interval
    assert uq.Interval(0.5, 0.6) in result.quantile(0.5).interval
    assert result.mean() == pytest.approx(0.55, abs=1e-3)
    assert "100 of 1,000" in result.summary()
    assert result.plot().lines[0].get_ydata().max() == 0.9


def test_a_result_in_which_all_failed_still_reads():
    with pytest.warns(uq.FailedEvaluationWarning):
        result = uq.MonteCarlo(5).run(uq.FunctionModel(lambda a, b: a * np.nan), NORMALS)
    assert result.exceedance(0).value == 1
    assert "nan" in result.summary()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["failed"] == 5


def test_only_the_chosen_arrays_are_kept(rts24):
    inputs = {"load": uq.RandomVariable("normal", mean=rts24.loads, std=5)}
    result = uq.MonteCarlo(10, keep=["cost"]).run(uq.LODFRiskModel(rts24), inputs)
    assert (list(result.inputs), list(result.outputs)) == ([], ["risk", "cost"])
    assert "mean" in result.summary()
    with pytest.raises(uq.InputError, match="not kept"):
        result.ranking("contingency_risk")
    with pytest.raises(uq.InputError, match="No varying input was kept"):
        result.correlation()


def test_ranking():
    means = np.arange(12.0) + 1
    model = uq.FunctionModel(lambda v: {"total": v.sum(axis=1), "each": v})
    inputs = {"v": uq.RandomVariable("normal", mean=means, std=0.1 * (means == 12) * means)}
    ranking = uq.MonteCarlo(4000).run(model, inputs).ranking()
    assert list(ranking) == [str(index) for index in range(11, -1, -1)]
    assert ranking.cv["11"] == pytest.approx(0.1, rel=0.05)
    assert list(ranking.top_ten.values()) == [1] * 10 + [0] * 2
    assert [label.get_text() for label in ranking.plot(top=2).get_yticklabels()] == ["11", "10"]
    tied = uq.MonteCarlo(3).run(model, {"v": np.ones(20)}).ranking("each")
    assert_allclose(list(tied.top_ten.values()), 0.5)


def test_results_are_values_and_keep_text_as_text():
    model = uq.FunctionModel(lambda a, b: {"<b>$\\x$": a + b})
    result = uq.MonteCarlo(20, thresholds=[1]).run(model, NORMALS)
    assert pickle.loads(pickle.dumps(result)) == result
    assert pickle.loads(pickle.dumps(result.mean())).interval == result.mean().interval
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()
    result.plot().figure.canvas.draw()
    assert result.to_dict()["mean"]["value"] == result.outputs["<b>$\\x$"].mean()


def test_an_exception_names_the_sample_by_its_place_in_the_whole_run():
    inputs = {"a": NORMALS["a"], "b": 0}
    culprit = uq.MonteCarlo(70_000).run(SUM, inputs).inputs["a"][69_000]

    def fragile(a, b):
        assert not (a == culprit).any()
        return a

    with pytest.raises(uq.ModelError, match="sample 69000,"):
        uq.MonteCarlo(70_000).run(uq.FunctionModel(fragile), inputs)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: uq.MonteCarlo(sample=5), "Did you mean 'samples'"),
        (lambda: uq.MonteCarlo(5, output="z").run(SUM, NORMALS), "no output 'z'.*y"),
        (lambda: uq.MonteCarlo(5, keep=["c"]).run(SUM, NORMALS), "'c' is no input or output"),
        (lambda: uq.MonteCarlo(5).run(SUM, NORMALS).mean("yy"), "Did you mean 'y'"),
        (lambda: uq.MonteCarlo(5).run(SUM, NORMALS).quantile(95), "between 0 and 1"),
        (lambda: uq.MonteCarlo(5).run(SUM, NORMALS).ranking(), "needs a vector output"),
        (
            lambda: uq.MonteCarlo(5).run(SUM, {"a": 1, "b": uq.Interval(-np.inf, np.inf)}),
            "midpoint",
        ),
    ],
)
def test_mistakes_get_a_remedy(make, message):
    with pytest.raises(uq.InputError, match=message):
        make()


def test_a_mean_that_its_error_does_not_vouch_for_has_a_note():
    def notes(function):
        inputs = {"x": uq.RandomVariable("normal", mean=0, std=1)}
        return " ".join(uq.MonteCarlo(1000).run(uq.FunctionModel(function), inputs).notes)

    assert not notes(lambda x: np.maximum(x, 0))
    assert "few outlying samples" in notes(lambda x: np.maximum(x - 2.3, 0))
    assert "up to 0.0037" in notes(lambda x: np.maximum(x - 6, 0))
    with pytest.warns(uq.FailedEvaluationWarning):
        assert "did not fail" in notes(lambda x: np.where(x > 2, np.nan, x))


@pytest.mark.parametrize("vector", [False, True])
def test_nan_in_another_output_is_not_dropped_in_silence(vector):
    def outputs(x):
        z = np.where(x > 0.75, np.nan, x)
        return {"y": x, "z": np.column_stack([x, z]) if vector else z}

    inputs = {"x": uq.RandomVariable("uniform", lower=0, upper=1)}
    with pytest.warns(uq.UQGridWarning, match="'z' is NaN in 25 of 100 samples"):
        result = uq.MonteCarlo(100, "lhs").run(uq.FunctionModel(outputs), inputs)
    assert result.failed == 0
