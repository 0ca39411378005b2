"""An AC power flow for each single outage."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.ac._network import ACNetwork, Flow, Phasors
from uqgrid.grid.ac._newton import COLLAPSED, Newton
from uqgrid.grid.dc import Outages

# Outages times branches worked on at once.
_BLOCK_ENTRIES = 2**16
# Solvers kept for outages that split the grid, times its buses.
_KEPT_SOLVERS = 2**16


@dataclass(frozen=True)
class PostOutageStates:
    """The grid after each of some outages, a row for each.

    Attributes:
        carried: MW or MVA per branch; the DC estimate in a row that diverged.
        alive: Whether a branch still carries power at all.
        voltages: Per unit, per bus; NaN in a row that diverged.
        energised: Whether a bus is still supplied.
    """

    outages: Ints
    diverged: Bools
    carried: Floats
    alive: Bools
    voltages: Floats
    energised: Bools


class ACOutages:
    """Generators hold their active power and voltage, and a slack bus covers the change in losses.

    An outage that splits the grid follows the rule of `Outages`.
    """

    def __init__(self, circuit: ACNetwork, outages: Outages, flow: Flow, limited: bool) -> None:
        self._circuit, self._outages, self._flow, self._limited = circuit, outages, flow, limited
        self._bridge = {line: row for row, line in enumerate(circuit.network.bridges.tolist())}
        self._heirs = np.where(circuit.balances, circuit.network.island, -1)
        self._meshed = Newton(circuit.slack, circuit.regulated, circuit.energised, self._heirs)
        self._split: dict[int, Newton] = {}
        self._columns: dict[int, Floats] = {}
        self._matrix = matrix = circuit.admittance.copy()
        size = matrix.shape[0]
        keys = np.repeat(np.arange(size), np.diff(matrix.indptr)) * size + matrix.indices
        rows, columns = circuit.cells
        self._entries = np.searchsorted(keys, columns * size + rows).T
        # A branch from a bus to itself has all four admittances in one entry.
        shared = self._entries[:, :, None] == self._entries[:, None, :]
        self._intact = matrix.data[self._entries]
        self._without = self._intact - (shared * circuit.sections.T[:, None, :]).sum(axis=2)

    def solve(self, voltage: Phasors, demand: Phasors) -> Iterator[PostOutageStates]:
        """The outages of all lines, in groups, from a solved state and the demand it serves."""
        circuit, network = self._circuit, self._circuit.network
        injection, before = circuit.injection(voltage), circuit.powers(voltage)
        limits = circuit.reactive_range - demand.imag if self._limited else None
        start = np.where(circuit.energised, voltage, 1)
        step = max(_BLOCK_ENTRIES // network.branches, 1)
        for first in range(0, len(circuit.lines), step):
            outages = circuit.lines[first : first + step]
            after = np.full((len(outages), network.buses), np.nan, complex)
            energised = np.tile(circuit.energised, (len(outages), 1))
            for row, line in enumerate(outages.tolist()):
                newton: Newton | None = self._meshed
                scheduled = injection
                if line in self._bridge:
                    newton, scheduled = self._island(line, energised[row], injection, before)
                if (
                    solved := self._without_line(line, newton, start, scheduled, limits)
                ) is not None:
                    after[row] = solved
            after[~energised] = 0
            magnitudes = np.abs(after)
            diverged = (energised & ~(magnitudes >= COLLAPSED)).any(axis=1)
            carried = circuit.carried(circuit.powers(after), self._flow)
            if diverged.any():
                carried[diverged] = self._estimate(outages[diverged], before)
                magnitudes[diverged] = np.nan
            alive = energised[:, network.start] & circuit.grid.in_service
            alive[np.arange(len(outages)), outages] = False
            carried[~alive] = 0
            yield PostOutageStates(outages, diverged, carried, alive, magnitudes, energised)

    def _without_line(
        self,
        line: int,
        newton: Newton | None,
        start: Phasors,
        power: Phasors,
        limits: Floats | None,
    ) -> Phasors | None:
        if newton is None:
            return start
        data, entries = self._matrix.data, self._entries[line]
        try:
            data[entries] = self._without[line]
            return newton.solve(self._matrix, start, power, limits)
        finally:
            data[entries] = self._intact[line]

    def _island(
        self, line: int, energised: Bools, injection: Phasors, before: tuple[Phasors, Phasors]
    ) -> tuple[Newton | None, Phasors]:
        """The solver and the schedule after a bridge is lost. Clears what is cut off."""
        circuit, network, cut_off = self._circuit, self._circuit.network, self._outages.cut_off
        row, start = self._bridge[line], network.start[line]
        energised[cut_off.indices[cut_off.indptr[row] : cut_off.indptr[row + 1]]] = False
        kept = energised & (network.island == network.island[start])
        if not kept.any():
            return None, injection
        capacity = self._outages._capacity * kept
        exported = before[0 if kept[start] else 1][line].real
        newton = self._split.get(line)
        if newton is None:
            slack = circuit.slack[energised[circuit.slack]]
            if len(slack) < len(circuit.slack):
                hosts = np.flatnonzero(kept & circuit.balances)
                slack = np.r_[slack, hosts[circuit.grid.bus[hosts, col.BUS_TYPE].argmax()]]
            newton = Newton(slack, circuit.regulated, energised.copy(), self._heirs)
            if len(self._split) * network.buses < _KEPT_SOLVERS:
                self._split[line] = newton
        return newton, injection - exported * capacity / capacity.sum()

    def _estimate(self, outages: Ints, before: tuple[Phasors, Phasors]) -> Floats:
        """The flows that the DC factors give from the AC flows before, with unchanged Mvar."""
        known, lines = self._columns, np.arange(self._circuit.network.branches)
        if missing := [line for line in outages.tolist() if line not in known]:
            blocks = np.array_split(lines, len(lines) // 256 + 1)
            factors = np.vstack([self._outages.factors(block)[0][:, missing] for block in blocks])
            known.update(zip(missing, factors.T, strict=True))
        start, end = before
        lost = (start - end).real[outages, None] / 2
        change = np.array([known[line] for line in outages.tolist()]) * lost
        return self._circuit.carried((start + change, end - change), self._flow)
