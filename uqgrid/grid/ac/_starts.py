"""Where a power flow starts when no nearby solution is known."""

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError, warn
from uqgrid.grid import columns as col
from uqgrid.grid.ac._network import ACNetwork, Phasors
from uqgrid.grid.ac._newton import COLLAPSED, Newton

# Per unit. A solution with a voltage below this is kept only if no other start gives a higher one.
USUAL = 0.8


def set_points(circuit: ACNetwork) -> Floats:
    """The voltage that each regulated bus holds, and 1 at the others."""
    grid, network = circuit.grid, circuit.network
    holding = np.flatnonzero(grid.gen_in_service & circuit.regulated[grid.gen_bus_rows])
    buses, wanted = grid.gen_bus_rows[holding], grid.gen[holding, col.VG]
    for row in holding[wanted <= 0][:1]:
        raise GridError(
            f"{grid.name}: {grid.describe_generator(row)} has the voltage set point Vg = "
            f"{grid.gen[row, col.VG]:g}. Give one above 0, per unit."
        )
    flat = np.ones(network.buses)
    flat[buses] = wanted
    if (conflicts := np.unique(buses[np.abs(flat[buses] - wanted) > 1e-9])).size:
        warn(
            f"{grid.name}: the generators at bus {circuit.names(conflicts)} have conflicting "
            "voltage set points (Vg). The last one's is used at each bus."
        )
    return flat


def highest_solution(
    circuit: ACNetwork, newton: Newton, flat: Floats, scheduled: Phasors
) -> Phasors | None:
    """The equations have low-voltage solutions too, to which a poor first guess can lead."""
    best, highest = None, COLLAPSED
    for start in _starts(circuit, flat, scheduled):
        voltage = newton.solve(circuit.admittance, start, scheduled)
        if voltage is not None and (lowest := np.abs(voltage[circuit.energised]).min()) >= highest:
            best, highest = voltage, lowest
        if highest >= USUAL:
            break
    return best


def _starts(circuit: ACNetwork, flat: Floats, scheduled: Phasors) -> list[Phasors]:
    """First guesses that hold the set points: the case's voltages, and the DC flow's angles.

    The case's come first, unless its angles suit the phase shifts less well.
    """
    grid, network = circuit.grid, circuit.network
    given = grid.bus[:, col.VM]
    given = np.where(circuit.regulated | (given <= 0), flat, given)
    shifted = network.incidence.T @ (network.susceptance * network.shift)
    injection = scheduled.real * grid.base_mva
    injection[network.further_references] += network.holding_power(injection)
    angles = network.angles((injection + shifted)[:, None])[:, 0]
    guesses = (given, np.radians(grid.bus[:, col.VA])), (flat, angles)
    shifters = circuit.lines[network.shift[circuit.lines] != 0]

    def misfit(start: Phasors) -> float:
        across = start[network.start[shifters]] / start[network.end[shifters]]
        return np.abs(np.angle(across * np.exp(-1j * network.shift[shifters]))).max(initial=0)

    starts = [np.asarray(size * np.exp(1j * angle), complex) for size, angle in guesses]
    return sorted(starts, key=misfit)
