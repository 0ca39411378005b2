"""Random paths on from what a tree has pruned, with weights that keep every estimate unbiased.

Each round keeps the trips of highest priority, follows them for one step, and offers all their
next trips to the round after. This is priority sampling (Duffield, Lund and Thorup, 2007). A path
never ends by chance, since the chance to end is known: it only loses weight.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.models.cascade._forest import Forest
from uqgrid.models.cascade._hashing import mix
from uqgrid.models.cascade._held import draw_held
from uqgrid.models.cascade._importance import candidates, danger
from uqgrid.models.cascade._paths import Paths, Steps
from uqgrid.models.cascade._states import Held, Moments, Rows, States
from uqgrid.models.cascade._step import expand, settle, strike, struck

# States times triggers worked on at once: few enough for the processor's cache.
_BLOCK_ENTRIES = 2**16
_LEAST_BLOCK = 64
# No effort goes into errors below this share of the risk that the tree has found.
_NEGLIGIBLE = 1e-3


@dataclass
class _Ends(Rows):
    """Where paths stand. See `Steps` for ``origin``.

    Attributes:
        step: The last step of each, or -1 for a node of the tree.
        weight: The probability that it stands for.
        kept: The chance that all of its steps were kept.
    """

    step: Ints
    origin: Ints
    key: NDArray[np.uint64]
    weight: Floats
    kept: Floats


@dataclass
class _Picks(Rows):
    """Trips that may be followed, with the ``lost`` MW before them and the ``states`` after."""

    ends: _Ends
    states: States
    struck: Bools
    lost: Floats
    size: Floats
    priority: Floats


@dataclass
class _Parents:
    """Some ``rows`` of expanded states, whose trips are on offer."""

    ends: _Ends
    rows: Ints
    moments: Moments
    chances: NDArray[np.float32]
    lost: Floats


class Sampler:
    """Follows paths for one sample of a fully grown forest."""

    def __init__(self, forest: Forest, sample: int, paths: int, seed: int) -> None:
        self._forest, self._sample, self._paths, self._seed = forest, sample, paths, seed
        self._system, self._start = forest.system, forest.start
        self._rating, self._load = forest.start.rating[sample], forest.start.load[sample].sum()
        self._flows = forest.moments.flows[2 * sample]
        self._danger = danger(
            self._system, self._flows.astype(float), forest.start.generation[sample], self._rating
        )
        self._key = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        self._block = max(_BLOCK_ENTRIES // len(self._system.triggers), _LEAST_BLOCK)
        self._steps: list[Steps] = []
        self._openings: list[scipy.sparse.csr_array] = []
        self._held: Held | None = None
        self._count, self._origins = 0, len(forest.nodes)

    def after_tree(self, risk: float) -> Paths:
        """Paths that stand for all that the tree, with this ``risk``, has pruned."""
        return self._run(self._pruned(), _NEGLIGIBLE * risk / self._paths)

    def with_held_errors(self) -> Paths:
        """Whole paths, each draw of the errors and thresholds with its own."""
        count, moments, root = self._paths, self._forest.moments, 2 * self._sample
        self._held, weights = draw_held(
            self._system, moments.flows[root + 1].astype(float), self._rating, count, self._seed
        )
        states = moments.states[np.full(count, root)]
        states.draw[:] = np.arange(count)
        keys = mix(self._key, np.arange(count, dtype=np.uint64))
        ends = _Ends(np.full(count, -1), states.sample, keys, weights / count, np.zeros(count))
        return self._run(self._advance(ends, states, np.zeros(count), np.ones(count)), 0.0)

    def _pruned(self) -> Iterator[_Parents]:
        nodes, moments = self._forest.nodes, self._forest.moments
        own = np.flatnonzero(nodes.sample == self._sample)
        keys, lost = mix(self._key, nodes.key[own]), np.repeat(moments.lost[::2], 2)
        ends = _Ends(np.full(len(own), -1), own, keys, nodes.probability[own], np.ones(len(own)))
        for first in range(0, len(own), self._block):
            part = slice(first, first + self._block)
            yield _Parents(ends[part], own[part], moments, nodes.chances, lost)

    def _run(self, parents: Iterable[_Parents], threshold: float) -> Paths:
        weights = [np.zeros(0)]
        while True:
            picks, threshold = self._pick(parents, threshold)
            if picks is None:
                break
            ends, chance = picks.ends, np.minimum(picks.size / max(threshold, 1e-300), 1)
            ends.weight /= chance
            weights.append(ends.weight[(chance < 1) | (ends.kept < 1)])
            doubt = ends.kept * (1 - chance)
            ends.kept *= chance
            if (first := np.flatnonzero(ends.origin == self._sample)).size:
                ends.origin[first] = self._origins + np.arange(len(first))
                self._origins += len(first)
                shared = picks.struck[first] / picks.struck[first].sum(axis=1, keepdims=True)
                self._openings.append(scipy.sparse.csr_array(shared))
            settle(self._system, self._start, picks.states)
            parents = self._advance(ends, picks.states, picks.lost, doubt)
        sampled = np.concatenate(weights)
        heavy = float(sampled.max(initial=0))
        if self._held is None:
            return Paths(self._steps, self._openings, threshold, heavy, 0)
        # Given its draw, a path trips from its loading or does not, so a blackout can be missed
        # whole. It is taken to be as large as the largest that the tree or any path has met.
        tree = self._forest.moments.lost[self._forest.moments.states.sample == self._sample]
        worst = max(tree.max(), *(steps.lost.max() for steps in self._steps))
        typical = float(np.median(sampled)) if len(sampled) else 0.0
        unseen = max(threshold, typical * worst)
        return Paths(self._steps, self._openings, unseen, heavy, self._paths)

    def _pick(self, offers: Iterable[_Parents], threshold: float) -> tuple[_Picks | None, float]:
        """The trips of highest priority, and the threshold that they pass."""
        chosen: list[_Picks] = []
        highest, waiting = np.zeros(0), 0
        for parents in offers:
            moments, ends = parents.moments, parents.ends
            place, key, size, priority = candidates(
                parents.rows,
                ends.weight,
                ends.key,
                parents.chances,
                moments.flows,
                moments.overloaded,
                self._at_stake(parents),
                self._flows,
                self._rating,
                self._danger,
                threshold,
            )
            highest = np.r_[highest, priority]
            if (surplus := len(highest) - self._paths) > 0:
                highest = np.partition(highest, surplus - 1)
                threshold, highest = max(float(highest[surplus - 1]), threshold), highest[surplus:]
            if not (kept := np.flatnonzero(priority > threshold)).size:
                continue
            row, side, trigger = np.unravel_index(
                place[kept], (len(ends), *parents.chances.shape[1:])
            )
            moment, ends = 2 * parents.rows[row] + side, ends[row]
            ends.key = key[kept]
            ends.weight *= parents.chances[parents.rows[row], side, trigger]
            hit = struck(moments, moment, trigger)
            states = strike(self._system, moments.states[moment], hit)
            chosen.append(
                _Picks(ends, states, hit, parents.lost[moment], size[kept], priority[kept])
            )
            if (waiting := waiting + len(kept)) > 2 * self._paths:
                chosen, waiting = [_above(chosen, threshold)], self._paths
        picks = _above(chosen, threshold) if chosen else None
        return picks if picks is not None and len(picks.size) else None, threshold

    def _at_stake(self, parents: _Parents) -> Floats:
        left = self._load - parents.moments.lost[2 * parents.rows]
        return np.where(left > 1e-9 * self._load, left, 0.0)

    def _advance(
        self, ends: _Ends, states: States, lost: Floats, doubt: Floats
    ) -> Iterator[_Parents]:
        """Expand settled states block by block, and note what each loses."""
        for first in range(0, len(states), self._block):
            rows = np.arange(first, min(first + self._block, len(states)))
            moments, found = expand(self._system, self._start, states, rows, self._held)
            part, losses = ends[rows], np.column_stack([lost[rows], moments.lost.reshape(-1, 2)])
            self._steps.append(
                Steps(
                    part.step, part.origin, part.key, part.weight, doubt[rows], losses, found.calm
                )
            )
            part.step = self._count + np.arange(len(rows))
            self._count += len(rows)
            chances = found.chances.astype(np.float32)
            yield _Parents(part, np.arange(len(rows)), moments, chances, moments.lost)


def _above(chosen: list[_Picks], threshold: float) -> _Picks:
    first, *others = (picks[picks.priority > threshold] for picks in chosen)
    return first.joined(*others) if others else first
