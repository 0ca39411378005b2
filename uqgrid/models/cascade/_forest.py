"""The event trees of several samples, grown together, the most probable states first."""

from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from uqgrid._core.arrays import Floats, Ints
from uqgrid.models.cascade._frontier import Trips, next_batch, worth_following
from uqgrid.models.cascade._hashing import mix
from uqgrid.models.cascade._start import intact
from uqgrid.models.cascade._states import (
    Moments,
    Outcomes,
    Rows,
    StartConditions,
    States,
    marked,
    sums,
)
from uqgrid.models.cascade._step import expand, settle, strike, struck
from uqgrid.models.cascade._system import System

# States times moments times triggers for which room is made at the start.
_RESERVED = 2**24


@dataclass
class Nodes(Rows):
    """The explored states. See `Outcomes` for ``final``, ``restored``, ``moved`` and ``islands``.

    Attributes:
        probability: Of reaching it, by any explored path.
        pruned: Given the state, the chance of a next trip that will not be followed.
        chances: Those chances, by moment and trigger. Those that were followed are 0.
        depth, moment, trigger: The length and the last trip of the first path found to it.
        key: A hash of that path.
    """

    sample: Ints
    probability: Floats
    final: Floats
    pruned: Floats
    chances: NDArray[np.float32]
    depth: Ints
    moment: Ints
    trigger: Ints
    key: NDArray[np.uint64]
    restored: Floats
    moved: NDArray[np.float32]
    islands: Ints


class Forest:
    """A tree per sample, in which states that coincide are one node. Node i is sample i's root.

    Attributes:
        explored: The number of states of each sample.
    """

    _nodes: Nodes
    _moments: Moments

    def __init__(self, system: System, start: StartConditions, budget: int | None = None) -> None:
        self.system, self.start = system, start
        self._budget = budget or system.settings.max_states
        self.explored = np.zeros(len(start), np.intp)
        self._size = 0
        self._known: dict[int, int] = {}
        self._waiting = self._followed = Trips(
            np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
        )
        self._child = np.zeros(0, np.intp)
        states = intact(system, start)
        shed = settle(system, start, states)[0]
        none = np.full(len(start), -1)
        roots = Trips(none, none, np.ones(len(start)))
        self._add(states, shed, np.arange(len(start)), roots, roots.chance)

    @property
    def nodes(self) -> Nodes:
        return self._nodes[: self._size]

    @property
    def moments(self) -> Moments:
        """Two for each node: before its slow controls act, and after."""
        return self._moments[: 2 * self._size]

    def grow(self) -> bool:
        """Follow one batch of trips. False if there was none left within the budget."""
        nodes, waiting, budget = self._nodes, self._waiting, self._budget
        if not len(waiting):
            return False
        parent = waiting.moment // 2
        probability = nodes.probability[parent] * waiting.chance
        # Merging lets the budget cover more trips than states, but not without end.
        now, later, given_up = next_batch(
            nodes.sample[parent], probability, self.explored, 4 * budget + 4096
        )
        self._prune(waiting[given_up])
        self._waiting = waiting[later]
        self._follow(waiting[now], probability[now])
        spent = self.explored[self._nodes.sample[self._waiting.moment // 2]] >= budget
        if spent.any():
            self._prune(self._waiting[spent])
            self._waiting = self._waiting[~spent]
        return True

    def _prune(self, trips: Trips) -> None:
        np.add.at(self._nodes.pruned, trips.moment // 2, trips.chance)

    def _follow(self, trips: Trips, probability: Floats) -> None:
        hit = struck(self._moments, trips.moment, trips.trigger)
        states = strike(self.system, self._moments.states[trips.moment], hit)
        shed, keys = settle(self.system, self.start, states)
        old = self._size
        child, new = self._identify(keys, states.sample)
        found = child >= 0
        self._prune(trips[~found])
        followed = trips[found]
        self._nodes.chances[followed.moment // 2, followed.moment % 2, followed.trigger] = 0
        self._followed = self._followed.joined(followed)
        self._child = np.concatenate([self._child, child[found]])
        inflow = sums(child[found], probability[found], old + len(new))
        if inflow[:old].any():
            # The states that follow a known one gain with it.
            inflow = self._spread(inflow)
            self._nodes.probability[:old] += inflow[:old]
        if len(new):
            self._add(states, shed, new, trips[new], inflow[old:])

    def _identify(self, keys: NDArray[np.uint64], sample: Ints) -> tuple[Ints, Ints]:
        """Each state's node, or -1 if it is new and finds no room; and the rows of the new."""
        known, listed = self._known, keys.tolist()
        node = np.fromiter(map(known.get, listed, repeat(-1)), np.intp, len(keys))
        unknown = np.flatnonzero(node < 0)
        _, first, which = np.unique(keys[unknown], return_index=True, return_inverse=True)
        # A batch comes sample by sample, the most probable first.
        new = unknown[np.sort(first)]
        rank = np.arange(len(new)) - np.searchsorted(sample[new], sample[new])
        new = new[rank < (self._budget - self.explored)[sample[new]]]
        node[new] = self._size + np.arange(len(new))
        node[unknown] = node[unknown[first]][which]
        known.update(zip(keys[new].tolist(), node[new].tolist(), strict=True))
        return node, new

    def _spread(self, values: Floats) -> Floats:
        """Values per node, plus what the followed trips carry on from them."""
        source, target, total = self._followed.moment // 2, self._child, values.copy()
        # Every trip takes a branch out, so there is no loop and the wave dies out.
        while values.any():
            values = sums(target, values[source] * self._followed.chance, len(values))
            total += values
        return total

    def _add(
        self, states: States, shed: Floats, rows: Ints, trips: Trips, probability: Floats
    ) -> None:
        """Expand some rows of settled states into new nodes, and queue their trips."""
        first, count, sample = self._size, len(rows), states.sample[rows]
        moments, found = expand(self.system, self.start, states, rows)
        moments.shed[::2] = shed[rows]
        self.explored += np.bincount(sample, minlength=len(self.explored))
        depth, key = np.zeros(count, np.intp), np.zeros(count, np.uint64)
        if first:
            parent, side = np.divmod(trips.moment, 2)
            depth = self._nodes.depth[parent] + 1
            key = mix(self._nodes.key[parent], (2 * trips.trigger + side + 1).astype(np.uint64))
        queued, pruned = self._filter(moments, found, trips, probability, depth)
        queued.moment += 2 * first
        self._waiting = self._waiting.joined(queued)
        nodes = Nodes(
            sample=sample,
            probability=probability,
            final=found.final,
            pruned=pruned,
            chances=found.chances.astype(np.float32),
            depth=depth,
            moment=trips.moment,
            trigger=trips.trigger,
            key=key,
            restored=found.restored,
            moved=found.moved,
            islands=found.islands,
        )
        # Memory that is set aside costs nothing until it is used, and saves copying.
        room = min(self._budget * len(self.start), _RESERVED // found.chances[0].size)
        self._nodes = (self._nodes if first else nodes[:0]).put(first, nodes, room)
        self._moments = (self._moments if first else moments[:0]).put(2 * first, moments, 2 * room)
        self._size += count

    def _filter(
        self, moments: Moments, found: Outcomes, trips: Trips, probability: Floats, depth: Ints
    ) -> tuple[Trips, Floats]:
        """The trips from new states that pass the filters, and each state's chance of another."""
        settings, sample = self.system.settings, moments.states.sample[::2]
        least = np.where(self.explored[sample] < self._budget, settings.min_probability, 2)
        moment, trigger, pruned = worth_following(
            found.chances,
            probability,
            least.astype(float),
            settings.filter_probability,
            np.where(depth == 1, *settings.min_flow_change) * (depth > 0),
            moments.flows,
            self._moments.flows[trips.moment] if self._size else moments.flows,
            self.start.rating,
            sample,
        )
        chance = found.chances.reshape(len(moments), -1)[moment, trigger]
        return Trips(moment, trigger, chance), pruned

    def ends(self) -> tuple[Floats, Floats]:
        """Per node, the probabilities of being pruned and of ending there, and the MW lost."""
        nodes, waiting = self.nodes, self._waiting
        unfollowed = nodes.pruned + sums(waiting.moment // 2, waiting.chance, self._size)
        chances = np.column_stack([unfollowed, nodes.final])
        return chances * nodes.probability[:, None], self.moments.lost.reshape(-1, 2)

    def totals(self) -> dict[str, Floats]:
        """Per sample: the risk, its upper bound, and the explored and pruned probability."""
        (probability, lost), sample, count = self.ends(), self.nodes.sample, len(self.start)
        risk = sums(sample, (probability * lost).sum(axis=1), count)
        at_stake = np.maximum(self.start.load.sum(axis=1)[sample] - lost[:, 0], 0)
        return {
            "risk": risk,
            "risk_bound": risk + sums(sample, probability[:, 0] * at_stake, count),
            "intact_probability": self.nodes.final[:count].copy(),
            "explored_probability": sums(sample, probability[:, 1], count),
            "pruned_probability": sums(sample, probability[:, 0], count),
        }

    def first_trips(self) -> Any:
        """A sparse matrix of nodes by triggers: the share of its probability that starts there.

        Triggers that strike together have equal shares.
        """
        trips, child, size = self._followed, self._child, self._size
        first = np.flatnonzero(trips.moment < 2 * len(self.start))
        row, trigger = marked(struck(self._moments, trips.moment[first], trips.trigger[first]))
        parts = trips.chance[first][row] / np.bincount(row)[row]
        shape = size, len(self.system.triggers)
        total = wave = scipy.sparse.csr_array((parts, (child[first][row], trigger)), shape)
        onward = scipy.sparse.csr_array((trips.chance, (child, trips.moment // 2)), (size, size))
        while (wave := onward @ wave).nnz:
            total = total + wave
        return scipy.sparse.diags_array(1 / np.maximum(self.nodes.probability, 1e-300)) @ total

    def initial_risk(self, first_trips: Any) -> Floats:
        """Samples by triggers: the risk of the cascades that start there."""
        probability, lost = self.ends()
        entries = (probability * lost).sum(axis=1), (self.nodes.sample, np.arange(self._size))
        return (scipy.sparse.csr_array(entries) @ first_trips).toarray()
