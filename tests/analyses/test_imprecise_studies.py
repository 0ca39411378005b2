"""The imprecise analyses inside a study: correlation between inputs, workers and saving."""

import numpy as np
import pytest

import uqgrid as uq


class Total(uq.Model):
    def evaluate(self, x):
        return {"y": x["a"] + x["b"] + x["c"]}


def study(correlation):
    corners = uq.Vertices()
    analyses = {
        "slicing": uq.Slicing(600, corners),
        "loop": uq.DoubleLoop(3, 600),
        "pinching": uq.Pinching(600, optimizer=corners, groups={"both": ["a", "c"]}),
    }
    inputs = {
        "a": uq.PBox("normal", mean=uq.Interval(0, 1), std=1),
        "b": uq.RandomVariable.from_data(np.random.default_rng(0).standard_normal(2000)),
        "c": uq.Interval(0, 1),
    }
    if not correlation:
        analyses["sobol"] = uq.Sobol(256)
    return uq.Study(
        inputs=inputs, model=Total(), analyses=analyses, correlation=correlation, seed=1
    )


def test_a_correlation_between_inputs_reaches_every_analysis():
    tied = study({("a", "b"): -0.8})
    for result in tied.run().values():
        assert result.lower.std() == pytest.approx(np.sqrt(0.4), rel=0.1)
    with pytest.raises(uq.InputError, match="dependent: a, b"):
        tied.replace(analyses={"sobol": uq.Sobol()}).run()


def test_results_survive_saving(tmp_path):
    original = study({})
    results = original.run()
    original.save(tmp_path / "study.uq")
    loaded = uq.Study.load(tmp_path / "study.uq")
    assert loaded == original and dict(loaded.results) == dict(results)
    assert loaded.results["pinching"].scores == pytest.approx({"both": 75})


@pytest.mark.slow
def test_workers_give_the_same_results():
    assert dict(study({}).run(workers=2)) == dict(study({}).run())
