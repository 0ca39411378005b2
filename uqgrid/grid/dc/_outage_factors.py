"""Flows and generation after each outage of a list, as linear functions of those before."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import InputError
from uqgrid.grid._causes import Causes
from uqgrid.grid._topology import stays_whole
from uqgrid.grid.dc._compensation import SINGULAR, Compensation, entries, near_singular
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc._splits import Splitter

# Rows of factors that are kept. Pairs of causes need them all.
_CACHE_BYTES = 256 * 2**20
_MOST_PAIR_BYTES = 2 * 2**30
_BLOCK_ENTRIES = 2**18
_PAIRS_AT_ONCE = 2**15


@dataclass(frozen=True)
class OutageGroup:
    """Some outages that take out equally many elements, a row for each.

    After an outage, an element's quantity is what it was before, plus its factor for each of the
    outage's ``terms`` times that term's *amount*: ``mixing @ quantities[sources]``.

    Attributes:
        outages, causes: Their numbers, ascending, and the one or two causes of each.
        sources: The elements that are lost.
        mixing: None where the amounts are just the sources' quantities.
    """

    outages: Ints
    causes: Ints
    terms: Ints
    sources: Ints
    mixing: Floats | None = None

    def on_sources(self, per_term: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Factors per MW of the amounts of some rows, as factors per MW of their sources."""
        if self.mixing is None:
            return per_term
        mixing = self.mixing[rows] if isinstance(rows, slice) else self.mixing.take(rows, axis=0)
        factors = np.zeros(per_term.shape)
        for term, source in np.ndindex(mixing.shape[1:]):
            factors[..., source] += per_term[..., term] * mixing[:, term, source]
        return factors


class DCOutages:
    """The DC flows and generation after each outage; see `Causes` for how they are numbered.

    The *quantities* are the flow of each branch and then the output of each generator, in MW, so
    that each element has one. Where an outage splits an island, the part that can serve the most
    load is kept. Its generators make up, in proportion to the case's Pmax, for the exchange and
    the generators that it has lost.

    Attributes:
        size: The number of quantities.
        unit_capacity: Per generator, the Pmax with which it takes part in that.
    """

    def __init__(self, network: DCNetwork, causes: Causes | None = None) -> None:
        self.network, self.causes = network, causes or Causes(network.grid)
        self.size = network.branches + len(network.grid.gen)
        self._splitter = Splitter(network)
        self.unit_capacity = self._splitter.unit_capacity
        self._lock = threading.Lock()
        self._slot = np.full(self.size, -1)
        self._alone = len(self.causes.names)
        if self.causes.count > self._alone:
            self._check_memory(self.causes.elements.nnz)

    def _check_memory(self, terms: int) -> None:
        if (needed := 8 * terms * self.size) > _MOST_PAIR_BYTES:
            raise InputError(
                f"order=2 makes {self.causes.count:,} outages of {self.network.grid.name}, whose "
                f"factors need {needed / 1e9:.1f} GB. Use order=1 with the pairs that matter as "
                "listed events, or fewer causes."
            )

    def _compensation(self, outages: Ints) -> Compensation:
        def name(event: int) -> str:
            return self.causes.name(outages[event])

        return Compensation(self.network, self._splitter, self.causes.lost(outages), name)

    @cached_property
    def terms(self) -> Compensation:
        """Those of each cause, and then those of the pairs that need their own."""
        terms = self._compensation(np.r_[np.arange(self._alone), self._entangled])
        if self._entangled.size:
            self._check_memory(len(terms.source))
        return terms

    @cached_property
    def _entangled(self) -> Ints:
        """The pairs that leave other parts of the grid than their causes do one by one."""
        causes, network, splitter = self.causes, self.network, self._splitter
        if causes.count == self._alone:
            return np.zeros(0, np.intp)
        alone = self._compensation(np.arange(self._alone))
        ends = scipy.sparse.vstack(
            [
                abs(network.incidence),
                network.at_buses(splitter.bus_of).T.tocsr()[network.branches :],
            ]
        )
        touched = (alone.dead + alone.cut_off @ ends.T) @ causes.elements.T
        touched = (touched + touched.T).tocsr()
        # What a cause takes from the kept part, and the most that what it cuts off could serve.
        load, capacity = alone.cut_off @ splitter.load, alone.cut_off @ splitter.capacity
        rival = np.where(np.diff(alone.cut_off.indptr) > 0, np.minimum(load, capacity), -np.inf)
        capacity = alone.dead[:, network.branches :] @ splitter.unit_capacity
        island_load, island_capacity = (
            network.at_islands @ v for v in (splitter.load, splitter.capacity)
        )

        found = []
        for start in range(self._alone, causes.count, _PAIRS_AT_ONCE):
            outages = np.arange(start, min(start + _PAIRS_AT_ONCE, causes.count))
            for pairs, members, terms in _by_width(outages, causes.members(outages), alone.first):
                plain = stays_whole(splitter.loops[alone.source[terms]], alone.rerouted[terms])
                plain &= ~entries(touched, *members.T)
                island = alone.island[terms]
                taken = capacity[members].sum(axis=1)
                left = island_capacity[island].min(axis=1) - taken
                serves = np.minimum(
                    island_load[island].min(axis=1) - load[members].sum(axis=1), left
                )
                plain &= (serves > rival[members].max(axis=1) + 1e-5) & (
                    (left > 1e-5) | (taken == 0)
                )
                found.append(pairs[~plain])
        return np.sort(np.concatenate(found))

    def groups(
        self, outages: Ints | None = None, most: int = _PAIRS_AT_ONCE
    ) -> Iterator[OutageGroup]:
        """Some outages, ascending, or all that can occur, in groups with up to ``most`` pairs."""
        if outages is not None:
            yield from self._resolve(outages)
            return
        yield from self._single_groups
        for start in range(self._alone, self.causes.count, most):
            yield from self._resolve(np.arange(start, min(start + most, self.causes.count)))

    @cached_property
    def _single_groups(self) -> list[OutageGroup]:
        return list(self._resolve(np.arange(self._alone)))

    def _events(self, outages: Ints) -> Ints:
        """Per outage, the one or two events of `terms` that it consists of."""
        events = self.causes.members(outages)
        if self._entangled.size:
            place = np.searchsorted(self._entangled, outages).clip(max=len(self._entangled) - 1)
            own = self._entangled[place] == outages
            events[own, 0], events[own, 1] = self._alone + place[own], -1
        return events

    def _resolve(self, outages: Ints) -> Iterator[OutageGroup]:
        known = self.terms
        for chosen, events, terms in _by_width(outages, self._events(outages), known.first):
            sources, causes = known.source[terms], self.causes.members(chosen)
            mixing = self._mixing(chosen, terms, sources) if events[0, 1] >= 0 else None
            if (alone := causes[:, 1] < 0).all():
                yield OutageGroup(chosen, causes[:, :1], terms, sources)
            elif not alone.any():
                yield OutageGroup(chosen, causes, terms, sources, mixing)
            else:
                for rows, width in ((alone, 1), (~alone, 2)):
                    yield OutageGroup(
                        chosen[rows], causes[rows, :width], terms[rows], sources[rows]
                    )

    def _mixing(self, outages: Ints, terms: Ints, sources: Ints) -> Floats:
        """Each of two causes meets its elements as the other one has left them."""
        table, slot = self.factor_table(sources.ravel())
        slot, event = slot.reshape(sources.shape), self.terms.event[terms]
        if terms.shape[1] == 2:
            mixing = np.ones((len(terms), 2, 2))
            mixing[:, 0, 1], mixing[:, 1, 0] = table[slot, terms[:, ::-1]].T
            determinant = 1 - mixing[:, 0, 1] * mixing[:, 1, 0]
            if not (singular := np.abs(determinant) < SINGULAR).any():
                return mixing / determinant[:, None, None]
        else:
            other = event[:, :, None] != event[:, None, :]
            matrix = np.eye(terms.shape[1]) - np.where(
                other, table[slot[:, :, None], terms[:, None]], 0
            )
            if not (singular := near_singular(matrix)).any():
                return np.asarray(np.linalg.inv(matrix), float)
        raise self.terms.unsolvable(self.causes.name(outages[singular.argmax()]))

    def factor_table(self, elements: Ints) -> tuple[Floats, Ints]:
        """A table with rows of `Compensation.factors`, and the row of each of these elements."""
        if (slots := self._slot[elements]).min(initial=0) >= 0:
            return self._cache, slots
        with self._lock:
            cache, wanted = self._cache, np.flatnonzero(np.bincount(elements))
            used, missing = self._slot.max() + 1, wanted[self._slot[wanted] < 0]
            if used + len(missing) > len(cache):
                return self.terms.factors(wanted), np.searchsorted(wanted, elements)
            for block in self.blocks(missing):
                cache[used : used + len(block)] = self.terms.factors(block)
                self._slot[block] = np.arange(used, used := used + len(block))
        return cache, self._slot[elements]

    @cached_property
    def _cache(self) -> Floats:
        width = len(self.terms.source)
        budget = _MOST_PAIR_BYTES if self.causes.count > self._alone else _CACHE_BYTES
        return np.empty((min(self.size, budget // (8 * width + 1) + 1), width))

    def blocks(self, elements: Ints) -> list[Ints]:
        """Some elements in groups whose factors are best worked on at once."""
        step = max(_BLOCK_ENTRIES // max(len(self.terms.source), self.network.buses), 16)
        return [elements[start : start + step] for start in range(0, len(elements), step)]

    def factors(self, elements: Ints, group: OutageGroup) -> Floats:
        """Elements by outages by sources: the change of the element's quantity per MW that the
        source had before. It is NaN where the element is out of service, lost or cut off."""
        table, slots = self.factor_table(elements)
        return group.on_sources(table[slots[:, None, None], group.terms])

    def after(self, quantities: Floats, outages: Ints) -> Floats:
        """Elements by outages: the quantities of one state after each of some outages.

        They are NaN where the element is out of service, lost or cut off.
        """
        distinct, back = np.unique(outages, return_inverse=True)
        live = np.r_[self.network.grid.in_service, self.network.grid.gen_in_service]
        found = np.repeat(np.where(live, quantities, np.nan)[:, None], len(distinct), axis=1)
        groups = list(self.groups(distinct))
        for block in self.blocks(np.arange(self.size)):
            for group in groups:
                change = (self.factors(block, group) * quantities[group.sources]).sum(axis=2)
                found[block[:, None], np.searchsorted(distinct, group.outages)] += change
        return found[:, back]

    def rows(self, elements: Ints, outages: Ints) -> "scipy.sparse.csr_matrix":
        """A sparse row per pair of an element and an outage: times the quantities before, it gives
        the element's quantity after. It is empty where the element is lost or cut off."""
        table, slots = self.factor_table(elements)
        rows, columns, values = [np.arange(len(elements))], [elements], [np.ones(len(elements))]
        alive: Bools = np.r_[self.network.grid.in_service, self.network.grid.gen_in_service][
            elements
        ]
        for group in self.groups(np.unique(outages)):
            pairs = np.flatnonzero(np.isin(outages, group.outages))
            row = np.searchsorted(group.outages, outages[pairs])
            factors = group.on_sources(table[slots[pairs, None], group.terms[row]], row)
            alive[pairs] &= ~np.isnan(factors).any(axis=1)
            rows.append(np.repeat(pairs, factors.shape[1]))
            columns.append(group.sources[row].ravel())
            values.append(factors.ravel())
        row, column, value = np.concatenate(rows), np.concatenate(columns), np.concatenate(values)
        kept, shape = alive[row], (len(elements), self.size)
        return scipy.sparse.csr_matrix((value[kept], (row[kept], column[kept])), shape=shape)

    def cut_off(self, outages: Ints) -> "scipy.sparse.csr_matrix":
        """A sparse 0/1 matrix of outages by the buses that they leave without supply."""
        events = self._events(outages)
        row, slot = (events >= 0).nonzero()
        shape = len(outages), self.terms.cut_off.shape[0]
        held = scipy.sparse.csr_matrix((np.ones(len(row)), (row, events[row, slot])), shape=shape)
        return held @ self.terms.cut_off


def _by_width(outages: Ints, events: Ints, first: Ints) -> Iterator[tuple[Ints, Ints, Ints]]:
    """The outages, events and terms of those whose one or two events have equally many terms."""
    widths = np.r_[np.diff(first), 0][events]
    kind = widths[:, 0] * (widths.max(initial=0) + 1) + widths[:, 1]
    for each in np.flatnonzero(np.bincount(kind[kind > 0])):
        rows = np.flatnonzero(kind == each)
        terms = [first[events[rows, k], None] + np.arange(widths[rows[0], k]) for k in range(2)]
        yield outages[rows], events[rows], np.hstack(terms)
