"""Which pairs of a line and an outage can reach a flow at all, found without trying them all."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.dc._outage_factors import DCOutages, OutageGroup

# On a grid with more branches than this, factors under _WEAK are not stored.
_KEEP_ALL = 500
_WEAK = 0.004
# Candidates that are tested at once.
_BLOCK_ENTRIES = 2**20
# Pairs that cost less to test again than to find.
_FEW = 20_000


@dataclass(frozen=True)
class OutagePairs:
    """Pairs of a line and an outage of one group, sorted by outage.

    Attributes:
        row: The outage's row in the group.
        factors: Pairs by sources: the change of the line's flow per MW of each source.
    """

    group: OutageGroup
    line: Ints
    row: Ints
    factors: Floats

    @property
    def outage(self) -> Ints:
        return self.group.outages[self.row]

    @property
    def sources(self) -> Ints:
        return self.group.sources.take(self.row, axis=0)

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, chosen: Ints | slice) -> "OutagePairs":
        factors = (
            self.factors[chosen] if isinstance(chosen, slice) else self.factors.take(chosen, 0)
        )
        return OutagePairs(self.group, self.line[chosen], self.row[chosen], factors)

    def rows(self, size: int) -> "scipy.sparse.csr_matrix":
        """A sparse row per pair: times ``size`` quantities, it gives `after`."""
        values = np.column_stack([np.ones(len(self)), self.factors])
        places = np.column_stack([self.line, self.sources]).astype(np.int32)
        starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
        return scipy.sparse.csr_matrix((values.ravel(), places.ravel(), starts), (len(self), size))

    def after(self, quantities: Floats) -> Floats:
        """The flow of each pair's line after its outage. Samples are columns."""
        flows = quantities[self.line]
        for factor, source in zip(self.factors.T, self.sources.T, strict=True):
            flows += factor[:, None] * quantities[source]
        return flows


@dataclass(frozen=True)
class _Box:
    """Ranges of the quantities before an outage, and a limit per line."""

    least: Floats
    most: Floats
    limit: Floats

    @cached_property
    def centre(self) -> Floats:
        return (self.most + self.least) / 2

    @cached_property
    def radius(self) -> Floats:
        return (self.most - self.least) / 2

    @cached_property
    def room(self) -> Floats:
        """How far from 0 a line's flow may lie at the centre."""
        return self.limit * (1 - 1e-9) - self.radius[: len(self.limit)]

    def holds(self, other: "_Box") -> bool:
        return (
            len(self.least) == len(other.least)
            and bool((self.least <= other.least).all() and (self.most >= other.most).all())
            and bool((self.limit <= other.limit).all())
        )

    def around(self, other: "_Box") -> "_Box":
        """A box that holds both, with some room for the next."""
        other = other if len(self.least) == len(other.least) else self
        least, most = np.fmin(self.least, other.least), np.fmax(self.most, other.most)
        spare = 0.1 * (most - least) + 0.02 * np.abs(most) + 1e-6
        return _Box(least - spare, most + spare, np.fmin(self.limit, other.limit))

    def reaching(self, pairs: OutagePairs) -> OutagePairs:
        """Those of the pairs that can reach their limit."""
        flow, reach = self.centre[pairs.line], 0.0
        for factor, sources in zip(pairs.factors.T, pairs.group.sources.T, strict=True):
            flow += factor * self.centre[sources][pairs.row]
            reach += np.abs(factor) * self.radius[sources][pairs.row]
        return pairs[np.flatnonzero(np.abs(flow) + reach >= self.room[pairs.line])]


class PairScreen:
    """Skips the pairs that provably stay below a limit for a whole batch.

    A line can reach its limit only if one of an outage's n terms uses up an n-th of its room.
    Large factors are stored. A small one matters only for a line that is already close to its
    limit, and such a line's whole row of factors is computed when it is needed.

    Batches tend to resemble each other, so the pairs of single causes are found for a somewhat
    wider box and kept. The next batch inside that box tests only those.
    """

    def __init__(self, outages: DCOutages) -> None:
        self.outages = outages
        self._weak = _WEAK if outages.network.branches > _KEEP_ALL else 0.0
        self._known: dict[int, tuple[_Box, OutagePairs]] = {}
        self._crowded: set[int] = set()
        found = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]
        for first, factors in outages.terms.columns():
            strong = np.flatnonzero(np.abs(factors) >= self._weak)
            line, term = np.divmod(strong, factors.shape[1])
            found.append((first + term, line, factors.ravel()[strong]))
        self._term, self._line, self._factor = map(np.concatenate, zip(*found, strict=True))

    def forget(self) -> None:
        """Drop what earlier batches left behind."""
        self._known, self._crowded = {}, set()

    def pairs(self, least: Floats, most: Floats, limit: Floats) -> Iterator[OutagePairs]:
        """Every pair whose flow could reach the line's ``limit``, given that each quantity lies
        between ``least`` and ``most`` before the outage. No pair comes twice."""
        for group in self.outages.groups():
            yield from self.pairs_of(group, least, most, limit)

    def pairs_of(
        self, group: OutageGroup, least: Floats, most: Floats, limit: Floats
    ) -> Iterator[OutagePairs]:
        """`pairs` for one group of outages."""
        box = _Box(least, most, limit)
        known = self._recall(group, box) if group.causes.shape[1] == 1 else None
        for candidates in self._candidates(group, box) if known is None else [known]:
            pairs = box.reaching(candidates)
            if known is not None and len(known) > 8 * len(pairs) + _FEW:
                self._known.pop(int(group.outages[0]), None)
            if len(pairs):
                yield pairs

    def _recall(self, group: OutageGroup, box: _Box) -> OutagePairs | None:
        """The pairs of a box that holds this one, unless they are too many to keep."""
        key = int(group.outages[0])
        if key in self._crowded:
            return None
        wider, pairs = self._known.get(key, (box, None))
        if pairs is None or pairs.group is not group or not wider.holds(box):
            wider = box.around(wider)
            found = list(islice(self._candidates(group, wider), 2))
            if len(found) != 1:
                self._crowded.add(key)
                return None
            pairs = wider.reaching(found[0])
            self._known[key] = wider, pairs
        return pairs

    def _candidates(self, group: OutageGroup, box: _Box) -> Iterator[OutagePairs]:
        """The pairs in which a term may use up its share of the line's room."""
        share = (box.room - np.abs(box.centre[: len(box.limit)])) / group.terms.shape[1]
        middle, spread = box.centre[group.sources], box.radius[group.sources]
        if group.mixing is not None:
            middle = np.einsum("pts,ps->pt", group.mixing, middle)
            spread = np.einsum("pts,ps->pt", np.abs(group.mixing), spread)
        peak = np.zeros(len(self.outages.terms.source))
        np.fmax.at(peak, group.terms.ravel(), (np.abs(middle) + spread).ravel())
        close = (share <= self._weak * peak.max()) & (self._weak > 0)

        far = np.where(close, np.inf, share)
        hit = np.flatnonzero(np.abs(self._factor) * peak[self._term] >= far[self._line])
        found = [(self._term[hit], self._line[hit], self._factor[hit])]
        for lines in self.outages.blocks(np.flatnonzero(close)):
            if sum(len(term) for term, _, _ in found) > _BLOCK_ENTRIES:
                yield from self._by_outage(group, found)
                found = []
            table, slots = self.outages.factor_table(lines)
            factors = table[slots]
            hits = np.abs(factors) * peak >= share[lines, None]
            row, term = np.divmod(hit := np.flatnonzero(hits), len(peak))
            found.append((term, lines[row], factors.ravel()[hit]))
        yield from self._by_outage(group, found)

    def _by_outage(
        self, group: OutageGroup, found: list[tuple[Ints, Ints, Floats]]
    ) -> Iterator[OutagePairs]:
        """The pairs of a group that have any of these terms, lines and factors."""
        term, line, factor = map(np.concatenate, zip(*found, strict=True))
        shape = len(self.outages.terms.source), self.outages.network.branches
        by_term = scipy.sparse.csr_matrix((factor, (term, line)), shape=shape)
        count, width = group.terms.shape
        if width == 1:
            own = by_term[group.terms[:, 0]]
            yield OutagePairs(group, own.indices.astype(np.intp), _rows(own), own.data[:, None])
            return
        by_term.data[:] = 1
        entries = np.ones(count * width), group.terms.ravel(), np.arange(count + 1) * width
        held = scipy.sparse.csr_matrix(entries, (count, shape[0]))
        step = max(_BLOCK_ENTRIES * count // int((held @ np.diff(by_term.indptr)).sum() + 1), 1)
        for start in range(0, count, step):
            own = held[start : start + step] @ by_term
            if group.causes.shape[1] == 1:
                own.sort_indices()
            line, row = own.indices.astype(np.intp), _rows(own) + start
            table, slots = self.outages.factor_table(line)
            slots *= table.shape[1]
            per_term = table.ravel()[group.terms.take(row, axis=0) + slots[:, None]]
            yield OutagePairs(group, line, row, group.on_sources(per_term, row))


def _rows(matrix: "scipy.sparse.csr_matrix") -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
