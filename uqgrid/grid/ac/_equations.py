"""The slopes of the power flow equations.

The unknowns are the angle of every bus and then the logarithm of its voltage. The equations are
the active power of every bus and then its reactive power. A mask, ``free``, says which of them a
flow solves for: all but the angles of slack buses, the voltages that are held, and dead buses.
"""

from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats
from uqgrid.grid.ac._network import Phasors


def jacobian(admittance: Any, voltage: Phasors) -> "scipy.sparse.csc_matrix":
    """The slopes of all equations in all unknowns."""
    matrix, size = admittance.tocoo(), len(voltage)
    mutual = voltage[matrix.row] * (matrix.data * voltage[matrix.col]).conj()
    own = voltage * (admittance @ voltage).conj()
    rows, columns = (np.concatenate([index, np.arange(size)]) for index in matrix.coords)
    by_angle, by_voltage = 1j * np.concatenate([-mutual, own]), np.concatenate([mutual, own])
    values = np.concatenate([by_angle.real, by_voltage.real, by_angle.imag, by_voltage.imag])
    rows = np.concatenate([rows, rows, rows + size, rows + size])
    columns = np.concatenate([columns, columns + size] * 2)
    return scipy.sparse.csc_matrix((values, (rows, columns)), shape=(2 * size, 2 * size))


def solve_free(matrix: Any, free: Bools, right: Floats, ordering: str = "MMD_AT_PLUS_A") -> Floats:
    """Solve the free rows for the free unknowns, which are NaN if that has no unique solution."""
    found = np.zeros(len(free))
    try:
        factors = scipy.sparse.linalg.splu(matrix[free][:, free].tocsc(), ordering, 0.1)
        found[free] = factors.solve(right[free])
    except RuntimeError:
        found[free] = np.nan
    return found


def stacked(power: Phasors) -> Floats:
    """Complex power in the order of the equations."""
    return np.concatenate([power.real, power.imag])


def unstacked(values: Floats) -> Phasors:
    """The inverse of `stacked`."""
    return values[: len(values) // 2] + 1j * values[len(values) // 2 :]
