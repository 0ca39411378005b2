"""Outages as injections into the intact grid, which leave the same flows in the part that is kept.

Each lost element is a *term*. Per MW that the element carried, its term has a pattern of
injections: that power stays at the kept ends of a branch, or is missing at a generator's bus; the
kept generators make up the difference by Pmax; and transfers between the ends of the rerouted
branches cancel what would flow on those. One factorisation of the grid thus serves all outages.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import GridError
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc._splits import Splitter

# Rerouted branches whose rows of the PTDF are at hand at once.
_BLOCK = 128
_BLOCK_ENTRIES = 2**17
SINGULAR = 1e-12


class Compensation:
    """The terms of some events. An element's *quantity* is its flow or its output, in MW.

    Args:
        lost: A sparse 0/1 matrix of events by elements in service.
        name: Names an event, for a message.

    Attributes:
        first: Each event's first term, and then the number of terms.
        event, source, island: Per term: its event, its element, and that element's island.
        rerouted, cut_off: See `Splits`.
        dead: A sparse 0/1 matrix of events by the elements that they take out or cut off.
        rise: Per term: by what share of their Pmax the kept generators rise, per MW.
    """

    def __init__(
        self,
        network: DCNetwork,
        splitter: Splitter,
        lost: "scipy.sparse.csr_matrix",
        name: Callable[[int], str],
    ) -> None:
        self._network, self._splitter, self._name = network, splitter, name
        self.first, self.source = lost.indptr.astype(np.intp), lost.indices.astype(np.intp)
        self.event = np.repeat(np.arange(lost.shape[0]), np.diff(self.first))
        splits = splitter.split(lost)
        self.cut_off, self.rerouted = splits.cut_off, splits.rerouted
        self.dead = (lost + self.cut_off @ network.at_buses(splitter.bus_of)).sign().tocsr()

        branch, near = self.source < network.branches, splitter.bus_of[self.source]
        far = np.r_[network.end, network.grid.gen_bus_rows][self.source]
        self.island = network.island[near]
        at_near = np.where(branch, 1.0, -1.0) * ~entries(self.cut_off, self.event, near)
        at_far = -1.0 * (branch & ~entries(self.cut_off, self.event, far))

        # Terms by buses: the capacity in the term's island that is lost or cut off.
        hosts = network.at_buses(network.grid.gen_bus_rows).multiply(splitter.unit_capacity)
        out = (self.dead[:, network.branches :] @ hosts.T).tocsr()[self.event].tocoo()
        out.data *= network.island[out.col] == self.island[out.row]
        whole = (network.at_islands @ splitter.capacity)[self.island]
        kept = whole - np.bincount(out.row, out.data, len(whole))
        self.rise = -(at_near + at_far) / np.where(kept > 1e-7, kept, np.inf)

        # A pattern has a column per bus, and then one per island for all its generators by Pmax.
        each = np.arange(len(near))
        values = np.r_[at_near, at_far, self.rise, -self.rise[out.row] * out.data]
        places = (
            np.r_[each, each, each, out.row],
            np.r_[near, far, network.buses + self.island, out.col],
        )
        shape = len(each), network.buses + len(network.slack)
        self._direct = scipy.sparse.csr_matrix((values, places), shape=shape)
        self._direct.eliminate_zeros()
        # A branch that is lost alone needs only its own transfer, scaled up. See `columns`.
        self._lone = self.rerouted & (np.diff(self.first) == 1)[self.event]
        self._scale = np.where(self._lone, np.nan, 1.0)

    def _responses(self, lines: Ints) -> Floats:
        """Buses by lines: the flow per MW injected."""
        return np.ascontiguousarray(self._network.ptdf(lines).T)

    def _flows(self, patterns: "scipy.sparse.csr_matrix", responses: Floats) -> Floats:
        """Patterns by lines: the flows that they cause."""
        return np.asarray(patterns @ np.vstack([responses, self._by_capacity @ responses]))

    @cached_property
    def _by_capacity(self) -> "scipy.sparse.csr_matrix":
        return self._network.at_islands.multiply(self._splitter.capacity).tocsr()

    @cached_property
    def _patterns(self) -> "scipy.sparse.csr_matrix":
        """The injections of each term, with the transfers that empty the rerouted branches, but
        for ``_scale``."""
        network, width = self._network, np.diff(self.first)
        detours = np.bincount(self.event, self.rerouted & ~self._lone, len(width)).astype(np.intp)
        rows, columns, values = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)], [np.zeros(0)]
        for size, count in np.unique(np.column_stack([width, detours])[detours > 0], axis=0):
            events = np.flatnonzero((width == size) & (detours == count))
            for block in np.array_split(
                events, min(len(events) * count // _BLOCK + 1, len(events))
            ):
                terms = self.first[block, None] + np.arange(size)
                lines = self.source[terms[self.rerouted[terms]]].reshape(len(block), count)
                transfers = self._transfers(terms, lines)
                for ends, sign in ((network.start, 1), (network.end, -1)):
                    rows.append(np.broadcast_to(terms[:, None, :], transfers.shape).ravel())
                    columns.append(np.repeat(ends[lines].ravel(), size))
                    values.append(sign * transfers.ravel())
        places = np.concatenate(rows), np.concatenate(columns)
        added = scipy.sparse.csr_matrix((np.concatenate(values), places), self._direct.shape)
        return (self._direct + added).tocsr()

    def _transfers(self, terms: Ints, lines: Ints) -> Floats:
        """Events by rerouted lines by terms: the MW to send from a line's start to its end."""
        network = self._network
        distinct, slot = np.unique(lines, return_inverse=True)
        responses, slot = self._responses(distinct), slot.reshape(lines.shape)[:, :, None]
        between = responses[network.start[lines][:, None], slot]
        between -= responses[network.end[lines][:, None], slot]
        direct = self._flows(self._direct[terms.ravel()], responses)
        caused = direct[np.arange(terms.size).reshape(terms.shape)[:, None], slot]
        elsewhere = np.eye(lines.shape[1]) - between
        if (singular := np.flatnonzero(near_singular(elsewhere))).size:
            raise self.unsolvable(self._name(self.event[terms[singular[0], 0]]))
        return np.asarray(np.linalg.solve(elsewhere, caused), float)

    def unsolvable(self, outage: str) -> GridError:
        return GridError(
            f"{self._network.grid.name}: without {outage} the DC flow has no unique solution. "
            "Check for reactances that cancel or are almost zero."
        )

    def columns(self) -> Iterator[tuple[int, Floats]]:
        """`factors` of all branches, a few terms at a time, each block with its first term."""
        network = self._network
        spread = scipy.sparse.vstack([scipy.sparse.eye(network.buses), self._by_capacity], "csr")
        dead = self.dead[self.event][:, : network.branches]
        step = max(_BLOCK_ENTRIES // network.branches, 16)
        for start in range(0, len(self.source), step):
            terms = slice(start, start + step)
            factors = network.transfer((self._patterns[terms] @ spread).toarray().T)
            lone = np.flatnonzero(self._lone[terms])
            elsewhere = 1 - factors[self.source[start + lone], lone]
            if (singular := lone[np.abs(elsewhere) < SINGULAR]).size:
                raise self.unsolvable(self._name(self.event[start + singular[0]]))
            self._scale[start + lone] = 1 / elsewhere
            factors *= self._scale[terms]
            factors.T[dead[terms].nonzero()] = np.nan
            factors[~network.grid.in_service] = np.nan
            yield start, factors

    def factors(self, elements: Ints) -> Floats:
        """Elements by terms: the change of the element's quantity per MW of the term's source.

        It is NaN where the element is out of service, lost or cut off.
        """
        network, splitter = self._network, self._splitter
        is_line = elements < network.branches
        if is_line.all():
            factors = self._flows(self._scaled, self._responses(elements)).T
        else:
            factors = np.empty((len(elements), len(self.source)))
            factors[is_line] = self._flows(self._scaled, self._responses(elements[is_line])).T
            units = elements[~is_line, None]
            share = splitter.unit_capacity[units - network.branches] * self.rise
            factors[~is_line] = share * (network.island[splitter.bus_of[units]] == self.island)
        factors[self._dead_terms[elements].nonzero()] = np.nan
        factors[~self._live[elements]] = np.nan
        return factors

    @cached_property
    def _scaled(self) -> "scipy.sparse.csr_matrix":
        if np.isnan(self._scale).any():
            deque(self.columns(), maxlen=0)
        return (scipy.sparse.diags(self._scale) @ self._patterns).tocsr()

    @cached_property
    def _dead_terms(self) -> "scipy.sparse.csr_matrix":
        return self.dead[self.event].T.tocsr()

    @cached_property
    def _live(self) -> Bools:
        return np.r_[self._network.grid.in_service, self._network.grid.gen_in_service]


def entries(matrix: "scipy.sparse.csr_matrix", rows: Ints, columns: Ints) -> Bools:
    """Whether a sparse matrix has an entry at each of these places."""
    if not (len(rows) and matrix.nnz):
        return np.zeros(len(rows), bool)
    return np.asarray(matrix[rows, columns]).ravel() != 0


def near_singular(matrices: Floats) -> Bools:
    """For a stack of matrices with entries of about 1: which have no usable inverse."""
    suspect = np.abs(np.linalg.det(matrices)) < SINGULAR
    suspect[suspect] = np.linalg.svd(matrices[suspect], compute_uv=False)[:, -1] < SINGULAR
    return np.asarray(suspect)
