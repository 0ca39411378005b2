import numpy as np
import pytest

import uqgrid as uq

pytestmark = pytest.mark.filterwarnings("ignore:.*passed their reactive limits")


@pytest.mark.slow
def test_ieee118_ranking():
    study = uq.bundled_study("ieee118-ranking")
    results, grid = study.run(), study.model.grid
    inputs, ranking = results["ranking"].inputs, results["ranking"].ranking()
    assert len(inputs["load"]) == 2000
    assert (inputs["load"] / grid.loads).std() == pytest.approx(0.1, rel=0.02)
    assert np.abs(inputs["rating"] / grid.ratings - 1).max() == pytest.approx(0.02, rel=0.01)
    assert next(iter(ranking)) == next(iter(results["betweenness"].second.ranking())) == "65-68"
    assert ranking.top_ten["65-68"] == 1
    assert [results["metrics"].ranks(name)["65-68"] for name in results["metrics"].means] == [
        1,
        1,
        2,
        1,
        1,
        1,
    ]
    assert 0 < ranking.cv["65-68"] < 0.2


def test_rts24_ac_is_rts24_with_another_model():
    ac, dc = uq.bundled_study("rts24-ac"), uq.bundled_study("rts24")
    assert ac.inputs == dc.inputs
    assert (ac.model, ac.analyses["comparison"].other) == (uq.ACRiskModel(dc.model.grid), dc.model)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*evaluations ran out")
def test_dc_and_ac_agree_on_the_mean_and_not_on_the_bounds():
    study = uq.bundled_study("rts24-ac")
    fewer = study.analyses["bounds"].replace(slices=16)
    results = study.replace(analyses={**study.analyses, "bounds": fewer}).run()
    assert results["bounds"].width_ratios().max() > 1.5
    both = results["comparison"]
    assert abs(both.mean_difference()) < 0.03 * both.first.mean()
    label, pair = next(iter(both.correlation().items()))
    assert label == "load[18]"
    assert max(pair) < -0.6
    assert results["voltage"].mean() > 0
    assert not any(result.failed for result in results.values())


@pytest.mark.slow
def test_workers_give_the_same_ac_results():
    analyses = {
        "few": uq.MonteCarlo(200),
        "both": uq.Comparison(uq.bundled_study("rts24").model, 40),
    }
    study = uq.bundled_study("rts24-ac").replace(analyses=analyses)
    here, there = study.run(), study.replace().run(workers=2)
    np.testing.assert_allclose(there["few"].outputs["risk"], here["few"].outputs["risk"], rtol=1e-6)
    np.testing.assert_allclose(there["both"].differences(), here["both"].differences(), atol=1e-9)
