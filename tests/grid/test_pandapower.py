"""Grids from pandapower, against pandapower's own flows."""

import copy
import json
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower.api import runpf

import uqgrid as uq
from tests.ac_oracles import pypower_opf
from tests.oracles import QUIET
from uqgrid.grid import ac_opf, dc_opf, dc_power_flow

with warnings.catch_warnings(action="ignore"):
    import pandapower as pp
    import pandapower.networks

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
OVERHEAD = "149-AL1/24-ST1A 110.0"


def quietly(function, *args, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*args, **options)


def build():
    """A meshed network with every kind of element that is served, and gaps in its indices."""
    net = pp.create_empty_network(name="Town", sn_mva=10)
    names = {0: "North", 2: "South", 5: "East", 6: "East B", 7: "Mill", 9: "Mill", 11: None}
    for index, name in (names | {12: "Low", 13: "Dead", 14: "Far"}).items():
        kv = 110 if index < 7 else 10 if index == 12 else 20
        pp.create_bus(net, kv, name=name, index=index, in_service=index != 13)
    pp.create_ext_grid(net, 0, vm_pu=1.02, name="Feed")
    pp.create_line(net, 0, 2, 20, OVERHEAD, name="Ridge", index=4, parallel=2, df=0.9)
    pp.create_line(net, 2, 5, 15, OVERHEAD, name="Valley", index=1, max_loading_percent=80)
    pp.create_line(net, 6, 0, 25, OVERHEAD, name="Valley")
    pp.create_line(net, 0, 5, 30, OVERHEAD, in_service=False)
    pp.create_line(net, 7, 9, 3, CABLE)
    pp.create_line(net, 9, 11, 2, CABLE)
    pp.create_switch(net, 11, pp.create_line(net, 7, 11, 4, CABLE), "l", closed=False)
    pp.create_line(net, 11, 13, 1, CABLE)
    pp.create_switch(net, 5, 6, "b")
    pp.create_switch(net, 0, 2, "b", closed=False)
    pp.create_switch(net, 9, 14, "b", z_ohm=0.1, in_ka=1)
    pp.create_transformer(net, 2, 7, "40 MVA 110/20 kV", name="T1", tap_pos=3)
    pp.create_transformer(net, 5, 9, "25 MVA 110/20 kV", name="T2", tap_pos=-2)
    pp.create_transformer(net, 0, 9, "25 MVA 110/20 kV", in_service=False)
    spare = pp.create_transformer(net, 0, 7, "25 MVA 110/20 kV")
    pp.create_switch(net, 7, spare, "t", closed=False)
    pp.create_transformer3w(net, 6, 11, 12, "63/25/38 MVA 110/20/10 kV", name="T3", tap_pos=1)
    net.trafo["shift_degree"] = [2.0, 0, 0, 0]
    net.trafo["pfe_kw"] = net.trafo3w["pfe_kw"] = 0.0
    pp.create_impedance(net, 2, 6, 0.001, 0.02, 100, bf_pu=0.01, bt_pu=0.03)
    for bus, mw in ((6, 30), (7, 12), (7, 3), (11, 6), (12, 8), (13, 5), (14, 1)):
        pp.create_load(net, bus, mw, mw / 4, scaling=0.9)
    pp.create_load(net, 9, 50, in_service=False)
    pp.create_gen(net, 2, 15, vm_pu=1.01, scaling=0.8, name="Hydro", min_p_mw=0, max_p_mw=40)
    pp.create_sgen(net, 7, 4, 1, scaling=0.5, name="Solar")
    pp.create_sgen(net, 9, 40, in_service=False)
    pp.create_storage(net, 9, 1.5, 10, q_mvar=0.2)
    pp.create_shunt(net, 9, -2, p_mw=0.1)
    pp.create_motor(net, 12, 0.5, 0.9)
    pp.create_ward(net, 5, 2, 1, 0.5, 0.2)
    pp.create_xward(net, 5, 1, 0.5, 0.2, 0.1, 1, 20, 1.0)
    pp.create_dcline(net, 0, 5, 10, 2, 0.1, 1.02, 1.005, name="Link")
    pp.create_poly_cost(net, 0, "ext_grid", 30, cp2_eur_per_mw2=0.1)
    pp.create_poly_cost(net, 0, "gen", 20, cp0_eur=7)
    return net


@pytest.fixture(scope="module")
def original():
    return quietly(build)


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


@pytest.fixture(scope="module")
def grid(original):
    return uq.Grid.from_pandapower(original)


def their_flows(net):
    three = net.res_trafo3w
    parts = net.res_line.p_from_mw, net.res_trafo.p_hv_mw, three.p_hv_mw, -three.p_mv_mw
    return np.nan_to_num(np.r_[*parts, -three.p_lv_mw, net.res_impedance.p_from_mw])


def assert_same_dc_flows(net, grid):
    quietly(pp.rundcpp, net)
    expected = their_flows(net)
    assert_allclose(dc_power_flow(grid).flows[: len(expected)], expected, atol=1e-7)


def test_dc_flows_equal_pandapowers(net, grid):
    assert_same_dc_flows(net, grid)


@pytest.mark.slow
def test_the_tables_give_pandapowers_ac_flows(net, grid):
    quietly(pp.runpp, net, numba=False)
    solved, success = runpf(grid.to_ppc(), QUIET)
    expected, flows = their_flows(net), solved["branch"][:, 13] * grid.in_service
    outer = [grid.branch_names.index(name) for name in ("T3 mv", "T3 lv")]
    flows[outer] = -solved["branch"][outer, 15]
    assert success
    # What is left is the loss in the branches that are live at one end only.
    assert_allclose(flows[: len(expected)], expected, atol=2e-5)
    assert_allclose(solved["bus"][:7, 7], net.res_bus.vm_pu[grid.buses[:7]], atol=1e-5)


@pytest.mark.slow
def test_two_external_grids_share_as_in_pandapower(net):
    quietly(pp.create_ext_grid, net, 5, va_degree=-0.5, vm_pu=1.005)
    assert_same_dc_flows(net, uq.Grid.from_pandapower(net))


def test_names_loads_and_ratings(grid):
    assert grid.name == "Town"
    assert grid.buses.tolist()[:6] == [0, 2, 6, 7, 9, 11]
    assert grid.bus_names[:6] == ("North", "South", "East B", "Mill (bus 7)", "Mill (bus 9)", "11")
    assert grid.branch_names[:4] == ("Ridge", "Valley (line 1)", "Valley (line 5)", "line 6")
    assert {"T1", "T3 hv", "T3 lv"} < set(grid.branch_names)
    assert grid.loads[grid.load_buses == 7] == pytest.approx(13.5)
    fixed = {grid.names["gen"][row] for row in grid.fixed_injections}
    assert {"Solar", "Link from", "Link to"} < fixed
    assert not fixed & {"Feed", "Hydro"}
    assert_allclose(grid.ratings[:3], np.sqrt(3) * 110 * 0.47 * np.array([1.8, 0.8, 1]))
    assert grid.ratings[grid.branch_names.index("T2")] == 25


@pytest.mark.parametrize(
    "given, expected",
    [
        ([None] * 4, [1, 1, 1, 1]),
        ([3.0, 0, 7, "8"], [3, 0, 8, 9]),
        (["West", "East", "West", None], [1, 2, 1, 3]),
        (["West", 5, np.nan, 5], [6, 5, 5, 7]),
    ],
)
@pytest.mark.slow
def test_zones_carry_over(net, tmp_path, given, expected):
    """Buses 5 and 6 are one, and bus 7 has no zone."""
    net.bus["zone"] = np.array([*given, *[None] * 6], object)
    quietly(pp.to_json, net, str(tmp_path / "net.json"))
    for grid in (uq.Grid.from_pandapower(net), uq.read_grid(tmp_path / "net.json")):
        assert grid.bus[:4, 6].tolist() == grid.bus[:4, 10].tolist() == expected
        assert grid.bus[-2:, 6].tolist() == [expected[2]] * 2


@pytest.mark.slow
def test_fused_buses_are_listed_and_kept(grid, tmp_path):
    assert grid.fused_buses == ((5, "East", 6, True),)
    assert grid.fused_into([5, 7]) == (6, 7)
    model = uq.LODFRiskModel(grid.scaled(load=1.1).with_failure_rates(1e-4))
    load = uq.Interval.around(grid.loads, 0.1)
    uq.Study({"load": load}, model, {"bounds": uq.Slicing()}).save(tmp_path / "s.uq")
    assert uq.Study.load(tmp_path / "s.uq").model.grid.fused_buses[0].into == 6
    for entry, message in (((5, "East", 99), "table lacks"), ((7, "East", 6), "own number")):
        with pytest.raises(uq.GridError, match=f"fused_buses .*{message}"):
            grid.replace(fused_buses=[entry])


@pytest.mark.slow
def test_the_loads_of_fused_buses_add_up_as_in_pandapower(tmp_path):
    net = quietly(pandapower.networks.case9)
    annex = quietly(pp.create_bus, net, 345, name="Annex")
    quietly(pp.create_switch, net, 4, annex, "b")
    quietly(pp.create_load, net, annex, 10)
    grid = uq.Grid.from_pandapower(net)
    (tmp_path / "h.csv").write_text("time,5,7,9,Annex\n1,80,90,100,15\n2,90,100,125,10")
    loads = uq.read_history(tmp_path / "h.csv", grid).values[0]
    net.load["p_mw"] = [80.0, 90, 100, 15]
    assert_same_dc_flows(net, grid.scaled(load=loads / grid.loads))


def test_results_carry_the_users_names(grid):
    model = uq.LODFRiskModel(grid.with_failure_rates(1e-4))
    load = uq.RandomVariable("normal", mean=grid.loads, std=0.02 * grid.loads)
    study = uq.Study(inputs={"load": load}, model=model, analyses={"mc": uq.MonteCarlo(20)}, seed=1)
    assert any("Ridge" in label for label in study.run()["mc"].ranking("contingency_risk"))


@pytest.mark.slow
def test_the_network_is_left_as_it_was(original, grid):
    assert quietly(pp.toolbox.nets_equal, original, quietly(build))


@pytest.mark.slow
def test_dispatch_costs_equal_pandapowers():
    net = quietly(pandapower.networks.case9)
    net.poly_cost = net.poly_cost.iloc[:0]
    quietly(pp.create_pwl_cost, net, 0, "ext_grid", [[10, 100, 12], [100, 250, 30]])
    quietly(pp.create_pwl_cost, net, 0, "gen", [[10, 150, 8], [150, 300, 25]])
    quietly(pp.create_pwl_cost, net, 1, "gen", [[10, 50, 9], [50, 270, 20]])
    quietly(pp.create_sgen, net, 4, 5, controllable=True, min_p_mw=0, max_p_mw=30)
    quietly(pp.create_load, net, 6, 5, controllable=True, min_p_mw=0, max_p_mw=20)
    quietly(pp.create_pwl_cost, net, 3, "load", [[0, 20, -40]])
    best = dc_opf(uq.Grid.from_pandapower(net))
    quietly(pp.rundcopp, net)
    assert best.cost == pytest.approx(net.res_cost, rel=1e-6)
    assert_allclose(best.generation[-2:], [30, -20])


@pytest.mark.parametrize("change", ["none", "fixed gen", "free ext_grid", "gen limits", "xward"])
@pytest.mark.slow
def test_the_ac_dispatch_holds_the_voltages_that_pandapowers_holds(change):
    net = quietly(pandapower.networks.case9)
    if change == "fixed gen":
        net.gen.loc[0, ["controllable", "vm_pu"]] = False, 1.02
    elif change == "free ext_grid":
        net.ext_grid["controllable"] = True
    elif change == "gen limits":
        net.gen["min_vm_pu"], net.gen["max_vm_pu"] = 0.95, 1.03
    elif change == "xward":
        quietly(pp.create_xward, net, 4, 1, 1, 0, 0, 10, 1000, 1.0)
    grid = uq.Grid.from_pandapower(net)
    best = ac_opf(grid)
    quietly(pp.runopp, net, numba=False)
    assert_allclose(grid.bus[:, 11:], net._ppc["bus"][:, 11:13], atol=1e-8)
    assert_allclose(np.abs(best.voltages[:9]), net.res_bus.vm_pu, atol=1e-3)
    assert best.cost == pytest.approx(net.res_cost, rel=1e-5)


@pytest.mark.slow
def test_ratings_limit_power_where_pandapower_limits_current():
    net = quietly(pandapower.networks.case30)
    grid = uq.Grid.from_pandapower(net)
    quietly(pp.runopp, net, numba=False)
    power, current = pypower_opf(grid)["f"], pypower_opf(grid, "current")["f"]
    assert ac_opf(grid).cost == pytest.approx(power, rel=1e-6)
    assert net.res_cost == pytest.approx(current, rel=1e-6)
    assert current > 1.001 * power


@pytest.mark.slow
def test_a_held_voltage_adds_no_risk_and_hides_none():
    net = quietly(pp.create_empty_network)
    quietly(pp.create_buses, net, 2, 110, min_vm_pu=0.95, max_vm_pu=1.1)
    quietly(pp.create_ext_grid, net, 0, vm_pu=1.01)
    quietly(pp.create_ext_grid, net, 1, vm_pu=1.05, in_service=False)
    quietly(pp.create_lines, net, [0, 0], [1, 1], 50, OVERHEAD)
    quietly(pp.create_load, net, 1, 50, 20)
    grid = uq.Grid.from_pandapower(net).with_failure_rates(1e-6)
    risk = uq.ACRiskModel(grid)(load=grid.loads[None])["voltage_risk"]
    net.line.loc[0, "in_service"] = False
    quietly(pp.runpp, net, numba=False)
    expected = 2e-6 * 20 * (0.95 - net.res_bus.vm_pu[1])
    assert_allclose(risk, expected, rtol=1e-4)


@pytest.mark.slow
def test_costs_are_needed_only_where_there_is_a_choice(net):
    net.poly_cost = net.poly_cost.iloc[:0]
    assert uq.Grid.from_pandapower(net).gencost is None
    net.gen["controllable"] = False
    grid = uq.Grid.from_pandapower(net)
    assert_allclose(dc_opf(grid).flows, dc_power_flow(grid).flows, atol=1e-6)


def test_a_load_without_supply_is_named(net):
    net.switch.loc[net.switch.z_ohm > 0, "closed"] = False
    with pytest.warns(uq.UQGridWarning, match="load 6 has no path"):
        assert_same_dc_flows(net, uq.Grid.from_pandapower(net))


@pytest.mark.parametrize(
    "table, column, value, message",
    [
        ("line", "length_km", np.nan, r"line 4 \('Ridge'\).* has no finite length_km"),
        ("sgen", "bus", 99, r"sgen 0 \('Solar'\).* has a bus that net.bus lacks"),
        ("impedance", "xtf_pu", 0.5, "impedance 0 differs by direction"),
        ("ext_grid", "in_service", False, "there is no slack"),
    ],
)
def test_what_cannot_be_served_is_named(net, table, column, value, message):
    net[table][column] = value
    with pytest.raises(uq.GridError, match=f"Town: {message}"):
        uq.Grid.from_pandapower(net)


@pytest.mark.parametrize("column", ["max_loading_percent_nminus1", "max_loading_nminus1_percent"])
@pytest.mark.slow
def test_limits_after_an_outage_become_rate_b(net, grid, column):
    net.line.loc[1, column], net.trafo3w[column] = 130.0, 150.0
    changed = uq.Grid.from_pandapower(net)
    factors = {"Valley (line 1)": 130 / 80, "T3 hv": 1.5, "T3 mv": 1.5, "T3 lv": 1.5}
    expected = grid.branch[:, 5] * [factors.get(name, 1) for name in grid.branch_names]
    assert_allclose(changed.branch[:, 5:7].T, [grid.branch[:, 5], expected])


@pytest.mark.parametrize(
    "options",
    [{}, {"consider_line_temperature": True, "trafo_model": "pi", "trafo3w_losses": "star"}],
)
@pytest.mark.slow
def test_options_and_iron_losses_give_pandapowers_ac_flows(net, tmp_path, options):
    net.line[["alpha", "temperature_degree_celsius", "g_us_per_km"]] = 0.004, 80.0, 2.0
    net.line.loc[[9, 10], "in_service"] = False
    net.trafo.loc[:1, ["pfe_kw", "i0_percent"]] = net.trafo3w[["pfe_kw", "i0_percent"]] = 90.0, 1.0
    pp.set_user_pf_options(net, **options)
    quietly(pp.to_json, net, str(tmp_path / "net.json"))
    quietly(pp.runpp, net, numba=False)
    grid = uq.read_grid(tmp_path / "net.json")
    solved = uq.grid.ac_power_flow(grid)
    assert_allclose(solved.voltages[:7], net.res_bus.vm_pu[grid.buses[:7]], atol=1e-6)
    assert solved.generation[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-4)


@pytest.mark.slow
def test_what_is_not_used_is_named(net, tmp_path):
    pp.set_user_pf_options(net, enforce_q_lims=True, distributed_slack=False)
    net.load.loc[1, "const_z_p_percent"] = 40.0
    net.load["controllable"] = net.load.index == 2
    net.bus.loc[2, "min_vm_nminus1_pu"] = 0.9
    net.gen["reactive_capability_curve"] = True
    net.dcline["max_p_mw"] = 8.0
    quietly(pp.control.DiscreteTapControl, net, 0, 0.99, 1.01)
    quietly(pp.to_json, net, str(tmp_path / "net.json"))
    with pytest.warns(uq.UQGridWarning) as caught:
        grid = uq.read_grid(tmp_path / "net.json")
    expected = ["enforce_q_lims", "load 1 draws", "bus 2 ('South')", "curve of gen 0", "is held"]
    expected += ["above max_p_mw", "load 2 is controllable", "controller 0 is not run"]
    assert all(text in str(w.message) for text, w in zip(expected, caught, strict=True))
    assert grid.conversion_notes[0].startswith("Converted: bus 10, line 8, trafo 4")
    assert grid.gen[grid.generator_names.index("Link from"), [1, 8, 9]].tolist() == [-10, -8, -8]


def test_controlled_equipment_is_refused(net):
    quietly(pp.create_tcsc, net, 0, 2, 1, -10, 5, 140, name="Series")
    with pytest.raises(uq.GridError, match=r"tcsc 0 \('Series'\) is not modelled"):
        uq.Grid.from_pandapower(net)
    with pytest.raises(uq.GridError, match="Expected a pandapower network, not str"):
        uq.Grid.from_pandapower("net.json")


@pytest.fixture(scope="module")
def text(original):
    return quietly(pp.to_json, original)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.slow
def test_json_gives_the_same_grid(tmp_path, text, grid, encoding):
    (tmp_path / "Town.json").write_text(text, encoding)
    read = uq.read_grid(tmp_path / "Town.json")
    assert (read.names, read.fixed_injections) == (grid.names, grid.fixed_injections)
    for table in ("bus", "gen", "branch", "gencost"):
        assert_allclose(getattr(read, table), getattr(grid, table), rtol=1e-9)


def test_json_never_imports_what_it_names(tmp_path, text, monkeypatch):
    (tmp_path / "named_in_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_in_file", "_class": "Thing", "_object": "{}"}
    saved = json.loads(text) | {"_module": "named_in_file"}
    tables = saved["_object"]
    tables |= {"extra": thing, "controller": thing, "name": thing}
    tables["line"]["_module"] = "named_in_file"
    bus = json.loads(tables["bus"]["_object"])
    bus["data"][0][0] = thing
    tables["bus"]["_object"] = json.dumps(bus)
    (tmp_path / "net.json").write_text(json.dumps(saved))
    assert uq.read_grid(tmp_path / "net.json").bus_names[:2] == ("0", "South")
    assert "named_in_file" not in sys.modules


@pytest.mark.parametrize(
    "content, message",
    [
        ("{", "not valid JSON"),
        ("[" * 10**5, "not valid JSON"),
        ('{"bus": [[1, 3]]}', "not a pandapower network"),
        ('{"bus": {"_object": "/some/other.json"}}', "table bus: not valid JSON"),
        ('{"bus": {"_object": {"columns": ["a"], "index": [0], "data": [[]]}}}', "bus is damaged"),
    ],
    ids=range(5),
)
def test_other_json_is_refused(tmp_path, content, message):
    (tmp_path / "net.json").write_text(content)
    with pytest.raises(uq.GridError, match=message):
        uq.read_grid(tmp_path / "net.json")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["example_multivoltage", "mv_oberrhein", "create_cigre_network_hv", "case300", "case1888rte"],
)
def test_pandapowers_own_networks(name, tmp_path):
    net = quietly(getattr(pandapower.networks, name))
    quietly(pp.to_json, net, str(tmp_path / "net.json"))
    assert_same_dc_flows(net, uq.Grid.from_pandapower(net))
    assert_same_dc_flows(net, uq.read_grid(tmp_path / "net.json"))
