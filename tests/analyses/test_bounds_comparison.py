import json

import numpy as np
import pytest

import uqgrid as uq
from tests.analyses.test_comparison import Line
from uqgrid.analyses.decision._comparison_bounds import BoundsComparison

INPUTS = {"a": uq.PBox("normal", mean=uq.Interval(0, 1), std=1), "b": uq.Interval(0, 1)}


def test_both_models_are_searched_on_the_same_slices(tmp_path):
    both = BoundsComparison(Line(), 6, thresholds=[1])
    study = uq.Study(INPUTS, Line(slope=2), {"both": both}, seed=1)
    result = study.run()["both"]
    np.testing.assert_allclose(result.first.lower, result.second.lower)
    np.testing.assert_allclose(result.width_ratios(), 3)
    assert "3 times the second's" in result.summary()
    assert len(result.to_tables()["slices"]["upper (slope=0.0)"]) == 6
    assert json.loads(json.dumps(result.to_dict()))["names"] == ["slope=2.0", "slope=0.0"]
    assert {"slope=2.0", "slope=0.0"} <= {t.get_text() for t in result.plot().get_legend().texts}
    study.save(tmp_path / "both.uq")
    assert uq.Study.load(tmp_path / "both.uq").results["both"] == result


def test_the_second_models_failures_are_told():
    patchy = uq.FunctionModel(lambda a, b: np.where(b > 0.9, np.nan, a + b))
    with pytest.warns(uq.UQGridWarning):
        result = BoundsComparison(patchy, 2).run(Line(), INPUTS)
    assert result.failed > 0
    assert np.isfinite(result.first.upper).all() and np.isinf(result.second.upper).all()


def test_a_model_that_lacks_an_input_is_refused(rts24):
    both = BoundsComparison(uq.CEIModel(rts24), 2)
    with pytest.raises(uq.InputError, match="CEIModel does not take the input wind_speed"):
        both.run(uq.LODFRiskModel(rts24), {"wind_speed": uq.Interval(0, 9)})


@pytest.mark.slow
def test_workers_give_the_same_bounds():
    study = uq.Study(INPUTS, Line(slope=2), {"both": BoundsComparison(Line(), 6)}, seed=1)
    assert study.run()["both"] == study.replace().run(workers=2)["both"]
