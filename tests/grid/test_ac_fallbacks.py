"""What works on a computer for which lightsim2grid or casadi has no wheel."""

import sys

import numpy as np
import pytest

import uqgrid as uq
from tests.grid.test_ac_flow import assert_as_pypower, case, changed, two_buses
from tests.grids import small_grid
from uqgrid.grid import ac_opf, ac_power_flow
from uqgrid.grid.ac import _newton as newton


@pytest.fixture(autouse=True)
def without_them(monkeypatch):
    for name in ("casadi", "lightsim2grid"):
        monkeypatch.setitem(sys.modules, name, None)
    newton._compiled_solver.cache_clear()
    assert newton._compiled_solver() is None
    yield
    newton._compiled_solver.cache_clear()


@pytest.mark.parametrize("name", ["case14", "case300"])
def test_flows_equal_pypowers(name):
    assert_as_pypower(case(name))


def test_reactive_limits_and_divergence():
    found = ac_power_flow(two_buses(300, q_most=0), reactive_limits=True)
    assert found.voltages[1] == pytest.approx(np.sqrt(0.5 + np.sqrt(0.25 - 0.3**2)))
    with pytest.raises(uq.GridError, match="diverged"):
        ac_power_flow(changed(case("case9"), "bus", 4, 2, 5000))


def test_the_dispatch_says_what_is_missing(rts24):
    model = uq.ACRiskModel(rts24)
    for call in (model, lambda: ac_opf(rts24)):
        with pytest.raises(uq.UQGridError, match=r'needs casadi.*dispatch="case"'):
            call()


def test_the_risk_at_a_schedule_needs_neither():
    grid = small_grid({1: 0, 2: 250}, [(1, 0, 999, 10)], [(1, 2, 0.2, 400)] * 2)
    model = uq.ACRiskModel(changed(grid, "gen", 0, [1, 5], (260, 1.1)), dispatch="case")
    with pytest.warns(uq.UQGridWarning, match="diverged"):
        found = model(load=[[290], [310]])
    volts = np.sqrt(1.21 / 2 + np.sqrt(1.21**2 / 4 - (0.2 * 2.9) ** 2))
    chance = np.expm1(1e-3) * np.exp(-2e-3)
    assert found["voltage_risk"] == pytest.approx(2 * chance * np.array([20 * (0.9 - volts), 2]))
