"""The DC loadings after each outage for a batch of samples, their scores and the slopes of those.

Samples are columns throughout.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.dc import OutageGroup, OutagePairs, PairScreen
from uqgrid.models.security import _kernels
from uqgrid.models.security._chances import adder, weighted_sum
from uqgrid.models.security._pickup import Pickup
from uqgrid.models.security._severity import NEARNESS, OVERLOAD, Severity

# Pairs times samples worked on at once: small enough for the processor's cache.
_TILE_ENTRIES = 2**16
_LEAST_COLUMNS = 64
# Outages of two causes times samples worked on at once.
_GROUP_ENTRIES = 2**20


@dataclass(frozen=True)
class Details:
    """What scoring may add up beside each outage's severity.

    Attributes:
        chances: Per outage of the group, with one column if all samples agree.
        by_branch: The risk on each branch.
        standing: The risk that the branches had scored before the outage.
        overloads: Per outage, above 0 where it overloads a branch.
        nearness: Per outage, its `NEARNESS`.
    """

    chances: Floats
    by_branch: Floats
    standing: Floats
    overloads: Floats
    nearness: Floats


@dataclass(frozen=True)
class ScoreAdjoint:
    """The slopes of a weighted sum of scores in the quantities, the ratings and the shift."""

    quantities: Floats
    ratings: Floats
    shift: Floats


class _Chunk:
    """Some pairs, with the sparse matrices that work on them."""

    def __init__(self, pairs: OutagePairs, size: int, branches: int) -> None:
        self.pairs, self._size, self._branches = pairs, size, branches
        self.span = slice(pairs.row[0], pairs.row[-1] + 1)
        self.rows = pairs.rows(size)

    @cached_property
    def by_outage(self) -> "scipy.sparse.csc_matrix":
        return adder(self.pairs.row - self.span.start, self.span.stop - self.span.start)

    @cached_property
    def by_line(self) -> "scipy.sparse.csc_matrix":
        return adder(self.pairs.line, self._branches)

    def weighted_by_line(self, weights: Floats) -> "scipy.sparse.csc_matrix":
        matrix = copy(self.by_line)
        matrix.data = weights
        return matrix


class PostOutage:
    """A dispatched batch, ready to lose each outage in turn.

    Args:
        quantities: The flows, and below them the generation if any outage takes out a generator.
        ratings: MW per branch, inf for no limit, with one column if all samples agree.
        compiled: Whether the batch is large enough to repay compiled loops.
    """

    def __init__(
        self,
        screen: PairScreen,
        quantities: Floats,
        ratings: Floats,
        pickup: Pickup,
        compiled: bool = False,
    ) -> None:
        self._screen, self._network, self.pickup = screen, screen.outages.network, pickup
        self._least, self._most = quantities.min(axis=1), quantities.max(axis=1)
        if np.isnan(self._least).any():
            self._least, self._most = np.fmin.reduce(quantities, 1), np.fmax.reduce(quantities, 1)
            quantities = np.nan_to_num(quantities)
        self.quantities, self.count = np.ascontiguousarray(quantities), quantities.shape[1]
        self._tightest, self._per_rating = ratings.min(axis=1), np.ascontiguousarray(1 / ratings)
        self._compiled = compiled and not pickup.differs
        self._standing: tuple[Floats, Bools] | None = None

    @cached_property
    def before(self) -> Floats:
        """The loading of each branch before any outage."""
        return np.abs(self.quantities[: self._network.branches]) * self._per_rating

    def groups(self, start: float) -> Iterator[tuple[OutageGroup, Iterator[OutagePairs]]]:
        """All outages, each group with its pairs that could reach a loading of ``start``."""
        limit = np.full(len(self._tightest), np.inf)
        np.multiply(start, self._tightest, out=limit, where=np.isfinite(self._tightest))
        most = int(np.clip(_GROUP_ENTRIES // self.count, 256, 2**15))
        for group in self._screen.outages.groups(most=most):
            more = self.pickup.reach(group, self.quantities) if self.pickup.differs else 0.0
            yield group, self._screen.pairs_of(group, self._least - more, self._most + more, limit)

    def loadings(self, start: float) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Outages, lines and their loadings in all samples, for the pairs that could reach
        ``start`` or overload, and for the most loaded pair."""
        floor = min(start, 1)
        while True:
            highest = 0.0
            for pairs in chain.from_iterable(found for _, found in self.groups(floor)):
                for chunk, _, _, signed in self._tiles(pairs, self.count):
                    after = np.abs(signed, out=signed)
                    highest = max(highest, after.max())
                    yield chunk.pairs.outage, chunk.pairs.line, after
            if highest >= floor:
                return
            # Nothing has scored, so it does no harm that pairs come again.
            floor = max(highest * (1 - 1e-9), floor - 0.1, 0)

    def _tiles(
        self, pairs: OutagePairs, least: int = _LEAST_COLUMNS
    ) -> Iterator[tuple[_Chunk, slice, Floats, Floats]]:
        """Some of the pairs, some samples, their quantities, and the pairs' signed loadings."""
        width = min(max(_TILE_ENTRIES // len(pairs), least), self.count)
        # Each tile adds to all branches, which must not cost more than its own pairs do.
        step = max(_TILE_ENTRIES // width, len(self.quantities) // 2 * _LEAST_COLUMNS // width, 1)
        shape = len(self.quantities), self._network.branches
        chunks = [_Chunk(pairs[at : at + step], *shape) for at in range(0, len(pairs), step)]
        for first in range(0, self.count, width):
            columns = slice(first, first + width)
            quantities = np.ascontiguousarray(self.quantities[:, columns])
            for chunk in chunks:
                signed = chunk.rows @ quantities
                if self.pickup.differs:
                    taking, _, amount, _ = self._shifting(chunk.pairs, quantities, columns)
                    signed[taking] += amount * self._shifted(chunk, taking, columns)
                signed *= _part(self._per_rating, chunk.pairs.line, columns)
                yield chunk, columns, quantities, signed

    def _shifting(
        self, pairs: OutagePairs, quantities: Floats, columns: slice
    ) -> tuple[Ints, Floats, Floats, Floats | float]:
        """The pairs whose generators make up any power, their rise, and `Pickup.amount`."""
        rise = self._rise(pairs)
        taking = np.flatnonzero(rise.any(axis=1))
        rise, sources = rise[taking], pairs.group.sources[pairs.row[taking]]
        return taking, rise, *self.pickup.amount(rise, sources, quantities, columns)

    def _rise(self, pairs: OutagePairs) -> Floats:
        island = self._network.island[self._network.start[pairs.line]]
        return self.pickup.rise(pairs.group, pairs.row, island)

    def _shifted(self, chunk: _Chunk, taking: Ints, columns: slice) -> Floats:
        shift = _part(self.pickup.shift, slice(len(self.quantities)), columns)
        return np.asarray(chunk.rows @ shift)[taking]

    def _scores(
        self, severity: Severity, lines: Ints, columns: slice, after: Floats
    ) -> tuple[Floats, list[Floats]]:
        before = [self.before[lines, columns]] if severity.uses_before else []
        scores = severity(after, *before)
        if not severity.ramp and self._per_rating.shape[1] > 1:
            scores[self._per_rating[lines, columns] == 0] = 0
        return scores, before

    def zeros(self, group: OutageGroup) -> Floats:
        """A severity of 0 for each outage of a group, for `score` to add to."""
        return np.zeros((len(group.outages), self.count))

    def score(
        self, pairs: OutagePairs, severity: Severity, total: Floats, details: Details | None = None
    ) -> None:
        """Add the scores of some pairs to the ``total`` of their outages."""
        if self._compiled and severity.ramp:
            job = self._job(pairs, severity)
            if details is None:
                _kernels.score(job, total)
            else:
                standing = self._already(severity)
                _kernels.score_in_detail(job, total, *standing, *vars(details).values())
            return
        for chunk, columns, _, after in self._tiles(pairs):
            lines = chunk.pairs.line
            scores, _ = self._scores(severity, lines, columns, np.abs(after, out=after))
            total[chunk.span, columns] += chunk.by_outage @ scores
            if details is not None:
                self._add_details(details, chunk, columns, after, scores, self._already(severity))

    def _add_details(
        self,
        details: Details,
        chunk: _Chunk,
        columns: slice,
        after: Floats,
        scores: Floats,
        standing: tuple[Floats, Bools],
    ) -> None:
        pairs, (already, scoring) = chunk.pairs, standing
        if (near := np.flatnonzero(after.max(axis=1) > NEARNESS.start)).size:
            after, span = after[near], chunk.span
            by_outage = adder(pairs.row[near] - span.start, span.stop - span.start)
            details.nearness[span, columns] += by_outage @ NEARNESS(after)
            details.overloads[span, columns] += by_outage @ np.greater(after, OVERLOAD, out=after)
        chances = _part(details.chances, pairs.row, columns)
        if (own := np.flatnonzero(scoring[pairs.line])).size:
            shared = np.minimum(scores[own], already[pairs.line[own], columns])
            details.standing[columns] += weighted_sum(shared, chances[own])
        if chances.shape[1] == 1:
            details.by_branch[:, columns] += chunk.weighted_by_line(chances.ravel()) @ scores
        else:
            details.by_branch[:, columns] += chunk.by_line @ (scores * chances)

    def _already(self, severity: Severity) -> tuple[Floats, Bools]:
        """The score of each branch before any outage, and whether it has one in any sample."""
        if self._standing is None:
            scores = severity(self.before)
            self._standing = scores, np.asarray(scores.any(axis=1))
        return self._standing

    def adjoint(self) -> ScoreAdjoint:
        """Slopes of 0, for `slopes` to add to."""
        quantities, shift = np.zeros((2, *self.quantities.shape))
        return ScoreAdjoint(quantities, np.zeros((self._network.branches, self.count)), shift)

    def slopes(
        self,
        found: OutagePairs,
        severity: Severity,
        total: Floats,
        weights: Floats,
        adjoint: ScoreAdjoint,
    ) -> None:
        """`score`, which also adds the slopes of the scores times their outages' ``weights``."""
        if self._compiled and severity.ramp:
            job, rise = self._job(found, severity), self._rise(found)
            _kernels.slopes(job, total, rise, weights, *vars(adjoint).values())
            return
        for chunk, columns, quantities, signed in self._tiles(found):
            pairs, after = chunk.pairs, np.abs(signed)
            scores, before = self._scores(severity, pairs.line, columns, after)
            total[chunk.span, columns] += chunk.by_outage @ scores
            weight = _part(weights, pairs.row, columns) * _part(
                self._per_rating, pairs.line, columns
            )
            on_flow, *on_before = severity.slopes(scores, after, *before)
            on_flow *= weight
            adjoint.ratings[:, columns] -= chunk.by_line @ (on_flow * after)
            on_flow *= np.sign(signed)
            adjoint.quantities[:, columns] += chunk.rows.T @ on_flow
            for slope in on_before:
                on_own, flows = chunk.by_line @ (slope * weight), slice(self._network.branches)
                adjoint.ratings[:, columns] -= on_own * self.before[:, columns]
                adjoint.quantities[flows, columns] += on_own * np.sign(quantities[flows])
            self._shift_slopes(chunk, columns, quantities, on_flow, adjoint)

    def _shift_slopes(
        self,
        chunk: _Chunk,
        columns: slice,
        quantities: Floats,
        on_flow: Floats,
        adjoint: ScoreAdjoint,
    ) -> None:
        taking, rise, amount, gain = self._shifting(chunk.pairs, quantities, columns)
        if not taking.size:
            return
        on_flow, pairs = on_flow[taking], chunk.pairs[taking]
        adjoint.shift[:, columns] += pairs.rows(len(quantities)).T @ (on_flow * amount)
        if self.pickup.differs:
            on_rise = on_flow * self._shifted(chunk, taking, columns) * gain
            for factor, source in zip(rise.T, pairs.sources.T, strict=True):
                by_source = adder(source, len(quantities))
                adjoint.quantities[:, columns] += by_source @ (factor[:, None] * on_rise)
                adjoint.shift[:, columns] += by_source @ (factor[:, None] * on_rise * amount)

    def _job(self, pairs: OutagePairs, severity: Severity) -> "_kernels.Job":
        return _kernels.Job(
            pairs.line,
            pairs.row,
            pairs.factors,
            pairs.group.sources,
            self.quantities,
            self._per_rating,
            float(severity.start),
            float(severity.ramp),
        )


def _part(array: Floats, rows: Ints | slice, columns: slice) -> Floats:
    """Some rows and samples of an array that may have one column for all samples."""
    return array[rows] if array.shape[1] == 1 else array[rows, columns]
