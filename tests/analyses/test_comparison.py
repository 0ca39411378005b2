import json
import time

import numpy as np
import pytest
from matplotlib import pyplot

import uqgrid as uq
from tests.grids import small_grid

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
    assert result.to_tables()["rankings"]["name"] == ["3", "2", "1", "0"]
    assert result.plot().has_data()
    for draw in result.report_figures({}).values():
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


@pytest.fixture
def ring():
    lines = [(1, 2, 0.1, 70), (2, 3, 0.2, 60), (3, 4, 0.1, 50), (4, 1, 0.3, 80)]
    return small_grid({1: 0, 2: 10, 3: 20, 4: 40}, [(1, 0, 200, 1)], lines)


def test_a_grid_in_another_order_is_matched_by_label(ring):
    turned = ring.replace(bus=ring.bus[[2, 3, 0, 1]], branch=ring.branch[[1, 2, 3, 0]])
    inputs = {
        "load": uq.RandomVariable("normal", mean=ring.loads, std=1),
        "failure_rate": [1e-3, 2e-3, 3e-3, 4e-3],
        "wind_speed": uq.RandomVariable("normal", mean=10, std=1),
    }
    both = uq.compare(uq.LODFRiskModel(ring), uq.LODFRiskModel(turned), inputs, 20)
    assert both.first.mean() > 1e-3
    np.testing.assert_allclose(both.differences(), 0, atol=1e-12)
    np.testing.assert_allclose(both.differences("contingency_risk"), 0, atol=1e-12)
    first, second = np.transpose(list(both.correlation().values()))
    np.testing.assert_allclose(first, second)
    again = uq.LODFRiskModel(turned)(**both.second.inputs)
    np.testing.assert_allclose(again["risk"], both.second.outputs["risk"])


def test_labels_that_cannot_be_matched_draw_a_warning(ring):
    named = ring.replace(names={"bus": tuple("abcd"), "branch": tuple("wxyz")})
    models = uq.LODFRiskModel(ring), uq.LODFRiskModel(named)
    with pytest.warns(uq.UQGridWarning, match="'load' differently.*'2' of the first with 'b'"):
        both = uq.compare(*models, {"load": ring.loads, "wind_speed": 3}, 2)
    with pytest.warns(uq.UQGridWarning, match="'1-2' of the first with 'w'"):
        both.differences("contingency_risk")


def test_an_input_in_another_unit_is_refused(ring):
    plain, per_km = uq.LODFRiskModel(ring), uq.LODFRiskModel(ring, lengths=[9] * 4)
    with pytest.raises(uq.InputError, match=r"'failure_rate' is in 1/h .* 1/\(km h\)"):
        uq.compare(plain, per_km, {"failure_rate": ring.failure_rates}, 2)
    both = uq.compare(plain, uq.ACRiskModel(ring, "apparent"), {"rating": ring.ratings}, 2)
    assert "in MVA for the second" in str(both)


@pytest.mark.parametrize(
    ("order", "shared"),
    [((0,) * 12, ()), ((3,) * 12, ()), ((0, 0, 0), ()), ((0,) * 10 + (1, 2), ("11", "10"))],
)
def test_components_that_only_tie_are_in_no_top_ten(order, shared):
    result = uq.compare(Line(order=order), Line(order=order, slope=1), INPUTS, 5)
    assert result.rank_agreement().top_ten == shared
    assert ("no order to compare" in result.summary()) == (not shared)


def test_a_long_name_leaves_the_figure_its_room(ring):
    named = ring.replace(names={"branch": ("very long " * 30, "b", "c", "d")})
    models = (uq.VulnerabilityModel(named, name) for name in ("efficiency", "spectral_radius"))
    ax = uq.compare(*models, {"rating": ring.ratings}, 2, output="vulnerability").plot()
    ax.figure.draw_without_rendering()
    assert ax.get_position().width > 0.8
    assert all(
        ax.figure.bbox.containsx(x) for t in ax.texts for x in t.get_window_extent().intervalx
    )
