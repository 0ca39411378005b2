"""AC power flow and AC optimal power flow of a grid as it stands."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError, InputError, choices, warn
from uqgrid.grid import columns as col
from uqgrid.grid._grid import Grid
from uqgrid.grid.ac._dispatcher import ACDispatcher
from uqgrid.grid.ac._network import ACNetwork, Flow, Phasors
from uqgrid.grid.ac._newton import REACTIVE_SLACK, Newton
from uqgrid.grid.ac._starts import highest_solution, set_points
from uqgrid.grid.dc import DCNetwork, OptimalPowerFlow, PowerFlow


@dataclass(frozen=True, eq=False, kw_only=True)
class ACPowerFlow(PowerFlow):
    """A solved AC power flow. ``flows`` and ``generation`` are its active power in MW.

    Attributes:
        reactive_flows: Mvar that enter each branch at its from end.
        flows_to, reactive_flows_to: MW and Mvar that enter each branch at its to end.
        reactive_generation: Mvar from each generator.
        voltages: Per unit at each bus; 0 where it has no path to a live generator.
        angles: Radians at each bus, relative to its island's slack bus.
    """

    reactive_flows: Floats
    flows_to: Floats
    reactive_flows_to: Floats
    reactive_generation: Floats
    voltages: Floats
    angles: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ACOptimalPowerFlow(ACPowerFlow, OptimalPowerFlow):
    """An `ACPowerFlow` at the least-cost dispatch, with ``cost``, ``load_shed`` and ``spill``."""


def ac_power_flow(grid: Grid, *, reactive_limits: bool = False) -> ACPowerFlow:
    """The AC power flow at the case's own generator schedule, by Newton's method.

    A PV or reference bus holds the set point Vg of its live generators, and without one it is a PQ
    bus. Each island's slack bus is that of `dc_power_flow`. As there, further reference buses in an
    island keep the angles to it that the case gives, and are slack buses too.

    Args:
        grid: The grid. Its other bus voltages serve only as the first guess.
        reactive_limits: Whether a PV bus whose generators pass their reactive limits is held at
            that limit and lets its voltage go. A slack bus is not limited, but draws a warning.

    Raises:
        GridError: If the flow diverges or collapses, or load has no path to a live generator.
    """
    circuit = ACNetwork(DCNetwork(grid))
    if (stranded := ~circuit.energised & (circuit.demand != 0)).any():
        raise GridError(
            f"{grid.name}: bus {circuit.names(stranded)} has load but no path to a live "
            "generator. Connect it, or mark it isolated (type 4)."
        )
    generation = (grid.gen[:, col.PG] + 1j * grid.gen[:, col.QG]) * grid.gen_in_service
    scheduled = circuit.generators_at @ generation / grid.base_mva - circuit.demand
    slack = np.r_[circuit.slack, circuit.network.further_references]
    newton = Newton(slack, circuit.regulated, circuit.energised)
    voltage = highest_solution(circuit, newton, set_points(circuit), scheduled)
    if voltage is None:
        raise GridError(
            f"{grid.name}: the AC power flow diverged, or its voltages collapsed. The schedule may "
            "ask more than the grid can carry: lower the load, or find a dispatch with ac_opf."
        )
    if reactive_limits:
        voltage = _within_reactive_limits(circuit, newton, slack, voltage, scheduled)
    voltage = voltage * circuit.energised
    extra = (circuit.injection(voltage) - scheduled) * grid.base_mva
    for bus in slack:
        generation[np.argmax(grid.gen_balances & (grid.gen_bus_rows == bus))] += extra[bus].real
    _share_reactive(circuit, generation, extra.imag)
    return ACPowerFlow(**_figures(circuit, voltage, generation))


def ac_opf(grid: Grid, *, flow: Flow = "apparent") -> ACOptimalPowerFlow:
    """The least-cost AC dispatch within generator, voltage, branch and angle limits.

    The optimum is IPOPT's, from a flat start, and so a local one. Where no dispatch is feasible,
    the least load is shed or generation spilled, with a warning.

    Args:
        grid: Needs costs.
        flow: Whether ratings limit "apparent" power (MVA) or "active" power (MW), at both ends.

    Raises:
        GridError: If shedding does not help, or if the solver fails. The message says which.
    """
    if flow not in get_args(Flow):
        raise InputError(f"flow {flow!r} is unknown. {choices(flow, get_args(Flow))}")
    circuit = ACNetwork(DCNetwork(grid))
    found, status = ACDispatcher(circuit, grid.load_rows, flow).nominal()
    if found is None:
        if status == "Infeasible_Problem_Detected":
            raise GridError(
                f"{grid.name}: no AC dispatch was found, even with load shed. Check that the "
                "voltage, reactive and branch limits allow for what shunts and lines draw."
            )
        raise GridError(
            f"{grid.name}: the solver failed on the AC dispatch (IPOPT: {status}). That does not "
            "show that none is feasible. Check the case for extreme impedances, limits or costs."
        )
    if found.shed or found.spill:
        warn(
            f"{grid.name} has no feasible AC dispatch: {found.shed:.6g} MW of load was shed and "
            f"{found.spill:.6g} MW of generation spilled."
        )
    return ACOptimalPowerFlow(
        **_figures(circuit, found.voltage, found.generation * grid.base_mva),
        cost=found.cost,
        load_shed=found.shed,
        spill=found.spill,
    )


def _within_reactive_limits(
    circuit: ACNetwork, newton: Newton, slack: Ints, start: Phasors, scheduled: Phasors
) -> Phasors:
    grid = circuit.grid
    limits = circuit.reactive_range - circuit.demand.imag
    found = newton.solve_within(circuit.admittance, start, scheduled, limits)
    if found is None:
        raise GridError(
            f"{grid.name}: the AC power flow diverged once generators were held at their reactive "
            "limits. The grid lacks reactive power: lower the load, or add some."
        )
    voltage = found[0]
    needed = circuit.injection(voltage).imag[slack]
    if (beyond := np.abs(needed - np.clip(needed, *limits[:, slack])) > REACTIVE_SLACK).any():
        warn(
            f"{grid.name}: slack bus {circuit.names(slack[beyond])} is beyond its reactive "
            "limits, which are not enforced there."
        )
    return voltage


def _share_reactive(circuit: ACNetwork, generation: Phasors, extra: Floats) -> None:
    """Add Mvar to the regulated buses, whose generators end at the same share of their range."""
    grid, at, buses = circuit.grid, circuit.generators_at, circuit.grid.gen_bus_rows
    total = at @ generation.imag + extra
    # A limit that stands for none must not decide the shares, nor cost digits.
    limits = grid.gen[:, [col.QMIN, col.QMAX]].T
    reach = (np.abs(total) + at @ np.abs(np.nan_to_num(limits, posinf=0, neginf=0)).sum(axis=0))[
        buses
    ]
    least, most = np.clip(limits, -reach, reach) * grid.gen_in_service
    weight = np.maximum(most - least, 1e-12) * grid.gen_in_service
    holding = grid.gen_in_service & circuit.regulated[buses]
    share = weight[holding] / (at @ weight)[buses[holding]]
    generation.imag[holding] = least[holding] + share * (total - at @ least)[buses[holding]]


def _figures(circuit: ACNetwork, voltage: Phasors, generation: Phasors) -> dict[str, Any]:
    network = circuit.network
    start, end = (power * circuit.grid.base_mva for power in circuit.powers(voltage))
    return {
        "flows": start.real,
        "reactive_flows": start.imag,
        "flows_to": end.real,
        "reactive_flows_to": end.imag,
        "generation": generation.real,
        "reactive_generation": generation.imag,
        "voltages": np.abs(voltage),
        "angles": np.angle(voltage * voltage[network.slack[network.island]].conj()),
    }
