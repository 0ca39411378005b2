"""Contingency lists in MATPOWER's, PSS/E's and tabular form."""

import re
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uqgrid as uq
from tests.grids import MATPOWER
from uqgrid.grid import Contingency
from uqgrid.tables import find_contingency_file, read_contingencies

GRID = uq.read_grid("rts24")
TOWER = Contingency("tower", ["15-21", "15-21#2"], rate=1e-5)
UNIT = Contingency("unit", generators=["gen 1#2"], rate=1e-3)
BUSBAR = Contingency("busbar", ["7-8"], ["gen 7", "gen 7#2", "gen 7#3"], rate=2e-6)
CON = """/PSS(R)E 35
COM written for the test
CONTINGENCY 'tower'  / both circuits
  OPEN LINE FROM BUS    21 TO BUS 15
  trip branch from bus 15 to bus 21 ckt '2 ' ! the second
END
contingency unit
\tREMOVE MACHINE '2' FROM BUS 1
end
CONTINGENCY "busbar"
  DISCONNECT BUS 7
END
END
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lists")

    def read(text, suffix=".csv", grid=GRID, **options):
        path = folder / f"list{suffix}"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_contingencies(path, grid, **options)

    return read


def contab(*rows):
    return "function t = mine\ndefine_constants;\nt = [ ...\n" + ";\n".join(rows) + "\n];"


@pytest.mark.parametrize("size", ["200", pytest.param("2000", marks=pytest.mark.slow)])
def test_matpowers_own_tables(size):
    grid = uq.read_grid(MATPOWER / f"case_ACTIVSg{size}.m")
    path = find_contingency_file(MATPOWER / f"case_ACTIVSg{size}.m")
    rows = re.findall(r"\tCT_T(BRCH|GEN)\t(\d+)", path.read_text())
    names = {"BRCH": grid.branch_names, "GEN": grid.generator_names}
    events = read_contingencies(path, grid)
    assert [e.branches + e.generators for e in events] == [(names[t][int(n) - 1],) for t, n in rows]
    assert {event.rate for event in events} == {None}
    assert len({event.name for event in events}) == len(rows)


def test_a_change_table_groups_by_label_and_has_probabilities(read):
    events = read(
        contab(
            "1 1e-5 CT_TBRCH 25 BR_STATUS CT_REP 0",
            "2 0 CT_TGEN 2 GEN_STATUS CT_REL 0",
            "1 1e-5 3 26 11 1 0",
            "9 2e-6 CT_TBUS 7 BUS_TYPE CT_REP NONE",
            "4 0.1 CT_TAREAGEN 4 GEN_STATUS CT_REP 0",
        ),
        ".m",
        default=1e-3,
    )
    assert events[:2] == (TOWER.replace(name="15-21 + 15-21#2"), UNIT.replace(name="gen 1#2"))
    assert events[2].replace(name="busbar") == BUSBAR
    in_area = np.isin(GRID.gen[:, 0], GRID.bus[GRID.bus[:, 6] == 4, 0])
    assert events[3].generators == tuple(np.array(GRID.generator_names)[in_area])


@pytest.mark.parametrize("encoding, end", [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_a_con_file(read, encoding, end):
    text = CON.replace("test", "tést").replace("\n", end).encode(encoding)
    events = read(text, ".CON", default=0.876, per="year")
    assert events == tuple(event.replace(rate=0.876 / 8760) for event in (TOWER, UNIT, BUSBAR))


def test_names_with_an_apostrophe_and_repeated_names(read):
    events = read(CON.replace("'tower'", "'O'Hare 1/2'").replace("unit", "busbar"), ".con")
    assert [event.name for event in events] == ["O'Hare 1/2", "busbar (line 7)", "busbar (line 10)"]


@pytest.mark.parametrize(
    "text",
    [
        "name,branches,generators,bus,rate\ntower,15-21; 21-15#2,,,1e-5\nunit,,gen 1#2,,0.001\n"
        "busbar,,,7,2e-6",
        "Outages 2030\n\nContingency;From bus;To bus;Ckt;Bus;Machine ID;Rate (1/h);Comment\n"
        "tower;15;21;1;;;0,00001;x\n;21;15;2;;;;\nunit;;;;1;2;0,001;\nbusbar;;;;7;;0,000002;",
        "event,type,element,outages_per_year\ntower,Line,15-21,0.0876\n"
        "unit,generator,GEN 1#2,8.76\n"
        "busbar,bus,7,0.01752\ntower,Line,15-21#2,0.0876",
        "id,type,from,to,ckt,rate\ntower,line,15,21,1,1e-5\ntower,line,15,21,2,\n"
        "unit,gen,1,,2,1e-3\nbusbar,bus,7,,,2e-6",
        "name,element 1,element 2,rate\ntower,15-21,15-21#2,1e-5\nunit,gen 1#2,,1e-3\n"
        'busbar,7-8,"gen 7, gen 7#2 + gen 7#3",2e-6',
    ],
    ids=range(5),
)
def test_tables(read, text):
    events = read(text)
    for event, expected in zip(events, (TOWER, UNIT, BUSBAR), strict=True):
        assert event.rate == pytest.approx(expected.rate)
        assert event.replace(rate=expected.rate) == expected


def test_a_workbook_with_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Event", "Branch", "Often"], ["tower", "15-21", 1e-5], [None, "15-21#2"]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "list.xlsx")
    assert read_contingencies(tmp_path / "list.xlsx", GRID, column="often") == (TOWER,)
    with pytest.warns(uq.UQGridWarning, match="'Often' is not used.*column="):
        assert read_contingencies(tmp_path / "list.xlsx", GRID)[0].rate is None


@pytest.mark.parametrize(
    "text, suffix, message",
    [
        (
            contab("1 0 3 1 11 1 0", "2 0 3 39 11 1 0"),
            ".m",
            "line 5: the branch table .* no row 39",
        ),
        (contab("1 0 CT_TGEN 1 PMAX CT_REP 5"), ".m", "line 4: this change is no outage"),
        (contab("1 2 3 1 11 1 0"), ".m", "line 4: the probability is 2"),
        (contab("1 0 3 1 11 1"), ".m", "7 columns"),
        ((MATPOWER / "case9.m").read_text(), ".m", "7 columns"),
        (CON.replace("'2 '", "3"), ".con", "line 5: rts24 has no circuit 3 .* circuit 1, 2 there"),
        (CON.replace("BUS 7", "BUS 77"), ".con", "line 11: rts24 has no bus with the number 77"),
        (CON.replace("BUS 1\n", "BUS 3\n"), ".con", "line 8: rts24 has no machine 2 at bus 3"),
        (CON.replace("MACHINE", "LOAD"), ".con", "line 8: .*is no outage.*skip_unsupported"),
        (CON.replace("end\n", ""), ".con", "line 9: the block above has no END"),
        (CON[:-8], ".con", "line 10: this block has no END"),
        ("SINGLE BRANCH IN SUBSYSTEM 'A'\nEND", ".con", "line 1: .*is a rule.*branches=True"),
        ("END", ".con", "lists no outage"),
        ("name,branch\na,1-2\nb,1-22", ".csv", "line 3: rts24 has no circuit 1 between bus 1 and"),
        ("name,generator\na,gen 180", ".csv", "line 2: rts24 has no generator .*'gen 18'"),
        ("from,to\n15,21", ".csv", "line 2: rts24 has several circuits"),
        ("name,branch,rate\na,1-2,1e-4\na,1-3,2e-4", ".csv", "line 3: .*one rate"),
        ("name,branch,rate per month\na,1-2,1", ".csv", "per hour or per year"),
        ("name,rate\na,1", ".csv", "say what goes out"),
    ],
    ids=range(19),
)
def test_refusals_name_the_line(read, text, suffix, message):
    with pytest.raises(uq.InputError, match=message):
        read(text, suffix)


def test_what_is_left_out_is_named(read):
    text = CON.replace("MACHINE", "LOAD").replace("BUS 7", "BUS 7 DISPATCH\nBUS 1 100\nEND")
    with pytest.warns(uq.UQGridWarning) as caught:
        events = read(text, ".con", skip_unsupported=True, default=2e-6)
    assert events == (TOWER.replace(rate=2e-6), BUSBAR)
    assert "line 8, line 11 are left out" in str(caught[0].message)
    assert "line 7 take nothing out" in str(caught[1].message)
    with pytest.warns(uq.UQGridWarning, match="read as events per hour, and reaches 0.3"):
        read("branch,rate\n1-2,0.3")


def test_a_number_that_is_the_name_of_another_bus_is_warned_of(read):
    grid = GRID.replace(names={"bus": [str(number + 1) for number in GRID.buses]})
    with pytest.warns(uq.UQGridWarning, match="8 may be the name of a bus or the number"):
        assert read("bus\n8", grid=grid)[0].branches == ("7-8",)
    assert read("bus\n7", grid=grid, ids="number")[0].branches == ("7-8",)


def test_the_list_beside_a_grid(tmp_path):
    assert find_contingency_file(tmp_path / "Grid.raw") is None
    for name in ("contab_grid.m", "GRID.CON"):
        (tmp_path / name).touch()
    assert find_contingency_file(tmp_path / "Grid.raw") == tmp_path / "GRID.CON"
    assert find_contingency_file(tmp_path / "case_grid.m") == tmp_path / "contab_grid.m"


@settings(max_examples=25)
@given(st.integers(0, len(CON)), st.integers(0, 9), st.text("'\"/! \n1aEND", max_size=5))
def test_an_edited_con_file_gives_events_or_our_error(read, start, length, text):
    with suppress(uq.InputError, uq.UQGridWarning):
        assert 1 <= len(read(CON[:start] + text + CON[start + length :], ".con")) <= 3
