"""Generators, outage records and time series in study files."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.study.file.conftest import GRID, LOADS
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._inputs import read_input
from uqgrid.study.toml._quantity import Quantity

UNITS = len(GRID.gen)
PAGE = Path(__file__).parents[3] / "docs" / "reference" / "study-file-inputs.md"
BLOCKS = re.findall(r"```toml\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
WITH_UNITS = "contingencies = { generators = true }"


@pytest.fixture(autouse=True)
def more_tables(tables):
    units = "\n".join(f"{name},4,960,40,3,5,9" for name in GRID.generator_names[::-1])
    (tables / "units.csv").write_text(f"unit,FOR (%),MTTF,MTTR,outages,years,rate\n{units}")
    (tables / "profile.csv").write_text(
        "hour,load\n" + "\n".join(f"{n},{2000 + 9 * n}" for n in range(40))
    )
    for name, unit in (("hydro", "gen 22"), ("farms", "gen 23")):
        (tables / f"{name}.csv").write_text(
            f"hour,{unit}\n" + "\n".join(f"{n},{n + 5}" for n in range(40))
        )


@pytest.mark.parametrize("block", BLOCKS, ids=range(len(BLOCKS)))
def test_each_example_is_a_study(block, tables):
    rest = {
        "grid": '[grid]\ncase = "rts24"\n',
        "model": '[model]\ntype = "LODFRiskModel"\n',
        "analyses": '[analyses.mc]\ntype = "MonteCarlo"\n',
    }
    shown, path = tomllib.loads(block), tables / "study.toml"
    path.write_text(block + "".join(text for key, text in rest.items() if key not in shown))
    assert list(uq.read_study(path).inputs) == list(shown.get("inputs", {}))


@pytest.mark.parametrize(
    ("written", "lower", "upper"),
    [
        ('{ value = 4, per = "year" }', 4, 4),
        ('{ around = 4, within = "50 %", per = "year" }', 2, 6),
        ('{ lower = 2, upper = { each = { "gen 1#2" = 6 }, others = 6 }, per = "year" }', 2, 6),
        ('{ family = "uniform", lower = 2, upper = 6, per = "year" }', 4, 4),
        ('{ family = "weibull_min", c = 1, scale = 1, per = "year" }', np.log(2), np.log(2)),
        ('{ file = "units.csv", column = "rate", per = "year" }', 9, 9),
        ('{ file = "units.csv", mttf = "MTTF" }', 9.125, 9.125),
        ('{ file = "units.csv", events = "outages", years = "years" }', 0.1237344, 1.7534546),
        ("{ events = 3, hours = 43800 }", 0.1237344, 1.7534546),
    ],
    ids=range(9),
)
def test_rates_of_generators(read, written, lower, upper):
    found = read(f"generator_failure_rate = {written}", model=WITH_UNITS).inputs[
        "generator_failure_rate"
    ]
    ends = found.quantile_bounds(0.5) if isinstance(found, uq.Input) else (found, found)
    assert_allclose(8760 * np.array(ends), np.outer([lower, upper], np.ones(UNITS)), rtol=1e-6)


def test_rates_of_listed_events_by_name(read, tables):
    listed = (
        '{ name = "a", branches = ["1-2", "2-4"] }, { name = "tower", branches = ["1-3", "1-5"] }'
    )
    (tables / "events.csv").write_text("contingency,rate\nTower,2\na,1")
    for written in ("each = { tower = 2, a = 1 }", 'file = "events.csv", column = "rate"'):
        study = read(
            f'listed_rate = {{ {written}, per = "year" }}',
            model=f"contingencies = {{ listed = [{listed}] }}",
        )
        assert_allclose(study.inputs["listed_rate"] * 8760, [1, 2])


def test_capacities_relative_to_the_case_and_by_name(read):
    found = read('capacity = { each = { "gen 18" = "50 %", "GEN 21" = 300 } }').inputs["capacity"]
    changed = np.flatnonzero(found != GRID.gen[:, 8])
    assert {GRID.generator_names[row]: found[row] for row in changed} == {
        "gen 18": 200,
        "gen 21": 300,
    }


@pytest.mark.parametrize(
    "written",
    [
        'column = "FOR"',
        'mttf = "MTTF", repair = "MTTR"',
        'column = "rate", per = "year", repair = 40.55556',
    ],
)
def test_unavailabilities(tables, written):
    entry = Entry(tomllib.loads(f'x = {{ file = "units.csv", {written} }}')["x"], tables / "s.toml")
    quantity = Quantity("generator_unavailability", GRID, GRID.generator_names, unit="share")
    assert_allclose(read_input(entry, quantity), np.full(UNITS, 0.04), rtol=1e-6)


def test_outage_statistics_of_the_grid(read):
    lines = (
        'generator_outages_per_year = { file = "units.csv", mttf = "MTTF" }\nrepair_hours = "200 %"'
    )
    grid = read(grid=f'case = "rts24"\n{lines}\ngenerator_repair_hours = 7').model.grid
    assert_allclose(grid.generator_failure_rates, 1 / 960)
    assert_allclose(grid.repair_hours, 2 * GRID.repair_hours)
    assert_allclose(grid.generator_repair_hours, 7)


def test_loads_correlated_by_area(read):
    load = read(
        'load = { family = "normal", std = "5 %", correlation = { area = 0.8, other = 0.5 } }'
    ).inputs["load"]
    areas = GRID.areas[GRID.load_rows]
    assert_allclose(
        load.correlation, np.where(areas[:, None] == areas, 0.8, 0.5) + 0.2 * np.eye(17)
    )


def test_a_series_with_growth_and_an_error(read):
    growth = 'factor = { lower = "102 %", upper = 1.05 }'
    lines = f'load = {{ series = "loads.csv", {growth}, error.std = "3 %" }}'
    error = uq.RandomVariable("normal", mean=0, std=0.03)
    expected = uq.TimeSeries(LOADS, range(40), factor=uq.Interval(1.02, 1.05), error=error)
    assert read(lines).inputs["load"] == expected


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('load = { value = 3, per = "year" }', "not a rate"),
        ("failure_rate = { events = 3 }", "years or hours"),
        ("failure_rate = { events = 0.4, years = 1 }", "whole number"),
        ('capacity = { file = "units.csv", mttf = "MTTF" }', "not a rate"),
        ('load = { series = "loads.csv", factor = { family = "normal" } }', "unknown key"),
        ('load = { family = "normal", std = 1, correlation = { region = 0.5 } }', "area, zone"),
        (
            'load.series = "loads.csv"\nwind_speed = { series = "some.csv", column = "rate" }',
            "do not line up",
        ),
    ],
    ids=range(7),
)
def test_faults_are_named(read, lines, message):
    with pytest.raises(uq.InputError, match=message):
        read(lines)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_snapshots_of_a_pypsa_network(read, tables):
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(range(3))
    network.add("Bus", ["a", "b"], v_nom=110)
    network.add("Line", "ab", bus0="a", bus1="b", x=10, s_nom=90)
    network.add("Generator", "g", bus="a", p_nom=100, marginal_cost=5)
    network.add("Load", "town", bus="b", p_set=[10.0, 30.0, 20.0])
    network.export_to_netcdf(tables / "n.nc")
    study = read(
        'load = { series = "n.nc", factor = 2 }', grid='case = "n.nc"\noutages_per_year = 1'
    )
    assert_allclose(np.ravel(study.inputs["load"].quantile([0, 1])), [20, 60])


@pytest.mark.slow
def test_hourly_costs_equal_pypowers(tables):
    from pypower.api import ppoption, rundcopf

    case = GRID.to_ppc()
    off = [GRID.generator_names.index(name) for name in ("gen 22", "gen 23")]
    case["gen"][off, 7] = 0
    blocks = (
        f"mpc.{name} = [\n"
        + "\n".join(" ".join(map(repr, row)) for row in case[name].tolist())
        + "\n];"
        for name in ("bus", "gen", "branch", "gencost")
    )
    (tables / "case.m").write_text(
        "function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + "\n".join(blocks)
    )
    (tables / "year.toml").write_text("""
        grid = { case = "case.m", outages_per_year = 0.4 }
        model = { type = "LODFRiskModel", minimum_outputs = false }
        inputs.load = { series = "profile.csv" }
        inputs.capacity = { series = ["hydro.csv", "farms.csv"] }
        analyses.year = { type = "Chronology" }
    """)
    found = uq.read_study(tables / "year.toml").run()["year"]
    for hour in (0, 17, 39):
        case = GRID.scaled(load=(2000 + 9 * hour) / GRID.loads.sum()).to_ppc()
        case["gen"][:, 9], case["gen"][off, 8] = 0, hour + 5
        exact = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))["f"]
        assert found.outputs["cost"][hour] == pytest.approx(exact, rel=1e-6)
