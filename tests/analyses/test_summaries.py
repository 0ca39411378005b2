"""What a Monte Carlo result says and draws."""

import numpy as np
import pytest
import scipy
from matplotlib import pyplot

import uqgrid as uq
from uqgrid._core.text import as_lines
from uqgrid.analyses.propagation._correlation import noise_level


def result(outputs, inputs=None, **fields):
    inputs = inputs or {}
    return uq.MonteCarloResult(
        inputs=inputs,
        outputs=outputs,
        input_labels={k: tuple(f"{k}{i}" for i in range(v.shape[1])) for k, v in inputs.items()},
        output_labels={},
        dropped=(),
        sampler="random",
        **{"thresholds": (), "output": next(iter(outputs)), **fields},
    )


X = np.random.default_rng(0).normal(size=(30, 200))


@pytest.mark.parametrize(("samples", "inputs"), [(5, 3), (30, 200), (5000, 17)])
def test_noise_passes_its_level_in_one_run_of_twenty(samples, inputs):
    null = scipy.stats.beta(samples / 2 - 1, samples / 2 - 1, loc=-1, scale=2)
    assert 2 * inputs * null.sf(noise_level(samples, inputs)) == pytest.approx(0.05)


def test_noise_is_not_listed_or_drawn_but_is_exported():
    found = result({"y": X[:, 0]}, {"x": X[:, 1:]})
    assert max(map(abs, found.correlation().values())) > 0.4
    assert "none stands out from noise" in found.summary()
    assert list(found.report_figures({})) == ["Distribution of y"]
    assert len(found.to_tables()["correlations"]["input"]) == 199


def test_a_real_correlation_is_listed_and_drawn_alone_with_its_interval():
    y = X[:, 7] + 0.5 * X[:, 0]
    found = result({"y": y}, {"x": X[:, 1:]})
    low, high = scipy.stats.pearsonr(X[:, 7], y).confidence_interval()
    (line,) = (line for line in found.summary().splitlines() if line.startswith("  x"))
    assert line.startswith("  x6 ") and line.endswith(f"[{low:+.2f}, {high:+.2f}]")
    ax = found.report_figures({})["Correlation of y with the inputs"](None)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x6"]
    assert np.allclose(ax.collections[0].get_segments()[0][:, 0], (low, high))


def test_a_comparison_lists_what_stands_out_in_either_model():
    first, second = (result({"y": y}, {"x": X[:, 1:]}) for y in (X[:, 0], X[:, 3]))
    both = uq.ComparisonResult(first=first, second=second, names=("a", "b"), seconds=(1, 1))
    assert [
        line[:11] for line in as_lines(both.report_findings()) if line.startswith("r with")
    ] == ["r with x2  "]


def test_errors_that_a_small_sample_cannot_give_are_said_in_words():
    summary = result({"y": X[:, 0]}, thresholds=(9,)).summary()
    assert "inf" not in summary and summary.count("unknown") == 3
    assert "too few samples for an upper end" in summary
    failing = result({"y": np.r_[X.ravel(), np.full(1000, np.nan)]})
    assert "too few finite samples for an upper end" in failing.summary()


def test_an_output_that_is_mostly_zero_says_how_often():
    each = np.zeros((200, 12))
    each[:3, 4] = 1
    found = result({"y": each.sum(axis=1), "each": each})
    assert "y is zero in 197 of the 200 samples" in found.summary()
    heading, first, second = found.ranking().summary(2).splitlines()
    assert heading.endswith("not zero in") and first.endswith(" 1.5 %") and "nan" not in second
    (means,) = (line for line in found.ranking().plot(top=2).lines if line.get_label() == "mean")
    assert list(means.get_xdata()) == [0.015, 0]


def test_a_ranking_says_when_it_is_of_something_else():
    outputs = {"total": X.sum(axis=1), "other": X[:, 0], "cei": X}
    assert "This ranks" not in (summary := result(outputs).summary())
    assert summary.startswith("Monte Carlo of total cei:")
    assert "This ranks cei, not parts of other." in result(outputs, output="other").summary()
    assert result(outputs | {"cei": 2 * X}).quantity == "total"


def test_figures_have_the_unit_of_any_output():
    found = result({"y": X[:, 0], "z": X[:, 1], "v": X}, output_units={"v": "MW", "z": "kV"})
    assert found.ranking().plot(top=1).get_xlabel() == "v (MW)"
    assert found.plot(output="z").get_xlabel() == "z (kV)"


def test_the_cdf_draws_the_thresholds_of_its_own_output():
    found = result({"y": X[:, 0], "z": X[:, 1]}, thresholds=(0.5,))
    assert "threshold 0.5" in found.plot().get_legend_handles_labels()[1]
    assert found.plot(output="z").get_legend_handles_labels()[1] == ["Monte Carlo"]


def test_an_output_given_in_place_of_the_axes_is_explained():
    with pytest.raises(uq.InputError, match="output="):
        result({"y": X[:, 0]}).plot("y")


def test_many_components_have_narrow_marks_and_the_legend_above_them():
    ax = uq.Interval.around(np.arange(1.0, 301), 0.1).plot(pyplot.subplots()[1])
    assert ax.lines[0].get_markersize() * 300 < ax.bbox.width
    assert ax.get_legend().get_window_extent().y0 >= ax.bbox.y1


def test_one_dominant_limit_is_said_and_is_not_a_bar_that_fills_the_axes():
    study = uq.bundled_study("rts24-rare").replace(analyses={"a": uq.ALOE(200)})
    found = study.run()["a"]
    assert "flow 14-16 alone gives over 99 %" in found.summary()
    assert "What causes the failures" not in found.report_figures({})
    ax = found.plot_causes()
    assert ax.patches[0].get_height() < 0.2 * np.ptp(ax.get_ylim())
    ticks = found.plot().yaxis.get_major_formatter()
    assert ticks(1.905e-14).replace("\N{MINUS SIGN}", "-") == "1.905e-14"


def test_other_outputs_are_told_with_their_units_and_zeros_are_not_ranked():
    grid = uq.read_grid("rts24")
    found = uq.MonteCarlo(3).run(uq.LODFRiskModel(grid.scaled(rating=3)), {"wind_speed": 1})
    text = found.summary()
    assert f"islanding_risk {found.outputs['islanding_risk'][0]:.4g} MW" in text
    assert "contingency_risk is zero for every" in text and "worst by contingency" not in text
    assert "generator_output" in found.outputs and "generator_output" not in text


def test_the_opening_bounds_carry_their_sampling_error():
    class Counted(uq.Model):
        def evaluate(self, x):
            return {"y": x["x"]}

        def output_specs(self):
            return {"y": uq.OutputSpec(meaning="events", factor=10)}

    x = uq.PBox("normal", mean=uq.Interval(5, 6), std=1)
    study = uq.Study({"x": x}, Counted(), {"bounds": uq.Slicing(16, uq.Vertices())}, seed=1)
    found = study.run()["bounds"]
    least, most, radius = (
        found.lower.mean(),
        found.upper.mean(),
        2.1314 * found.lower.std(ddof=1) / 4,
    )
    assert (
        f"Events: {10 * least:.3g} to {10 * most:.3g} ({10 * (least - radius):.3g} to "
        f"{10 * (most + radius):.3g} with sampling error) as the imprecise inputs vary."
    ) in " ".join(study.summary().split())


@pytest.mark.parametrize(("level", "missed"), [(3, True), (0, False)])
def test_opening_bounds_that_miss_a_rare_case_say_so(level, missed):
    class Passing(uq.Model):
        def evaluate(self, x):
            return {"y": 1.0 * (x["x"] > level)}

        def output_specs(self):
            return {"y": uq.OutputSpec(meaning="events")}

    x = uq.PBox("normal", mean=uq.Interval(-0.1, 0.1), std=1)
    analyses = {"mean": uq.MonteCarlo(10_000), "bounds": uq.Slicing(16, uq.Vertices())}
    study = uq.Study({"x": x}, Passing(), analyses, seed=1)
    results = study.run()
    assert results["mean"].mean() > 0 and results["bounds"].upper.any() != missed
    assert ("rare cases may be missing" in " ".join(study.summary().split())) == missed


def test_the_opening_expects_no_negative_count():
    class Once(uq.Model):
        def evaluate(self, x):
            return {"y": 1.0 * (x["x"] > 0.99)}

        def output_specs(self):
            return {"y": uq.OutputSpec(meaning="events", factor=100)}

    x = uq.RandomVariable("uniform", lower=0, upper=1)
    study = uq.Study({"x": x}, Once(), {"mean": uq.MonteCarlo(100, sampler="lhs")}, seed=1)
    assert study.run()["mean"].mean().ends[0] < 0
    assert "Events: 1 (0 to 2.98 with sampling error)." in study.summary()
