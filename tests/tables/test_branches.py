"""Values per branch, and files as people save them."""

import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.grids import small_grid
from uqgrid.tables import _sheets, _workbook

LINES = [(7, 3, 0.1, 80), (3, 20, 0.1, 30), (3, 7, 0.1, 80), (20, 7, 0.1, 50)]
GRID = small_grid({7: 0, 3: 50, 20: 10}, [(7, 0, 100, 10)], LINES)
VALUES = [0.5, 1250, 3, 4.25]
CLEAN = "from,to,circuit,rate\n7,20,1,4.25\n7,3,2,3\n3,7,1,0.5\n3,20,1,1250\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("branches")

    def read(content, column="rate", grid=GRID, name="t.csv", **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return uq.read_branch_table(folder / name, grid, column, **options).tolist()

    return read


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "Row,rate\n4,4.25\n1,0.5\n2,1250\n3,3",
        "branch,rate\n7-20,4.25\n3-7,0.5\n3-7#2,3\n3-20,1250",
        "F_BUS,T_BUS,rate\n7,3,0.5\n3,20,1250\n7,3,3\n20,7,4.25",
        "line,From Bus,To Bus,rate\n3,7,3,3\n1,7,3,0.5\n2,3,20,1250\n4,20,7,4.25",
        "rate\n0.5\n1250\n3\n4.25",
        CLEAN.replace("7,20,1", "7.0,020,"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Ausfälle, Süd\n\n" + EUROPEAN).encode("cp1252"),
        "sep=;\n" + EUROPEAN.replace("1250", "1.250,00"),
        EUROPEAN.replace("1250", "1\u202f250").replace("\n", ";;\r"),
        CLEAN.replace("1250", '"1,250"').replace("rate", " RATE (1/yr) "),
        CLEAN.replace("rate\n", "rate\n,,,1/yr\n,,,\n# checked\n") + "Total,,,1257.75\nSource: us",
        CLEAN.replace("rate", "rate,note").replace("4.25", '4.25,"old,\nrusty"'),
        CLEAN.replace("7,3,2,3", '="7",\'3,2,3E+00'),
    ],
    ids=range(17),
)
def test_one_table_written_in_many_ways(read, content):
    assert read(content) == VALUES


def test_spaces_divide_a_txt_file(read):
    assert read(CLEAN.replace(",", "   "), name="t.txt") == VALUES


@pytest.mark.parametrize(
    "old, new",
    [("rate", "rate (per year)"), ("from", "# from"), ("rate\n", "rate\n# was 7\n- - - 1/yr\n")],
)
def test_spaces_in_units_and_comments_divide_nothing(read, old, new):
    assert read(CLEAN.replace(",", " ").replace(old, new), name="t.txt") == VALUES


@pytest.mark.parametrize(
    "content, line",
    [
        ("row  rate  km\n1    0.5   30\n2          40", 3),
        ("row  rate  km\n     1/yr  km\n1    0.5   30", 2),
        ("row  line length  rate  km\n1    9            0.5   30", 2),
    ],
    ids=["empty cell", "units", "heading with a space"],
)
def test_a_short_row_between_spaces_is_refused(read, content, line):
    with pytest.raises(uq.InputError, match=rf"t\.txt, line {line}: .*Write - in each empty"):
        read(content, name="t.txt", default=0)


@settings(max_examples=40)
@given(st.data(), st.sampled_from(",;\t"), st.sampled_from(["utf-8", "utf-16", "cp1252"]))
def test_any_order_and_direction(read, data, delimiter, encoding):
    values = data.draw(st.lists(st.floats(0, 1e9), min_size=4, max_size=4))
    rows = [
        [*data.draw(st.permutations(line[:2])), 1 + (row == 2), f"{value:.17e}"]
        for row, (line, value) in enumerate(zip(LINES, values, strict=True))
    ]
    rows = [["from", "to", "ckt", "rate"], *data.draw(st.permutations(rows))]
    text = "\n".join(delimiter.join(map(str, row)) for row in rows)
    assert read((text.replace(".", ",") if delimiter == ";" else text).encode(encoding)) == values


def test_rates_come_back_per_hour(read):
    assert_allclose(read(CLEAN, per="year"), np.array(VALUES) / 8760)
    assert read(CLEAN, per="hour") == VALUES


def test_own_keys_and_order(read):
    assert read(CLEAN.replace("from,to,circuit", "a,b,c"), keys=["a", "b", "c"]) == VALUES
    assert read(CLEAN, keys=[]) == [4.25, 3, 0.5, 1250]


def test_the_users_names(read):
    names = {"bus": ["Süd", "7", "Mill"], "branch": ["line 0", "2", "1", "Ridge"]}
    grid = GRID.replace(names=names)
    assert read("line,rate\n0,0.5\n1,3\n2,1250\nRIDGE,4.25", grid=grid) == VALUES
    # "7" is the name of bus 3, not the number of Süd.
    text = "from,to,rate\nsüd,Mill,4.25\n7,Mill,1250"
    assert read(text.encode("cp850"), grid=grid, default=0, encoding="cp850") == [0, 1250, 0, 4.25]


def test_defaults_and_dead_branches(read):
    assert read("row,rate\n2,9\n3,", default=GRID.ratings) == [80, 9, 80, 50]
    branch = GRID.branch.copy()
    branch[0, 10] = 0
    text = "from,to,rate\n7,3,3\n3,20,1\n7,20,2"
    assert read(text, grid=GRID.replace(branch=branch)) == [0, 1, 3, 2]


def test_parallel_branches_need_no_circuit_when_they_agree(read):
    assert read("from,to,rate\n7,3,3\n7,3,3\n3,20,1\n7,20,2") == [3, 1, 3, 2]


@pytest.mark.parametrize(
    "content, options, message",
    [
        (CLEAN + "3,9,1,2\n7,3,3,2", {}, r"no branch 3-9#1 \(line 6\), 7-3#3 \(line 7\)"),
        ("row,rate\n0,1\n1,1\n2,1\n3,1", {}, r"no branch 0 \(line 2\).*count from 1"),
        (CLEAN + "20,3,1,9", {}, r"more than one row is about branch 3-20 \(line 5, line 6\)"),
        ("from,to,rate\n7,3,3\n7,3,4\n3,20,1\n7,20,2", {}, "more than one row.*circuit"),
        ("from,to,rate\n7,3,3", {"default": 0}, "any of the branches 7-3, 3-7#2"),
        ("row,rate\n1,1\n2,n/a\n3,1", {}, r"branch 3-20 \(line 3 is empty\), 20-7\."),
        (CLEAN.replace("0.5", "-1"), {}, "line 4: branch 7-3 has -1"),
        (CLEAN.replace("0.5", "5 %"), {}, "line 4: '5 %' under 'rate' is not a number"),
        (CLEAN.replace("0.5", "0,5"), {}, "line 4: the row has 5 cells under 4 headings"),
        (CLEAN.replace("4.25", '"4.25'), {}, "line 2: a quoted cell"),
        ("row;rate\n1;1.250", {}, r"may be 1.25 or 1250.*decimal="),
        (EUROPEAN.replace("0,5", "0.5"), {}, "line 4: '0.5'.*decimal mark ','"),
        (CLEAN.replace("rate", "rate [1/a]"), {"per": "hour"}, "is per year"),
        (CLEAN.replace("rate", "rates"), {}, "no column 'rate'. Did you mean 'rates'"),
        ("row,rate (a),rate (b)\n1,1,1", {}, "all fit 'rate'"),
        (CLEAN.replace("from,to", "a,b"), {}, "not clear which of the columns"),
        ("rate\n1\n2", {}, "2 rows for 4 branches"),
        ("row,rate\n", {}, "no rows"),
        ("", {}, "empty"),
        (bytes(range(8)) * 9, {}, "binary"),
        (b"\xd0\xcf\x11\xe0", {}, r"\.xls workbook"),
        (b"PK\x03\x04", {}, "not a readable xlsx"),
        (CLEAN, {"sheet": "a"}, "has no sheets"),
    ],
    ids=range(23),
)
def test_faults_are_named(read, content, options, message):
    with pytest.raises(uq.InputError, match=rf"t\.csv.*{message}"):
        read(content, **options)


def test_decimal_settles_a_doubt(read):
    assert read("row;rate\n1;1.250", decimal=",", default=0)[0] == 1250
    assert read("row;rate\n1;1.250", decimal=".", default=0)[0] == 1.25
    assert read("row;rate;x\n1;1.250;0,1", default=0)[0] == 1250


def test_workbooks(read):
    rows = [["Rates"], [], [None, "row", "rate"], [None, 1, "0,5"], [None, 2.0, 1.125]]
    assert read(workbook(notes=[["Hello"]], data=rows), default=9) == [0.5, 1.125, 9, 9]
    twice = workbook(old=rows[:-1], new=rows)
    assert read(twice, sheet="OLD", default=9) == [0.5, 9, 9, 9]
    with pytest.raises(uq.InputError, match="sheets 'old', 'new' all fit"):
        read(twice)
    with pytest.raises(uq.InputError, match=r"row 2: '=1\+1' .* formula without a saved value"):
        read(workbook(data=[["row", "rate"], [1, "=1+1"]]), default=0)


def test_a_workbook_with_a_damaged_sheet(read):
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(data=[["rate"], [1]]))) as source,
        zipfile.ZipFile(stream, "w") as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<v>1</v>", b"<v>1"))
    with pytest.raises(uq.InputError, match="not a readable xlsx"):
        read(stream.getvalue())


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_CELLS", "MAX_UNPACKED_BYTES"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(_sheets if hasattr(_sheets, limit) else _workbook, limit, 5)
    with pytest.raises(uq.InputError, match=r" 5 (bytes|cells)"):
        read(workbook(data=[["rate"], [1], [2], [3], [4]]))


@pytest.mark.slow
@settings(max_examples=150)
@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.text(',;"\n\t .#-=e012\0²é', max_size=6))
def test_a_damaged_table_gives_values_or_our_error(read, start, length, piece):
    with suppress(uq.InputError):
        assert min(read(CLEAN[:start] + piece + CLEAN[start + length :])) >= 0


@pytest.mark.parametrize("period", ["per month", "1/d", "daily", "1/mo", "1/wk", "annual, 1/mo"])
def test_a_rate_for_another_period_is_refused(read, period):
    with pytest.raises(uq.InputError, match=r"is per (month|week|day).*Give the rates per year"):
        read(CLEAN.replace("rate", f'"rate ({period})"'), per="year")


@pytest.mark.parametrize(
    ("unit", "per"),
    [
        ("kA", None),
        ("miles", None),
        ("1/km/h", "hour"),
        ("1/mo", None),
        ("per 5 hours", "hour"),
        ("1/(km h)", "hour"),
    ],
)
def test_a_unit_that_the_caller_may_not_have_seen_is_warned_of(read, unit, per):
    text = CLEAN.replace("rate", f"rate ({unit})")
    with pytest.warns(uq.UQGridWarning, match="is not converted"):
        assert read(text, per=per) == VALUES
    assert read(text, f"rate ({unit})", per=per) == VALUES


def test_a_branch_may_be_named_like_a_total_or_a_comment(read):
    grid = GRID.replace(names={"branch": ("Total", "Max", "#north", "south")})
    text = "name,rate\nTOTAL,1\nMax,2\n#north,3\n# a remark\nsouth,4\nSum,10"
    assert read(text, grid=grid, default=0) == [1, 2, 3, 4]


def test_a_branch_may_end_at_a_fused_bus(read):
    grid = GRID.replace(fused_buses=[(21, "Annex", 20), (4, "Yard", 3)])
    assert read(CLEAN.replace("7,20", "7,21").replace("3,20", "Yard,Annex"), grid=grid) == VALUES
    # The first circuit at bus 4 may be either of those at bus 3.
    with pytest.raises(uq.InputError, match=r"no branch 7-4#1 .*closed switches"):
        read("from,to,circuit,rate\n7,4,1,3", grid=grid, default=0)


@pytest.mark.parametrize(
    "content",
    [
        ",1/mo\nrow,rate\n1,1",
        "row,rate\nUnit,1/mo\n1,1",
        "row,rate,unit\n1,1,1/yr\n2,1,1/mo",
        "row,km,rate,rate unit\n1,9,1,per month",
    ],
    ids=range(4),
)
def test_a_period_in_a_row_or_a_column_of_its_own(read, content):
    with pytest.raises(uq.InputError, match="is per month"):
        read(content, per="year", default=0)
    assert read(content.replace("month", "year").replace("mo", "yr"), per="year", default=0)[0]


@pytest.mark.parametrize(
    "content, per, message",
    [
        ("Outages per month\nrow,rate\n1,1", "year", "mentions 'per month'"),
        ("Ratings in A\nrow,rate\n1,1", None, "mentions 'A'"),
        ("row,km,rate,unit\n1,9,1,kVA", None, "mentions 'kVA'"),
        ("row,rate,unit\n1,1,kVA", None, "'rate kVA' is not converted"),
        ("row,rate (1/Monat)\n1,1", "year", "1/Monat.* is not converted"),
    ],
    ids=range(5),
)
def test_a_unit_that_may_be_meant_is_warned_of(read, content, per, message):
    with pytest.warns(uq.UQGridWarning, match=message):
        read(content, per=per, default=0)


def test_a_title_does_not_overrule_a_heading(read):
    title = "Lengths in miles (as in a survey); repairs per month\n"
    assert read(title + CLEAN.replace("rate", "rate (1/h)"), per="hour") == VALUES
    assert read(title + CLEAN.replace("rate", "rate (MW)")) == VALUES
