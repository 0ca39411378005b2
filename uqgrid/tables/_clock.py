"""Which columns of a table give the time, and the times that they give."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.tables._numbers import is_number
from uqgrid.tables._table import Table
from uqgrid.tables._text import clean, is_empty, stem, words
from uqgrid.tables._times import (
    DAY,
    HOUR,
    TimeError,
    day_number,
    each_distinct,
    is_stamp,
    month_number,
    read_days,
    read_stamps,
)
from uqgrid.tables._units import UnitEvidence, find_units

_ROLES = {
    "year": "year jahr",
    "month": "month monat",
    "day": "day doy tag",
    "hour": "hour hours hr hourending hourbeginning stunde heure hora",
    "minute": "minute minutes",
    "period": "period settlementperiod",
    "time": "time timestamp date datetime snapshot utc datum zeit uhrzeit zeitstempel fecha mtu",
    "count": "step timestep index sample unnamed week",
}
_ROLE = {word: role for role, text in _ROLES.items() for word in text.split()}
# Weather services head their columns so. One alone could be anything.
_SHORT = {"yy": "year", "yyyy": "year", "yr": "year", "mo": "month", "mm": "month", "dd": "day"}
_SHORT |= {"dy": "day", "hh": "hour", "hr": "hour", "mn": "minute", "min": "minute"}
_BESIDE = {"of", "the", "no", "nr", "number", "local", "start", "end", "ending", "beginning"}
_BESIDE |= {"from", "to", "interval", "stamp", "delivery", "settlement", "trading", "operating"}
_BESIDE |= {"utc", "gmt", "cet", "cest", "est", "h", "s", "min", "hh", "mm", "unix", "epoch"}
_PER_HOUR = re.compile(r"(?:/ ?|(?<![a-z])per[ _])hour", re.I)
_RANGES = {"year": (0, 2200), "month": (1, 12), "day": (1, 31), "hour": (0, 25), "minute": (0, 59)}
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
# With fewer rows, measurements may rise in even steps by chance.
_ENOUGH_ROWS = 12
_EXCEL_1970 = 25569
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": HOUR, "hours": HOUR}
# Markets write "HE01", "00 - 01", and "02X" or "2*" for the hour that the clocks repeat.
_MARKET_HOUR = re.compile(r"^(?:he? ?)?(\d\d?)(?: ?[abx*]| ?- ?\d\d?)?$", re.I)


def mentions_time(heading: str) -> bool:
    """Whether a heading has a word for a time, or for a part of one."""
    return not _ROLE.keys().isdisjoint(words(_PER_HOUR.sub(" ", heading))) or stem(heading) == "t"


def _role(heading: str) -> str:
    """What part of the time a column holds, if its heading speaks of nothing else."""
    if stem(heading) in ("t", "he"):
        return "time" if stem(heading) == "t" else "hour"
    said = [word for word in words(re.sub(r"[(\[].*", "", heading)) if not word.isdigit()]
    roles = [_ROLE[word] for word in said if word in _ROLE]
    if not roles or not _BESIDE.union(_ROLE).issuperset(said):
        return ""
    if find_units(heading, False)[0] > UnitEvidence.WEAK:
        return ""
    # "Hour of day" is an hour, and "time step" is a count.
    if "of" in said:
        return roles[0]
    return "count" if "count" in roles else next((r for r in roles if r != "time"), "time")


def _is_even(steps: Floats) -> bool:
    lengths, counts = np.unique(np.round(steps[steps != 0], 6), return_counts=True)
    return bool(
        lengths.size and 4 * counts.max() >= 3 * counts.sum() and lengths[counts.argmax()] > 0
    )


def _could_be_time(cells: Sequence[str], role: str) -> bool:
    """Whether numbers suit that part of a time. Without a ``role`` they must rise evenly."""
    try:
        values = np.array([cell.replace(",", ".") for cell in cells if is_number(cell)], float)
    except ValueError:
        return False
    steps = np.diff(values)
    if not role or _is_even(steps):
        return _is_even(steps)
    if (steps >= 0).all() or _is_even(-steps):
        return True
    least, most = _RANGES.get(role, (0, -1))
    # Rows may be shuffled, and minutes go round.
    within = least <= values.min() and values.max() <= most
    counts = role == "count" or _is_even(np.diff(np.unique(values)))
    return bool((values == np.round(values)).all() and (within or counts))


def find_clock(table: Table, *, ordered: bool = True) -> tuple[dict[int, str], list[int]]:
    """The columns that give the time, each with its part, and those of them that are a guess.

    A heading that only mentions a time, such as "day-ahead", does not make numbers a time. Unless
    the rows are ``ordered``, nothing can be told from how the numbers go on.
    """
    short = {c: _SHORT[stem(h)] for c, h in enumerate(table.headings) if stem(h) in _SHORT}
    if {"year", "day"} <= {*short.values(), *map(_role, table.headings)}:
        hour = next(
            (column for column, role in short.items() if role == "hour"), len(table.headings)
        )
        short |= {c: "minute" for c, role in short.items() if role == "month" and c > hour}
    else:
        short = {}
    clock, counters = {}, []
    for column, heading in enumerate(table.headings):
        cells = (clean(row[column]) for row in table.rows[:200])
        first = next((cell for cell in cells if not is_empty(cell)), "")
        role = short.get(column) or _role(heading)
        # A data frame's index comes first, and has no heading.
        role = "count" if not (heading or column) else role
        if is_stamp(first):
            clock[column] = role if role in ("hour", "period") else "time"
        elif not (role or not heading or mentions_time(heading)):
            continue
        elif not table.is_numeric(column):
            # A series that starts with gaps is still a series.
            if (role and first) or (
                heading and first and not any(map(is_number, table.cells(column)))
            ):
                clock[column] = role or "count"
        elif not ordered:
            clock |= {column: role} if role else {}
        elif _could_be_time([clean(row[column]) for row in table.rows[:2000]], role):
            if role or not heading:
                clock[column] = role or "count"
            elif find_units(heading, False)[0] <= UnitEvidence.WEAK:
                counters.append(column)
    if len(clock) > 1 and any(is_stamp(clean(table.rows[0][c])) for c in clock):
        # Beside a date, T is a temperature.
        clock = {
            c: r
            for c, r in clock.items()
            if stem(table.headings[c]) != "t" or not table.is_numeric(c)
        }
    if doubtful := [c for c in clock if stem(table.headings[c]) in ("hr", "hours", "minutes")]:
        # Beside times that tell the rows apart, these are durations or a name.
        stamps = [table.cells(c) for c in clock if is_stamp(clean(table.rows[0][c]))]
        if stamps and 2 * len(set(zip(*stamps, strict=True))) > len(table.rows):
            clock = {c: r for c, r in clock.items() if c not in doubtful or not table.is_numeric(c)}
    if clock or counters[:1] != [0]:
        return clock, []
    return {0: "count"}, [0] * (len(table.rows) < _ENOUGH_ROWS)


def read_times(
    table: Table, clock: dict[int, str], rows: Sequence[int], day_first: bool | None
) -> tuple[Any, Floats | None]:
    """The local time at which each of some rows begins, and its UTC offset if the table has one.

    Without a date the times count from the start. They are None if the table only numbers its rows.
    """
    cells: dict[str, list[list[str]]] = {}
    for column, role in clock.items():
        cleaned = {cell: clean(cell) for cell in set(table.cells(column))}
        cells.setdefault(role, []).append([cleaned[table.rows[row][column]] for row in rows])
    headings = {role: table.headings[column] for column, role in reversed(clock.items())}
    days, seconds, offsets = _from_stamps(cells, headings, day_first)
    if days is None and {"year", "month", "day"} <= cells.keys():
        dates = [*zip(*(cells[role][0] for role in ("year", "month", "day")), strict=True)]
        days = each_distinct(
            lambda d: day_number(_whole(d[0]), month_number(d[1].split(".")[0]), _whole(d[2])),
            dates,
        )
    dated = days is not None
    weekly = any("week" in words(table.headings[column]) for column in clock)
    if days is None and "day" in cells and ("month" in cells or weekly):
        written = np.array(cells["day"][0])
        days = np.r_[0, np.cumsum(written[1:] != written[:-1])]
    elif days is None and "day" in cells:
        days = _numbers(cells["day"][0], headings["day"]).astype(np.intp)
        days -= days.min()
    unit = next((role for role in ("hour", "period") if role in cells), None)
    if seconds is None and not unit and "minute" not in cells:
        seconds = _from_numbers(table, clock, rows, days)
    if seconds is None and unit:
        counts = _numbers([_MARKET_HOUR.sub(r"\1", c) for c in cells[unit][0]], headings[unit])
        if days is None and counts.max() > 25 and not _goes_round(counts):
            seconds = counts * HOUR if unit == "hour" else None
        elif days is not None or unit == "hour" or counts.max() > 25:
            seconds = _into_the_day(counts, days if dated else None, unit, headings[unit])
    if "minute" in cells and (unit or seconds is None):
        seconds = (0 if seconds is None else seconds) + 60 * _numbers(cells["minute"][0], "minute")
    if days is None and seconds is None:
        if clock and {"year", "month"}.issuperset(cells) and _all_differ(cells):
            raise TimeError("the rows are months or years, whose length is not known")
        return None, None
    if seconds is None:
        seconds = np.zeros(len(rows))
    if days is None:
        # A clock that falls by half a day or more has passed midnight.
        days = np.r_[0, np.cumsum(np.diff(seconds) <= -DAY / 2)] * (seconds.max() <= DAY)
    times = (days * DAY + np.rint(seconds)).astype(np.int64)
    if seconds.max() == DAY and seconds.min() > 0 and len(times) > 1:
        # Times from 01:00 to 24:00 are the ends of the steps.
        times -= int(seconds.min())
    return times.astype("datetime64[s]" if dated else "timedelta64[s]"), offsets


def _goes_round(periods: Floats) -> bool:
    """Whether numbered periods run through a whole day, and then start again."""
    last = periods[:-1][np.diff(periods) < 0]
    return len(last) > 0 and bool((last == periods.max()).all()) and last[0] in _PERIODS_A_DAY


def _all_differ(cells: dict[str, list[list[str]]]) -> bool:
    rows = [*zip(*(column for columns in cells.values() for column in columns), strict=True)]
    return len(set(rows)) == len(rows)


def _from_numbers(
    table: Table, clock: dict[int, str], rows: Sequence[int], days: Ints | None
) -> Floats | None:
    """The seconds that plain numbers under "time" give: in its unit, or beside a day as 1330."""
    for column in (c for c, role in clock.items() if role == "time" and table.is_numeric(c)):
        heading, texts = table.label(column), [clean(table.rows[row][column]) for row in rows]
        values = _numbers(texts, heading)
        unit = next((_SECONDS[word] for word in words(heading) if word in _SECONDS), 0)
        if days is None and unit:
            return values * unit
        if days is None and len(values) > 1 and np.median(abs(np.diff(values))) != 1:
            raise TimeError(f'{heading!r} has no unit. Head it "time (h)", "(min)" or "(s)"')
        if days is not None and values.max() <= 2400 and len(np.unique(days)) < len(days):
            plain = unit == 60 or values.max() < 1
            return values * (unit or DAY) if plain else _into_the_day(values, days, "hour", heading)
    return None


def _from_stamps(
    cells: dict[str, list[list[str]]], headings: dict[str, str], day_first: bool | None
) -> tuple[Ints | None, Floats | None, Floats | None]:
    """The days, seconds and offsets that cells such as "2024-03-01 13:00" give, the first first."""
    days = seconds = offsets = None
    for role in ("time", "hour", "period"):
        for texts in cells.get(role, ()):
            if not is_stamp(texts[0]) and not re.fullmatch(r"(19|20)\d{6}(\d\d){0,3}", texts[0]):
                if role == "time" and days is None and (counted := _serial(texts)) is not None:
                    days, seconds = (counted // DAY).astype(np.intp), counted % DAY
                    seconds = seconds if seconds.any() else None
                elif role == "time" and not is_number(texts[0]):
                    raise TimeError(f"{texts[0]!r} is no date or time such as 2024-03-01 13:00", 0)
                continue
            dates, clock, zones = read_stamps(texts)
            if days is None and any(dates):
                days = read_days(dates, day_first)
            # A spreadsheet writes a date as its midnight, and a midnight as its date.
            if seconds is None and np.nan_to_num(clock).any():
                seconds = np.nan_to_num(clock)
                if not np.isnan(zones).all():
                    if np.isnan(zones).any():
                        raise TimeError(
                            "the time has no UTC offset, unlike others",
                            np.isnan(zones).argmax().item(),
                        )
                    offsets = zones
                elif {"utc", "gmt"} & set(words(headings[role])) and len(cells[role]) == 1:
                    stated = re.search(r"[-+]\d", headings[role])
                    offsets = None if stated else np.zeros(len(texts))
    return days, seconds, offsets


def _serial(texts: list[str]) -> Floats | None:
    """Seconds since 1970, if the cells are a spreadsheet's day numbers or Unix times."""
    if not all(map(is_number, texts)):
        return None
    values = _numbers(texts, "time")
    for low, high, origin, unit in (
        (3e4, 6e4, _EXCEL_1970, DAY),
        (6e8, 3e9, 0, 1),
        (6e11, 3e12, 0, 1e-3),
    ):
        if low < values.min() and values.max() < high:
            return np.asarray(np.rint((values - origin) * unit / 60) * 60)
    return None


def _whole(text: str) -> int:
    return int(float(text.replace(",", ".")))


def _numbers(texts: list[str], heading: str) -> Floats:
    try:
        values = np.array([text.replace(",", ".") for text in texts], float)
    except ValueError:
        values = np.array([1.0 if re.fullmatch(r"\d+([.,]\d*)?", t) else np.nan for t in texts])
    if (bad := ~(np.abs(values) < 1e13)).any():
        row = int(bad.argmax())
        raise TimeError(f"{texts[row]!r} under {heading!r} is no number", row)
    return values


def _into_the_day(counts: Floats, days: Ints | None, unit: str, heading: str) -> Floats:
    """The seconds from midnight at which numbered hours or periods begin."""
    most = counts.max()
    if unit == "hour" and most > 99 and not (counts % 100 > 59).any() and most <= 2400:
        return counts // 100 * HOUR + counts % 100 * 60
    per_day = 24 if unit == "hour" else next((n for n in _PERIODS_A_DAY if most <= n * 25 / 24), 0)
    if not per_day or (most > 25 and unit == "hour"):
        raise TimeError(f"{heading!r} reaches {most:g}, which is more than a day has")
    ending = unit == "period" or most >= 24 or stem(heading) == "he" or "ending" in stem(heading)
    step = DAY / per_day
    seconds = (counts - (ending and counts.min() >= 1)) * step
    if days is None:
        return seconds
    # Where the clocks change, a day has an hour more or less, which its numbering runs through.
    kinds, index = np.unique(days, return_inverse=True)
    ends = np.zeros(len(kinds))
    np.maximum.at(ends, index, seconds + step)
    whole = np.isclose(np.bincount(index) * step, ends) & (kinds % 7 == 3) & (kinds < kinds[-1])
    longer, shorter = (
        np.isclose(ends, DAY + HOUR)[index],
        (whole & np.isclose(ends, DAY - HOUR))[index],
    )
    return np.asarray(
        seconds - HOUR * (longer & (seconds >= 3 * HOUR)) + HOUR * (shorter & (seconds >= 2 * HOUR))
    )
