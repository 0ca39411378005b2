"""The bundled study against figures from an independent prototype (a million samples)."""

import pytest

import uqgrid as uq

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def results():
    study = uq.bundled_study("rts24")
    quick = study.analyses["pinching"].replace(slices=20, components="load")
    few = study.analyses["bounds"].replace(slices=200)
    return study.replace(analyses={**study.analyses, "bounds": few, "pinching": quick}).run()


def test_monte_carlo_figures(results):
    result = results["aleatory"]
    for found, expected, rounding in [
        (result.mean(), 3.381e-3, 1e-6),
        (result.std(), 3.86e-4, 1e-6),
        (result.exceedance(0.0045), 0.0048, 1e-4),
        (result.correlation()["load[18]"], -0.90, 0.005),
        (result.correlation()["load[15]"], -0.30, 0.005),
    ]:
        assert abs(found - expected) < 3 * found.std_error + rounding
    assert sum(result.ranking("contingency_risk").values()) == pytest.approx(result.mean())


def test_slicing_figures(results):
    result = results["bounds"]
    # The prototype's search was a few per cent short.
    assert -3 * result.area.std_error < result.area - 7.3e-4 < 3 * result.area.std_error + 3e-5
    assert uq.Interval(0, 0.06) in result.exceedance(0.0045, confidence=0.99)
    assert result.exceedance(0.0045) in uq.Interval(0, 0.11)
    assert results["aleatory"].mean() in result.mean()
    assert not result.notes and not results["pinching"].notes


def check_pinching(result):
    (first, top), (second, next_best) = list(result.scores.items())[:2]
    assert (first, second) == ("load[18]", "load[15]")
    assert top == pytest.approx(40, abs=4) and next_best == pytest.approx(14, abs=3)
    assert min(result.scores.values()) >= 0


def test_pinching_figures(results):
    check_pinching(results["pinching"])


@pytest.mark.parametrize("seed", range(4))
def test_the_pinching_ranks_hold_for_any_seed(seed):
    study = uq.bundled_study("rts24")
    result = study.analyses["pinching"].run(study.model, study.inputs, seed=seed)
    check_pinching(result)
    assert len(result.scores) == 17 + 38 + 1
