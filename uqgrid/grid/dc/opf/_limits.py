"""The limits on branch flows that a dispatch heeds, before and after outages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.dc._pair_screen import OutagePairs

# The kinds of limit: on the intact grid, after an outage, and where an outage's risk begins.
INTACT, SECURE, PRICED = range(3)
# MW. Stands in for a missing limit, which keeps the algebra finite.
NO_LIMIT = 1e15


@dataclass(frozen=True, kw_only=True)
class Security:
    """What a dispatch must heed after outages. Arrays have a column per sample, or one for all.

    Attributes:
        limits: The MW per branch to keep within after every outage, or None.
        ratings: The MW per branch against which risk is priced, or None.
        threshold, price: A pair costs ``price * chance * max(flow / rating - threshold, 0)``.
        chances: The probabilities of some outages in some samples.
        pickup: For columns of capacities, the `Pickup` by which they share the power that an
            outage takes away. Without it the case's Pmax does.
    """

    limits: Floats | None = None
    ratings: Floats | None = None
    threshold: float = 0.0
    price: float = 0.0
    chances: Callable[[Ints, Ints], Floats] | None = None
    pickup: Callable[[Floats], Any] | None = None


@dataclass(frozen=True)
class Conditions:
    """Some samples of a batch. Arrays have a column for each, or one for all.

    Attributes:
        samples: Their columns in the batch.
        least, most: The flow that each branch of the intact grid may carry.
        penalty: The toll per MW above a secure limit.
    """

    samples: Ints
    demand: Floats
    least: Floats
    most: Floats
    capacity: Floats
    security: Security | None
    penalty: float

    def __getitem__(self, chosen: Bools | slice) -> "Conditions":
        def part(array: Any) -> Any:
            return array if array is None or array.shape[1] == 1 else array[:, chosen]

        if security := self.security:
            security = replace(
                security, limits=part(security.limits), ratings=part(security.ratings)
            )
        least, most, capacity = map(part, (self.least, self.most, self.capacity))
        samples, demand = self.samples[chosen], self.demand[:, chosen]
        return Conditions(samples, demand, least, most, capacity, security, self.penalty)

    @cached_property
    def pickup(self) -> Any:
        make = self.security.pickup if self.security else None
        return make(self.capacity) if make else None

    @property
    def shift(self) -> Floats | None:
        """That of the `Pickup`, or None where the case's Pmax gives the same shares."""
        return self.pickup.shift if self.pickup and self.pickup.differs else None

    def chances(self, outages: Ints) -> Floats:
        """The probabilities of some outages, which may repeat."""
        assert self.security and self.security.chances
        distinct, each = np.unique(outages, return_inverse=True)
        return self.security.chances(distinct, self.samples)[each]

    def after_outages(self) -> Iterator[tuple[int, Floats]]:
        """Each kind of limit that holds after outages, and its MW per branch."""
        if (security := self.security) and security.limits is not None:
            yield SECURE, np.minimum(security.limits, NO_LIMIT)
        if security and security.ratings is not None:
            rated = np.isfinite(security.ratings)
            start = security.threshold * np.where(rated, security.ratings, 0)
            yield PRICED, np.where(rated, start, NO_LIMIT)


@dataclass(frozen=True)
class Limits:
    """Limits, each on one branch. One that holds after an outage is on one direction of flow.

    Attributes:
        outage: The outage's number; -1 for the intact grid.
        sign: The direction.
        matrix: Times the flows and generation before any outage, the limited flows.
        rise: Times the same, the power that generators must make up; see `Pickup`.
    """

    kind: Ints
    line: Ints
    outage: Ints
    sign: Ints
    matrix: "scipy.sparse.csr_matrix"
    rise: "scipy.sparse.csr_matrix"

    @classmethod
    def intact(cls, lines: Ints, elements: int) -> Self:
        ones = np.ones(len(lines), np.intp)
        matrix = _sparse(np.ones((len(lines), 1)), lines[:, None], elements)
        return cls(INTACT * ones, lines, -ones, ones, matrix, scipy.sparse.csr_matrix(matrix.shape))

    @classmethod
    def after(cls, pairs: OutagePairs, rise: Floats, kind: int, sign: int, elements: int) -> Self:
        ones = np.ones(len(pairs), np.intp)
        factors = sign * np.column_stack([ones, pairs.factors])
        matrix = _sparse(factors, np.column_stack([pairs.line, pairs.sources]), elements)
        rises = _sparse(rise, pairs.sources, elements)
        return cls(kind * ones, pairs.line, pairs.outage, sign * ones, matrix, rises)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        columns = [[getattr(part, field.name) for part in parts] for field in fields(cls)]
        kind, line, outage, sign = map(np.concatenate, columns[:4])
        return cls(kind, line, outage, sign, *(scipy.sparse.vstack(c, "csr") for c in columns[4:]))

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, chosen: Ints | Bools | slice) -> "Limits":
        return Limits(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def bounds(self, given: Conditions) -> tuple[Floats, Floats]:
        """The least and most flow, with a column per sample or one for all."""
        lower, upper = given.least[self.line], given.most[self.line]
        for kind, limit in given.after_outages():
            chosen = (self.kind == kind)[:, None]
            lower, upper = (
                np.where(chosen, -NO_LIMIT, lower),
                np.where(chosen, limit[self.line], upper),
            )
        return lower, upper

    def tolls(self, given: Conditions) -> Floats:
        """What a MW above each limit costs, likewise."""
        tolls = np.where(self.kind == SECURE, given.penalty, np.inf)[:, None]
        if (priced := self.kind == PRICED).any():
            security = given.security
            assert security and security.ratings is not None
            own = given.chances(self.outage[priced]) / security.ratings[self.line[priced]]
            own *= security.price
            tolls = np.repeat(tolls, own.shape[1], axis=1)
            tolls[priced] = own
        return tolls

    def flows(self, quantities: Floats, shift: Floats | None) -> Floats:
        """The limited flows, each in its direction. Samples are columns."""
        flows = self.matrix @ quantities
        if shift is not None and self.rise.nnz:
            flows += self._shifted(shift) * (self.rise @ quantities)
        return flows

    def back(self, weights: Floats, shift: Floats | None) -> Floats:
        """The slopes of ``weights * flows`` in the quantities."""
        slopes = self.matrix.T @ weights
        if shift is not None and self.rise.nnz:
            slopes += self.rise.T @ (self._shifted(shift) * weights)
        return slopes

    def under(self, shift: Floats | None) -> "Limits":
        """The limits with one column of shift taken into their matrix."""
        if shift is None or not self.rise.nnz:
            return self
        return replace(self, matrix=self.matrix + self.rise.multiply(self._shifted(shift)).tocsr())

    def gain(self, shift: Floats | None) -> Floats | float:
        """The MW of shift per MW of rise."""
        if shift is None:
            return 1.0
        kept = 1 - self.rise @ shift
        return 1 / np.where(kept > 1e-9, kept, np.inf)

    def _shifted(self, shift: Floats) -> Floats:
        return (self.matrix @ shift) * self.gain(shift)

    def has(self, kind: int, line: Ints, outage: Ints, sign: int) -> Bools:
        """Which of some limits are among these."""
        keys = self._key(kind, line, outage, sign)
        return self._keys[np.searchsorted(self._keys, keys)] == keys

    def _key(self, kind: Ints | int, line: Ints, outage: Ints, sign: Ints | int) -> Ints:
        return ((outage * self.matrix.shape[1] + line) * 3 + kind) * 3 + sign

    @cached_property
    def _keys(self) -> Ints:
        keys = self._key(self.kind, self.line, self.outage, self.sign)
        return np.append(np.sort(keys), np.iinfo(np.intp).max)


def _sparse(factors: Floats, columns: Ints, elements: int) -> "scipy.sparse.csr_matrix":
    """A matrix with these entries in each row. Zeros are left out."""
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    entries = factors.flatten(), columns.flatten(), starts
    matrix = scipy.sparse.csr_matrix(entries, (len(columns), elements))
    matrix.eliminate_zeros()
    return matrix
