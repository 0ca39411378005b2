"""Values that are missing: empty, written as letters, or stood in for by an implausible number."""

import re
from collections.abc import Sequence

import numpy as np

from uqgrid._core.arrays import Floats

# No wind near the ground has been measured above this, in m/s, but in gusts of a cyclone.
FASTEST_WIND = 75.0
# What loggers write: a run of one digit, the end of an integer type, or a huge float.
_MADE_UP = re.compile(r"9{2,}(?:\.9+)?|([78])\1{2,}(?:\.\1+)?|3276[78]|6553[45]|214748364[78]")
_HUGE = 1e15
# With fewer other values, a series' range says little.
_ENOUGH = 10


def _is_made_up(value: float) -> bool:
    return abs(value) >= _HUGE or bool(_MADE_UP.fullmatch(f"{abs(value):.10g}"))


def find_fillers(
    column: Floats, speeds: Floats | None, *, is_load: bool = False
) -> tuple[list[float], list[float]]:
    """The values of a series that stand for a missing one, and those that merely may.

    A filler lies far from all else in its series. That is taken as sure if it also looks made up,
    or if no wind could have it. ``speeds`` are the values in m/s, if they are wind speeds.
    """
    known = np.isfinite(column)
    sure: list[float] = []
    if speeds is not None:
        negative = np.unique(column[known & (column < 0)])
        # Many negative values are a component of the wind, which has a sign.
        sure += negative.tolist() if len(negative) <= 2 < 2 * (column >= 0).sum() else []
        sure += np.unique(column[known & (speeds > FASTEST_WIND)]).tolist()
    values, counts = np.unique(column[known & ~np.isin(column, sure)], return_counts=True)
    doubtful: list[float] = []
    for sign in (-1, 1):
        ordered, times = (sign * values)[::sign], counts[::sign]
        # Fillers at the other end are no part of the series' range.
        start = sum(value < 0 and _is_made_up(value) for value in ordered[:2].tolist())
        # A file may have several fillers, each beyond the last, so look a few values deep.
        for cut in range(max(len(ordered) - 3, start + 1), len(ordered)):
            rest, far = ordered[start:cut], (sign * ordered[cut:]).tolist()
            gap, span = ordered[cut] - rest[-1], rest[-1] - rest[0]
            size, many = max(span, abs(rest[-1])), len(rest) >= _ENOUGH
            if sign < 0:
                apart = ordered[cut] > 2 * max(rest[-1], 0)
            else:
                apart = 0 < (3 if speeds is None else 1) * size < gap
            made_up = all(map(_is_made_up, far))
            spans = 0.5 if made_up else 2 if times[cut:].min() > 1 else 10
            if made_up and apart:
                sure += far
            elif (many and gap > spans * span) or (span > 0 and gap > 100 * size):
                doubtful += far
            else:
                continue
            break
    if len(values) > _ENOUGH and counts[0] > 1:
        least, following = values[:2].tolist()
        # A meter that drops out reads 0, and -1 or -9 is the only negative value of many series.
        dropout = is_load and least == 0 and following > (values[-1] - following) / 2
        if dropout or (least in (-1, -9, -9.9) and following >= 0):
            doubtful += [least] * (least not in sure)
    if speeds is not None and len(values) > _ENOUGH:
        # In km/h or knots, 99 may be a real wind, but not one that blows so often.
        for place in np.flatnonzero(values > np.median(values)).tolist():
            if counts[place] >= _ENOUGH and _is_made_up(value := values[place].item()):
                often = counts[place] > 5 * np.median(counts[max(place - 5, 0) : place + 6])
                doubtful += [value] * bool(often and value not in sure)
    return sure, doubtful


def find_letters(cells: Sequence[str]) -> set[str]:
    """The cells of a column of numbers that have no digit, such as "MM" or "n.v."."""
    distinct = set(cells)
    letters = {c for c in distinct if c.strip() == "#DIV/0!" or not any(map(str.isdigit, c))}
    if letters == distinct:
        return set()
    return {
        c
        for c in letters
        if c.strip().lstrip("+-").lower() not in ("", "inf", "infinity") and not c.startswith("=")
    }


def interpolated(values: Floats, times: Floats) -> Floats:
    """A table whose gaps are filled by straight lines, and at its ends by the nearest value."""
    filled, order = values.copy(), np.argsort(times, kind="stable")
    for column in filled.T:
        if (empty := np.isnan(column)).any() and not empty.all():
            known = order[~empty[order]]
            column[empty] = np.interp(times[empty], times[known], column[known])
    return filled
