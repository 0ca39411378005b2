"""Histories, and the inputs that they give."""

from contextlib import suppress

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import uqgrid as uq
from tests.grids import small_grid

GRID = small_grid({7: 0, 20: 10, 3: 50}, [(7, 0, 100, 10)], [(7, 3, 0.1, 80), (3, 20, 0.1, 30)])
VALUES = [[9.5, 48], [11, 52], [10, 51]]
WIDE = "time,3,20\n01:00,48,9.5\n02:00,52,11\n03:00,51,10\n"
LONG = "hour,bus,MW\n1,3,48\n1,20,9.5\n2,20,11\n3,3,51\n2,3,52\n3,20,10\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("history") / "h.csv"

    def read(text, grid=GRID, **options):
        path.write_text(text, "utf-8")
        return uq.read_history(path, grid, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        LONG,
        "Bus 3,load_20 (MW),Q3\n48,9.5,1\n52,11,1\n51,10,1",
        ",load[3],load[20],7,Total\n0,48,9.5,0,57.5\n1,52,11,0,63\n2,51,10,0,61",
        "Date;2024\n\n" + WIDE.replace(",", ";").replace(".", ",") + "Max;52;11",
        "time,3 (kW),20\n,,GW\n1,48000,0.0095\n2,52000,0.011\n3,51000,0.01",
        WIDE.replace("02:00", "#####"),
        LONG.replace("\n", ",ok\n"),
    ],
    ids=range(8),
)
def test_loads_follow_the_grids_order(read, text):
    history = read(text)
    assert_allclose(history.values, VALUES)
    assert (history.names, history.buses) == (("20", "3"), (20, 3))


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_chosen_buses(read, text):
    assert read(text, buses=[3]).values.tolist() == [[48], [52], [51]]
    assert read(text, None, buses=["20", 3]).values.tolist() == VALUES
    assert read(text, None).names == ("3", "20")
    assert read(text, every=2).values.tolist() == VALUES[::2]


def test_the_users_names(read):
    grid = GRID.replace(names={"bus": ["Plant", "Harbour W", "Mill"]})
    history = read(WIDE.replace("3,20", "mill [MW],Harbour W"), grid)
    assert (history.values.tolist(), history.names) == (VALUES, ("Harbour W", "Mill"))


def test_one_column_is_a_scalar(read):
    history = read("Site 4\ndate,Wind speed (m/s)\n1,4\n2,8", None, column="wind speed")
    assert history.random_variable().size is None
    assert history.random_variable("lognormal").parameters == {"mean": 6, "std": np.sqrt(8)}


def test_gaps_and_absent_loads(read):
    with pytest.warns(uq.UQGridWarning, match=r"20 \(line 3\). 2 of 3 times are kept"):
        assert read(WIDE.replace("11", "NA"), gaps="drop").values.tolist() == VALUES[::2]
    history = read("time,3\n1,48\n2,52", absent="case")
    assert history.values.tolist() == [[10, 48], [10, 52]]
    assert_allclose(history.correlation, np.eye(2))
    assert history.pbox("normal").quantile(0.9).upper[0] == 10


def test_doubts_are_warned_of(read):
    kilowatts = "time,3,20\n1,48000,9500\n2,52000,11000"
    assert_allclose(read(kilowatts, unit="kW").values, VALUES[:2])
    with pytest.warns(uq.UQGridWarning, match="Check the unit"):
        read(kilowatts)
    with pytest.warns(uq.UQGridWarning, match="'Annex' matches no bus"):
        read("time,3,20,Annex,note\n1,48,9,2,ok\n2,52,11,2,ok")


@pytest.mark.parametrize(
    "text, options, message",
    [
        (WIDE.replace(",20", ",21"), {}, "'21' matches no bus.*no series for bus 20"),
        ("time,3,Mil\n1,48,9\n2,52,11", {"absent": "case"}, "'Mil' matches no bus"),
        (WIDE.replace(",20", ",bus 3"), {}, "'3' and 'bus 3' are both about bus 3"),
        ("time,3,20,7\n1,48,9,1\n2,52,11,0", {}, "bus 7 has load here"),
        (WIDE.replace("52", ""), {}, r"no value for 3 \(line 3\)"),
        (WIDE + ",151,30.5", {}, "line 5: the time is empty"),
        (WIDE + "03:00,51,10", {}, "line 5: the row repeats line 4"),
        (WIDE.replace("52", "inf"), {}, "infinite"),
        ("time,3,20\n1,48,9", {}, "fewer than two"),
        ("East,West\n3,20\n4,5\n6,7", {"buses": [3]}, "may be data"),
        (LONG + "2,3,53", {}, "line 8: bus 3 at 2 is also on line 6"),
        (LONG + "4,3,53", {}, r"no value for 20 \(4\)"),
        (LONG.replace("\n", ",1\n"), {}, "which of the columns"),
        (LONG, {"unit": "kW"}, "another unit"),
        (WIDE, {"buses": [4]}, "no bus 4"),
        (WIDE, {"buses": [3, "3"]}, "twice"),
        (WIDE, {"buses": []}, "list"),
        (WIDE, {"gaps": "dorp"}, "Did you mean 'drop'"),
    ],
    ids=range(18),
)
def test_faults_are_named(read, text, options, message):
    with pytest.raises(uq.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize("family", ["data", "normal", "lognormal"])
def test_samples_keep_the_moments_and_the_correlation(family):
    rows = np.random.default_rng(1).multivariate_normal([10, 50], [[1, 2.1], [2.1, 9]], 2000)
    history = uq.History(values=rows, names=["20", "3"])
    study = uq.Study(
        inputs={"load": history.random_variable(family)},
        model=uq.LODFRiskModel(GRID),
        analyses={"mc": uq.MonteCarlo(4000)},
        seed=1,
    )
    drawn = study.run()["mc"].inputs["load"]
    assert_allclose(drawn.mean(axis=0), [10, 50], rtol=0.01)
    assert_allclose(drawn.std(axis=0), [1, 3], rtol=0.06)
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(0.7, abs=0.04)
    assert history.pbox(support=(0, 99)).correlation[0, 1] == pytest.approx(0.7, abs=0.04)


def test_a_normal_pbox_holds_the_truth_as_often_as_it_says():
    rows = np.random.default_rng(2).normal(5, 2, (12, 600))
    box = uq.History(values=rows, names=[*map(str, range(600))]).pbox("normal", confidence=0.8)
    mean, std = box.parameters["mean"], box.parameters["std"]
    held = (mean.lower < 5) & (mean.upper > 5) & (std.lower < 2) & (std.upper > 2)
    assert 0.77 < held.mean() < 0.87
    expected = scipy.stats.ttest_1samp(rows[:, 0], 0).confidence_interval(0.9)
    assert_allclose([mean.lower[0], mean.upper[0]], expected)


def test_rows_that_follow_each_other_are_warned_of():
    history = uq.History(values=np.sin(np.arange(200) / 4), names=["wind"])
    with pytest.warns(uq.UQGridWarning, match="Successive rows .* wind"):
        history.pbox()


@pytest.mark.filterwarnings("ignore::uqgrid.UQGridWarning")
@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from([WIDE, LONG]),
    st.sampled_from([GRID, None]),
    st.integers(0, 50),
    st.integers(0, 9),
    st.text(',;"\n .#-e023', max_size=6),
)
def test_a_damaged_table_gives_a_history_or_our_error(read, text, grid, start, length, piece):
    with suppress(uq.InputError):
        assert np.isfinite(read(text[:start] + piece + text[start + length :], grid).values).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LONG.replace("MW", "energy (MWh)"), 'one hour, give unit="MW"'),
        (WIDE.replace(",3,20", ",Bus 3 (kWh),Bus 20 (kWh)"), 'one hour, give unit="kW"'),
        (WIDE.replace("20\n", "20\n,MVA,MVA\n", 1), "power factor"),
        (WIDE.replace("20\n", "20\n,MVAr,MVAr\n", 1), "'20 MVAr' is not active power"),
        (LONG.replace("MW", "I (A)"), "not active power"),
        (LONG.replace("MW", "load (p.u.)"), "not active power"),
        (WIDE + "Peak,52,11\n", "line 5: 'Peak' is not a time"),
        (WIDE + "04:00,-9999,11\n", r"3 \(line 5\) is -9999"),
    ],
)
def test_what_is_no_load_is_not_read_as_one(read, text, words):
    with pytest.raises(uq.InputError, match=words):
        read(text)


def test_hourly_energy_is_power_once_that_is_confirmed(read):
    assert_allclose(read(LONG.replace("MW", "MWh"), unit="MW").values, VALUES)
    with pytest.raises(uq.InputError, match="another unit"):
        read(LONG.replace("MW", "kWh"), unit="MW")


def test_a_filler_is_a_gap_unless_its_series_is_like_it(read):
    with pytest.warns(uq.UQGridWarning, match="3 of 4 times"):
        assert_allclose(read(WIDE + "04:00,-999,11\n", gaps="drop").values, VALUES)
    assert read("time,x\n1,-990\n2,-999", None, column="x").values.tolist() == [-990, -999]


def test_loads_written_as_injections_are_warned_of(read):
    with pytest.warns(uq.UQGridWarning, match="-60 MW.*Check the sign"):
        read("time,3,20\n1,-49,-9\n2,-51,-11")


@pytest.mark.parametrize(
    ("heading", "speed"),
    [
        ("wind (km/h)", 10),
        ("wind_knots", 18.52),
        ("wind [mph]", 16.09344),
        ("wind (m/s)", 36),
        ("CO2 (kt)", 36),
    ],
)
def test_speeds_come_back_in_metres_per_second(read, heading, speed):
    assert_allclose(read(f"time,{heading}\n1,36\n2,0", None, column=heading).values, [speed, 0])


FUSED = GRID.replace(fused_buses=[(4, "Annex", 3, True), (8, "Yard", 7, False)])


@pytest.mark.parametrize(
    "text",
    [
        "time,4 (kW),20,3\n1,8000,9.5,40\n2,2000,11,50\n3,0,10,51",
        LONG + "1,annex,0\n2,annex,0\n3,annex,0",
    ],
    ids=["wide", "long"],
)
def test_the_loads_of_fused_buses_add_up(read, text):
    assert_allclose(read(text, FUSED).values, VALUES)


def test_a_fused_bus_stands_for_the_whole(read):
    for buses in ([8], ["Yard"], [7]):
        history = read("time,Yard\n1,4\n2,5", FUSED, buses=buses)
        assert (history.values.tolist(), history.buses) == ([[4], [5]], (7,))
    namesake = FUSED.replace(names={"bus": ["Plant", "Yard", "Mill"]})
    assert read("time,Yard\n1,4\n2,5", namesake, buses=["Yard"]).buses == (20,)
    with pytest.warns(uq.UQGridWarning, match=r"bus Annex \(in 3\) has load but no series"):
        assert read(WIDE, FUSED).values.tolist() == VALUES
    with pytest.warns(uq.UQGridWarning, match="bus 3 has load but no series"):
        assert read(WIDE.replace(",3,", ",4,"), FUSED).values.tolist() == VALUES


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("time,7,8\n1,4,1\n2,5,1", {"buses": [8]}, "both about bus 7, since a closed switch"),
        ("time,7,8\n1,4,1\n2,5,1", {"buses": [7, 8]}, "twice.*closed switches"),
        ("time,20,4,Annex\n1,9,4,1\n2,9,5,1", {}, "'4' and 'Annex' are both about bus 3. "),
    ],
)
def test_fused_buses_are_never_overwritten(read, text, options, message):
    with pytest.raises(uq.InputError, match=message):
        read(text, FUSED, **options)


@pytest.mark.parametrize(
    "heading, factor",
    [
        *((text, 1e-3) for text in ("Power (kW) Farm A", "P_kW_avg", "ActivePowerKW", "Bus 3 kW")),
        *((text, 1e-3) for text in ("Output in kilowatts", "P/kW", "Farm (A) [kWe]", "kW_3")),
        *((text, 1) for text in ("Turbine 800 kW (MW)", "KW Nord [MW]", "Farm A (50 MW)", "VA MW")),
        *((text, 1) for text in ("GHI (W/m2)", "Price (EUR/kW)", "Force (kN)", "wind m s-1")),
        *((text, 1) for text in ("ParkW", "Farm (KT)", "Unit 1")),
        *((f"wind ({unit})", 0.44704) for unit in ("mp/h", "miles per hour", "mi/h", "m.p.h.")),
        *((f"wind {unit}", 1 / 3.6) for unit in ("kmph", "kilometres per hour", "km h-1", "kph")),
        ("Power (W)", 1e-6),
        ("ws_kt", 1852 / 3600),
        ("speed [ft/s]", 0.3048),
        ("FH (0.1 m/s)", 0.1),
    ],
)
def test_a_unit_anywhere_in_a_heading(read, heading, factor):
    for column in (heading, None):
        history = read(f"time,{heading}\n1,1\n2,2", None, column=column)
        assert_allclose(history.values.ravel(), [factor, 2 * factor])


KILOWATTS = "time,3,20\n1,48000,9500\n2,52000,11000\n3,51000,10000\n"


@pytest.mark.parametrize(
    "text",
    [
        ",kW,kW\n" + KILOWATTS,
        "Report\nUnit,[kW],[kW]\n" + KILOWATTS,
        KILOWATTS.replace("20\n", "20\nUnit,kW,kW\n", 1),
        KILOWATTS.replace("20\n", "20\nhh:mm,kilowatt,kilowatt\n", 1),
        KILOWATTS.replace("00\n", "00,kW\n").replace("20\n", "20,Unit\n"),
        "time,3,unit,20,unit\n1,48,MW,9500,kW\n2,52,MW,11000,kW\n3,51,MW,10000,kW",
        "time,3 unit,20 unit,3,20\n1,MW,kW,48,9500\n2,MW,kW,52,11000\n3,MW,kW,51,10000",
        "time,bus,value,unit\n1,3,48,MW\n1,20,9500,kW\n2,20,11,MW\n3,3,51,MW\n2,3,52,MW\n3,20,1e7,W",
        LONG.replace("MW", "value")
        .replace(",20,", ",20 (GW),")
        .replace("9.5", ".0095")
        .replace("11", ".011")
        .replace("10", ".01"),
        "Loads in MW and Mvar, with the 800 kW turbine (95 % available)\n" + WIDE,
    ],
    ids=range(10),
)
def test_a_unit_in_a_row_or_a_column_of_its_own(read, text):
    assert_allclose(read(text).values, VALUES)


def test_a_speed_in_a_row_or_a_column_of_its_own(read):
    for text in (
        "time,speed,temp\n,miles per hour,°C\n1,1,9\n2,2,9",
        ",mp/h,°C\ntime,speed,temp\n1,1,9\n2,2,9",
        "time,speed,unit\n1,1,mph\n2,2,mph",
    ):
        assert_allclose(read(text, None, column="speed").values, [0.44704, 0.89408])
    assert read(text, None).names == ("speed",)


def test_the_name_of_a_bus_is_no_unit(read):
    grid = GRID.replace(names={"bus": ["Plant", "PV 500 kW", "Mill (A)"]})
    assert read(WIDE.replace("3,20", "Mill (A),PV 500 kW"), grid).values.tolist() == VALUES


@pytest.mark.parametrize(
    "text, options, message",
    [
        ("time,Farm (p.u.)\n1,1\n2,0", {"column": "Farm"}, r"not active power, but in p\.u\."),
        ("time,Farm (%) avg\n1,1\n2,0", {"column": "Farm avg"}, "not active power, but in %"),
        ("time,Farm (% of 50 MW)\n1,1\n2,0", {"column": "Farm"}, "but in %"),
        ("time,3 (%)\n1,1\n2,0", {"buses": [3]}, r"'3 \(%\)' is not active power"),
        (",p.u.,p.u.\n" + WIDE, {}, "not active power"),
        ("time,bus,value,unit\n1,3,1,pu\n2,3,1,pu", {"buses": [3]}, "not active power"),
        ("time,bus,MW,unit\n1,3,1,kW\n2,3,1,kW", {"buses": [3]}, "in kW and in MW. State one"),
        ("time,bus,P,unit\n1,3,1,kW\n2,3,1,", {"buses": [3]}, "line 3: the unit is empty"),
        ("time,wind (Bft)\n1,1\n2,0", {"column": "wind"}, "Beaufort scale. Give it in m/s"),
    ],
    ids=range(9),
)
def test_a_unit_that_cannot_be_converted_is_refused(read, text, options, message):
    with pytest.raises(uq.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "text, unit",
    [
        ("Wind (km/h), and power in kW\ntime,3\n1,1\n2,2", "kW"),
        ("time,3\n# unit: p.u.\n1,1\n2,2", r"p\.u\."),
        ("time,3\n1,1\n2,2\nPowers are in kW", "kW"),
        (",kW\ntime,20,3\n1,1,1\n2,2,2", "kW"),
        ("time,3,20\n,hp,kW\n1,1,1\n2,2,2", "'hp'"),
        ("time,3 W\n1,1\n2,2", "W"),
    ],
    ids=range(6),
)
def test_a_unit_that_may_be_meant_is_warned_of(read, text, unit):
    with pytest.warns(uq.UQGridWarning, match=f"not converted, though the file mentions {unit}"):
        assert read(text, buses=[3]).values.tolist() == [[1], [2]]
    assert read(text, buses=[3], unit="kW").values.tolist() == [[1e-3], [2e-3]]


def test_doubts_about_a_column_without_a_grid(read):
    with pytest.warns(uq.UQGridWarning, match=r"is in p\.u\., which is not converted"):
        read("time,Farm (p.u.)\n1,1\n2,0", None, column="Farm")
    read("time,Farm (p.u.)\n1,1\n2,0", None, column="Farm (p.u.)")
    with pytest.warns(uq.UQGridWarning, match="mentions km/h"):
        history = read("time,P,speed,unit\n1,1,1,km/h\n2,2,2,km/h", None, column="P")
    assert history.values.tolist() == [1, 2]


def test_rows_without_times_stand_for_those_that_were_skipped(tmp_path):
    (path := tmp_path / "load.csv").write_text("load\n" + "".join(f"{n}\n" for n in range(50, 56)))
    series = uq.read_history(path, every=2).time_series()
    assert series.timeline.hours.tolist() == [2, 2, 2]
