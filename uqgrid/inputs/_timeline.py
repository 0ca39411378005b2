"""The times of a series: how long each step lasts, and whether two series have the same."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator

from uqgrid._core.arrays import Floats, Ints, read_only, short
from uqgrid._core.errors import InputError

_HOUR = 3600
_DAY = 24 * _HOUR
# The months, from 0, in which clocks change, and the hour of a Sunday by which they have.
_CHANGING_MONTHS = (2, 3, 8, 9, 10)
_CHANGED_BY = 4


def split_times(value: Any) -> tuple[NDArray[Any], Floats | None]:
    """Times as the local clock shows them, and their UTC offsets in hours if they have any.

    Plain numbers count hours from an unnamed start.
    """
    if hasattr(value, "to_timestamp"):
        value = value.to_timestamp()
    array, offsets = np.asarray(value), None
    try:
        if array.ndim != 1:
            raise ValueError
        if array.dtype.kind in "OU":
            moments = [
                datetime.datetime.fromisoformat(item) if isinstance(item, str) else item
                for item in array.tolist()
            ]
            zones = [m.utcoffset() if isinstance(m, datetime.datetime) else None for m in moments]
            if any(zone is not None for zone in zones):
                offsets = np.array(zones, "timedelta64[s]").astype(float) / _HOUR
                if None in zones:
                    raise InputError("only some times have a UTC offset. Give all one, or none.")
                moments = [moment.replace(tzinfo=None) for moment in moments]
            array = np.array(moments, "datetime64[s]")
        elif array.dtype.kind in "fiu":
            array = np.where(np.isfinite(array), np.rint(array * float(_HOUR)), np.nan)
        array = array.astype("datetime64[s]" if array.dtype.kind == "M" else "timedelta64[s]")
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"expected a list of times, such as '2024-03-01 13:00', but got {short(value)}. "
            "read_history reads other ways to write them."
        ) from None
    if np.isnat(array).any():
        raise InputError(f"the time at index {np.isnat(array).argmax()} is missing. Fill it in.")
    return read_only(array), offsets


def _dump(times: NDArray[Any]) -> Any:
    return (times.astype(str) if times.dtype.kind == "M" else times.astype(float) / _HOUR).tolist()


# A field of local times, or of times since an unnamed start, in seconds.
Times = Annotated[
    NDArray[Any],
    PlainValidator(lambda value: split_times(value)[0]),
    PlainSerializer(_dump, when_used="json"),
]


@dataclass(frozen=True, eq=False)
class Timeline:
    """The steps of a series.

    Attributes:
        count: How many there are.
        times: When each begins on the local clock, if that is known.
        utc_offsets: The hours by which that clock is ahead of UTC, if they are known.
        given_hours: How long each step lasts, where the times are not to say.
    """

    count: int
    times: NDArray[Any] | None = None
    utc_offsets: Floats | None = None
    given_hours: Any = None

    def __post_init__(self) -> None:
        given = {"times": self.times, "utc_offsets": self.utc_offsets, "hours": self.given_hours}
        for name, values in given.items():
            if np.ndim(values) and np.shape(values) != (self.count,):
                raise InputError(
                    f"{name} has {np.size(values):,} entries for {self.count:,} rows of values. "
                    "Give one per row."
                )
        if not (np.isfinite(self.hours) & (self.hours > 0)).all():
            raise InputError("hours must be finite and above 0: the length of a step, or of each.")

    @property
    def is_dated(self) -> bool:
        return self.times is not None and self.times.dtype.kind == "M"

    @cached_property
    def local(self) -> Ints:
        """The times in seconds."""
        assert self.times is not None
        return self.times.astype(np.intp)

    @cached_property
    def instants(self) -> Ints:
        """The same in UTC, where the offsets are known."""
        if self.utc_offsets is None:
            return self.local
        return self.local - np.rint(self.utc_offsets * _HOUR).astype(np.intp)

    @cached_property
    def _spacing(self) -> tuple[int, Ints]:
        """The usual step in seconds, and the seconds from each row to the next."""
        local = np.diff(self.local)
        # Days last from midnight to midnight, also when the clocks change.
        apart = local if (local > 0).all() and not (local % _DAY).any() else np.diff(self.instants)
        lengths, counts = np.unique(apart[apart > 0], return_counts=True)
        step = int(lengths[counts.argmax()]) if len(lengths) else _HOUR
        if self.is_dated and self.utc_offsets is None and step <= _HOUR:
            after = self.local[1:]
            months = after.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
            sunday = (after // _DAY % 7 == 3) & (after % _DAY <= _CHANGED_BY * _HOUR)
            changed = sunday & np.isin(months, _CHANGING_MONTHS) & (abs(apart - step) == _HOUR)
            # In a file sorted by the clock, the times of the repeated hour come in pairs.
            apart = np.where(changed | (sunday & (apart == 0) & (months > 7)), step, apart)
        return step, apart

    @cached_property
    def hours(self) -> Floats:
        """How long each step lasts."""
        if self.given_hours is not None or self.times is None:
            hours = 1.0 if self.given_hours is None else self.given_hours
            return np.broadcast_to(hours, self.count)
        step, apart = self._spacing
        if (bad := (apart <= 0) | (apart % step != 0)).any():
            row = int(bad.argmax())
            pair = f"{self.label(row)} is followed by {self.label(row + 1)}"
            if apart[row] <= 0:
                raise InputError(
                    f"{pair}. Give the rows in order, each time once; where the clocks go back, "
                    "give the times with their UTC offset."
                )
            raise InputError(
                f"{pair}, but most steps last {step / _HOUR:g} h. Give even steps, or say with "
                "hours= how long each lasts."
            )
        return np.broadcast_to(step / _HOUR, self.count)

    @property
    def gaps(self) -> str:
        """A sentence on the steps that the times skip; empty if there are none."""
        if self.times is None or self.given_hours is not None:
            return ""
        step, apart = self._spacing
        if not (skipped := apart // step - 1).any():
            return ""
        return (
            f"The series skip {skipped.sum():,} steps of {step / _HOUR:g} h, the first after "
            f"{self.label(int((skipped > 0).argmax()))}."
        )

    def label(self, step: int) -> str:
        """What to call a step."""
        if self.times is None:
            return f"step {step + 1}"
        if not self.is_dated:
            return f"hour {self.local[step] / _HOUR:g}"
        text = str(self.times[step]).replace("T", " ").removesuffix(":00")
        if self.utc_offsets is None:
            return text
        minutes = round(60 * self.utc_offsets[step])
        return f"{text}{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"

    def days_and_hours(self) -> tuple[Ints, Floats]:
        """The day of each step, from 0, and the hour of that day at which it begins."""
        if self.is_dated:
            seconds = self.local - self.local.min() // _DAY * _DAY
        elif self.times is not None:
            seconds = self.local - self.local.min()
        else:
            seconds = np.rint((self.hours.cumsum() - self.hours) * _HOUR).astype(np.intp)
        return seconds // _DAY, seconds % _DAY / _HOUR

    def mismatch(self, other: "Timeline") -> str:
        """Where another series first differs from this one; empty if the two line up."""
        count = min(self.count, other.count)
        if self.times is not None and other.times is not None and self.is_dated == other.is_dated:
            zoned = self.utc_offsets is not None and other.utc_offsets is not None
            mine, theirs = ((t.instants if zoned else t.local)[:count] for t in (self, other))
            # Hours may be counted from 0 or from 1.
            if not self.is_dated and {*mine[:1], *theirs[:1]} == {0, _HOUR}:
                mine, theirs = mine - mine[0], theirs - theirs[0]
            if (differs := mine != theirs).any():
                row = int(differs.argmax())
                return f"row {row + 1:,} is {self.label(row)} against {other.label(row)}"
        if self.count != other.count:
            longer = self if self.count > other.count else other
            return (
                f"they have {self.count:,} and {other.count:,} rows, and only one has "
                f"{longer.label(count)}"
            )
        if self.is_timed and other.is_timed and (differs := self.hours != other.hours).any():
            row = int(differs.argmax())
            return f"row {row + 1:,} lasts {self.hours[row]:g} h against {other.hours[row]:g} h"
        return ""

    @property
    def is_timed(self) -> bool:
        """Whether anything says how long the steps are."""
        return self.times is not None or self.given_hours is not None

    @cached_property
    def _edges(self) -> Floats:
        """The probability levels at which the steps begin, and 1."""
        edges = np.r_[0, self.hours.cumsum()]
        return np.asarray(edges / edges[-1])

    def fold(self, steps: Ints, levels: Floats) -> Floats:
        """Probability levels that each hold the step of their row, and a level within it."""
        start, end = self._edges[steps, None], self._edges[steps + 1, None]
        return np.minimum(start + levels * (end - start), np.nextafter(end, 0))

    def unfold(self, alpha: Floats) -> tuple[Ints, Floats]:
        """The reverse of `fold`. The steps have one column if all columns agree on them."""
        inner = self._edges[1:-1]
        steps = np.searchsorted(inner, alpha[:, :1], "right")
        if not ((alpha >= self._edges[steps]) & (alpha < self._edges[steps + 1])).all():
            steps = np.searchsorted(inner, alpha, "right")
        start = self._edges[steps]
        return steps, (alpha - start) / (self._edges[steps + 1] - start)


def common_timeline(timelines: dict[str, Timeline]) -> Timeline:
    """The steps that series share, from the one that says most of them. Others are refused."""

    def known(name: str) -> tuple[bool, ...]:
        timeline = timelines[name]
        return timeline.is_dated, timeline.utc_offsets is not None, timeline.is_timed

    best = max(timelines, key=known)
    for name, timeline in timelines.items():
        if problem := timelines[best].mismatch(timeline):
            raise InputError(
                f"The series of {best} and {name} do not line up: {problem}. Give all series the "
                "same times."
            )
    return timelines[best]
