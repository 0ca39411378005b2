"""Probabilistic DC flow: the mean and variance of each branch's flow, by low-rank updates."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import GridError
from uqgrid.models.cascade._islands import Islands
from uqgrid.models.cascade._states import marked


def packed(mask: Bools) -> tuple[Ints, Bools]:
    """The columns that each row marks, padded to one length, and which of them are no padding."""
    counts = mask.sum(axis=1)
    used = np.arange(counts.max(initial=0)) < counts[:, None]
    columns = np.zeros(used.shape, np.intp)
    columns[used] = marked(mask)[1]
    return columns, used


class Flows:
    """The flows of a batch of states, from those of the intact grid.

    With k branches out, a flow vector f of the intact grid becomes ``f + f[out] @ factors``. The
    k rows of factors cost one k by k inverse, and the grid is never factorised again.
    """

    def __init__(self, islands: Islands) -> None:
        self._islands = islands
        self._system = system = islands.system
        network, tripped = system.network, islands.states.tripped
        self._out, used = packed(system.graph.removable(tripped, islands.local))
        transfer = system.ptdf[network.start[self._out]]
        transfer -= system.ptdf[network.end[self._out]]
        both = used[:, :, None] & used[:, None, :]
        try:
            inverse = np.linalg.inv(np.eye(used.shape[1]) - self._at_outages(transfer) * both)
        except np.linalg.LinAlgError:
            raise GridError(
                f"{system.grid.name}: after some outages the DC flow has no unique solution. Check "
                "for reactances that cancel or are almost zero."
            ) from None
        self._factors = (inverse * both) @ transfer

    def _at_outages(self, flows: Floats, rows: Any = slice(None)) -> Floats:
        offset = np.arange(0, flows.size, flows.shape[2]).reshape(*flows.shape[:2], 1)
        return flows.take(offset + self._out[rows, None])

    def update(self, flows: Floats, rows: Any = slice(None)) -> Floats:
        """What some flow vectors of the intact grid become: states by vectors by branches."""
        updated = self._at_outages(flows, rows) @ self._factors[rows]
        updated += flows
        return updated

    def unit_effects(self, state: Ints, branch: Ints) -> Floats:
        """For branches in given states, the flow per MW of each generator, up to a constant."""
        ptdf, factors = self._system.unit_ptdf.T, self._factors[state, :, branch]
        return ptdf[branch] + (factors[:, None] @ ptdf[self._out[state]])[:, 0]

    def mean(self) -> Floats:
        """States by branches, in MW, at the islands' present injections."""
        system = self._system
        intact = self._islands.injections() @ system.ptdf + system.network.circulation
        return self.update(intact[:, None])[:, 0] * self._islands.energised

    def std(self) -> Floats:
        """States by branches, in MW. Each island's generators balance its own deviations."""
        system, islands = self._system, self._islands
        if not system.uncertain:
            return np.zeros(islands.states.tripped.shape)
        cross = system.flow_covariance[self._out]
        terms = self._at_outages(cross) @ self._factors
        cross *= 2
        terms += cross
        variance = system.flow_variance + np.einsum("skl,skl->sl", terms, self._factors)
        # States with as many islands go together, which saves padding.
        for count in np.unique(islands.counts[islands.counts > system.parts]):
            rows = np.flatnonzero(islands.counts == count)
            variance[rows] += self._balancing_variance(rows, count)
        return np.sqrt(np.maximum(variance, 0)) * islands.energised

    def _membership(self, rows: Any, count: int) -> tuple[Floats, Floats]:
        """States by islands by sources: which belong to it, and their share in balancing it."""
        system = self._system
        local = self._islands.local[rows][:, None, system.sources]
        members = (local == np.arange(count)[:, None]).astype(float)
        weights = members * system.bus_capacity[system.sources]
        # A dead island's deviations must stay inside it too; where is of no account.
        weights += members * (weights.sum(axis=2, keepdims=True) == 0)
        return members, weights / np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)

    def _balancing_variance(self, rows: Ints, count: int) -> Floats:
        """What it adds to the variances that each island takes up its own total deviation."""
        system = self._system
        members, weights = self._membership(rows, count)
        response = self.update(_times(weights, system.source_ptdf), rows)
        cross = self.update(_times(members, system.source_flow_covariance), rows)
        totals = _times(members, system.source_covariance) @ members.transpose(0, 2, 1)
        return np.einsum("sil,sil->sl", totals @ response - 2 * cross, response)

    def covariance(self) -> Floats:
        """Branches by branches, in MW squared, for a batch of one state."""
        system, islands = self._system, self._islands
        if not system.uncertain:
            return np.zeros((system.branches, system.branches))
        members, weights = self._membership([0], islands.count)
        balanced = system.source_ptdf - members[0].T @ (weights[0] @ system.source_ptdf)
        effect = self.update(balanced[None])[0] * islands.energised
        return effect.T @ system.source_covariance @ effect


def _times(stack: Floats, matrix: Floats) -> Floats:
    """``stack @ matrix`` as one product, which is several times as fast as many small ones."""
    return (stack.reshape(-1, stack.shape[2]) @ matrix).reshape(*stack.shape[:2], -1)
