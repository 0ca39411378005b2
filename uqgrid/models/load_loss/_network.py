"""The network's addition to the load lost, from a fixed sample of states that rows reweight."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import Causes, Contingencies, Grid
from uqgrid.grid.dc import DCNetwork
from uqgrid.models._switching import Graph, Solver, singular
from uqgrid.models.load_loss._hours import group_hours
from uqgrid.models.load_loss._states import REPLICATES, OutageStates, anchors, draw_states
from uqgrid.models.load_loss._sweep import FailingEquipment, StateChances, StateSums, sweep

# Rows times buses and branches that are worked on at once.
_BLOCK_ENTRIES = 2**21
# How much more often a branch is drawn if its loss alone splits the grid.
_BRIDGE_FAVOUR = 5.0


@dataclass(frozen=True)
class CallConditions:
    """The conditions of a call, in MW. All but the first two may have one row for all.

    Attributes:
        demand, infeed: Per bus, what is drawn, and what is fed in without ever failing.
        capacity: Per generator.
        rating: Per branch; inf where unlimited.
        unavailability: Per branch, and then per generator.
    """

    demand: Floats
    infeed: Floats
    capacity: Floats
    rating: Floats
    unavailability: Floats


class Addition:
    """Estimates what the network adds. ``usual`` and ``size`` are per branch and then generator.

    Attributes:
        means: A sparse matrix of causes by those elements, which averages over each cause.
        solved: How many shedding problems it has solved.
    """

    def __init__(self, grid: Grid, usual: Floats, size: Floats, samples: int, seed: int) -> None:
        self._network = network = DCNetwork(grid)
        self._graph, self._solver = Graph.of(network), Solver.of(network)
        causes = Causes(grid, Contingencies(generators=True))
        elements = causes.elements[causes.active]
        self.means = scipy.sparse.diags(1 / np.diff(elements.indptr)) @ elements
        first, members = elements.indptr.astype(np.intp), elements.indices.astype(np.intp)
        self._equipment = FailingEquipment(
            network.susceptance, network.circulation, grid.gen_bus_rows, first, members
        )
        self._usual, self._size = self.means @ usual, self.means @ size
        favour = (np.arange(elements.shape[1]) < network.branches).astype(float)
        favour[network.bridges] = _BRIDGE_FAVOUR
        self._favour = self.means @ favour
        self._samples, self._seed = samples, seed
        self._last: tuple[bytes, OutageStates] | None = None
        self.solved = 0

    def sums(
        self, rows: CallConditions, *, by_bus: bool = False, slopes: bool = False
    ) -> StateSums:
        """The `StateSums` of some rows. Each replicate is a whole estimate of what is added."""
        count, buses = rows.demand.shape
        units, branches = rows.capacity.shape[1], rows.rating.shape[1]
        widths = buses, buses, branches, units
        sums = StateSums(
            np.zeros((count, 2, REPLICATES)),
            np.zeros(count),
            np.zeros(count),
            np.zeros((count, buses * by_bus)),
            np.zeros((count, 2, len(self._usual) * slopes)),
            *(np.zeros((count, width * slopes)) for width in widths),
        )
        first, group = _distinct(count, rows.unavailability)
        chance = (self.means @ rows.unavailability[first].T).T
        doubtful = np.where(chance < 1, chance, 0)
        log_none = np.log1p(-doubtful).sum(axis=1)
        log_odds = scipy.special.logit(np.where(doubtful > 0, doubtful, 0.5))
        for states, members in self._samples_for(chance, group):
            parts = 1 + len(members) * (buses + branches) // _BLOCK_ENTRIES
            for part in np.array_split(members, parts):
                given = rows.demand, rows.infeed, rows.capacity, rows.rating
                own = [np.broadcast_to(a, (count, a.shape[1]))[part] for a in given]
                distinct, hour = _distinct(len(part), *own)
                order = np.argsort(hour, kind="stable")
                starts = np.searchsorted(hour[order], np.arange(len(distinct) + 1))
                hours = group_hours(self._network, *(a[distinct] for a in own))
                if not len(hours.hour):
                    continue
                chances = StateChances(starts, part[order], group, log_none, log_odds)
                solved = sweep(
                    self._graph, self._solver, self._equipment, states, hours, chances, sums
                )
                if solved < 0:
                    raise singular(self._network.grid.name)
                self.solved += solved
            sums.added[members] = sums.added[members, :, : states.replicates] * states.replicates
        return sums

    def _samples_for(self, chance: Floats, group: Ints) -> Iterator[tuple[OutageStates, Ints]]:
        """Each sample of states that is needed, with the rows that use it."""
        anchor = anchors(chance, self._usual)
        first, kind = _distinct(len(anchor), anchor)
        for index, row in enumerate(first.tolist()):
            key = anchor[row].tobytes()
            if (last := self._last) is None or last[0] != key:
                drawn = draw_states(
                    anchor[row], self._size, self._favour, self._samples, self._seed
                )
                self._last = last = key, drawn
            yield last[1], np.flatnonzero(kind[group] == index)


def _distinct(count: int, *arrays: Floats) -> tuple[Ints, Ints]:
    """The first of each kind among the rows of some arrays, and the kind of each row."""
    table = np.hstack([array[:, (array != array[0]).any(axis=0)] for array in arrays])
    if not table.shape[1]:
        return np.zeros(1, np.intp), np.zeros(count, np.intp)
    keys = np.ascontiguousarray(table).view(f"V{8 * table.shape[1]}").ravel()
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    return first, kind
