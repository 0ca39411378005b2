"""Dates and clock times, in the ways that tables write them."""

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints

HOUR, DAY = 3600, 86400
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS, 1)}
_MONTH_NUMBERS |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2}
_ZONES |= {"eest": 3, "mez": 1, "mesz": 2, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONES |= {"mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATE = (
    r"\d{1,4}(?:[-/.]\d{1,2}[-/.]\d{1,4})|(?:19|20)\d{6}"
    r"|\d{1,2}\.?[-/ ]?[^\W\d]{3,9}\.?[-/ ]?(?:\d{4}|\d\d)|[^\W\d]{3,9}\.? \d{1,2},? \d{4}"
)
_CLOCK = r"(\d{1,2})(?:[:.h]?(\d\d)(?::?(\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?m\.?)?"
_ZONE = rf"(?: ?\(?({'|'.join(_ZONES)})?([-+]\d{{1,2}}(?::?\d\d)?)?\)?)"
# The end of a range such as "00:00 - 01:00" says nothing new.
_STAMP = re.compile(
    rf"{_WEEKDAY}({_DATE})?(?:,? ?[t:_]?{_CLOCK})?(?: dst|\*)?{_ZONE}(?: (?:-|to) .*)?"
)
_YEAR_FIRST = re.compile(r"\d\d[-/]\d\d[-/]\d\d")
_RANGE = re.compile(r"(\d\d?:\d\d)-\d\d?:\d\d")


class TimeError(Exception):
    """Why a table's times cannot be read, and the row that shows it, if one does."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


def _parts(text: str) -> re.Match[str] | None:
    text = text.casefold()
    if ranged := _RANGE.fullmatch(text):
        text = ranged[1]
    return _STAMP.fullmatch(text) if 0 < len(text) < 80 else None


def is_stamp(text: str) -> bool:
    """Whether a clean cell is a date or a clock time, and could not be a number."""
    if not (found := _parts(text)) or text.isdigit():
        return False
    if found[1] is None:
        return ":" in text or bool(found[5])
    try:
        _day(found[1], day_first=True)
    except ValueError:
        try:
            _day(found[1], day_first=False)
        except ValueError:
            return False
    return True


def read_stamps(texts: Sequence[str]) -> tuple[list[str], Floats, Floats]:
    """Each cell's date as written, seconds into the day and UTC offset; "" or NaN for none."""
    dates, seconds, offsets = [], [], []
    for row, text in enumerate(texts):
        if not (found := _parts(text)):
            raise TimeError(f"{text!r} is no date or time such as 2024-03-01 13:00", row)
        date, hour, minute, second, half, zone, shift = found.groups()
        clock = np.nan
        if hour:
            hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
            clock = hours * HOUR + int(minute or 0) * 60 + float((second or "0").replace(",", "."))
            if clock > DAY or int(minute or 0) > 59:
                raise TimeError(f"{text!r} is no time of day", row)
        dates.append(date or "")
        seconds.append(clock)
        offsets.append(_offset(shift) if shift else _ZONES.get(zone, np.nan))
    return dates, np.rint(seconds), np.array(offsets, float)


def _offset(text: str) -> float:
    digits = text[1:].replace(":", "")
    hours = int(digits) if len(digits) < 3 else int(digits[:-2]) + int(digits[-2:]) / 60
    return hours if text[0] == "+" else -hours


def day_number(year: int, month: int, day: int) -> int:
    """Days since 1970. A year of two digits lies between 1969 and 2068."""
    year += 0 if year >= 100 else 1900 if year >= 69 else 2000
    return datetime.date(year, month, day).toordinal() - 719163


def month_number(text: str) -> int:
    """The month of a number or a name."""
    if text.isdecimal():
        return int(text)
    if text[:3].casefold() not in _MONTH_NUMBERS:
        raise ValueError(text)
    return _MONTH_NUMBERS[text[:3].casefold()]


def _day(date: str, *, day_first: bool) -> int:
    parts = [date[:4], date[4:6], date[6:]] if date.isdigit() else re.findall(r"\d+|[^\W\d]+", date)
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = parts
    elif not second.isdigit() or (day_first and first.isdigit()):
        year, month, day = third, second, first
    else:
        year, month, day = third, first, second
    return day_number(int(year), month_number(month), int(day))


def each_distinct(convert: Callable[[Any], int], cells: Sequence[Any]) -> Ints:
    """The day of each cell. Raises TimeError for the first that has none."""
    days = {}
    for cell in dict.fromkeys(cells):
        try:
            days[cell] = convert(cell)
        except (ValueError, OverflowError):
            shown = cell if isinstance(cell, str) else "-".join(cell)
            raise TimeError(f"{shown!r} is no date", cells.index(cell)) from None
    return np.array([days[cell] for cell in cells], np.intp)


def _follow(days: Ints) -> bool:
    """With several rows a day, the days follow each other. With one, they may be months."""
    return bool(np.ptp(days) + 1 == len(set(days.tolist())) < len(days))


def read_days(dates: list[str], day_first: bool | None) -> Ints:
    """The day of each date. Whether the day comes first is settled by the dates themselves."""
    readings, faults = [], []
    for first in (True, False) if day_first is None else (day_first,):
        try:
            readings.append(each_distinct(lambda date: _day(date, day_first=first), dates))  # noqa: B023
        except TimeError as fault:
            faults.append(fault)
    if day_first is None and not any(map(_follow, readings)) and _YEAR_FIRST.fullmatch(dates[0]):
        with suppress(TimeError):
            days = each_distinct(lambda date: _day(f"20{date}", day_first=False), dates)
            if _follow(days):
                return days
    if not readings:
        raise max(faults, key=lambda fault: fault.row or 0)
    if len(readings) == 1 or (readings[0] == readings[1]).all() or "." in dates[0]:
        return readings[0]
    joined = [*filter(_follow, readings)]
    if len(joined) == 1:
        return joined[0]
    row = int((readings[0] != readings[1]).argmax())
    raise TimeError(
        f"{dates[row]!r} may have the day or the month first. Say which with day_first=True or "
        "day_first=False",
        row,
    )
