"""The AC power flow at the operator's own schedule, for one sample after another."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats
from uqgrid.grid import columns as col
from uqgrid.grid.ac._equations import jacobian, solve_free, stacked, unstacked
from uqgrid.grid.ac._network import ACNetwork, Phasors
from uqgrid.grid.ac._newton import COLLAPSED, TOLERANCE, Newton
from uqgrid.grid.ac._starts import USUAL, highest_solution, set_points
from uqgrid.grid.ac._state import ACState, ACWeights, Sample
from uqgrid.grid.dc.opf import ScheduleDispatcher, Slopes

_ROUNDS = 40
# Per unit that an island's slack bus may be left with.
_BALANCED = 1e-9


class ACScheduler:
    """Generators hold their set points, and share the imbalance and the losses as in DC.

    So a schedule that already covers the losses gives the case's own power flow.

    Args:
        limited: Whether generators let their voltage go at their reactive limits.
        priced: Whether the grid has costs.
    """

    def __init__(
        self, circuit: ACNetwork, balancer: ScheduleDispatcher, limited: bool, priced: bool
    ) -> None:
        self._circuit, self._by, self._limited, self._priced = circuit, balancer, limited, priced
        grid, network = circuit.grid, circuit.network
        self._held, self._demand_at = set_points(circuit), circuit.demand_at(balancer.demand_rows)
        self._dark = ~circuit.energised[balancer.demand_rows]
        heirs = np.where(circuit.balances, network.island, -1)
        self._newton = Newton(
            circuit.slack, circuit.regulated, circuit.energised, heirs, scheduled=True
        )
        self._reactive = 1j * grid.gen[:, col.QG] * grid.gen_in_service / grid.base_mva
        self._holding = grid.gen_in_service & circuit.regulated[balancer.hosts]
        self._units = np.maximum(circuit.generators_at @ self._holding, 1)[balancer.hosts]

    @cached_property
    def _typical(self) -> Phasors | None:
        """The voltages at the case's own loads and schedule."""
        grid = self._circuit.grid
        demand = np.pad(grid.loads, (0, len(self._dark) - len(grid.loads)))
        state = self._solve(demand, grid.gen[:, col.PG], None, None)
        return None if state is None else state.set_points

    @property
    def typical_voltage(self) -> Phasors:
        return self._held.astype(complex) if self._typical is None else self._typical

    def solve(self, samples: Sequence[Sample]) -> list[ACState | None]:
        """The state of each sample, which has a schedule, unless its flow has no solution."""
        return [self._solve(*sample, self._typical) for sample in samples]

    def _solve(
        self, demand: Floats, schedule: Floats, capacity: Floats | None, start: Phasors | None
    ) -> ACState | None:
        circuit, by = self._circuit, self._by
        base, islands = circuit.grid.base_mva, circuit.network.at_islands
        column = None if capacity is None else capacity[:, None]
        planned = by.start(schedule[:, None], column)[:, 0] / base + self._reactive
        shares = by.shares(column)[:, 0]
        served = circuit.constant_demand + self._demand_at @ (demand * ~self._dark / base)
        net, spread = circuit.generators_at @ planned - served, circuit.generators_at @ shares
        limits = circuit.reactive_range - served.imag if self._limited else None

        # What each island lacks is found by the secant method, from a guess at its losses.
        lack = -islands @ net.real
        if start is None:
            usual = islands @ (circuit.shunt.real + 0.03 * np.abs(served.real))
            lack += np.clip(-lack, np.minimum(usual, 0), usual)
        else:
            lack += islands @ circuit.injection(start).real
        earlier = None
        for _ in range(_ROUNDS):
            injection = net + spread * lack[circuit.network.island]
            if (found := self._flow(start, injection, limits)) is None:
                return None
            voltage, free = found[0] * circuit.energised, found[1]
            start = np.where(circuit.regulated, self._held / np.abs(found[0]), 1) * found[0]
            extra = (circuit.injection(voltage) - injection) * circuit.energised
            # With the slack buses alone, the mismatch of the others does not add up.
            left = islands @ (extra.real * (self._limited | ~free[: len(extra)]))
            # Newton's method takes no step for less than its tolerance, so that much may stay.
            stalled = earlier is not None and np.abs(left).max() > np.abs(earlier[1]).max() / 2
            enough = TOLERANCE if stalled else _BALANCED
            if np.abs(left).max() < enough * (len(extra) if self._limited or stalled else 1):
                break
            gain = 1.0
            if earlier is not None:
                with np.errstate(all="ignore"):
                    gain = np.nan_to_num((lack - earlier[0]) / (earlier[1] - left), nan=1)
            earlier, lack = (lack, left), lack + np.clip(gain, 0.5, 2) * left
        else:
            return None
        generation = planned + shares * lack[by.island]
        generation += 1j * self._holding * extra.imag[by.hosts] / self._units
        lost = demand * self._dark
        return ACState(
            voltage,
            start,
            served,
            generation,
            capacity,
            float(by.costs.total(base * generation.real[:, None])[0]) if self._priced else 0.0,
            float(lost[lost > 0].sum()),
            float(abs(lost[lost < 0].sum())),
            slopes=partial(self._slopes, demand, schedule, column, voltage, free, generation, lack),
        )

    def _flow(
        self, start: Phasors | None, injection: Phasors, limits: Floats | None
    ) -> tuple[Phasors, Bools] | None:
        circuit, newton = self._circuit, self._newton
        voltage = None if start is None else newton.solve(circuit.admittance, start, injection)
        if voltage is None or np.abs(voltage[circuit.energised]).min() < USUAL:
            voltage = highest_solution(circuit, newton, self._held, injection)
        if voltage is None:
            return None
        found = newton.solve_within(circuit.admittance, voltage, injection, limits)
        return found if found and np.abs(found[0][circuit.energised]).min() >= COLLAPSED else None

    def _slopes(
        self,
        demand: Floats,
        schedule: Floats,
        capacity: Floats | None,
        voltage: Phasors,
        free: Bools,
        generation: Phasors,
        lack: Floats,
        weights: ACWeights,
    ) -> Slopes:
        """One adjoint solve, in which an island's lack takes the place of its slack bus's angle."""
        circuit, by = self._circuit, self._by
        network, base, buses = circuit.network, circuit.grid.base_mva, len(voltage)
        shares, on_units = by.shares(capacity)[:, 0], weights.generation.real.copy()
        if weights.cost:
            on_units += (
                weights.cost * base * by.costs.marginal(base * generation.real[:, None])[:, 0]
            )
        matrix = jacobian(circuit.admittance, voltage)
        # The Mvar of a regulated bus are whatever the network and its demand draw.
        on_mvar = circuit.generators_at @ (weights.generation.imag * self._holding / self._units)
        on_voltage = stacked(weights.voltage + weights.set_points * ~circuit.regulated)
        on_voltage += matrix.T @ stacked(1j * on_mvar)

        slack = np.flatnonzero(circuit.energised & ~free[:buses])
        hosts = np.flatnonzero(shares)
        slack_of = np.zeros(network.island.max() + 1, np.intp)
        slack_of[network.island[slack]] = slack
        cells = by.hosts[hosts], slack_of[by.island[hosts]]
        sharing = scipy.sparse.csc_matrix((-shares[hosts], cells), shape=matrix.shape)
        on_voltage[slack] = (by.island_units @ (shares * on_units))[network.island[slack]]
        matrix = matrix @ scipy.sparse.diags(1.0 * free) + sharing
        solved = np.r_[circuit.energised, free[buses:]]
        nodal = unstacked(solve_free(matrix.T.tocsr(), solved, on_voltage, "COLAMD"))

        on_served = weights.demand + 1j * on_mvar - nodal
        on_demand = (self._demand_at.T @ on_served.conj()).real * ~self._dark / base
        on_demand += self._dark * np.where(demand > 0, weights.shed, -weights.spill)
        own = (on_units + nodal.real[by.hosts]) * by.live[:, 0] / base
        size = by.usual_capacity if capacity is None else capacity
        total = (by.island_units @ (np.maximum(size, 0) * by.balances))[by.island, 0]
        counted = by.balances[:, 0] & (size[:, 0] >= 0) & (total > 0)
        shared = counted * own * base * lack[by.island] / np.where(total > 0, total, 1)
        cut = by.cut(schedule[:, None], size)[:, 0]
        return Slopes(demand=on_demand, capacity=shared + own * cut, schedule=own * ~cut)
