"""Where a batch of samples operates before any outage, and how that moves with their inputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.dc._network import DCNetwork

# Up to this many buses a dense PTDF beats sparse solves.
_DENSE_BUSES = 400


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The slopes of some result in the parts of an `OperatingPoint`, each in that part's shape."""

    flows: Floats | None = None
    generation: Floats | None = None
    served: Floats | None = None
    cost: Floats | float = 0.0
    shed: Floats | float = 0.0
    spill: Floats | float = 0.0
    insecurity: Floats | float = 0.0


@dataclass(frozen=True, kw_only=True)
class Slopes:
    """The slopes of that result in what the dispatch was given. Samples are columns.

    Attributes:
        limits, secure_limits, priced_ratings: Per branch; see `Security` for the last two.
        chances: The outage sets whose probability matters to the dispatch, and the slopes in it.
    """

    demand: Floats
    capacity: Floats
    schedule: Floats | None = None
    limits: Floats | float = 0.0
    secure_limits: Floats | float = 0.0
    priced_ratings: Floats | float = 0.0
    chances: tuple[Ints, Floats] | None = None


class OperatingPoint(ABC):
    """A dispatched batch, with a column per sample, NaN where there is none. Power is in MW.

    Attributes:
        flows: Per branch.
        demand: What was asked at each demand bus; negative for infeed.
        capacity: Per generator, with one column if all samples agree.
        shed, spill: Load not served, and generation thrown away, in total.
    """

    flows: Floats
    demand: Floats
    capacity: Floats
    shed: Floats
    spill: Floats

    @property
    def failed(self) -> Bools:
        """The samples that have no dispatch."""
        return np.isnan(self.shed)

    @property
    def insecurity(self) -> Floats:
        """What a secure dispatch leaves above the limits after outages, summed over all pairs."""
        return 0 * self.shed

    @property
    def unsecured(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The terms of `insecurity`, the largest first: their branch, outage, sample and MW."""
        none = np.zeros(0, np.intp)
        return none, none, none, np.zeros(0)

    @property
    @abstractmethod
    def generation(self) -> Floats:
        """Per row of the generator table."""

    @property
    @abstractmethod
    def served(self) -> Floats:
        """`demand`, less the load that was shed and the infeed that was spilled."""

    @property
    @abstractmethod
    def cost(self) -> Floats:
        """Of generation, per hour."""

    @abstractmethod
    def slopes(self, weights: Weights) -> Slopes:
        """Carry slopes back through the dispatch. At a kink, they are those of one side."""


class Transfer:
    """The PTDF as an operator: dense on a small grid, and by sparse solves on a large one."""

    def __init__(self, network: DCNetwork) -> None:
        self.network = network
        self.dense = network.buses <= _DENSE_BUSES

    @cached_property
    def _matrix(self) -> Floats:
        return np.ascontiguousarray(self.network.ptdf(np.arange(self.network.branches)))

    def flows(self, injection: Floats) -> Floats:
        """The flows that columns of injections cause."""
        return self._matrix @ injection if self.dense else self.network.transfer(injection)

    def back(self, weights: Floats) -> Floats:
        """The slopes of ``weights * flows`` in each bus's injection."""
        if self.dense:
            return self._matrix.T @ weights
        network = self.network
        return network.angles(network.incidence.T @ (network.susceptance[:, None] * weights))

    def rows(self, matrix: "scipy.sparse.csr_matrix") -> tuple[Floats, Floats]:
        """Sums of flows and generation, per MW injected at each bus and per MW of each unit."""
        branches = self.network.branches
        buses = self.back(matrix[:, :branches].T.toarray()).T
        buses[np.abs(buses) < 1e-13] = 0
        return buses, matrix[:, branches:].toarray()
