"""PSS/E RAW files, against their MATPOWER twins and pypowsybl's own flows."""

import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import uqgrid as uq
from tests.grids import MATPOWER, random_grid
from tests.raw_files import raw_text, record, winding
from uqgrid.grid import ac_power_flow, dc_power_flow
from uqgrid.grid.io.powsybl import _convert
from uqgrid.tables import read_contingencies

RTS = uq.read_grid("rts24")
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("psse") / "case.RAW"

    def read(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return uq.read_grid(path)

    return read


def assert_twins(grid, twin, ac=True):
    order = [grid.branch_names.index(name) for name in twin.branch_names]
    assert_array_equal(grid.branch[order, :2], twin.branch[:, :2])
    assert_array_equal(grid.branch[order, 5:8], twin.branch[:, 5:8])
    assert_array_equal(grid.bus[:, [0, 6, 10, 11, 12]], twin.bus[:, [0, 6, 10, 11, 12]])
    assert grid.generator_names == twin.generator_names
    assert_allclose(dc_power_flow(grid).flows[order], dc_power_flow(twin).flows, atol=1e-6)
    if ac:
        assert_allclose(ac_power_flow(grid).voltages, ac_power_flow(twin).voltages, atol=1e-7)


@slow
@pytest.mark.parametrize("version, encoding", [(33, "utf-8-sig"), (35, "utf-16"), (32, "cp1252")])
def test_a_file_equals_its_twin(read, version, encoding):
    text = raw_text(RTS, version).replace("SITE 3'", "Zürich/1, N'").replace("\n", "\r\n")
    grid = read(text.encode(encoding))
    assert_twins(grid, RTS)
    assert (grid.gencost, grid.source_format) == (None, "psse")
    assert grid.bus_titles[2] == "Zürich/1, N (3)"
    assert grid.conversion_notes[0].startswith("Converted: buses 24, lines 33, two-winding")


@slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from([33, 35]))
def test_awkward_grids_equal_their_twins(read, seed, version):
    twin = random_grid(seed)
    assert_twins(read(raw_text(twin, version)), twin, ac=False)


@slow
def test_the_texas_grid_equals_its_twin(read):
    twin = uq.read_grid(MATPOWER / "case_ACTIVSg2000.m")
    grid, bus = read(raw_text(twin)), twin.bus.copy()
    # In PSS/E, a generator without a range of Mvar holds no voltage.
    ranged = twin.gen[twin.gen_in_service & (twin.gen[:, 3] > twin.gen[:, 4]), 0]
    bus[(bus[:, 1] == 2) & ~np.isin(bus[:, 0], ranged), 1] = 1
    # Nor does the written file have the charging of transformers.
    branch = twin.branch.copy()
    branch[branch[:, 8] != 0, 4] = 0
    assert_twins(grid, twin.replace(bus=bus, branch=branch))


def equipment(version):
    """A three-winding transformer with a phase shift, a switched shunt and a line with reactors."""
    rates = ["", 90, 95, 99, *[0] * 9] if version == 35 else [90, 95, 99]
    shunt = (6, "1", 0, 0, 1, 1.05, 0.95, 0, 0) if version == 35 else (6, 0, 0, 1, 1.05, 0.95, 0)
    return {
        "bus": [record(90, "SITE 3", 13.8, 1, 2, 7, 1, 1, 0)],
        "load": [record(90, "A", 1, 1, 1, 12, 3, 0, 0, 0, 0, 1, 1)],
        "branch": [record(2, 1, "BL", 0.01, 0.1, 0.2, *rates, 0.01, -0.3, 0.02, -0.1, 1)],
        "transformer": [
            record(24, 3, 90, "T", 1, 1, 1, 0.002, -0.01, 2, "AUTO", 1, 1, 1),
            record(0.002, 0.08, 100, 0.003, 0.2, 100, 0.003, 0.15, 100, 1, 0),
            winding(version, 1.02, 3, [300, 310, 320]),
            winding(version, 0.99, 0, [200, 210, 220]),
            winding(version, 1, 0, [30, 31, 32]),
        ],
        "switched": [record(*shunt, 100, "", 40, *[1] * (version == 35), 3, 20)],
    }


@slow
@pytest.mark.parametrize("version", [33, 35])
def test_equipment_gives_pypowsybls_flows_and_keeps_its_names(read, tmp_path, version):
    from tests.powsybl_oracles import ac_error, dc_error, pp

    text = raw_text(RTS, version, **equipment(version))
    grid, network = read(text), pp.network.load_from_string("case.raw", text)
    assert dc_error(network, grid) < 1e-6
    assert ac_error(network, grid) < 1e-6
    assert grid.bus[5, 5] == pytest.approx(RTS.bus[5, 5] + 40)
    windings = list(grid.branch_groups["24-3-90#T"])
    assert grid.branch[windings, 5:8].tolist() == [[300, 310, 320], [200, 210, 220], [30, 31, 32]]
    assert (grid.bus_names[24], grid.areas[24], grid.zones[24]) == ("SITE 3 (bus 90)", 2, 7)

    (tmp_path / "case.con").write_text(
        "CONTINGENCY A\nOPEN BRANCH FROM BUS 3 TO BUS 90 TO BUS 24 CKT T\n"
        "OPEN LINE FROM BUS 1 TO BUS 2 CKT bl\nEND\n"
        "CONTINGENCY B\nOPEN THREEWINDING AT BUS 90 TO BUS 3 TO BUS 24 CKT T\nEND\nEND"
    )
    events = read_contingencies(tmp_path / "case.con", grid)
    assert [e.branches for e in events] == [("24-3-90#T", "2-1#BL"), ("24-3-90#T winding 3",)]

    # Only the transformer can fail. It does so once, and cuts off the 12 MW of its third winding.
    rates = 1e-6 * np.isin(np.arange(len(grid.branch)), windings)
    model = uq.LODFRiskModel(grid.with_failure_rates(rates), dispatch="case")
    found = model(load=grid.loads, schedule=dc_power_flow(grid).generation)
    assert found["islanding_risk"].item() == pytest.approx(12e-6, rel=1e-4)


def substation(status):
    """Bus 9 with two busbars: the lines to buses 3 and 4 on one, all else on the other."""
    nodes = [record(node, f"N{node}", 9, 1, 1, 0) for node in (1, 2)]
    coupler = record(1, 2, "1", "COUPLER", 2, status, 1, 0, 0, 0, 0)
    ends = [record(9, 1 + (bus < 5), "B", bus, "1") for bus in (3, 4, 8)]
    ends += [record(9, 1, "2", bus, "1") for bus in (11, 12)] + [record(9, 1, "L", "1")]
    return [record(1, "NINE", 0, 0, 0.1), *nodes, "0", coupler, "0", *ends, "0"]


@slow
def test_node_breaker_topology(read):
    from tests.powsybl_oracles import dc_error, pp

    assert_twins(read(raw_text(RTS, 35, substation=substation(1))), RTS)
    text = raw_text(RTS, 35, substation=substation(0))
    with pytest.warns(uq.UQGridWarning, match=r"open switches divide bus 9 \(new: 25\)"):
        grid = read(text)
    assert grid.branch[grid.branch_names.index("3-9"), :2].tolist() == [3, 25]
    assert dc_error(pp.network.load_from_string("case.raw", text), grid) < 1e-6


@slow
def test_what_pypowsybl_passes_over_is_added_or_named(read):
    extra = {
        "switch": [record(1, 2, "@1", 0.001, 50, 60, 70, *[0] * 9, 1, 1, 1, 2, "TIE")],
        "load": [record(11, "2", 1, 1, 1, 30, 0, 5, 0, 0, 0, 1, 1, 0, 10, 0, 1, "")],
        "facts": [record("UPFC", 3, 9, 1, 10, 0, 1, 50, 99, 0.9, 1.1, 1, 0, 0.05, 100, 1, 0, 0, 0)],
        "switched": [record(6, "1", 0, 0, 1, 1.05, 0.95, 0, 0, 100, "", 17, 1, 3, 20)],
        "induction": [record(4, "1", 1)],
    }
    with pytest.warns(uq.UQGridWarning) as caught:
        grid = read(raw_text(RTS, 35, **extra))
    expected = ["bus 11 has a part", "(20 for 17 Mvar)", "FACTS device UPFC", "machine at bus 4"]
    assert all(text in str(w.message) for text, w in zip(expected, caught, strict=True))
    assert grid.branch[grid.branch_names.index("1-2#@1"), 3:8].tolist() == [0.001, 0, 50, 60, 70]
    assert grid.loads[grid.load_buses == 11] == 25


@pytest.mark.parametrize("version", [33, 35])
@settings(max_examples=15)
@given(share=st.floats(0.01, 0.97))
def test_a_file_that_is_cut_short_is_refused(read, version, share):
    text = raw_text(RTS, version)
    with pytest.raises(uq.GridError, match=r"case\.RAW.*(cut short|does not start a record)"):
        read(text[: int(share * text.index("0 / END OF SWITCHED"))])


@pytest.mark.parametrize(
    "text, message",
    [
        ((MATPOWER.parent / "lib/t/t_psse_case3.raw").read_text(), "version as 30.*32, 33 or 35"),
        (b"\x89PNG\0\0\xff", "not that of a RAW file"),
        ("", "not that of a RAW file"),
        ("1" + raw_text(RTS)[1:], "only changes another case"),
        pytest.param(
            (MATPOWER.parent / "lib/t/t_case9_save2psse.raw").read_text(),
            "Transformer: 9 4 1 Unexpected ratio",
            marks=slow,
        ),
        pytest.param(raw_text(RTS, branch=[record(1, 77, "1", 0, 0.1)]), "77", marks=slow),
    ],
    ids=range(6),
)
def test_refusals(read, text, message):
    with pytest.raises(uq.GridError, match=rf"case\.RAW: .*{message}"):
        read(text)


def test_an_oversized_file_is_refused(read, monkeypatch):
    monkeypatch.setattr(_convert, "MAX_FILE_BYTES", 1000)
    with pytest.raises(uq.GridError, match="limit of 1,000 bytes"):
        read(raw_text(RTS))


def test_without_the_extra_the_error_gives_the_command(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(uq.GridError, match=r'pip install "uqgrid\[powsybl\]"'):
        read(raw_text(RTS))


@slow
def test_a_saved_study_opens_without_the_extra(read, tmp_path, monkeypatch):
    grid = read(raw_text(RTS, **equipment(33))).with_failure_rates(1e-4)
    load = uq.RandomVariable("normal", mean=grid.loads, std=0.02 * grid.loads)
    study = uq.Study(
        {"load": load}, uq.LODFRiskModel(grid, dispatch="case"), {"mc": uq.MonteCarlo(20)}, seed=1
    )
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        study.run()
    study.save(tmp_path / "s.uq")
    for module in ("pypowsybl", "pandas"):
        monkeypatch.setitem(sys.modules, module, None)
    saved = uq.Study.load(tmp_path / "s.uq").model.grid
    assert (saved, saved.conversion_notes) == (grid, grid.conversion_notes)
