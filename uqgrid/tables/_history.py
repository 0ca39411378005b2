"""Measurements taken together at several places, and the inputs that they give."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy
from pydantic import model_validator

from uqgrid._core.arrays import Array, Floats, read_only
from uqgrid._core.errors import InputError, choices, listing, warn
from uqgrid._core.frozen import Frozen
from uqgrid.inputs import (
    Interval,
    PBox,
    RandomVariable,
    Timeline,
    Times,
    TimeSeries,
    chosen_correlation,
    measurements,
)


class History(Frozen):
    """Measurements with a row per time and a column per bus. Get one from `read_history`.

    Attributes:
        values: Times by columns, or one value per time for a single quantity such as a wind speed.
        names: A name per column.
        buses: The bus number of each column, if they were read for a grid.
        generators: The generators that the tables have a series for.
        times, utc_offsets: As in `TimeSeries`; None if the table has none.
        time_problem: Why the table's times could not be read, if they could not.
        unread: The headings of the columns of numbers that were passed over.
        every: How many of the table's rows each one stands for.
    """

    values: Array
    names: tuple[str, ...]
    buses: tuple[int, ...] = ()
    generators: tuple[str, ...] = ()
    times: Times | None = None
    utc_offsets: Array | None = None
    time_problem: str = ""
    unread: tuple[str, ...] = ()
    every: int = 1

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(measurements(self.values)) < 2:
            raise InputError("a history needs two or more rows.")
        width = self.values[0].size
        if len(self.names) != width or len(self.buses) not in (0, width):
            raise InputError(f"values has {width} columns. Give a name, and any bus, for each.")
        Timeline(len(self.values), self.times, self.utc_offsets, 1.0)
        return self

    @cached_property
    def correlation(self) -> Floats:
        """The correlation matrix of the columns' normal scores, as a Gaussian copula takes it."""
        return read_only(np.asarray(self._correlation))

    @cached_property
    def _correlation(self) -> Any:
        """The same, kept at its rank if there are more columns than rows."""
        return chosen_correlation("data", self.values.reshape(len(self.values), -1))

    def time_series(self, **options: Any) -> TimeSeries:
        """The rows in order of time. The options are those of `TimeSeries`, such as ``factor``."""
        if self.time_problem and not {"times", "hours"} & options.keys():
            raise InputError(
                f"{self.time_problem} To do without the times, say how long a step lasts: hours=1."
            )
        order = self._order() if "times" not in options else slice(None)
        fields = {"times": self.times, "utc_offsets": self.utc_offsets}
        fields = {
            k: v[order] for k, v in fields.items() if v is not None and "times" not in options
        }
        if self.every > 1 and self.times is None and "times" not in options:
            options.setdefault("hours", float(self.every))
        return TimeSeries(self.values[order], **fields | options)

    def _order(self) -> Any:
        """The rows in order of time. An hour that the clocks repeat keeps its place."""
        if self.times is None:
            return slice(None)
        offsets = 0 if self.utc_offsets is None else self.utc_offsets
        instants = self.times.astype(float) - 3600 * offsets
        for sign in (1, -1):
            back = np.count_nonzero(sign * np.diff(instants) < 0)
            changes = 0 if self.utc_offsets is not None else 1 + np.ptp(instants) // 3e7
            if back <= changes and (sign * np.diff(instants) > -3600).all():
                return slice(None, None, sign)
        return np.argsort(instants, kind="stable") if self.times.dtype.kind == "M" else slice(None)

    def random_variable(self, family: str = "data") -> RandomVariable:
        """A variable with a component per column, and with their correlation.

        Args:
            family: "data" for the measured values themselves, or "normal" or "lognormal" with
                each column's mean and standard deviation.
        """
        _check_family(family, "data", "normal", "lognormal")
        if family == "data":
            return RandomVariable.from_data(self.values, correlation=self._dependence)
        mean, std = self._moments
        return RandomVariable(family, mean=mean, std=std, correlation=self._dependence)

    def pbox(self, family: str = "data", *, confidence: float = 0.95, support: Any = None) -> PBox:
        """A p-box with a component per column, and with their correlation.

        Args:
            family: "data" for the band of `PBox.from_data`, or "normal" for a normal variable
                whose mean and standard deviation lie in their confidence intervals.
            confidence: The least chance that a column's p-box holds its true distribution, if the
                rows are independent.
            support: For "data", the limits (lower, upper) that the values cannot pass.
        """
        _check_family(family, "data", "normal")
        if not 0 < confidence < 1:
            raise InputError(f"confidence is {confidence:g}. Give a share such as 0.95.")
        self._warn_if_serial()
        if family == "data":
            return PBox.from_data(
                self.values, confidence, support=support, correlation=self._dependence
            )
        if support is not None:
            raise InputError('support is for "data". Limit a normal p-box with .truncated(...).')
        (mean, std), freedom = self._moments, len(self.values) - 1
        # The two intervals share the chance of a miss, and each has two tails.
        tail = (1 - confidence) / 4
        reach = scipy.stats.t.isf(tail, freedom) * std / np.sqrt(freedom + 1)
        least, most = np.sqrt(freedom / scipy.stats.chi2.ppf([1 - tail, tail], freedom))
        return PBox(
            "normal",
            mean=Interval(mean - reach, mean + reach),
            std=Interval(least * std, most * std),
            correlation=self._dependence,
        )

    @property
    def _moments(self) -> tuple[Floats, Floats]:
        shifted = self.values - self.values[0]  # so that a constant column has no spread at all
        return self.values[0] + shifted.mean(axis=0), shifted.std(axis=0, ddof=1)

    @property
    def _dependence(self) -> Any:
        return self._correlation if len(self.names) > 1 else None

    def _warn_if_serial(self) -> None:
        centred = (self.values - self._moments[0]).reshape(len(self.values), -1)
        spread = (centred**2).sum(axis=0)
        serial = (centred[1:] * centred[:-1]).sum(axis=0) / np.where(spread > 0, spread, 1)
        # Independent rows give about 1 / sqrt(n).
        if serial.max() > max(0.5, 4 / np.sqrt(len(centred))):
            warn(
                f"Successive rows of the history are alike (correlation {serial.max():.2f} for "
                f"{self.names[serial.argmax()]}), so the p-box is narrower than its confidence "
                "says. Keep rows that lie further apart, as with read_history(..., every=25)."
            )

    def __repr__(self) -> str:
        unread = f"; not read: {listing(self.unread, 5)}" * bool(self.unread)
        names = listing(self.generators or self.names, 5)
        return f"<History: {len(self.values):,} rows for {names}{unread}>"


def _check_family(family: str, *valid: str) -> None:
    if family not in valid:
        raise InputError(f"The family {family!r} is not fitted here. {choices(family, valid)}")
