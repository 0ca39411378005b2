"""The bundled study against figures from an independent prototype (a million samples)."""

import pytest

import uqgrid as uq


@pytest.fixture(scope="module")
def results():
    return uq.bundled_study("rts24").run()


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
