"""CGMES models and pypowsybl's networks, against pypowsybl's own flows."""

import io
import warnings
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import uqgrid as uq
from uqgrid.grid.io._notes import Notes
from uqgrid.grid.io.powsybl import _cgmes

slow = pytest.mark.slow
XML = b'<rdf:RDF xmlns:rdf="r" xmlns:cim="http://iec.ch/TC57/CIM100#"></rdf:RDF>'


@pytest.fixture(scope="module")
def oracles():
    from tests import powsybl_oracles

    return powsybl_oracles


def quietly(function, *args):
    with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
        return function(*args)


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return stream.getvalue()


@slow
@pytest.mark.parametrize(
    "name",
    [
        "ieee300",
        "four_substations_node_breaker_network",
        "metrix_tutorial_six_buses_network",
        "eurostag_tutorial_example1_with_tie_lines_and_areas",
        "micro_grid_nl_network",
    ],
)
def test_pypowsybls_own_networks(oracles, name):
    network = getattr(oracles.pp.network, f"create_{name}")()
    network.per_unit = True
    grid = quietly(uq.Grid.from_powsybl, network)
    assert network.per_unit
    network.per_unit = False
    assert oracles.dc_error(network, grid) < 1e-6
    assert oracles.ac_error(network, grid) < 1e-6


@pytest.fixture
def micro(oracles):
    """ENTSO-E's MicroGrid: tie lines, a phase shifter, a three-winding transformer and shunts."""
    network = oracles.pp.network.create_micro_grid_be_network()
    network.merge([oracles.pp.network.create_micro_grid_nl_network()])
    return network


@slow
def test_the_micro_grid_with_local_voltage_control(oracles, micro):
    with pytest.warns(uq.UQGridWarning) as caught:
        uq.Grid.from_powsybl(micro)
    assert "phase shifter of BE-TR2_1 stays" in str(caught[0].message)
    assert "BE-G1 controls the voltage of another bus" in str(caught[1].message)
    remote = micro.get_generators(attributes=["name"]).query("name == 'BE-G1'").index[0]
    micro.update_generators(id=remote, regulating=False)
    line = micro.get_lines().index[0]
    micro.update_lines(id=line, connected2=False)
    grid = quietly(uq.Grid.from_powsybl, micro)
    assert oracles.dc_error(micro, grid) < 1e-6
    assert oracles.ac_error(micro, grid) < 1e-6
    assert list(grid.branch_groups) == ["BE-TR3_1"]
    assert set(grid.areas) == {1, 2}


@slow
def test_ratings_are_the_limits_in_mva(oracles):
    network = oracles.pp.network.create_eurostag_tutorial_example1_network()
    grid = uq.Grid.from_powsybl(network)
    # The line has 500 A at one end. The other has 1,100 A, 1,200 for 10 minutes and 1,500 for one.
    expected = np.sqrt(3) * 0.38 * np.array([500, 1200, 1500])
    assert_allclose(grid.branch[grid.branch_names.index("NHV1_NHV2_1"), 5:8], expected)


@slow
@pytest.mark.parametrize("version, layout", [("16", "zip"), ("100", "folder"), ("16", "nested")])
def test_cgmes_files(oracles, tmp_path, version, layout):
    network = oracles.pp.network.create_four_substations_node_breaker_network()
    folder = tmp_path / "model"
    folder.mkdir()
    network.save(folder / "four", "CGMES", {"iidm.export.cgmes.cim-version": version})
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    (tmp_path / "flat.zip").write_bytes(zipped(files))
    nested = {f"inner/{name}.zip": zipped({name: data}) for name, data in files.items()}
    (tmp_path / "nested.zip").write_bytes(zipped(nested | {"__MACOSX/._a.xml": b"\0"}))
    path = {"zip": tmp_path / "flat.zip", "folder": folder, "nested": tmp_path / "nested.zip"}
    grid = quietly(uq.read_grid, path[layout])
    theirs = oracles.pp.network.load(tmp_path / "flat.zip")
    assert grid.source_format == "cgmes"
    assert oracles.dc_error(theirs, grid) < 1e-6
    assert oracles.ac_error(theirs, grid) < 1e-6

    (tmp_path / "eq.zip").write_bytes(zipped({n: d for n, d in files.items() if "EQ" in n}))
    with pytest.raises(uq.GridError, match=r"eq\.zip: .*steady state hypothesis"):
        uq.read_grid(tmp_path / "eq.zip")


@slow
def test_an_xiidm_file_and_what_is_refused(oracles, tmp_path):
    network = oracles.pp.network.create_ieee14()
    network.save(tmp_path / "case.xiidm", "XIIDM")
    grids = uq.read_grid(tmp_path / "case.xiidm"), uq.Grid.from_powsybl(network)
    saved, held = (
        dict(zip(grid.branch_names, uq.grid.ac_power_flow(grid).flows, strict=True))
        for grid in grids
    )
    assert saved == pytest.approx(held, abs=1e-6)
    assert sorted(grids[0].buses) == list(range(1, 15))
    with pytest.raises(uq.GridError, match=r"dc node .* is not modelled"):
        uq.Grid.from_powsybl(oracles.pp.network.create_dc_detailed_dc_switch_2_nodes())
    with pytest.raises(uq.GridError, match="Expected a pypowsybl network, not str"):
        uq.Grid.from_powsybl("case.raw")


@pytest.mark.parametrize(
    "data, message",
    [
        (zipped({"a_EQ.xml": XML})[:-30], "damaged or cut short"),
        (zipped({"a_EQ.xml": XML[:-5]}), "a_EQ.xml: the XML is damaged or cut short"),
        (zipped({"a_EQ.xml": b"<!DOCTYPE a>" + XML}), "declares a document type"),
        (zipped({"case.raw": b"0"}), "no CGMES file"),
        (zipped({"a/x.xml": XML, "b/x.xml": XML}), "two files x.xml"),
        (zipped({"a_EQ.xml": XML + b" " * 10**5}), "limit of 10,000 bytes"),
    ],
    ids=range(6),
)
def test_a_broken_model_is_refused(tmp_path, monkeypatch, data, message):
    monkeypatch.setattr(_cgmes, "MAX_UNPACKED_BYTES", 10_000)
    (tmp_path / "model.zip").write_bytes(data)
    with pytest.raises(uq.GridError, match=rf"model\.zip.*{message}"):
        uq.read_grid(tmp_path / "model.zip")


def profile(body):
    return XML.replace(b"><", b">" + body + b"<")


MODEL = {
    "EQ.xml": profile(b'<cim:ConformLoad rdf:ID="_town"/><cim:Terminal rdf:ID="_end"/>'),
    "SSH.xml": profile(
        b'<cim:ConformLoad rdf:about="#_town"><cim:EnergyConsumer.p>5</cim:EnergyConsumer.p>'
        b"</cim:ConformLoad>"
    ),
    "TP.xml": profile(
        b'<cim:Terminal rdf:about="#_end"><cim:Terminal.TopologicalNode rdf:resource="#_border"/>'
        b"</cim:Terminal>"
    ),
    "TP_BD.xml": profile(b'<cim:TopologicalNode rdf:ID="_border"/>'),
}


def test_a_missing_profile_is_named(tmp_path):
    def said(without):
        files = {name: data for name, data in MODEL.items() if name != without}
        (tmp_path / "model.zip").write_bytes(zipped(files))
        _cgmes.gather_profiles(tmp_path / "model.zip", notes := Notes())
        return notes.finish("model")

    assert said(None) == ()
    for name in ("SSH", "TP"):
        with pytest.raises(uq.GridError, match=rf"EQ\.xml is without its .*\({name}\)"):
            said(f"{name}.xml")
    with pytest.warns(uq.UQGridWarning, match=r"no file has the node border.*boundary"):
        said("TP_BD.xml")
