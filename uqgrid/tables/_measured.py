"""The series of one table in the models' units, with their gaps found and their times read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, listing, warn
from uqgrid.inputs import Timeline, common_timeline
from uqgrid.tables._clock import mentions_time, read_times
from uqgrid.tables._conversion import Conversion
from uqgrid.tables._gaps import find_fillers, interpolated
from uqgrid.tables._numbers import is_number
from uqgrid.tables._series import Series
from uqgrid.tables._table import Table
from uqgrid.tables._text import clean, is_empty
from uqgrid.tables._times import TimeError

_SPEED = re.compile(r"wind.?sp|^speed|wind.?vel|gust|^(?:ws|wspd|gst)(?![a-z])", re.IGNORECASE)
_REMEDY = 'give gaps="drop" or gaps="interpolate"'


@dataclass
class Measured:
    """Some series of a table.

    Attributes:
        chosen: Their places in ``series``.
        values: Times by those series, NaN where there is no value.
        timeline: Its steps are not checked, and last an hour for now.
        problem: Why the times could not be read, if they could not.
    """

    series: Series
    chosen: list[int]
    values: Floats
    timeline: Timeline
    problem: str


def measure(
    conversion: Conversion,
    chosen: list[int],
    fillers: Sequence[float | str] | None,
    gaps: str,
    day_first: bool | None,
    *,
    is_load: bool,
) -> Measured:
    """Read, convert and check the ``chosen`` series."""
    series, table = conversion.series, conversion.series.table
    times, offsets, problem = None, None, ""
    try:
        times, offsets = read_times(table, series.clock, series.starts, day_first)
    except TimeError as error:
        row = None if error.row is None else series.starts[error.row]
        problem = str(table.error(f"{error}.", row))
    timeline = Timeline(len(series.starts), times, offsets, 1.0)
    if series.rows is None:
        _check_times(table, list(series.clock), repeats=_is_even(timeline))
    raw = series.values(chosen)
    for time, index in np.argwhere(np.isinf(raw))[:1]:
        name = f"{series.names[chosen[index]]} ({series.times[time]})"
        raise table.error(f"{name} is infinite. Correct it.")
    raw[
        np.isin(raw, [float(f) for f in fillers or () if not isinstance(f, str) or is_number(f)])
    ] = np.nan
    values = conversion.apply(chosen, raw)
    for place, index in enumerate(chosen if fillers is None or len(fillers) else ()):
        is_speed = index in conversion.speeds or (
            not conversion.is_power and _SPEED.search(series.names[index])
        )
        if index in conversion.mixed:
            raw[:, place] = values[:, place]
        sure, doubtful = find_fillers(
            raw[:, place], values[:, place] if is_speed else None, is_load=is_load
        )
        if fillers is not None:
            sure, doubtful = [], sure + doubtful
        for found, is_sure in ((sure, True), (doubtful, False)):
            if (marked := np.isin(raw[:, place], found)).any():
                _report(series, index, raw[:, place], marked, is_sure=is_sure, gaps=gaps)
                values[marked & is_sure, place] = np.nan
    return Measured(series, chosen, values, timeline, problem)


def _report(
    series: Series, index: int, raw: Floats, marked: np.ndarray, *, is_sure: bool, gaps: str
) -> None:
    time = marked.argmax()
    said = f"{series.names[index]} ({series.times[time]}) is {raw[time]:g}"
    if not is_sure:
        warn(
            f"{series.table.source}: {said}, far from the rest of its series, on {marked.sum():,} "
            f"rows. If that stands for a missing value, give fillers=[{raw[time]:g}]; if all "
            "values are real, fillers=[]."
        )
    elif gaps == "refuse":
        raise series.table.error(
            f"{said}, which stands for a missing value. Fill it in, or {_REMEDY}. If it is real, "
            "give fillers=[]."
        )
    else:
        series.letters.update(f"{value:g}" for value in np.unique(raw[marked])[:5])


def _is_even(timeline: Timeline) -> bool:
    try:
        return timeline.is_dated and bool(
            Timeline(timeline.count, timeline.times, timeline.utc_offsets)
        )
    except InputError:
        return False


def _stamps(series: Series) -> list[list[str]]:
    """The times as they are written."""
    return [[clean(series.table.rows[row][c]) for c in series.clock] for row in series.starts]


def _positions(timeline: Timeline) -> Floats:
    """The time of each row, or its number where times are not known or repeat."""
    known = timeline.times is not None and len(np.unique(timeline.instants)) == timeline.count
    return (timeline.instants if known else np.arange(timeline.count)).astype(float)


def joined(files: Sequence[Measured], gaps: str) -> tuple[Floats, Timeline]:
    """The series of all files side by side, at the times at which all have a value."""
    sources = [f"{file.series.table.source}" for file in files]
    names = [f"{s} ({n})" if sources.count(s) > 1 else s for n, s in enumerate(sources, 1)]
    problem = next((file.problem for file in files if file.problem), "")
    if problem and any(_stamps(file.series) != _stamps(files[0].series) for file in files[1:]):
        raise InputError(f"{problem} Several files are paired up by their times.")
    timeline = common_timeline(dict(zip(names, (file.timeline for file in files), strict=True)))
    kept, parts = np.ones(timeline.count, bool), []
    for file in files:
        series, values = file.series, file.values
        if (empty := np.isnan(values)).any():
            places = [
                f"{series.names[file.chosen[index]]} ({series.times[time]})"
                for time, index in np.argwhere(empty)[:4]
            ]
            problem = f"there is no value for {', '.join(places)}"
            problem += f" and {empty.sum() - 4:,} more" * int(empty.sum() > 4)
            read = f" {listing(sorted(series.letters), 4)} counts as no value." * bool(
                series.letters
            )
            if gaps == "refuse" or (empty.all(axis=0).any() and gaps != "drop"):
                raise series.table.error(f"{problem}. Fill them in, or {_REMEDY}.{read}")
            if gaps == "drop":
                kept &= ~empty.any(axis=1)
                done = f"{kept.sum():,} of {len(values):,} times are kept"
            else:
                values = interpolated(values, _positions(timeline))
                done = "They are interpolated, which misses any peak"
            warn(f"{series.table.source}: {problem}. {done}.{read}")
        parts.append(values)
    times, offsets = (a if a is None else a[kept] for a in (timeline.times, timeline.utc_offsets))
    return np.hstack(parts)[kept], Timeline(int(kept.sum()), times, offsets, 1.0)


def check_headings(table: Table) -> None:
    """A row of data must not pass for a row of bus numbers."""
    doubtful = any(map(is_number, table.headings)) and not any(map(mentions_time, table.headings))
    if doubtful and len(table.above) >= len(table.headings):
        raise table.error(
            f"no heading among {listing(map(clean, table.above))} is known, and the row below "
            'may be data. Head the columns "time" and with the buses, or give column=...'
        )


def _check_times(table: Table, clock: list[int], *, repeats: bool) -> None:
    """A row without a time may be a total, and a repeated one would count twice.

    Where the clocks go back, ``repeats`` are as they should be.
    """
    cleaned = {cell: clean(cell) for i in clock for cell in set(table.cells(i))}
    cleaned = {cell: "" if is_empty(text) else text for cell, text in cleaned.items()}
    stamps = [" ".join([cleaned[cells[i]] for i in clock]).strip() for cells in table.rows]
    blank = [not text for text in stamps]
    if any(blank) and not all(blank):
        raise table.error("the time is empty. Fill it in, or remove the row.", blank.index(True))
    worded = [text[:1].isalpha() and not any(map(str.isdigit, text)) for text in stamps]
    if 0 < 2 * sum(worded) < len(worded):
        row = worded.index(True)
        raise table.error(f"{stamps[row]!r} is not a time like the others. Remove the row.", row)
    # Times that mostly repeat, such as hours of the day, do not tell rows apart.
    if clock and not repeats and 2 * len(set(stamps)) > len(stamps) > len(set(stamps)):
        seen: dict[tuple[str, ...], int] = {}
        for row, cells in enumerate(table.rows):
            if (first := seen.setdefault(tuple(cells), row)) != row:
                raise table.error(f"the row repeats {table.place(first)}. Keep one.", row)
