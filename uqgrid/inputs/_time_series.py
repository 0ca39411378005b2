"""Time series: inputs with a row per time step."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, model_validator

from uqgrid._core.arrays import Array, Floats, Ints, Numbers
from uqgrid._core.errors import InputError, listing
from uqgrid._core.frozen import Tagged, unchecked_copy
from uqgrid.inputs._data import measurements
from uqgrid.inputs._input import Input, Interval
from uqgrid.inputs._slices import LEVELS, per_component
from uqgrid.inputs._timeline import Timeline, Times, common_timeline, split_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ERROR = "error"
# The values per component from which the quantiles of a series with a random error are taken.
_POINTS = 2**13
_GOLDEN = (5**0.5 - 1) / 2


def _as_factor(value: Any) -> Any:
    if isinstance(value, Input) and not isinstance(value, Interval):
        raise InputError("a factor is a number or an Interval. Give what is random as error=.")
    return value if isinstance(value, Interval | dict) else Interval(value, value)


class TimeSeries(Input):
    """Values with a row per time step, such as the hourly loads of a year.

    `Chronology` goes through all steps. Other analyses draw steps at random, and all series of a
    study move together: a sample is one whole hour.

    Args:
        values: One value per step, or for a vector a column per component. A pandas object brings
            its own times.
        times: When each step begins. Plain numbers count hours. Without times, steps last an hour.
        hours: How long a step lasts, or each one, in place of what the times say.
        factor: Multiplies the values. An `Interval`, such as ``Interval(1.02, 1.05)`` for a growth
            of 2 to 5 %, is unknown but the same at all steps.
        error: A forecast error as a share of the value, such as a normal variable with mean 0 and
            std 0.03. It is drawn anew at each step. A scalar moves all components alike.
        absolute: Whether the error is in the unit of the values instead.
        utc_offsets: The hours by which the times are ahead of UTC; by default from ``times``.
        names: The headings of the columns, which guard against a wrong order.
    """

    values: Array = Field(kw_only=False)
    times: Times | None = Field(default=None, kw_only=False)
    hours: Numbers | None = None
    factor: Annotated[Interval, BeforeValidator(_as_factor)] = Field(
        default=1.0, validate_default=True
    )
    error: Tagged[Input] | None = None
    absolute: bool = False
    utc_offsets: Array | None = None
    names: tuple[str, ...] = ()

    if TYPE_CHECKING:

        def __init__(self, values: ArrayLike, times: Any = None, **fields: Any) -> None: ...

    @model_validator(mode="before")
    @classmethod
    def _take_times(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        values, times = fields.get("values"), fields.get("times")
        index: Any = getattr(values, "index", None)
        if times is None and (hasattr(index, "tz") or hasattr(index, "total_seconds")):
            times = index
        elif times is None and hasattr(index, "start_time"):
            times = index.start_time
        found = {"names": tuple(map(str, getattr(values, "columns", ())))}
        if times is not None:
            found["times"], found["utc_offsets"] = split_times(times)  # type: ignore[assignment]
        return found | {k: v for k, v in fields.items() if k != "times" and v is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        measurements(self.values)
        _ = self.timeline
        if isinstance(self.error, TimeSeries):
            raise InputError("error is a series itself. Apply it to the values instead.")
        for name, size in (("factor", self.factor.size), ("error", self.error and self.error.size)):
            if size not in (None, self.size):
                raise InputError(
                    f"{name} has {size} components, and the values {self.size or 1}. Give one, or "
                    "one per column."
                )
        if not (np.isfinite(self.factor.upper) & (self.factor.lower >= 0)).all():
            raise InputError("factor must be finite and 0 or more, such as 1.05 for 5 % more.")
        return self

    @cached_property
    def timeline(self) -> Timeline:
        """The steps, with their lengths and labels."""
        return Timeline(len(self.values), self.times, self.utc_offsets, self.hours)

    @property
    def size(self) -> int | None:
        return self.values.shape[1] if self.values.ndim > 1 else None

    @property
    def is_precise(self) -> bool:
        return self.factor.is_precise and (self.error is None or self.error.is_precise)

    @property
    def has_random_error(self) -> bool:
        """Whether the value at a step varies by chance."""
        return self.error is not None and self.error.is_random

    def component_correlation(self) -> Any:
        """That of the error. The space itself makes the components share their step."""
        if self.error is None or not self.has_random_error or (self.size or 1) == 1:
            return None
        return 1.0 if self.error.size is None else self.error.component_correlation()

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        """A level picks a step, and its place within that step's levels picks the error."""
        return self._ends(*self.timeline.unfold(alpha))

    def _ends(self, steps: Ints, levels: Floats) -> tuple[Floats, Floats]:
        factors = [self.factor.lower] if self.factor.is_precise else [*self.factor]
        errors = [] if self.error is None else self.error.slice_bounds(self._error_levels(levels))
        values = self._rows(steps)
        corners = [values * factor for factor in factors]
        corners = [self._shifted(end, error) for end in corners for error in errors] or corners
        if len(corners) == 1:
            return corners[0], corners[0]
        return np.min(corners, axis=0), np.max(corners, axis=0)

    def central_quantiles(self, alpha: Floats) -> Floats:
        steps, levels = self.timeline.unfold(alpha)
        values = self._rows(steps) * self.factor.midpoint
        if self.error is None:
            return values
        return self._shifted(values, self.error.central_quantiles(self._error_levels(levels)))

    def _rows(self, steps: Ints) -> Floats:
        table = self.values.reshape(len(self.values), -1)
        return table[steps[:, 0]] if steps.shape[1] == 1 else np.take_along_axis(table, steps, 0)

    def _error_levels(self, levels: Floats) -> Floats:
        assert self.error is not None
        return np.clip(levels if self.error.size else levels.reshape(-1, 1), *LEVELS)

    def _shifted(self, values: Floats, error: Floats) -> Floats:
        error = np.reshape(error, values.shape)
        # A plant that gives nothing gives nothing whatever the share, an unbounded one too.
        return values + (error if self.absolute else values * np.where(values == 0, 0, error))

    def parameter_ranges(self) -> dict[str, tuple[Any, Any]]:
        own = {} if self.error is None or self.error.is_precise else self.error.parameter_ranges()
        named = {f"{_ERROR}.{key}".rstrip("."): ends for key, ends in own.items()}
        return {"factor": (self.factor.lower, self.factor.upper), **named}

    def with_parameters(self, values: dict[str, Any]) -> Self:
        own = {k[len(_ERROR) + 1 :]: value for k, value in values.items() if k != "factor"}
        error = self.error
        if error is not None and own:
            spread = error.size is None and self.size is not None
            error = (
                _PerComponent(source=error, values=own) if spread else error.with_parameters(own)
            )
        return unchecked_copy(self, factor=Interval(*[values["factor"]] * 2), error=error)

    def shares_parameter(self, name: str) -> bool:
        """Whether one value of a parameter in `parameter_ranges` serves all components."""
        part = self.factor if name == "factor" else self.error
        return part is not None and part.size is None

    def _spread_out(self) -> tuple[Floats, Floats, Floats]:
        """The ends of all steps, each at some levels of the error, with their probabilities."""
        count = len(self.values)
        repeats = -(-_POINTS // count) if self.has_random_error else 1
        steps = np.repeat(np.arange(count), repeats)
        levels = (np.arange(len(steps)) + 0.5) * _GOLDEN % 1
        lower, upper = self._ends(steps[:, None], per_component(levels, self.size)[0])
        hours = self.timeline.hours[steps]
        return lower, upper, hours / hours.sum()

    def quantile_bounds(self, probability: ArrayLike) -> tuple[Any, Any]:
        """The quantiles over all steps. With a random error they are approximate."""
        alpha, shape = per_component(probability, self.size)
        if not ((alpha >= 0) & (alpha <= 1)).all():
            raise InputError(f"A probability lies between 0 and 1, unlike {probability!r}.")
        *ends, weights = self._spread_out()
        # The sum of the weights must not miss a level such as 0.5 by rounding.
        levels = np.maximum(alpha[:, 0] - 1e-12, 0)
        lower, upper = (
            np.quantile(end, levels, axis=0, method="inverted_cdf", weights=weights) for end in ends
        )
        return lower.reshape(shape)[()], upper.reshape(shape)[()]

    def cdf_bounds(self, x: ArrayLike) -> tuple[Any, Any]:
        """The share of the time up to ``x``. With a random error it is approximate."""
        points, shape = per_component(x, self.size)
        least, most, weights = self._spread_out()
        lower, upper = (
            np.where(np.isnan(points), np.nan, [weights @ (end <= row) for row in points])
            for end in (most, least)
        )
        return np.minimum(lower, 1).reshape(shape)[()], np.minimum(upper, 1).reshape(shape)[()]

    def plot(self, ax: "Axes | None" = None, *, component: int | None = None) -> "Axes":
        """Draw the values over time: of one ``component``, counted from 0, or the sum of all."""
        from uqgrid.plots.year import over_time

        if not 0 <= (component or 0) < (self.size or 1):
            raise InputError(f"component must lie between 0 and {(self.size or 1) - 1}.")
        middle = np.full((len(self.values), self.size or 1), 0.5)
        ends = self._ends(np.arange(len(self.values))[:, None], middle)
        lower, upper = (e.sum(axis=1) if component is None else e[:, component] for e in ends)
        label = f"component {component}"
        if component is None:
            label = "value" if self.size is None else f"sum of {self.size:,} components"
        timeline = self.timeline
        times = self.times if timeline.is_dated else timeline.hours.cumsum() - timeline.hours
        return over_time(ax, times, lower, upper, label)

    def __repr__(self) -> str:
        timeline = self.timeline
        parts = [f"{timeline.count:,} steps" + (f" of {self.size:,} values" if self.size else "")]
        if timeline.is_dated:
            parts.append(f"{timeline.label(0)} to {timeline.label(timeline.count - 1)}")
        if self.factor != Interval(1, 1):
            parts.append(f"factor={self.factor!r}")
        if self.error is not None:
            parts.append(f"error={self.error!r}{', absolute=True' * self.absolute}")
        return f"{type(self).__name__}({', '.join(parts)})"


def on_one_timeline(
    series: Mapping[str, TimeSeries], labels: Mapping[str, Sequence[str]]
) -> dict[str, TimeSeries]:
    """The series of a study, checked against each other and against their components' labels."""
    for name, item in series.items():
        wanted = tuple(labels.get(name, ()))
        if item.names != wanted and wanted and sorted(item.names) == sorted(wanted):
            raise InputError(
                f"The columns of {name} come in the order {listing(item.names, 4)}, and the model "
                f"takes {listing(wanted, 4)}. Reorder them, as read_history does."
            )
    common = common_timeline({name: item.timeline for name, item in series.items()})
    shared = {"times": common.times, "utc_offsets": common.utc_offsets, "hours": common.given_hours}
    return {
        name: item if item.timeline is common else unchecked_copy(item, **shared)
        for name, item in series.items()
    }


class _PerComponent(Input):
    """A scalar input at other values of its parameters for each component."""

    source: Input
    values: dict[str, Any]

    @property
    def size(self) -> int:
        return len(next(iter(self.values.values())))

    @property
    def is_random(self) -> bool:
        return self.source.is_random

    @property
    def is_precise(self) -> bool:
        return True

    def slice_bounds(self, alpha: Floats) -> tuple[Floats, Floats]:
        rows, member = np.unique(
            np.column_stack([*self.values.values()]), axis=0, return_inverse=True
        )
        found = np.empty(alpha.shape)
        for number, row in enumerate(rows):
            precise = self.source.with_parameters(dict(zip(self.values, row, strict=True)))
            levels = alpha[:, member.ravel() == number]
            value = precise.central_quantiles(levels.reshape(-1, 1))
            found[:, member.ravel() == number] = value.reshape(levels.shape)
        return found, found
