import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uqgrid as uq
from tests.grids import MATPOWER, pglib, small_case


def case():
    return small_case(
        {7: 0, 3: 50, 20: -10},
        [(7, 0, 100, 10)],
        [(7, 3, 0.1, 80), (3, 7, 0.1, 0), (3, 20, 0.1, 30)],
    )


@pytest.mark.parametrize("name, source", [("rts24", "24_ieee_rts"), ("ieee118", "118_ieee")])
def test_bundled_grids_hold_pglibs_numbers(name, source):
    bundled, public = uq.read_grid(name).to_ppc(), pglib(source).to_ppc()
    assert all(np.array_equal(bundled[table], public[table]) for table in public)


def test_rts24_has_hourly_failure_rates():
    grid = uq.read_grid("rts24")
    assert grid.failure_rates[grid.branch_names.index("7-8")] == pytest.approx(0.3 / 8760)
    assert grid.loads.sum() == 2850
    assert uq.read_grid("ieee118").failure_rates is None


def test_unit_conversions_in_a_case_file_apply():
    assert uq.read_grid(MATPOWER / "case33bw.m").loads.sum() == pytest.approx(3.715)


def test_arrays_keep_the_files_order():
    grid = uq.Grid.from_ppc(case())
    assert_array_equal(grid.load_buses, [3, 20])
    assert_array_equal(grid.loads, [50, -10])
    assert_array_equal(grid.ratings, [80, np.inf, 30])
    assert grid.branch_names == ("7-3", "3-7#2", "3-20")


def test_an_isolated_bus_takes_its_load_and_branches_out():
    ppc = case()
    ppc["bus"][2, 1] = 4
    grid = uq.Grid.from_ppc(ppc)
    assert_array_equal(grid.load_buses, [3])
    assert_array_equal(grid.in_service, [True, True, False])


def test_scaled_leaves_the_original_alone(rts24):
    scaled = rts24.scaled(load=1.1, rating=0.5)
    assert_allclose(scaled.bus[:, 2:4], 1.1 * rts24.bus[:, 2:4])
    assert_allclose(scaled.branch[:, 5:8], 0.5 * rts24.branch[:, 5:8])
    assert_array_equal(scaled.failure_rates, rts24.failure_rates)
    assert_allclose(rts24.scaled(load=np.arange(1, 18)).loads, np.arange(1, 18) * rts24.loads)
    assert rts24.loads.sum() == 2850


def test_a_grid_is_a_value(rts24):
    ppc = case()
    grid = uq.Grid.from_ppc(ppc)
    ppc["bus"][1, 2] = 999
    assert grid.loads[0] == 50
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(grid)).bus[0, 2] = 1
    assert copy.deepcopy(rts24) == uq.Grid.model_validate_json(rts24.model_dump_json()) == rts24
    assert rts24 != rts24.scaled(load=1.0001)
    assert uq.Grid.from_ppc(grid.to_ppc()) == grid


@pytest.mark.parametrize(
    "table, cell, value, message",
    [
        ("bus", (1, 0), 7, "repeats bus 7"),
        ("bus", (1, 0), 3.5, "must be whole"),
        ("bus", (1, 1), 9, "bus 3 has an unknown type"),
        ("bus", (1, 2), np.nan, "Pd in row 2 is nan"),
        ("gen", (0, 0), 8, "row 1 of the gen table refers to bus 8"),
        ("branch", (2, 1), 21, "row 3 of the branch table refers to bus 21"),
        ("branch", (2, 3), np.inf, "x in row 3 is inf"),
        ("branch", (2, 5), -1, "rateA is -1 on branch 3-20"),
    ],
)
def test_a_bad_entry_is_named(table, cell, value, message):
    ppc = case()
    ppc[table][cell] = value
    with pytest.raises(uq.GridError, match=f"mine: .*{message}"):
        uq.Grid.from_ppc(ppc, name="mine")


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda g: uq.read_grid("rts42"), "Did you mean 'rts24'"),
        (lambda g: uq.read_grid("absent.m"), "absent.m"),
        (lambda g: uq.read_grid("grid.pwb"), "MATPOWER"),
        (lambda g: uq.read_grid(case()), "from_ppc"),
        (lambda g: uq.Grid.from_ppc({"bus": []}), "lacks baseMVA, gen, branch"),
        (lambda g: uq.Grid.from_ppc({**case(), "gen": [[7, 0]]}), "10 columns"),
        (lambda g: g.scaled(rating=0), "above 0"),
        (lambda g: g.scaled(load=[1, 2]), "17 of them"),
        (lambda g: g.with_failure_rates([1, 2]), "38 branches"),
        (lambda g: g.with_failure_rates(-1), "-1 on branch 1-2"),
        (lambda g: g.with_failure_rates(1, per="day"), '"hour" or "year"'),
    ],
)
def test_bad_requests_get_a_remedy(rts24, make, message):
    with pytest.raises(uq.GridError, match=message):
        make(rts24)


def test_rts24_has_the_forced_outage_rates_of_rts79():
    grid = uq.read_grid("rts24")
    down = grid.generator_failure_rates * grid.generator_repair_hours
    published = {0: 0, 12: 2, 20: 10, 50: 1, 76: 2, 100: 4, 155: 4, 197: 5, 350: 8, 400: 12}
    assert 100 * down / (1 + down) == pytest.approx([published[size] for size in grid.gen[:, 8]])
    assert grid.repair_hours[grid.branch_names.index("3-24")] == 768
    assert grid.generator_names[:2] == ("gen 1", "gen 1#2")


def test_statistics_follow_their_elements():
    grid = uq.read_grid("rts24").with_generator_failure_rates(8.76, per="year")
    assert grid.generator_failure_rates == pytest.approx(np.full(33, 1e-3))
    assert grid.scaled(1.1, 0.9).with_repair_hours(generators=5).repair_hours[0] == 16
    fewer = grid.replace(gen=grid.gen[1:], gencost=grid.gencost[1:])
    assert (fewer.generator_failure_rates, fewer.repair_hours[0]) == (None, 16)
    assert grid.replace(branch=grid.branch[::-1]).repair_hours is None
    with pytest.raises(uq.GridError, match="is -1 on generator gen 1"):
        grid.with_generator_failure_rates(-1)
    with pytest.raises(uq.GridError, match="each in one group only"):
        grid.replace(branch_groups={"a": (0, 1), "b": (1, 2)})


def test_generators_are_switched_on_by_name():
    grid = uq.read_grid("rts24")
    off = grid.replace(gen=grid.gen * (np.arange(10) != 7))
    assert np.flatnonzero(off.with_generators_on(["gen 1#2"]).gen_in_service).tolist() == [1]
    with pytest.raises(uq.GridError, match="Did you mean 'gen 18'"):
        off.with_generators_on("gen18")


def test_an_angle_limit_of_zero_binds_unless_both_are_zero():
    grid = uq.read_grid("rts24")
    branch = grid.branch.copy()
    branch[:5, 11:] = [(0, 0), (-30, 0), (0, 360), (-360, 360), (-400, 10)]
    none = np.inf
    expected = [[-none, none], [-30, 0], [0, none], [-none, none], [-none, 10]]
    assert grid.replace(branch=branch).angle_limits[:5].tolist() == expected


def test_a_series_with_the_elements_names_goes_by_those(rts24):
    import pandas

    series = pandas.Series(100.0 + np.arange(38), rts24.branch_names)
    assert rts24.with_ratings(series[::-1]).ratings.tolist() == series.tolist()
    assert rts24.with_failure_rates(series[::-1]).failure_rates.tolist() == series.tolist()
    with pytest.raises(uq.GridError, match="no value for 1-2"):
        rts24.with_ratings(series.rename({"1-2": "2-1"}))
