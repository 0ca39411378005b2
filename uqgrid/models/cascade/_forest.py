"""The event trees of several samples, grown together, the most probable states first."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models.cascade._frontier import Trips, next_batch
from uqgrid.models.cascade._islands import Islands
from uqgrid.models.cascade._merging import Register
from uqgrid.models.cascade._start import intact
from uqgrid.models.cascade._states import Conditions, Rows, marked, sums
from uqgrid.models.cascade._step import Expansion, Moments, expand, settle
from uqgrid.models.cascade._system import System

# States times branches expanded at once: small enough for the processor's cache.
_BLOCK_ENTRIES = 2**17


@dataclass
class Nodes(Rows):
    """The explored states. See `Expansion` for ``final``, ``restored``, ``moved`` and ``islands``.

    Attributes:
        probability: Of reaching it, by any explored path.
        pruned: Given the state, the chance of a next trip that will not be followed.
        depth, moment, branch: The length and the last trip of the first path found to it.
    """

    sample: Ints
    probability: Floats
    final: Floats
    pruned: Floats
    depth: Ints
    moment: Ints
    branch: Ints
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

    def __init__(self, system: System, start: Conditions) -> None:
        self.system, self.start = system, start
        self.explored = np.zeros(len(start), np.intp)
        self._size = 0
        self._register = Register()
        self._waiting = self._followed = Trips(
            np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
        )
        self._child = np.zeros(0, np.intp)
        islands, shed = settle(system, start, intact(system, start))
        none = np.full(len(start), -1)
        roots = Trips(none, none, np.ones(len(start)))
        self._add(islands, shed, np.arange(len(start)), roots, roots.chance)

    @property
    def nodes(self) -> Nodes:
        return self._nodes[: self._size]

    @property
    def moments(self) -> Moments:
        """Two for each node: before its slow controls act, and after."""
        return self._moments[: 2 * self._size]

    def grow(self) -> bool:
        """Follow one batch of trips. False if there was none left within the budget."""
        nodes, waiting, budget = self._nodes, self._waiting, self.system.settings.max_states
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
        states, each = self._moments.states[trips.moment], np.arange(len(trips))
        together = self._moments.together[trips.moment]
        states.tripped |= together & together[each, trips.branch, None]
        states.tripped[each, trips.branch] = True
        islands, shed = settle(self.system, self.start, states)
        old = self._size
        room = self.system.settings.max_states - self.explored
        child, new = self._register.identify(islands, old, room)
        found = child >= 0
        self._prune(trips[~found])
        self._followed = _joined(self._followed, trips[found])
        self._child = np.concatenate([self._child, child[found]])
        inflow = sums(child[found], probability[found], old + len(new))
        if inflow[:old].any():
            # The states that follow a known one gain with it.
            inflow = self._spread(inflow, forward=True)
            self._nodes.probability[:old] += inflow[:old]
        if len(new):
            self._add(islands, shed, new, trips[new], inflow[old:])

    def _spread(self, values: Floats, *, forward: bool) -> Floats:
        """Values per node, plus what the followed trips carry on from them, or back."""
        source, target = self._followed.moment // 2, self._child
        if not forward:
            source, target = target, source
        total = values.copy()
        # Every trip takes a branch out, so there is no loop and the wave dies out.
        while values.any():
            values = sums(target, values[source] * self._followed.chance, len(values))
            total += values
        return total

    def _add(
        self, settled: Islands, shed: Floats, rows: Ints, trips: Trips, probability: Floats
    ) -> None:
        """Expand some rows of settled states into new nodes, and queue their trips."""
        first, count = self._size, len(rows)
        found = self._expand(settled, shed, rows)
        sample = found.before.states.sample
        depth = self._nodes.depth[trips.moment // 2] + 1 if first else np.zeros(count, np.intp)
        follow = self._worth_following(found, trips, probability, depth)
        moment, branch = marked(follow.reshape(2 * count, -1))
        queued = Trips(2 * first + moment, branch, found.chances[follow])
        self._waiting = _joined(self._waiting, queued)
        nodes = Nodes(
            sample=sample,
            probability=probability,
            final=found.final,
            pruned=np.where(follow, 0, found.chances).sum(axis=(1, 2)),
            depth=depth,
            moment=trips.moment,
            branch=trips.branch,
            restored=found.restored,
            moved=found.moved,
            islands=found.islands,
        )
        moments = found.before.blank(2 * count)
        moments[::2], moments[1::2] = found.before, found.after
        self._nodes = self._nodes.put(first, nodes) if first else nodes
        self._moments = self._moments.put(2 * first, moments) if first else moments
        self._size += count
        self.explored += np.bincount(sample, minlength=len(self.explored))

    def _expand(self, settled: Islands, shed: Floats, rows: Ints) -> Expansion:
        def part(rows: Ints) -> Expansion:
            islands = Islands(self.system, self.start, settled.states[rows], settled.local[rows])
            return expand(self.start, islands, shed[rows])

        blocks = -(-len(rows) // max(_BLOCK_ENTRIES // self.system.branches, 96))
        if blocks == 1:
            return part(rows)
        # States with about as many outages go together, which saves padding.
        order = np.argsort(settled.states.tripped[rows].sum(axis=1), kind="stable")
        found = None
        for block in np.array_split(order, blocks):
            one = part(rows[block])
            found = one.blank(len(rows)) if found is None else found
            found[block] = one
        assert found is not None
        return found

    def _worth_following(
        self, found: Expansion, trips: Trips, probability: Floats, depth: Ints
    ) -> Bools:
        """The filters: a sequence must be probable enough, and a rare one linked by its flows."""
        settings, chances = self.system.settings, found.chances
        reached = chances * probability[:, None, None]
        follow = (chances > 0) & (reached >= settings.min_probability)
        if not (self._size and any(settings.min_flow_change)):
            return follow
        before = self._moments.flows[trips.moment]
        rating = self.start.rating[found.before.states.sample]
        scale = np.where(np.isinf(rating), np.abs(before), rating)
        least = np.where(depth == 1, *settings.min_flow_change)[:, None] * scale
        for index, moment in enumerate((found.before, found.after)):
            linked = np.abs(moment.flows - before) >= least * (1 - 1e-5)
            follow[:, index] &= linked | (reached[:, index] > settings.filter_probability)
        return follow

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

    def initial_risk(self) -> Floats:
        """Samples by branches: the risk of the cascades that start there, once fully grown."""
        nodes, moments, count = self.nodes, self.moments, len(self.start)
        own = nodes.pruned * moments.lost[::2] + nodes.final * moments.lost[1::2]
        expected = self._spread(own, forward=False)
        first = self._followed.moment < 2 * count
        trips = self._followed[first]
        risk = np.zeros((2 * count, self.system.branches))
        risk[trips.moment, trips.branch] = trips.chance * expected[self._child[first]]
        # Branches that trip together share their risk equally.
        together = moments.together[: 2 * count]
        joint = (risk * together).sum(axis=1) / np.maximum(together.sum(axis=1), 1)
        return np.where(together, joint[:, None], risk).reshape(count, 2, -1).sum(axis=1)


def _joined(one: Trips, other: Trips) -> Trips:
    return Trips(*map(np.concatenate, zip(vars(one).values(), vars(other).values(), strict=True)))
