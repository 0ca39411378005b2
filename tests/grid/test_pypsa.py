"""PyPSA networks, against PyPSA's own flows and dispatch."""

import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqgrid as uq
from uqgrid.grid import ac_power_flow, dc_opf, dc_power_flow
from uqgrid.grid.io.pypsa import _saved
from uqgrid.tables import read_snapshots

# PyPSA takes seconds to import.
pytestmark = pytest.mark.slow


def quietly(function, *args, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*args, **options)


def build():
    import pandas
    import pypsa

    n = pypsa.Network(name="Town")
    n.set_snapshots(pandas.date_range("2030-01-01", periods=3, freq="2h"))
    n.snapshot_weightings.loc[:, :] = 2.0
    n.add("Bus", ["North", "South", "East"], v_nom=110, v_mag_pu_set=[1.02, 1.01, 1.0])
    n.add("Bus", ["Mill", "Farm"], v_nom=20)
    n.add("Line", "Ridge", bus0="North", bus1="South", r=2, x=9, b=1e-4, g=1e-6, s_nom=100)
    n.add("Line", "Valley", bus0="East", bus1="South", r=1, x=7, s_nom=80, s_max_pu=[0.7, 1, 0.9])
    overhead = {"type": "149-AL1/24-ST1A 110.0", "length": 20, "num_parallel": 2}
    n.add("Line", "Coast", bus0="North", bus1="East", s_nom=40, **overhead)
    n.add("Line", "Spare", bus0="North", bus1="East", x=5, s_nom=40, active=False)
    n.add("Line", "Cable", bus0="Mill", bus1="Farm", r=0.2, x=0.5, s_nom=30)
    values = {"r": 0.004, "x": 0.12, "b": -0.01, "g": 0.002, "s_nom": 60}
    n.add("Transformer", "T1", bus0="South", bus1="Mill", tap_ratio=1.03, tap_side=1, **values)
    n.add("Transformer", "T2", bus0="East", bus1="Farm", tap_ratio=0.98, phase_shift=2, **values)
    plate = {"s_nom": 25, "vsc": 12, "vscr": 0.3, "pfe": 14, "i0": 0.07, "tap_step": 1.5}
    n.add("TransformerType", "Ours", **plate)
    n.add("Transformer", "T3", bus0="East", bus1="Farm", type="Ours", tap_position=2)
    wind = {"p_set": [30, 10, 5], "p_max_pu": [0.9, 0.3, 0.1], "q_set": 2}
    n.add("Generator", "Wind", bus="East", p_nom=50, **wind)
    n.add("Generator", "Gas", bus="South", control="PV", p_nom=80, p_set=20, marginal_cost=60)
    costs = {"marginal_cost": 20, "marginal_cost_quadratic": 0.3}
    n.add("Generator", "Coal", bus="North", control="Slack", p_nom=200, p_min_pu=0.1, **costs)
    n.add("Load", "City", bus="South", p_set=[70, 90, 60], q_set=15)
    n.add("Load", "Mill", bus="Mill", p_set=25, q_set=5)
    n.add("Load", "Pumps", bus="Farm", p_set=[0, 12, 8])
    n.add("ShuntImpedance", "Bank", bus="Mill", b=0.01)
    n.add("StorageUnit", "Battery", bus="Farm", p_nom=5, max_hours=9, p_set=[-3, -1, 2])
    n.add("Link", "Tie", bus0="North", bus1="East", p_nom=30, efficiency=0.95, p_set=[10, 20, 5])
    return n


@pytest.fixture
def network():
    return quietly(build)


def flows(network):
    parts = (network.lines_t.p0, network.lines), (network.transformers_t.p0, network.transformers)
    return np.nan_to_num(np.hstack([p.reindex(columns=table.index) for p, table in parts]))


def test_flows_and_voltages_equal_pypsas(network):
    before = network.lines.copy()
    grids = [quietly(uq.Grid.from_pypsa, network, snapshot=time) for time in network.snapshots]
    assert network.lines.equals(before)
    quietly(network.lpf)
    assert_allclose([dc_power_flow(grid).flows for grid in grids], flows(network), atol=1e-6)
    quietly(network.pf, x_tol=1e-9)
    solved = [ac_power_flow(grid) for grid in grids]
    assert_allclose([each.voltages for each in solved], network.buses_t.v_mag_pu, atol=1e-5)
    assert_allclose([each.flows for each in solved], flows(network), atol=5e-3)
    grid = grids[0]
    assert grid.branch[:, 5:7].T.tolist() == [
        [100, 56, 40, 40, 30, 60, 60, 25],
        [100, 80, 40, 40, 30, 60, 60, 25],
    ]
    assert grid.generator_names == ("Wind", "Gas", "Coal", "Battery", "Tie bus0", "Tie bus1")


def test_the_snapshots_give_pypsas_flows_and_dispatch(network, tmp_path):
    # PyPSA's optimisation leaves out phase shifts, and fails with an inactive line in a loop.
    network.remove("Line", "Spare")
    network.transformers["phase_shift"] = 0.0
    quietly(network.export_to_netcdf, tmp_path / "town.nc")
    grid = quietly(uq.read_grid, tmp_path / "town.nc").with_failure_rates(1e-4)
    series = read_snapshots(tmp_path / "town.nc", grid)
    assert list(series) == ["load", "capacity", "rating"]
    assert_allclose(series["load"].values, [[70, 25, 0], [90, 25, 12], [60, 25, 8]])
    assert_allclose(series["load"].hours, 2)

    network.generators["p_set"] = np.nan
    network.generators_t.p_set = network.generators_t.p_set.iloc[:, :0]
    network.storage_units["state_of_charge_initial"] = 10.0
    quietly(network.optimize, log_to_console=False)
    model = uq.LODFRiskModel(grid)
    study = uq.Study(series, model, {"day": uq.Chronology()})
    assert quietly(study.run)["day"].total("cost") == pytest.approx(network.objective, rel=1e-6)

    # The result of the optimisation is now the schedule.
    last = quietly(uq.Grid.from_pypsa, network, snapshot=network.snapshots[-1])
    assert_allclose(dc_power_flow(last).flows, flows(network)[-1], atol=1e-4)
    assert_allclose(dc_opf(last).flows, flows(network)[-1], atol=1e-2)
    schedule = read_snapshots(network, grid, "schedule")["schedule"].values
    assert_allclose(schedule[:, :3], network.generators_t.p, atol=1e-9)


def test_a_file_with_lines_and_generators_alone(network, tmp_path):
    bare = type(network)()
    bare.add("Bus", ["7", "3"], v_nom=220)
    bare.add("Line", "a", bus0="3", bus1="7", x=10, s_nom=50)
    bare.add("Generator", ["g", "pump"], bus=["7", "3"], p_nom=90, p_set=[0, -20])
    quietly(bare.export_to_netcdf, tmp_path / "bare.nc")
    grid = uq.read_grid(tmp_path / "bare.nc")
    assert (grid.buses.tolist(), dc_power_flow(grid).flows.tolist()) == ([7, 3], [-20])


def test_the_mvar_of_an_idle_load_do_not_grow_with_its_mw(network):
    network.loads.loc["Pumps", "q_set"] = 3.0
    grid = quietly(uq.Grid.from_pypsa, network)
    assert (grid.load_buses[-1], grid.bus[4, 3], grid.bus[4, 5]) == (5, 0, -3)


def test_what_is_left_out_is_named(network):
    network.add("Bus", "Hydrogen", carrier="H2")
    network.add("Link", "Electrolysis", bus0="Mill", bus1="Hydrogen", p_set=4, efficiency=0.7)
    network.add("GlobalConstraint", "CO2", constant=1)
    network.generators.loc["Coal", "ramp_limit_up"] = 0.2
    network.generators_t.marginal_cost["Gas"] = [50, 60, 70.0]
    with pytest.warns(uq.UQGridWarning) as caught:
        grid = uq.Grid.from_pypsa(network)
    expected = ["bus Hydrogen is no part", "Link Tie, Link Electrolysis, StorageUnit Battery is"]
    expected += [
        "of Generator Coal are",
        "at its p_set",
        "GlobalConstraint CO2",
        "marginal_cost of some",
    ]
    ours = [str(w.message) for w in caught if w.category is uq.UQGridWarning]
    assert all(text in message for text, message in zip(expected, ours, strict=True))
    assert grid.gen[grid.generator_names.index("Electrolysis bus0"), 1] == -4


def test_refusals(network, tmp_path, monkeypatch):
    path = tmp_path / "town.nc"
    quietly(network.export_to_netcdf, path)
    with pytest.raises(uq.GridError, match="no snapshot 'noon'"):
        uq.Grid.from_pypsa(network, snapshot="noon")
    with pytest.raises(uq.InputError, match="made from it"):
        read_snapshots(network, uq.read_grid("rts24"))
    network.loads.loc["City", "bus"] = "Nowhere"
    with pytest.raises(uq.GridError, match="Load City has a bus that the network lacks"):
        uq.Grid.from_pypsa(network)
    (tmp_path / "cut.nc").write_bytes(path.read_bytes()[:5000])
    with pytest.raises(uq.GridError, match=r"cut\.nc: .*complete file"):
        uq.read_grid(tmp_path / "cut.nc")
    monkeypatch.setattr(_saved, "MAX_VALUES", 50)
    with pytest.raises(uq.GridError, match="limit of 50 values"):
        uq.read_grid(path)
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(uq.GridError, match=r'pip install "uqgrid\[pypsa\]"'):
        uq.read_grid(path)


def test_a_set_point_that_the_dispatch_does_not_keep_is_named(network):
    notes = quietly(uq.Grid.from_pypsa, network).conversion_notes
    assert any("holds Generator Wind, Gas at its p_set" in note for note in notes)
    network.generators["marginal_cost"] = 0.0
    assert "p_set" not in " ".join(quietly(uq.Grid.from_pypsa, network).conversion_notes)
