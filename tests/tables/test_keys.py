"""Which columns decide what a row is about, for branches and generators."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import uqgrid as uq
from tests.grids import small_grid
from uqgrid.tables import read_generator_table, read_outage_record

ENDS = [(1, 2), (2, 3), (3, 4), (1, 4)]
RING = small_grid(
    {1: 0, 2: 40, 3: 50, 4: 20},
    [(1, 0, 100, 10), (1, 0, 60, 20), (3, 0, 50, 30)],
    [(*ends, 0.1, 150) for ends in ENDS],
)
RATINGS = [110, 120, 130, 140]
SORTED = "1,1,2,110\n2,1,4,140\n3,2,3,120\n4,3,4,130\n"
# As pandapower has it: indices from 0, and names that count from 1.
INDEXED = small_grid(
    {0: 0, 1: 10, 2: 10, 3: 10}, [(0, 0, 100, 10)], [(n, n + 1, 0.1, 50) for n in range(3)]
).replace(
    names={"bus": ["1", "2", "3", "4"], "branch": ["1", "2", "3"]},
    source_ids={"branch": ["line 0", "line 1", "line 2"]},
    source_format="pandapower",
)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("keys") / "t.csv"

    def table(text):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return table


@pytest.mark.parametrize(
    "ends",
    [
        "From Number,To Number",
        "Sending bus,Receiving bus",
        "Sending End,Receiving End",
        "I,J",
        "bus0,bus1",
        "Bus 1,Bus 2",
        "Node A,Node B",
        "Start node,End node",
        "End 1,End 2",
        "BusNum,BusNum:1",
        "BusNumFrom,BusNumTo",
        "From Bus #,To Bus #",
        "Von,Nach",
    ],
)
def test_buses_overrule_a_running_number(table, ends):
    path = table(f"Line No,{ends},Rating\n{SORTED}")
    assert uq.read_branch_table(path, RING, "rating").tolist() == RATINGS


@settings(max_examples=20)
@given(st.permutations(range(4)), st.permutations(range(6)))
def test_ends_by_number_and_by_name_in_any_order(table, rows, columns):
    head = ["Line", "From Number", "From Name", "To Number", "To Name", "Limit"]
    body = [
        [n, ENDS[r][0], f"S{ENDS[r][0]}", ENDS[r][1], f"S{ENDS[r][1]}", RATINGS[r]]
        for n, r in enumerate(rows, 1)
    ]
    text = "\n".join(",".join(str(row[c]) for c in columns) for row in [head, *body])
    for grid in (RING, RING.replace(case_names={"bus": ["S1", "S2", "S3", "S4"]})):
        assert uq.read_branch_table(table(text), grid, "limit").tolist() == RATINGS


def test_ends_by_the_names_in_the_case(table):
    grid = RING.replace(case_names={"bus": ["Mill", "Dam", "Yard", "Port"]})
    path = table("from name,to name,x\nPORT,mill,5")
    assert uq.read_branch_table(path, grid, "x", default=0).tolist() == [0, 0, 0, 5]
    with pytest.raises(uq.InputError, match="line 2: from 1 and from name Dam are not about"):
        uq.read_branch_table(table("from,from name,to,x\n1,Dam,4,5"), grid, "x", default=0)


@pytest.mark.parametrize(
    "text",
    [
        f"Line No,Départ,Arrivée,Rating\n{SORTED}",
        "row,remark,Rating\n1,1-2,110\n2,1-4,140\n3,2-3,120\n4,3-4,130",
        "name,from,to,Rating\n1-2,1,2,110\n2-3,1,4,140",
    ],
    ids=range(3),
)
def test_a_key_that_other_columns_contradict_is_refused(table, text):
    with pytest.raises(uq.InputError, match=r"line 3: .* not about the same.*keys="):
        uq.read_branch_table(table(text), RING, "rating", default=0)


def test_a_circuit_completes_a_name(table):
    grid = small_grid({1: 0, 2: 9}, [(1, 0, 99, 1)], [(1, 2, 0.1, 50)] * 2)
    path = table("name,from,to,ckt,x\n1-2,1,2,2,5")
    assert uq.read_branch_table(path, grid, "x", default=0).tolist() == [0, 5]


def test_a_files_own_circuit_identifiers(table):
    lines = [(1, 2, 0.1, 50)] * 2
    grid = small_grid({1: 0, 2: 9}, [(1, 0, 99, 1)], lines).replace(
        identifiers={"branch": ["BL", "1"]}
    )
    assert uq.read_branch_table(table("I,J,CKT,x\n2,1,'1 ',5\n1,2,bl,7"), grid, "x").tolist() == [
        7,
        5,
    ]


def test_indices_and_names_are_told_apart(table):
    def read(text, **options):
        return uq.read_branch_table(table(text), INDEXED, "km", default=0, **options).tolist()

    assert read(",from_bus,to_bus,km\n0,0,1,11\n1,1,2,22\n2,2,3,33") == [11, 22, 33]
    assert read("from,to,km\n2,3,22\n3,4,33") == [0, 22, 33]
    assert read("line,km\n0,11\n2,33") == [11, 0, 33]
    assert read("from name,to name,km\n1,2,11") == [11, 0, 0]
    for text in ("from_bus,to_bus,km\n1,2,5", "from,to,km\n1,2,5", "line,km\n1,5"):
        with pytest.warns(uq.UQGridWarning, match='ids="name" or ids="number"'):
            assert read(text) == ([0, 5, 0] if "_" in text else [5, 0, 0])
        assert (read(text, ids="name"), read(text, ids="number")) == ([5, 0, 0], [0, 5, 0])


def test_headings_that_may_be_indices_or_names(table):
    path = table("time,1,2,3\n0,10,20,30\n1,11,21,31")
    with pytest.warns(uq.UQGridWarning, match="name of a bus or the index of another"):
        uq.read_history(path, INDEXED, buses=[1, 2])
    assert uq.read_history(path, INDEXED, buses=[1, 2], ids="number").values[0].tolist() == [10, 20]
    assert uq.read_history(path, INDEXED, buses=[1, 2], ids="name").values[0].tolist() == [20, 30]
    # Only as indices do these cover the loads.
    assert uq.read_history(path, INDEXED).values[0].tolist() == [10, 20, 30]


@pytest.mark.parametrize(
    "text",
    [
        "generator,x\ngen 3,3\ngen 1#2,2\nGEN 1,1",
        "Unit,x\ngen 3,3\ngen 1#2,2\ngen 1,1",
        "bus,id,x\n3,1,3\n1,2,2\n1,1,1",
        "Bus No,Unit,x\n3,1,3\n1,2,2\n1,1,1",
        "Gen No,Bus,x\n3,3,3\n2,1,2\n1,1,1",
        "Unit,Bus,x\nU1,1,1\nU2,1,2\nU3,3,3",
        "row,x\n2,2\n1,1\n3,3",
        "x\n1\n2\n3",
    ],
    ids=range(8),
)
def test_generators_written_in_many_ways(table, text):
    assert read_generator_table(table(text), RING, "x").tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,x\n1,5\n3,5", "any of the generators gen 1, gen 1#2"),
        ("bus,id,x\n2,1,5", r"no generator 2#1 \(line 2\)"),
        ("bus,id,x\n3,1,5", "no 'x' for generator gen 1, gen 1#2"),
        ("name,bus,x\ngen 3,1,5", "not about the same"),
    ],
)
def test_faults_in_a_table_of_generators(table, text, message):
    with pytest.raises(uq.InputError, match=message):
        read_generator_table(table(text), RING, "x")


def test_a_record_of_outages_gives_bounds_per_hour(table):
    path = table("from,to,outages,years\n4,1,0,5\n1,2,7,10")
    found = read_outage_record(path, RING, "outages", years="years", default=uq.Interval(0, 1))
    assert_allclose(found.lower, [stats.chi2.ppf(0.025, 14) / 175_200, 0, 0, 0])
    assert_allclose(
        found.upper, [stats.chi2.ppf(0.975, 16) / 175_200, 1, 1, -np.log(0.025) / 43_800]
    )
    same = read_outage_record(table("x\n1\n2\n3"), RING, "x", hours=100, generators=True)
    assert same == uq.Interval.from_counts([1, 2, 3], 100)
    for text, message in (
        ("row,n,t\n1,0.4,1", "line 2.*whole number"),
        ("row,n,t (h)\n1,1,1", "not in years"),
    ):
        with pytest.raises(uq.InputError, match=message):
            read_outage_record(table(text), RING, "n", years="t", default=0)


def test_pandas_objects_are_tables():
    frame = pd.DataFrame({"from": [1, 3, 2, 1], "to": [4, 4, 3, 2], "rating": RATINGS[::-1]})
    named = pd.Series(RATINGS, RING.branch_names, name="rating")[::-1]
    for given_ in (
        frame,
        frame[::-1],
        frame.set_index(["from", "to"]),
        named,
        pd.Series(RATINGS, name="rating"),
    ):
        assert uq.read_branch_table(given_, RING, "rating").tolist() == RATINGS
    with pytest.raises(uq.InputError, match=r"data frame.*branch 1-4 \(row 1 is empty"):
        uq.read_branch_table(frame.replace(140, np.nan), RING, "rating")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (b"<row><c><v>1</v></c></row>" * 600_000, "unpacks to more than"),
        (b"<row/>" * 1_100_000, "1,048,576 rows"),
        (b'<row r="28000000"><c><v>1</v></c></row>', "1,048,576 rows"),
    ],
    ids=["many cells", "many rows", "a far row"],
)
def test_a_small_workbook_that_would_take_long_is_refused(table, rows, message):
    book, plain, stream = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["rating"])
    book.save(plain)
    with (
        zipfile.ZipFile(plain) as source,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            end = b"</sheetData>"
            target.writestr(name, source.read(name).replace(end, rows + end))
    with pytest.raises(uq.InputError, match=message):
        uq.read_branch_table(table(stream.getvalue()), RING, "rating")


@pytest.mark.parametrize("form", ["Bus {} to Bus {}", "{}/{}", "B{} -> B{}"])
def test_a_running_number_does_not_overrule_both_ends_in_one_cell(table, form):
    def read(order):
        rows = (f"{n},{form.format(*ENDS[i])},{RATINGS[i]}\n" for n, i in enumerate(order, 1))
        return uq.read_branch_table(table("Line,Route,Rating\n" + "".join(rows)), RING, "rating")

    assert read([0, 1, 2, 3]).tolist() == RATINGS
    with pytest.raises(uq.InputError, match=r"line 3: Line 2 and Route .* are not about the same"):
        read([0, 3, 1, 2])


def test_a_running_number_does_not_overrule_the_buses_of_generators(table):
    text = "Unit,Location,Size\n1,{},50\n2,1,100\n3,{},60\n"
    assert read_generator_table(table(text.format(1, 3)), RING, "size").tolist() == [50, 100, 60]
    with pytest.raises(uq.InputError, match="Unit 1 and Location 3 are not about the same"):
        read_generator_table(table(text.format(3, 1)), RING, "size")
