"""The AC dispatch and the outages of a batch of samples. Samples are columns throughout."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.ac import (
    ACOutages,
    ACState,
    ACWeights,
    OutageBlock,
    PostOutageStates,
    PreOutageWeights,
)
from uqgrid.grid.dc.opf import Slopes

# Per unit of the grid's base. Generators that pass their reactive limits by less are at them.
_MVAR_TOLERANCE = 0.01


@dataclass(frozen=True)
class Pairs:
    """Some pairs of an outage and a branch or a bus, with a row of values for each.

    Attributes:
        row: The outage's place in its block.
    """

    row: Ints
    element: Ints
    values: Floats


@dataclass(frozen=True)
class BlockFindings:
    """What follows a block of outages.

    Attributes:
        energised: Buses by outages: whether the bus is still supplied.
        diverged: Outages by samples.
        loadings: Those that were asked for, and the highest; 0 in a sample where they were not.
        voltages: Those that were asked for; NaN in a sample where they were not.
        reactive: The Mvar by which the generators of a bus pass their limits, where they do.
        sag: `PostOutageStates.sag` for an outage's place and a sample.
    """

    outages: Ints
    energised: Bools
    diverged: Bools
    loadings: Pairs
    voltages: Pairs
    reactive: Pairs
    sag: Callable[[int, int], Floats]


@dataclass
class _Entries:
    """Collects the entries that matter of arrays of elements by outages by states."""

    fill: float
    parts: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)

    def add(self, after: PostOutageStates, values: Floats, wanted: Bools) -> None:
        places = np.flatnonzero(wanted)
        pair, state = np.divmod(places, len(after.states))
        self.parts.append((pair, after.states[state], values.ravel()[places]))

    def pairs(self, outages: int, columns: Ints) -> Pairs:
        """``columns`` is the state of each sample, or -1."""
        pair, state, value = (
            map(np.concatenate, zip(*self.parts, strict=True))
            if self.parts
            else np.zeros((3, 0), np.intp)
        )
        keys, place = np.unique(pair, return_inverse=True)
        values = np.full((len(keys), columns.max() + 2), self.fill)
        values[place, state] = value
        element, row = np.divmod(keys, outages)
        return Pairs(row, element, values[:, columns])


class ACBatch:
    """Dispatched samples, ready to lose each outage in turn.

    Args:
        states: Each distinct state that was found.
        columns: The place of each sample's state, or -1 if it has none.
        ratings: MW or MVA per branch, with one column if all samples agree.
    """

    def __init__(
        self, outages: ACOutages, states: list[ACState], columns: Ints, ratings: Floats
    ) -> None:
        self._outages, self._circuit = outages, outages.circuit
        self._states, self._columns, self._groups = states, columns, outages.grouped(states)
        self.failed, self.count = columns < 0, len(columns)
        self._samples = np.zeros(len(states), np.intp)
        self._samples[columns[~self.failed]] = np.flatnonzero(~self.failed)
        self._ratings = np.broadcast_to(ratings, (len(ratings), self.count))[:, self._samples]

    def figure(self, name: str) -> Floats:
        """The ``cost``, ``shed`` or ``spill`` of each sample."""
        return np.array([*(getattr(state, name) for state in self._states), np.nan])[self._columns]

    @cached_property
    def generation(self) -> Floats:
        """MW per generator."""
        parts = [group.generation.real * self._circuit.grid.base_mva for group in self._groups]
        return self._by_sample(parts, len(self._circuit.grid.gen))

    @cached_property
    def before(self) -> Floats:
        """The loading of each branch before any outage."""
        carried, flow = self._circuit.carried, self._outages.flow
        parts = [carried(g.powers, flow) / self._ratings[:, g.chosen] for g in self._groups]
        return self._by_sample(parts, len(self._ratings))

    def _by_sample(self, parts: list[Floats], rows: int) -> Floats:
        """From the columns of each group, with 0 for a failed sample."""
        return np.hstack([*parts, np.zeros((rows, 1))])[:, self._columns]

    def findings(
        self, start: float, voltages: Callable[[Floats], Bools] | None = None
    ) -> Iterator[BlockFindings]:
        """Block by block, the loadings from ``start`` on and the voltages that a test picks."""
        least_mvar = _MVAR_TOLERANCE * self._circuit.grid.base_mva
        for block in self._outages.blocks():
            size = len(block.outages)
            loadings, volts, reactive = _Entries(0.0), _Entries(np.nan), _Entries(0.0)
            diverged = []
            for group in self._groups:
                after = PostOutageStates(self._outages, block, group)
                diverged.append(after.diverged.astype(float))
                values, counted = self._loadings(after)
                peak = values.max(axis=(0, 1))
                loadings.add(after, values, counted & (values >= np.minimum(peak, start)))
                if voltages is not None:
                    solved = after.energised & ~after.diverged
                    volts.add(after, after.voltages, solved & voltages(after.voltages))
                if not self._outages.limited:
                    reactive.add(after, after.reactive_excess, after.reactive_excess > least_mvar)

            yield BlockFindings(
                block.outages,
                block.energised,
                self._by_sample(diverged, size) > 0,
                loadings.pairs(size, self._columns),
                volts.pairs(size, self._columns),
                reactive.pairs(size, self._columns),
                partial(self._sag, block),
            )

    def _sag(self, block: OutageBlock, place: int, sample: int) -> Floats:
        [state] = self._outages.grouped([self._states[self._columns[sample]]])
        return PostOutageStates(self._outages, block, state).sag(place, 0)

    def _loadings(self, after: PostOutageStates) -> tuple[Floats, Bools]:
        """The loadings, and which are those of rated branches that are alive."""
        ratings = self._ratings[:, None, after.states]
        return after.carried / ratings, after.alive & np.isfinite(ratings)

    def slopes(self, scorer: "Scorer | None", **figures: float) -> tuple[Slopes, Floats]:
        """The slopes of a result in what the dispatch was given, and directly in the ratings.

        The result is what ``scorer`` has the slopes of, plus the ``cost``, ``shed`` and ``spill``
        times the weights in ``figures``. Every sample must have a state of its own, or none.
        """
        circuit, flow = self._circuit, self._outages.flow
        weights = [PreOutageWeights(group) for group in self._groups]
        on_before, on_ratings = np.zeros((2, *self._ratings.shape))
        before = self.before[:, self._samples]
        for block in self._outages.blocks() if scorer else ():
            for group, to in zip(self._groups, weights, strict=True):
                assert scorer is not None
                after, own = PostOutageStates(self._outages, block, group), group.chosen
                loadings, counted = self._loadings(after)
                found = scorer(after, self._samples[own], loadings, counted, before[:, None, own])
                on_carried = None
                if found.loadings is not None:
                    on_carried = found.loadings / self._ratings[:, None, own]
                    on_ratings[:, own] -= (on_carried * loadings).sum(axis=1)
                if found.before is not None:
                    on_before[:, own] += found.before.sum(axis=1) / self._ratings[:, own]
                after.back(on_carried, found.voltages, to)
        on_ratings -= on_before * before

        each = []
        for group, to in zip(self._groups, weights, strict=True):
            to.powers += circuit.carried_back(group.powers, flow, on_before[:, group.chosen])
            voltage = circuit.powers_back(group.voltage, (to.powers[0], to.powers[1]))
            for column, place in enumerate(group.chosen.tolist()):
                mine = ACWeights(
                    voltage[:, column],
                    to.set_points[:, column],
                    to.demand[:, column],
                    to.generation[:, column],
                    **figures,
                )
                slopes = self._states[place].slopes(mine)
                each.append(replace(slopes, capacity=slopes.capacity + to.capacity[:, column]))
        names = [name for name, values in vars(each[0]).items() if values is not None]
        found_by_name = {
            name: np.column_stack([getattr(slopes, name) for slopes in each])[:, self._columns]
            for name in names
        }
        return Slopes(**found_by_name), on_ratings[:, self._columns]  # type: ignore[arg-type]


@dataclass(frozen=True)
class ScoreSlopes:
    """The slopes of a result in the loadings after, those before, and the voltages after."""

    loadings: Floats | None = None
    before: Floats | None = None
    voltages: Floats | None = None


# From the states after some outages, their samples, their loadings, which of those count, and the
# loadings before.
Scorer = Callable[[PostOutageStates, Ints, Floats, Bools, Floats], ScoreSlopes]
