"""An AC power flow for each outage of a list."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid.grid.ac._network import ACNetwork, Flow, Phasors
from uqgrid.grid.ac._newton import COLLAPSED
from uqgrid.grid.ac._outage_block import OutageBlock
from uqgrid.grid.ac._outage_flows import OutageFlows
from uqgrid.grid.ac._state import ACState, PreOutageStates, PreOutageWeights
from uqgrid.grid.dc import DCOutages

# Buses times cases worked on at once, and the fewest cases that are worth a sparse product.
_BLOCK_ENTRIES, _FEWEST_CASES = 2**14, 64
# Buses times outages up to which their blocks are kept.
_KEPT_ENTRIES = 2**20


class ACOutages:
    """Generators hold their active power and voltage, and a slack bus covers the change in losses.

    What is cut off, and who makes up for it and for lost generators, is as in `DCOutages`.

    Args:
        typical: Voltages near those of the states to come. They bear on speed alone.
        limited: Whether generators let their voltage go at their reactive limits.
    """

    def __init__(
        self, circuit: ACNetwork, dc: DCOutages, typical: Phasors, flow: Flow, limited: bool
    ) -> None:
        self.circuit, self.dc, self.flow, self.limited = circuit, dc, flow, limited
        self.flows = OutageFlows(circuit, typical)
        self._cases = max(_BLOCK_ENTRIES // circuit.network.buses, _FEWEST_CASES)
        self._kept: dict[int, OutageBlock] = {}

    def grouped(self, states: Sequence[ACState]) -> list[PreOutageStates]:
        """Some states in groups that are best solved together."""
        width = max(self._cases // self.dc.causes.count, 1)
        return [
            PreOutageStates(self.circuit, states, np.arange(first, min(first + width, len(states))))
            for first in range(0, len(states), width)
        ]

    def blocks(self) -> Iterator[OutageBlock]:
        """All outages that can occur."""
        outages = self.dc.causes.outages()
        for first in range(0, len(outages), self._cases):
            if (block := self._kept.get(first)) is None:
                block = OutageBlock(self.circuit, self.dc, outages[first : first + self._cases])
                if first * self.circuit.network.buses < _KEPT_ENTRIES:
                    self._kept[first] = block
            yield block


class PostOutageStates:
    """The grid after some outages from some states. Arrays are elements by outages by states.

    Attributes:
        outages, states: Their numbers, and their places in the sequence that was given.
        diverged: Outages by states: whether the flow has no solution.
        energised, alive: Whether a bus is still supplied, and a branch still carries power.
        voltages: Per unit; NaN where the flow diverged.
    """

    def __init__(self, by: ACOutages, block: OutageBlock, before: PreOutageStates) -> None:
        self._by, self._block, self._before = by, block, before
        self.outages, self.states = block.outages, before.chosen
        self.energised, self.alive = block.energised[:, :, None], block.alive[:, :, None]
        count = len(self.states)
        self._shape = -1, len(self.outages), count
        self._lines = np.repeat(block.lines, count, axis=1)
        self._cases = {
            "lines": self._lines,
            "free": np.repeat(block.free, count, axis=1),
            "found": np.tile(before.start, len(self.outages)),
            "injection": _flat(block.injection(before)),
        }
        limits = self._limits.reshape(2, len(before.start), -1) if by.limited else None
        voltage, self._free, self._handovers = by.flows.solve(self._cases, limits, self._about)
        self.voltages: Floats = np.abs(voltage).reshape(self._shape) * self.energised
        self.diverged: Bools = (self.energised & ~(self.voltages >= COLLAPSED)).any(axis=0)
        self.voltages[:, self.diverged] = np.nan
        voltage[:, self.diverged.ravel()] = 1
        self._voltage = voltage

    @cached_property
    def carried(self) -> Floats:
        """MW or MVA per branch; the DC estimate where the flow diverged."""
        by = self._by
        return by.circuit.carried(self._powers, by.flow).reshape(self._shape) * self.alive

    @cached_property
    def reactive_excess(self) -> Floats:
        """The Mvar by which the generators that hold each bus's voltage pass their limits."""
        circuit = self._by.circuit
        mvar = self._by.flows.injection(self._lines, self._voltage).imag.reshape(self._shape)
        least, most = self._limits
        excess = np.maximum(np.maximum(mvar - most, least - mvar), 0)
        return excess * ~self.diverged * circuit.grid.base_mva

    @property
    def _limits(self) -> Floats:
        """The least and most reactive injection of the buses that hold their voltage."""
        circuit, block = self._by.circuit, self._block
        ends = [
            np.where(block.regulated, circuit.generators_at @ (end[:, None] * block.running), none)
            for end, none in zip(circuit.unit_reactive_range.T, (-np.inf, np.inf), strict=True)
        ]
        return np.array(ends)[..., None] - self._before.demand.imag[:, None]

    @cached_property
    def _powers(self) -> tuple[Phasors, Phasors]:
        """Where a flow diverged, what the DC factors make of those before, with unchanged Mvar."""
        circuit, before = self._by.circuit, self._before
        powers = circuit.powers(self._voltage)
        for state in np.flatnonzero(self.diverged.any(axis=0)).tolist():
            places = np.flatnonzero(self.diverged[:, state])
            start, end = (power[:, state, None] for power in before.powers)
            flows = (start - end).real / 2
            quantities = np.r_[flows[:, 0], before.generation[:, state].real]
            after = self._by.dc.after(quantities, self.outages[places])[: len(flows)]
            change, cases = np.nan_to_num(after - flows), places * len(self.states) + state
            powers[0][:, cases], powers[1][:, cases] = start + change, end - change
        return powers

    def sag(self, place: int, state: int) -> Floats:
        """For a flow that diverged: by how much each voltage has fallen, per unit, when the outage
        has taken as much of its effect as the grid can bear."""
        case, limits = self._cases, None
        if self._by.limited:
            limits = self._limits[:, :, place, state]
        column = place * len(self.states) + state
        nearest = self._by.flows.nearest(case, column, limits, *self._about(column))
        return (np.abs(case["found"][:, column]) - np.abs(nearest)) * self.energised[:, place, 0]

    def back(self, carried: Floats | None, voltages: Floats | None, to: PreOutageWeights) -> None:
        """Add the slopes in the states before, of a result with these in the arrays after."""
        by, diverged = self._by, self.diverged.ravel()
        circuit, weights = by.circuit, np.zeros_like(self._voltage)
        if carried is not None:
            ends = circuit.carried_back(self._powers, by.flow, _flat(carried * self.alive))
            weights += circuit.powers_back(self._voltage, ends)
            for case in np.flatnonzero(diverged).tolist():
                place, state = divmod(case, len(self.states))
                start, end = ends[0][:, case], ends[1][:, case]
                lines = np.flatnonzero(change := (start - end).real)
                rows = by.dc.rows(lines, np.full(len(lines), self.outages[place]))
                flows, units = np.split(rows.T @ change[lines], [len(start)])
                to.powers[:, :, state] += start + (flows - change) / 2, end - (flows - change) / 2
                to.generation[:, state] += units
        if voltages is not None:
            weights.imag += _flat(np.nan_to_num(voltages * self.voltages))
        if not (cases := np.flatnonzero(weights.any(axis=0) & ~diverged)).size:
            return
        on_injection, on_held = np.zeros((2, *weights.shape), complex)
        given: list[Any] = [
            a.take(cases, 1) for a in (self._lines, self._free, self._voltage, weights)
        ]
        on_injection[:, cases], on_held[:, cases] = by.flows.adjoint(*given)
        for case, handovers in self._handovers.items():
            own = np.s_[:, case : case + 1]
            by.flows.back_through(handovers, self._lines[own], on_injection[own], on_held[own])
        on_injection = on_injection.reshape(self._shape)
        # A generator at its reactive limit gives that, whatever it gave before.
        at_limit = on_injection.imag * self._block.regulated[:, :, None]
        on_injection.imag -= at_limit
        to.demand.imag -= at_limit.sum(axis=1)
        to.set_points += on_held.reshape(self._shape).sum(axis=1)
        self._block.injection_back(self._before, on_injection, to)

    def _about(self, case: int) -> tuple[Bools, Bools]:
        place = case // len(self.states)
        return self._block.energised[:, place], self._block.may_balance[:, place]


def _flat(values: np.ndarray) -> np.ndarray:
    """With the outages and states as one axis of cases."""
    return values.reshape(len(values), -1)
