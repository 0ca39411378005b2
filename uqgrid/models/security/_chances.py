"""How likely each outage is within the horizon, and how that moves with the failure rates."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import Causes
from uqgrid.models._evaluation import distinct_rows

# An expected count at which a cause is certain to 26 digits. It keeps every product finite.
_CERTAIN = 60.0


class Exposure:
    """Turns rates and weather into the expected number of times that each cause occurs.

    A cause that holds several branches has the mean of their weather factors, and a transformer of
    several windings the mean of their rates.
    """

    def __init__(self, causes: Causes, horizon: float, lengths: Floats | None) -> None:
        branches = len(causes.grid.branch)
        held = causes.elements[:, :branches]
        mean = held.multiply(1 / np.maximum(held.getnnz(axis=1), 1)[:, None]).tocsr()
        self._causes, self._hours = causes, horizon * causes.active[:, None]
        self._lengths = np.ones((1, 1)) if lengths is None else lengths[:, None]
        self._windings = mean[causes.of_branches] if causes.grid.branch_groups else None
        self._listed = mean[causes.of_listed]
        self._sheltered = (self._listed.getnnz(axis=1) == 0)[:, None]
        kinds = {
            "failure_rate": causes.of_branches,
            "generator_failure_rate": causes.of_generators,
            "listed_rate": causes.of_listed,
        }
        self.inputs = {name: rows for name, rows in kinds.items() if rows.stop > rows.start}

    def expected(self, x: Mapping[str, Floats], weather: Floats) -> Floats:
        """Causes by samples, or one column. ``weather`` has a row per branch, or one for all."""
        parts = []
        for name, rows in self.inputs.items():
            rates = distinct_rows(x[name]).T
            if name == "failure_rate" and self._windings is not None:
                parts.append(self._windings @ (rates * self._lengths * weather) * self._hours[rows])
            elif name == "failure_rate":
                parts.append(rates * (self._lengths * self._hours[rows]) * weather)
            elif name == "listed_rate":
                parts.append(rates * self._hours[rows] * self._listed_weather(weather))
            else:
                parts.append(rates * self._hours[rows])
        if len(parts) == 1:
            return np.ascontiguousarray(parts[0])
        count = max(part.shape[1] for part in parts)
        return np.vstack([np.broadcast_to(part, (len(part), count)) for part in parts])

    def _listed_weather(self, weather: Floats) -> Floats:
        return np.where(
            self._sheltered, 1, weather if len(weather) == 1 else self._listed @ weather
        )

    def slopes(
        self, x: Mapping[str, Floats], weather: Floats, on_expected: Floats
    ) -> tuple[dict[str, Floats], Floats]:
        """Carry slopes in `expected` back to the rates, with a row per sample, and to each
        branch's weather factor, with a column per sample."""
        slopes = {}
        on_weather = np.zeros((len(self._causes.grid.branch), on_expected.shape[1]))
        for name, rows in self.inputs.items():
            own, rates = on_expected[rows] * self._hours[rows], distinct_rows(x[name]).T
            if name == "failure_rate":
                own = (own if self._windings is None else self._windings.T @ own) * self._lengths
                on_weather += own * rates
                own = own * weather
            elif name == "listed_rate":
                on_weather += self._listed.T @ (own * rates)
                own = own * self._listed_weather(weather)
            slopes[name] = own.T
        return slopes, on_weather


class Chances:
    """The chance that the causes of an outage occur, and no other. Samples are columns, or one is.

    Outages are given by their ``members``: a row of one or two causes each, with -1 for none.

    Args:
        expected: How often each cause is expected to occur within the horizon.
        order: How many causes an outage may have.
    """

    def __init__(self, expected: Floats, order: int) -> None:
        if expected.max(initial=0) > _CERTAIN:
            expected = np.minimum(expected, _CERTAIN)
        self.expected, self._order = expected, order
        self._total = expected.sum(axis=0)

    @cached_property
    def odds(self) -> Floats:
        """Per cause, the chance that it occurs over the chance that it does not."""
        return np.expm1(self.expected)

    @cached_property
    def alone(self) -> Floats:
        """Per cause, the chance that it occurs and no other does."""
        return self.odds * np.exp(-self._total)

    def of(self, members: Ints) -> Floats:
        """A row per outage."""
        chance = self.alone[members[:, 0]]
        if members.shape[1] > 1:
            chance *= np.where(members[:, 1:] < 0, 1, self.odds[members[:, 1]])
        return chance

    @property
    def any(self) -> Floats:
        """The chance that any cause occurs."""
        return -np.expm1(-self._total)

    @property
    def unlisted(self) -> Floats:
        """The chance that more causes occur than an outage may have."""
        listed = self.alone.sum(axis=0)
        if self._order == 2:
            listed += (self.alone[1:] * self.odds[:-1].cumsum(axis=0)).sum(axis=0)
        return np.maximum(self.any - listed, 0)

    def unlisted_slopes(self) -> Floats:
        """Per cause, the slope of `unlisted` in ``expected``: the chance that the others fill an
        outage without it."""
        if self._order == 1:
            return self.alone.sum(axis=0) - self.alone
        pairs = self.alone * (self.odds.sum(axis=0) - self.odds)
        return pairs.sum(axis=0) / 2 - pairs

    def slopes(self, members: Ints, weights: Floats) -> Floats:
        """Causes by samples: the slopes in ``expected`` of the sum of chances times ``weights``."""
        others = np.zeros((len(self.expected), weights.shape[1]))
        calm = np.exp(-self._total)
        if members.shape[1] == 1:
            add_rows(others, members[:, 0], weights * calm)
        else:
            paired = members[:, 1:] >= 0
            first = weights * np.where(paired, self.alone[members[:, 1]], calm)
            add_rows(others, members[:, 0], first)
            add_rows(others, members[:, 1].clip(0), weights * self.alone[members[:, 0]] * paired)
        others *= 1 + self.odds
        others -= weighted_sum(weights, self.of(members))
        return others


def weighted_sum(values: Floats, weights: Floats) -> Floats:
    """Over the rows, for each sample. ``weights`` may have one column for all."""
    if weights.shape[1] == 1:
        return np.asarray(np.einsum("ps,p->s", values, weights[:, 0]))
    return np.asarray(np.einsum("ps,ps->s", values, weights))


def add_rows(total: Floats, places: Ints, rows: Floats) -> None:
    """Add each row to ``total`` at its place. Places may repeat."""
    if not len(places):
        return
    if not (places[1:] > places[:-1]).all():
        total += adder(places, len(total)) @ rows
    elif places[-1] - places[0] + 1 == len(places):
        total[places[0] : places[-1] + 1] += rows
    else:
        total[places] += rows


def adder(places: Ints, size: int) -> "scipy.sparse.csc_matrix":
    """The matrix that adds up rows by their places."""
    count = len(places)
    entries = np.ones(count), places.astype(np.int32), np.arange(count + 1, dtype=np.int32)
    return scipy.sparse.csc_matrix(entries, shape=(size, count))


def share_out(by_cause: Floats, members: Ints, values: Floats) -> None:
    """Add the value of each outage to its cause, or half of it to each of its two."""
    if members.shape[1] == 1:
        add_rows(by_cause, members[:, 0], values)
        return
    first, second = members.T
    for causes in (first, np.where(second < 0, first, second)):
        add_rows(by_cause, causes, values / 2)
