import numpy as np
import pytest

import uqgrid as uq
from tests.polytopes import polygon
from uqgrid.testing import check_model


@pytest.mark.slow
def test_the_bundled_study_agrees_with_the_reference(tmp_path):
    study = uq.bundled_study("rts24-rare")
    results = study.run()
    for name in "mirror_descent", "aloe":
        assert results[name].probability == pytest.approx(1.90e-14, rel=3e-3, abs=0)
    subset = results["subset"]
    assert abs(np.log(subset.value / 1.90e-14)) < 3 * subset.relative_error < 0.6
    assert {next(iter(result.causes)) for result in results.values()} == {"flow 14-16"}
    study.save(tmp_path / "rare.uq")
    assert uq.Study.load(tmp_path / "rare.uq").results == results


def test_the_n_1_study_shows_what_mirror_descent_gains():
    descent, aloe, subset = uq.bundled_study("rts24-rare-n1").run().values()
    assert sum(share > 0.2 for share in descent.causes.values()) == 3
    assert descent.std_error < aloe.std_error / 10
    assert all(abs(other.value - descent.value) < 4 * other.std_error for other in (aloe, subset))


def bounded_study():
    x = uq.PBox("normal", mean=uq.Interval([0, 0], [0.2, 0.1]), std=1, correlation=0.2)
    analyses = {
        "descent": uq.FailureBounds(uq.MirrorDescentIS(30_000)),
        "subset": uq.FailureBounds(uq.SubsetSimulation(110_000)),
    }
    return uq.Study(inputs={"x": x}, model=polygon(8, 3.0), analyses=analyses, seed=1)


@pytest.mark.slow
def test_workers_checkpoints_and_saving_change_nothing(tmp_path):
    alone = bounded_study().run()
    study = bounded_study()
    assert study.run(workers=2, checkpoint=tmp_path / "journal") == alone
    study.save(tmp_path / "bounds.uq")
    assert uq.Study.load(tmp_path / "bounds.uq").results == alone


@pytest.mark.slow
def test_the_models_keep_the_contract():
    grid = uq.read_grid("rts24")
    load = uq.RandomVariable("normal", mean=grid.loads, std=0.1 * grid.loads)
    check_model(uq.DCLimitsModel(grid, contingencies=True), {"load": load})
    check_model(polygon(), {"x": uq.RandomVariable("normal", mean=[0, 0], std=1)})
