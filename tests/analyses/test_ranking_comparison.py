import json

import numpy as np
import pytest

import uqgrid as uq
from tests.analyses.test_comparison import INPUTS, Line
from uqgrid.analyses.decision._comparison_rankings import RankingComparison, compare_rankings

MODELS = {
    "rising": Line(),
    "swapped": Line(order=(2, 1, 3, 4)),
    "falling": Line(order=(4, 3, 3, 0)),
    "flat": Line(order=(0, 0, 0, 0)),
}


@pytest.fixture(scope="module")
def result():
    return compare_rankings(MODELS, INPUTS, 250, seed=3)


def test_means_and_errors_are_those_of_monte_carlo(result):
    parts = uq.MonteCarlo(250).run(MODELS["swapped"], INPUTS, seed=3).outputs["parts"]
    assert list(result.means["swapped"].values()) == pytest.approx(parts.mean(axis=0))
    errors = parts.std(axis=0, ddof=1) / 250**0.5
    assert list(result.std_errors["swapped"].values()) == pytest.approx(errors)
    assert result.evaluations == 1000


def test_ranks_and_agreement(result):
    assert result.ranks("falling") == {"0": 1, "1": 2, "2": 2}
    assert result.ranks("flat") == {}
    assert result.rank_agreement("rising", "swapped").kendall == pytest.approx(4 / 6)
    assert result.to_tables()["rankings"]["rank (swapped)"].tolist() == [3, 4, 2, 1]
    assert len(result.to_tables()["agreement"]["kendall"]) == 6
    assert "most alike: rising and swapped" in result.summary()
    assert "flat gives every component the same value" in result.summary()
    assert json.loads(json.dumps(result.to_dict()))["outputs"]["flat"] == "parts"


def test_the_figure_has_a_rank_for_each_metric(result):
    ax = result.plot(top=1)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["3"]
    assert [cell.get_text() for cell in ax.texts] == ["1", "1", "", ""]
    assert "no metric" in compare_rankings({"a": MODELS["flat"]}, INPUTS, 2).plot().get_title()


def test_graph_metrics_beside_the_cascading_index_in_a_saved_study(tmp_path, rts24):
    models = {m: uq.VulnerabilityModel(rts24, m) for m in ("efficiency", "effective_resistance")}
    inputs = {"load": uq.RandomVariable("normal", mean=rts24.loads, std=1)}
    study = uq.Study(inputs, uq.CEIModel(rts24), {"all": RankingComparison(models, 4)})
    result = study.run()["all"]
    assert list(result.means) == ["CEIModel", *models]
    alone = models["efficiency"]()["vulnerability"][0]
    assert list(result.means["efficiency"].values()) == pytest.approx(alone)
    assert "effective_resistance ranks apart, as infinite: 7-8" in result.summary()
    study.save(tmp_path / "all.uq")
    assert uq.Study.load(tmp_path / "all.uq").results["all"] == result
    both = compare_rankings(models | {"cei": study.model}, inputs, 4)
    assert list(both.means) == [*models, "cei"]
    assert compare_rankings(models).evaluations == 2


def test_failed_samples_are_counted_and_left_out():
    def patchy(a, b):
        return {"v": np.column_stack([np.where(b > 0, np.nan, 2), np.full(len(a), np.nan)])}

    with pytest.warns(uq.FailedEvaluationWarning):
        result = compare_rankings({"a": Line(), "b": uq.FunctionModel(patchy)}, INPUTS, 20)
    assert (result.failed, result.means["b"]["0"]) == (20, 2)
    assert "b failed on: 1" in result.summary()


def test_what_cannot_be_ranked_is_refused(rts24):
    with pytest.raises(uq.InputError, match="models by name"):
        compare_rankings([Line()], INPUTS)
    with pytest.raises(uq.InputError, match="value per component"):
        compare_rankings(MODELS, INPUTS, 2, outputs={"flat": "y"})
    with pytest.raises(uq.InputError, match="Did you mean 'flat'"):
        compare_rankings(MODELS, INPUTS, 2, outputs={"flats": "parts"})
    with pytest.raises(uq.InputError, match="no component in common"):
        compare_rankings({"a": Line(), "b": uq.VulnerabilityModel(rts24, "efficiency")}, INPUTS, 2)
