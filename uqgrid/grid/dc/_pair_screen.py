"""Which pairs of a line and an outage can reach a flow at all, found without trying them all."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.dc._outage_factors import DCOutages, OutageGroup

# On a grid with more branches than this, factors under _WEAK are not stored.
_KEEP_ALL = 500
_WEAK = 0.004
# Candidates that are tested at once.
_BLOCK_ENTRIES = 2**21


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
        return self.group.sources[self.row]

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, chosen: Ints | slice) -> "OutagePairs":
        return OutagePairs(self.group, self.line[chosen], self.row[chosen], self.factors[chosen])

    def rows(self, size: int) -> "scipy.sparse.csr_matrix":
        """A sparse row per pair: times ``size`` quantities, it gives `after`."""
        values = np.column_stack([np.ones(len(self)), self.factors])
        places = np.column_stack([self.line, self.sources]).astype(np.int32)
        starts = np.arange(0, values.size + 1, values.shape[1], np.int32)
        return scipy.sparse.csr_matrix((values.ravel(), places.ravel(), starts), (len(self), size))

    def after(self, quantities: Floats) -> Floats:
        """The flow of each pair's line after its outage. Samples are columns."""
        flows = quantities[self.line]
        for factor, source in zip(self.factors.T, self.sources.T, strict=True):
            flows += factor[:, None] * quantities[source]
        return flows


class PairScreen:
    """Skips the pairs that provably stay below a limit for a whole batch.

    A line can reach its limit only if one of an outage's n terms uses up an n-th of its room.
    Large factors are stored. A small one matters only for a line that is already close to its
    limit, and such a line's whole row of factors is computed when it is needed.
    """

    def __init__(self, outages: DCOutages) -> None:
        self.outages = outages
        network = outages.network
        self._weak = _WEAK if network.branches > _KEEP_ALL else 0.0
        found = [(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]
        for lines in outages.blocks(network.live):
            factors = outages.terms.factors(lines).T
            term, line = (np.abs(factors) >= self._weak).nonzero()
            found.append((term, lines[line], factors[term, line]))
        term, line, factor = (np.concatenate(part) for part in zip(*found, strict=True))
        shape = len(outages.terms.source), network.branches
        self._strong = scipy.sparse.csr_matrix((factor, (term, line)), shape=shape)

    def pairs(self, least: Floats, most: Floats, limit: Floats) -> Iterator[OutagePairs]:
        """Every pair whose flow could reach the line's ``limit``, given that each quantity lies
        between ``least`` and ``most`` before the outage. No pair comes twice."""
        for group in self.outages.groups():
            yield from self.pairs_of(group, least, most, limit)

    def pairs_of(
        self, group: OutageGroup, least: Floats, most: Floats, limit: Floats
    ) -> Iterator[OutagePairs]:
        """`pairs` for one group of outages."""
        centre, radius = (most + least) / 2, (most - least) / 2
        width, branches = group.terms.shape[1], self.outages.network.branches
        room = limit * (1 - 1e-9) - radius[:branches]
        share = (room - np.abs(centre[:branches])) / width
        middle, spread = centre[group.sources], radius[group.sources]
        if group.mixing is None:
            amounts = np.abs(middle) + spread
        else:
            amounts = np.abs(np.einsum("pts,ps->pt", group.mixing, middle))
            amounts += np.einsum("pts,ps->pt", np.abs(group.mixing), spread)
        peak = np.zeros(self._strong.shape[0])
        np.fmax.at(peak, group.terms.ravel(), amounts.ravel())
        close = (share <= self._weak * peak.max()) & (self._weak > 0)

        for line, row, factors in self._candidates(group, peak, share, close):
            flow, reach = centre[line], np.zeros(len(line))
            for slot, factor in enumerate(factors.T):
                flow += factor * middle[row, slot]
                reach += np.abs(factor) * spread[row, slot]
            if (hit := np.flatnonzero(np.abs(flow) + reach >= room[line])).size:
                yield OutagePairs(group, line[hit], row[hit], factors[hit])

    def _candidates(
        self, group: OutageGroup, peak: Floats, share: Floats, close: Floats
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Lines, rows of the group and factors on the sources, where a term may use its share."""
        strong, (count, width) = self._strong, group.terms.shape
        term = np.repeat(np.arange(len(peak)), np.diff(strong.indptr))
        far = np.where(close, np.inf, share)
        hit = np.flatnonzero(np.abs(strong.data) * peak[term] >= far[strong.indices])
        found = [(term[hit], strong.indices[hit].astype(np.intp), strong.data[hit])]
        for lines in self.outages.blocks(np.flatnonzero(close)):
            table, slots = self.outages.factor_table(lines)
            factors = table[slots].T
            term, line = (np.abs(factors) * peak[:, None] >= share[lines]).nonzero()
            found.append((term, lines[line], factors[term, line]))
        term, line, factor = (np.concatenate(part) for part in zip(*found, strict=True))
        by_term = scipy.sparse.csr_matrix((factor, (term, line)), shape=strong.shape)
        if width == 1:
            own = by_term[group.terms[:, 0]].tocoo()
            yield own.col.astype(np.intp), own.row.astype(np.intp), own.data[:, None]
            return
        by_term.data[:] = 1
        starts = np.arange(count + 1) * width
        shape = count, len(peak)
        held = scipy.sparse.csr_matrix((np.ones(starts[-1]), group.terms.ravel(), starts), shape)
        step = max(_BLOCK_ENTRIES * count // int((held @ np.diff(by_term.indptr)).sum() + 1), 1)
        for start in range(0, count, step):
            own = (held[start : start + step] @ by_term).tocoo()
            line, row = own.col.astype(np.intp), own.row.astype(np.intp) + start
            table, slots = self.outages.factor_table(line)
            yield line, row, group.on_sources(table[slots[:, None], group.terms[row]], row)
