import json
import time

import numpy as np
import pytest
from matplotlib import pyplot

import uqgrid as uq

INPUTS = {
    "a": uq.RandomVariable("normal", mean=1, std=1),
    "b": uq.RandomVariable("normal", mean=0, std=1),
}


class Line(uq.Model):
    slope: float = 0.0
    order: tuple[float, ...] = (1, 2, 3, 4)

    def evaluate(self, x):
        return {"y": x["a"] + self.slope * x["b"], "parts": np.outer(x["a"] ** 2, self.order)}


@pytest.fixture(scope="module")
def result():
    return uq.compare(Line(), Line(slope=1, order=(2, 1, 3, 4)), INPUTS, 500, seed=3)


def test_both_models_see_the_samples_of_monte_carlo(result):
    alone = uq.MonteCarlo(500).run(Line(), INPUTS, seed=3)
    np.testing.assert_array_equal(result.first.outputs["y"], alone.outputs["y"])
    np.testing.assert_allclose(result.differences(), alone.inputs["b"], atol=1e-12)
    assert result.mean_difference() == pytest.approx(alone.inputs["b"].mean())
    assert result.mean_difference().std_error == pytest.approx(500**-0.5, rel=0.1)
    assert (result.evaluations, result.output, result.names) == (
        1000,
        "y",
        ("slope=0.0", "slope=1.0"),
    )


def test_correlations_stand_side_by_side(result):
    assert result.correlation()["a"] == pytest.approx((1, 0.5**0.5), abs=0.06)
    assert result.correlation()["b"] == pytest.approx((0, 0.5**0.5), abs=0.1)


def test_rank_agreement_for_one_swapped_pair(result):
    agreement = result.rank_agreement()
    assert (agreement.kendall, agreement.spearman) == pytest.approx((4 / 6, 0.8))
    assert agreement.top_ten == ("3", "2", "1", "0")


def test_the_time_per_sample_is_each_models_own_without_its_setting_up(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def costing(seconds):
        setup = [1000.0]

        def function(a, b):
            clock[0] += seconds * len(a) + (setup.pop() if setup else 0)
            return a

        return uq.FunctionModel(function)

    assert uq.compare(costing(2), costing(5), INPUTS, 80).seconds == (2, 5)


@pytest.mark.parametrize("output", ["y", "parts"])
def test_summary_tables_and_figures(output):
    result = uq.compare(Line(), Line(slope=1), INPUTS, 40, output=output)
    assert "time per sample" in result.summary()
    assert json.loads(json.dumps(result.to_dict()))["rank_agreement"]["kendall"] == pytest.approx(1)
    assert result._tables()["rankings"]["name"] == ["3", "2", "1", "0"]
    assert result.plot().has_data()
    for draw in result._figures().values():
        assert draw(pyplot.subplots()[1]).has_data()


def test_failures_of_the_second_model_are_counted_and_warned_of():
    patchy = uq.FunctionModel(lambda a, b: {"z": np.where(b > 0, np.nan, a)})
    with pytest.warns(uq.FailedEvaluationWarning, match="FunctionModel"):
        result = uq.compare(Line(), patchy, INPUTS, 50)
    assert result.failed == result.second.failed == (result.first.inputs["b"] > 0).sum() > 0
    assert result.mean_difference() == 0
    assert "failed" in result.summary()
    assert "failed" in result.plot().get_legend().get_texts()[1].get_text()


def test_outputs_that_do_not_fit_are_refused():
    with pytest.raises(uq.InputError, match="other_output"):
        uq.compare(Line(), Line(), INPUTS, 5, other_output="parts")
    with pytest.raises(uq.InputError, match="FunctionModel"):
        uq.compare(Line(), lambda a, b: a, INPUTS)


def test_a_comparison_repeats_and_is_saved(tmp_path, rts24):
    other = uq.Comparison(uq.VulnerabilityModel(rts24, "effective_resistance"), 16, output="cei")
    inputs = {"load": uq.RandomVariable("normal", mean=rts24.loads, std=1), "rating": rts24.ratings}
    study = uq.Study(inputs, uq.CEIModel(rts24), {"both": other}, seed=1)
    result = study.run()["both"]
    assert "does not take the input load" in result.summary()
    assert result.second.output == "vulnerability"
    assert study.replace().run()["both"] == result
    study.save(tmp_path / "both.uq")
    assert uq.Study.load(tmp_path / "both.uq").results["both"].seconds == result.seconds
