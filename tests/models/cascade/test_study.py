"""The bundled study of cascades on IEEE 118."""

import pytest

import uqgrid as uq


@pytest.mark.slow
def test_the_bundled_study_runs_without_a_warning_and_survives_saving(tmp_path):
    study = uq.bundled_study("ieee118-cascade")
    study = study.replace(analyses={"risk": study.analyses["risk"].replace(samples=8)})
    outputs = study.run()["risk"].outputs
    assert (outputs["risk"] > 0).all()
    assert (outputs["risk_bound"] < 2 * outputs["risk"]).all()
    assert outputs["initial_risk"].sum(axis=1) == pytest.approx(outputs["risk"])
    study.save(tmp_path / "cascade.uq")
    loaded = uq.Study.load(tmp_path / "cascade.uq")
    assert loaded.model == study.model
    assert loaded.results["risk"] == study.results["risk"]
