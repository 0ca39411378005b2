"""The times of histories, their gaps, and series of areas and plants."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import uqgrid as uq
from tests.grids import small_grid

PLAIN = small_grid(
    {101: 10, 102: 30, 201: 60},
    [(101, 0, 100, 10), (102, 0, 40, 0), (102, 0, 20, 0)],
    [(101, 102, 0.1, 80), (102, 201, 0.1, 90)],
)
BUS = PLAIN.bus.copy()
BUS[:, 6], BUS[:, 10] = [1, 1, 2], [11, 12, 12]
GRID = PLAIN.replace(bus=BUS, names={"gen": ["101_CT_1", "102_WIND_1", "102_PV_1"]})
LEAP = pd.date_range("2020-02-28", periods=72, freq="h")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("times")

    def read(texts, grid=None, **options):
        texts = [texts] if isinstance(texts, str) else texts
        paths = [folder / f"{number}.txt" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text, "utf-8")
        return uq.read_history(paths, grid, **options)

    return read


def timed(head, cells):
    return f"{head};x\n" + "\n".join(f"{cell};{n}.5" for n, cell in enumerate(cells))


def column(values, head="x"):
    return f"time,{head}\n" + "\n".join(f"{n},{value}" for n, value in enumerate(values))


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("time", "%Y-%m-%dT%H:%M:%S"),
        ("Zeitpunkt", "%d.%m.%Y %H:%M"),
        ("", "%d/%m/%Y %H:%M"),
        ("Date", "%m/%d/%y %I:%M %p"),
        ("Date;Time", "%d-%b-%Y;%H:%M"),
        ("Date;Hour", "%Y/%m/%d 00:00:00;%H"),
        ("timestamp", "%a, %d %B %Y %H:%M:%S"),
        ("time", "%Y%m%d:%H%M"),
        ("time", "%Y%m%d%H"),
        ("MTU", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
        ("#YY;MM;DD;hh;mm", "%Y;%m;%d;%H;%M"),
        ("Day;Month;Year;Hour of day", "%d;%b;%Y;%H"),
        ("Year;Month;Day;Period", lambda t: f"{t:%Y;%m;%d};{t.hour + 1}"),
        ("Date;Hour Ending", lambda t: f"{t:%m/%d/%Y};{t.hour + 1:02}:00"),
        ("Date;HE", lambda t: f"{t:%Y%m%d};{t.hour + 1}"),
        ("time", lambda t: f"{t.timestamp():.0f}"),
        ("Date", lambda t: f"{t.timestamp() / 86400 + 25569:.6f}"),
    ],
    ids=range(18),
)
def test_the_hours_of_a_leap_day_in_many_forms(read, head, form):
    history = read(timed(head, map(form, LEAP) if callable(form) else LEAP.strftime(form)))
    assert history.names == ("x",)
    assert_array_equal(history.time_series().times, LEAP.to_numpy())


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("step", ["h", "30min"])
def test_daylight_saving(read, start, step):
    end = pd.Timestamp(start) + pd.Timedelta(days=3)
    times = pd.date_range(start, end, freq=step, tz="Europe/Berlin", inclusive="left")
    periods = pd.Series(1, times).groupby(times.date).cumsum()
    for text in (
        timed("time", times.map(str)),
        timed("time", times.strftime("%d.%m.%Y %H:%M %Z")),
        timed("time", times.strftime("%d.%m.%Y %H:%M")),
        timed("date;period", (f"{time:%Y-%m-%d};{number}" for time, number in periods.items())),
    ):
        series = read(text).time_series()
        assert_array_equal(series.times, times.tz_localize(None).to_numpy())
        assert_array_equal(series.values[:, 0], np.arange(len(times)) + 0.5)
        assert series.timeline.hours.sum() == (71 if "-03-" in start else 73)
        assert not series.timeline.gaps


def test_the_repeated_hour_may_repeat_its_values(read):
    hours = [0, 1, 2, 2, 3, 4]
    assert len(read("time,x\n" + "\n".join(f"2021-10-31 {h:02}:00,0" for h in hours)).values) == 6


@pytest.mark.parametrize(
    ("head", "cells", "hours"),
    [
        ("hour", range(1, 101), 1),
        ("step", range(100), 1),
        ("day", range(1, 9), 24),
        ("time", [f"{m // 60 % 24}:{m % 60:02}" for m in range(0, 3000, 15)], 0.25),
        ("Year;Month;Day;Period", [f"2020;1;1;{p}" for p in range(1, 289)], 1 / 12),
    ],
    ids=range(5),
)
def test_steps_other_than_an_hour(read, head, cells, hours):
    timeline = read(timed(head, cells)).time_series().timeline
    assert_allclose(timeline.hours, hours)
    assert not timeline.gaps


def test_numbered_hours_keep_their_numbers_and_may_start_at_0_or_1(read):
    texts = [timed("hour", range(start, start + 30)) for start in (1, 0, 5)]
    assert read(texts[:2]).time_series().timeline.label(29) == "hour 30"
    with pytest.raises(uq.InputError, match="row 1 is hour 0 against hour 5"):
        read(texts[1:])


def test_a_doubtful_date_is_refused_only_where_times_matter(read):
    text = timed("date", ["01/02/2024", "02/02/2024", "03/02/2024"])
    assert read(text).random_variable().size == 1
    with pytest.raises(uq.InputError, match="line 2: '01/02/2024' may have the day or the month"):
        read(text).time_series()
    assert read(text).time_series(hours=24).timeline.hours.sum() == 72
    assert str(read(text, day_first=True).times[-1]).startswith("2024-02-03")
    hourly = pd.date_range("2024-02-01", periods=48, freq="h")
    for form in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        assert_array_equal(read(timed("time", hourly.strftime(form))).times, hourly.to_numpy())
    with pytest.raises(uq.InputError, match="line 3: '2021-02-29' is no date"):
        read(timed("date", ["2021-02-28", "2021-02-29"])).time_series()


def test_rows_are_put_in_order_of_time(read):
    for order in (np.arange(72)[::-1], np.random.default_rng(0).permutation(72)):
        series = read(timed("time", LEAP[order])).time_series()
        assert_array_equal(series.values[:, 0], np.argsort(order) + 0.5)


@pytest.mark.parametrize(
    "heading",
    ["East day-ahead", "10 minute mean (MW)", "Day", "Week-ahead forecast", "Period 1 (kW)"],
)
def test_a_heading_that_mentions_a_time_is_still_a_series(read, heading):
    history = read(f"time,{heading},b\n00:00,410.5,1\n01:00,399,2\n02:00,405.25,3")
    assert history.names == (heading, "b")


def test_a_column_is_a_time_by_what_it_holds(read):
    assert read(",Day,b\n7,310,1\n0,295,2\n3,333,3").names == ("Day", "b")
    assert read("date,T,b\n2020-01-01,3,1\n2020-01-02,4,2").names == ("T", "b")
    assert read("hour,b\n900,1\n901,2\n899,3\n902,4").names == ("b",)
    remarked = "hour,zone,101,102,201\n1,north,9,30,60\n2,north,9,30,61"
    assert read(remarked, GRID).values[1].tolist() == [9, 30, 61]


def test_no_column_of_numbers_goes_unmentioned(read):
    assert read("time,,b\n1,5.5,1\n2,3.1,2\n3,4.2,3").names == ("column 2", "b")
    with pytest.warns(uq.UQGridWarning, match="'Run hour' is taken for the time"):
        assert read("Run hour,b\n1,5\n2,7").names == ("b",)
    with pytest.warns(uq.UQGridWarning, match="'Price day-ahead' matches no bus"):
        history = read(
            "time,101,102,201,Total,Price day-ahead\n1,9,30,60,99,4\n2,9,30,61,100,7", GRID
        )
    assert "not read: Total, Price day-ahead" in repr(history)


@pytest.mark.parametrize(
    ("head", "fillers"),
    [
        ("WSPD", [99.0]),
        ("wind speed", [88.8, 999.9]),
        ("wind (m/s)", [-1]),
        ("wind (knots)", [99.9]),
        ("x", [9999]),
        ("x", [-99, -9999]),
        ("x", [32767]),
        ("x", [9.96921e36]),
        ("x", ["MM", "n.v.", "***", "#VALUE!"]),
    ],
    ids=range(9),
)
def test_fillers_and_letters_are_gaps(read, head, fillers):
    text = column([5.1, *fillers, 7.3, 6], head)
    with pytest.raises(uq.InputError, match=r"line 3.*gaps="):
        read(text)
    with pytest.warns(uq.UQGridWarning, match="3 of . times are kept"):
        found = read(text, gaps="drop").values[:, 0]
    assert_allclose(found / found[0], np.array([5.1, 7.3, 6]) / 5.1)


def test_a_value_like_its_series_is_no_filler(read):
    for values in ([0, 40, 99, 70], [0, 0, 999, 0], [850, 999, 1100], [-60, -99, 20]):
        assert read(column(values)).values[:, 0].tolist() == values
    assert read(column([40, 70, 99], "wind (km/h)")).values[2, 0] == 27.5


@pytest.mark.parametrize("filler", [0, -1, 1234])
def test_a_repeated_outlier_is_warned_of_until_the_user_says(read, filler):
    text = column([*np.linspace(90, 110, 30), filler, filler])
    with pytest.warns(uq.UQGridWarning, match=rf"fillers=\[{filler}\]"):
        assert len(read(text).values) == 32
    assert len(read(text, fillers=[]).values) == 32
    with pytest.warns(uq.UQGridWarning, match="30 of 32"):
        assert read(text, fillers=[filler], gaps="drop").values.max() == 110


def test_gaps_can_be_interpolated(read):
    with pytest.warns(uq.UQGridWarning, match="interpolated"):
        assert read(column([1, "", "", 7]), gaps="interpolate").values[:, 0].tolist() == [
            1,
            3,
            5,
            7,
        ]


@pytest.mark.parametrize(
    ("text", "options", "second"),
    [
        ("hour,1,2\n1,40,60\n2,80,30", {}, [20, 60, 30]),
        ("hour,Region 2 (GW),area_1,Total\n1,0.06,40,1\n2,0.03,80,1", {}, [20, 60, 30]),
        ("hour,area,MW\n1,1,40\n1,2,60\n2,2,30\n2,1,80", {}, [20, 60, 30]),
        ("hour,Zone 11,Zone 12\n1,10,90\n2,5,45", {}, [5, 15, 30]),
        ("hour,area 1\n1,40\n2,80", {"absent": "case"}, [20, 60, 60]),
        ("hour,Load (MW)\n1,100\n2,50", {}, [5, 15, 30]),
        ("hour,load (% of peak)\n1,100\n2,50", {}, [5, 15, 30]),
        (
            "hour,a,b\n1,9,1\n2,9,0.5",
            {"spread": "system", "column": "b", "unit": "p.u."},
            [5, 15, 30],
        ),
    ],
    ids=range(8),
)
def test_totals_are_spread_by_the_cases_loads(read, text, options, second):
    assert_allclose(read(text, GRID, **options).values, [[10, 30, 60], second])


WIND, SUN = "hour,102_WIND_1\n1,12\n2,35", "hour,102_PV_1 (p.u.)\n1,0\n2,0.5"


def test_plants_from_several_files(read):
    history = read([SUN, WIND], GRID, quantity="capacity")
    assert history.values.tolist() == [[100, 12, 0], [100, 35, 10]]
    assert history.generators == ("102_WIND_1", "102_PV_1")
    long = "hour,unit,MW\n1,102_WIND_1,12\n2,102_WIND_1,35"
    assert read(long, GRID, quantity="capacity").values.tolist() == [[100, 12, 20], [100, 35, 20]]
    assert read("hour,102-101\n1,70\n2,75", GRID, quantity="rating").values.tolist() == [
        [70, 90],
        [75, 90],
    ]


def test_plants_that_start_with_their_bus_add_up(read):
    text = "hour,102_WIND_1,102_PV_1,101 Solar Park,10 minute mean\n1,1,2,4,9\n2,3,4,5,9"
    assert read(text, GRID, buses=[102, 101]).values.tolist() == [[3, 4], [7, 5]]
    with pytest.raises(uq.InputError, match="both about bus 102"):
        read("hour,102_forecast_1,102_actual_1\n1,1,2\n2,3,4", GRID, buses=[102])


@pytest.mark.parametrize(
    ("texts", "options", "message"),
    [
        ([WIND, SUN + "\n3,1"], {"quantity": "capacity"}, "0.txt and .*1.txt do not line up"),
        ([WIND, WIND], {"quantity": "capacity"}, "an earlier table has too"),
        (WIND.replace("WIND_1", "WIND_2"), {"quantity": "capacity"}, "matches no generator"),
        (WIND, {"quantity": "schedule"}, "no series for generator 101_CT_1, 102_PV_1"),
        (WIND, {}, 'quantity="capacity"'),
        ("hour,area 1\n1,40\n2,80", {}, "no series for area 2"),
        ("hour,area 1,area 3\n1,40,1\n2,80,1", {"absent": "case"}, "'area 3' matches no area"),
    ],
    ids=range(7),
)
def test_faults_are_named(read, texts, options, message):
    with pytest.raises(uq.InputError, match=message):
        read(texts, GRID, **options)


def test_shares_without_a_unit_are_warned_of(read):
    with pytest.warns(uq.UQGridWarning, match='unit="p.u."'):
        read(SUN.replace(" (p.u.)", ""), GRID, quantity="capacity")
    with pytest.warns(uq.UQGridWarning, match='unit="p.u."'):
        read("hour,load\n1,1\n2,0.5", GRID)


def test_pandas_objects_are_histories():
    times = pd.date_range("2021-10-30", periods=60, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({201: 60.5, 101: 10.0, 102: np.arange(60.0)}, times)
    stacked = frame.rename_axis(index="time", columns="bus").stack().rename("MW")
    for given in (frame, frame.reset_index(), stacked, [frame[[201]], frame[[101, 102]]]):
        with warnings.catch_warnings(action="error"):
            series = uq.read_history(given, GRID).time_series()
        assert series == uq.TimeSeries(frame[[101, 102, 201]].to_numpy(), times)


QUARTERS = pd.date_range("2023-01-30", periods=384, freq="15min")


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("time (h)", lambda n, t: n / 4),
        ("time_s", lambda n, t: 900 * n),
        ("Minutes", lambda n, t: 15 * n),
        ("timestamp", lambda n, t: t.value // 10**6),
        ("Date;Time", lambda n, t: f"{t:%Y-%m-%d};{100 * t.hour + t.minute}"),
        ("Month;Day;Period", lambda n, t: f"{t:%m;%d};{n % 96 + 1}"),
        ("Period", lambda n, t: n % 96 + 1),
        ("Week;Day;Period", lambda n, t: f"{n // 192 + 1};{(n // 96 + 5) % 7 + 1};{n % 96 + 1}"),
        ("Year;DOY;Hour;Minute", lambda n, t: f"{t:%Y;%j;%H;%M}"),
        ("time", lambda n, t: f"{t:%y-%m-%d %H:%M}"),
    ],
    ids=range(10),
)
def test_quarter_hours_do_not_count_as_hours(read, head, form):
    history = read(timed(head, [form(n, t) for n, t in enumerate(QUARTERS)]))
    assert history.names == ("x",)
    assert_array_equal(np.diff(history.time_series().times), np.timedelta64(15, "m"))


def test_an_index_of_durations():
    history = uq.read_history(pd.Series(np.arange(384) ** 2, QUARTERS - QUARTERS[0]))
    assert_array_equal(np.diff(history.time_series().times), np.timedelta64(15, "m"))


@pytest.mark.parametrize(
    ("head", "cells", "message"),
    [("time", [0, 15, 30], "has no unit"), ("Year;Month", ["2023;1", "2023;2"], "are months")],
)
def test_steps_of_unknown_length_are_not_taken_for_hours(read, head, cells, message):
    history = read([timed(head, cells)] * 2)
    assert history.values.shape == (len(cells), 2)
    with pytest.raises(uq.InputError, match=message):
        history.time_series()


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ("Hour Ending", lambda t, again: f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * again}"),
        ("Date;Hr_End", lambda t, again: f"{t:%m/%d/%Y};{t.hour + 1:02}{'X' * again}"),
        ("Date;Hour", lambda t, again: f"{t:%m/%d/%Y};HE{t.hour + 1:02}{'*' * again}"),
        ("Date;Hours", lambda t, again: f"{t:%d-%m-%Y};{t.hour:02} - {(t.hour + 1) % 24:02}"),
    ],
    ids=range(4),
)
def test_the_hours_of_markets_when_the_clocks_go_back(read, head, form):
    times = pd.date_range("2023-11-04", periods=73, freq="h", tz="US/Central").tz_localize(None)
    history = read(timed(head, map(form, times, times.duplicated().tolist())))
    assert history.names == ("x",)
    assert_array_equal(history.time_series().times, times.to_numpy())


@pytest.mark.parametrize(
    ("head", "grid", "low", "filler"),
    [
        ("Load", GRID, 70, 0),
        ("Load", GRID, 70, -1),
        ("FF", None, 0, -9),
        ("WSPD (km/h)", None, 60, 99),
    ],
)
def test_a_filler_close_to_real_values_is_warned_of(read, head, grid, low, filler):
    values = np.linspace(low, low + 45, 200).round(2)
    assert len(read(column(values, head), grid).values) == 200
    values[5::10] = filler
    with pytest.warns(uq.UQGridWarning, match=rf"on 20 rows.*fillers=\[{filler}\]"):
        read(column(values, head), grid)


def test_a_spreadsheets_division_by_zero_is_a_gap(read):
    with pytest.warns(uq.UQGridWarning, match="interpolated"):
        history = read(column([4, "#DIV/0!", 8]), column="x", gaps="interpolate")
    assert_allclose(history.values, [4, 6, 8])


def test_a_gap_is_interpolated_in_time_not_between_rows():
    series = pd.Series([10, np.nan, 90, 50], LEAP[[0, 1, 8, 4]], name="x")
    with pytest.warns(uq.UQGridWarning, match="interpolated"):
        history = uq.read_history(series, column="x", gaps="interpolate")
    assert_allclose(history.time_series().values, [10, 20, 50, 90])


@pytest.mark.parametrize("name", [None, "Actual Total Load [MW]", "Day-ahead load forecast"])
def test_one_series_of_load_is_the_systems(name):
    history = uq.read_history(pd.Series([100, 50, 120], LEAP[:3], name=name), GRID)
    assert_allclose(history.values[1], [5, 15, 30])


def test_hours_beside_full_times_are_a_series():
    frame = pd.DataFrame({"HR": [1500, 1600, 1800], "hours": [2, 2, 3]}, LEAP[:3])
    assert uq.read_history(frame).names == ("HR", "hours")
