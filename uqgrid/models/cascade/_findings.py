"""What a tree and its sampled paths say together about one condition."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models._yielding import built_in
from uqgrid.models.cascade._forest import Forest
from uqgrid.models.cascade._paths import ROUNDING, LossSums
from uqgrid.models.cascade._sampler import Sampler


class Findings:
    """Estimates for one sample of a fully grown forest, pruned part included.

    With held errors the tree describes another process, and so has no part in them.

    Attributes:
        risk: The expected MW of load lost.
        paths: The sampled paths.
        held: Whether they hold the errors for the hour.
        bound: The most that the risk can be.
    """

    def __init__(self, forest: Forest, sample: int, paths: int, seed: int) -> None:
        self._load = float(forest.start.load[sample].sum())
        sampler = Sampler(forest, sample, paths, seed)
        self.held = built_in(forest.system.settings).hold_errors
        if self.held:
            self._chance, self._lost = np.array([[1.0, 0.0]]), np.zeros((1, 2))
            self._nodes, self.paths = np.array([sample]), sampler.with_held_errors()
        else:
            self._nodes = np.flatnonzero(forest.nodes.sample == sample)
            self._chance, self._lost = (values[self._nodes] for values in forest.ends())
            self.paths = sampler.after_tree(self._found)
        self.risk = self.paths.risk(self._found)
        self.bound = self._found + float(self._chance[:, 0] @ (self._load - self._lost[:, 0]))

    @property
    def _found(self) -> float:
        return float(np.vdot(self._chance, self._lost))

    @property
    def sizes(self) -> Floats:
        """The MW of load lost that occur."""
        return np.union1d(self._lost, self.paths.sizes)

    def replicates(self) -> Floats:
        return self.paths.replicates(self._found)

    def initial_risk(self, shares: Any) -> LossSums:
        """The risk by trigger, from `Forest.first_trips`."""
        found = (self._chance * self._lost).sum(axis=1) @ shares[self._nodes]
        return self.paths.initial_risk(found, shares)

    def exceedance(self, sizes: Floats) -> tuple[LossSums, Floats]:
        """The probability of losing more than each size, and the most that it can be."""
        found = tail(self._chance.ravel(), self._lost.ravel(), sizes)
        worst = np.column_stack([np.full(len(self._lost), self._load), self._lost[:, 1]])
        tally = self.paths.exceedance(found, np.where(sizes < 0, -1, sizes))
        most = tail(self._chance.ravel(), worst.ravel(), sizes)
        # A loss of some size cannot be more likely than the risk over that size.
        by_risk = self.risk.ends(self.bound)[1] / np.maximum(sizes, 1e-300)
        return tally, np.minimum(most, np.where(sizes > 0, by_risk, 1))


def tail(probability: Floats, lost: Floats, sizes: Floats) -> Floats:
    """The probability of losing more than each size."""
    order = np.argsort(lost)
    beyond = np.r_[probability[order][::-1].cumsum()[::-1], 0]
    limit = np.where(sizes < 0, sizes, sizes + ROUNDING)
    return np.minimum(beyond[np.searchsorted(lost[order], limit, side="right")], 1)
