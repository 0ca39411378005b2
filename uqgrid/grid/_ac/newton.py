"""Newton's method for one topology, with or without reactive limits."""

from typing import Any

import numpy as np

from uqgrid._arrays import Bools, Floats, Ints
from uqgrid.grid._ac.circuit import Phasors

# The largest mismatch of a solution, per unit.
_TOLERANCE = 1e-8
_ITERATIONS = 25
# Per unit by which reactive power may pass a limit. A dispatch ends this close to its limits.
REACTIVE_SLACK = 1e-6


class Newton:
    """Solves power flows that share their bus types and the pattern of their bus matrix.

    lightsim2grid's solver is given our own bus matrix, so none of its conversions is relied on.

    Args:
        slack: The buses that hold angle and voltage.
        regulated: Which buses hold their voltage, the slack buses included.
        energised: Which buses are solved for. No branch may join them to the others.
    """

    def __init__(self, slack: Ints, regulated: Bools, energised: Bools) -> None:
        from lightsim2grid import algorithm

        self._slack, self._regulated, self._energised = slack, regulated, energised
        free = energised.copy()
        free[slack] = False
        self._pv, pq = np.flatnonzero(free & regulated), np.flatnonzero(free & ~regulated)
        held = np.r_[slack, np.flatnonzero(~energised)]
        weights = np.zeros(len(free))
        weights[slack[0]] = 1
        self._trivial = not free.any()
        self._types = held.astype(np.int32), weights, self._pv.astype(np.int32), pq.astype(np.int32)
        # Builds without KLU have the slower SparseLU only.
        self._solver = getattr(algorithm, "NRSing_KLU", algorithm.NRSing_SparseLU)()

    def solve(
        self, admittance: Any, start: Phasors, injection: Phasors, limits: Floats | None = None
    ) -> Phasors | None:
        """The voltages, or None if the method diverges. ``start`` holds the set points too.

        ``limits`` are the least and most reactive injection of each bus. PV buses that pass them
        are held there as PQ buses, all at once and for good, and the flow is solved again.
        """
        voltage = start if self._trivial else self._iterate(admittance, start, injection)
        if limits is None or voltage is None:
            return voltage
        reactive = (voltage * (admittance @ voltage).conj()).imag[self._pv]
        allowed = np.clip(reactive, *limits[:, self._pv])
        beyond = np.abs(reactive - allowed) > REACTIVE_SLACK
        if not beyond.any():
            return voltage
        regulated, injection = self._regulated.copy(), injection.copy()
        regulated[self._pv[beyond]] = False
        injection.imag[self._pv[beyond]] = allowed[beyond]
        limited = Newton(self._slack, regulated, self._energised)
        return limited.solve(admittance, voltage, injection, limits)

    def _iterate(self, admittance: Any, start: Phasors, injection: Phasors) -> Phasors | None:
        tolerance = _TOLERANCE
        # The solver keeps the pivots of its first matrix, which may not suit this one.
        for _ in range(2):
            if self._solver.solve(
                admittance, start, injection, *self._types, _ITERATIONS, tolerance
            ):
                return self._solver.get_V().copy()
            self._solver.reset()
            # Next to a branch of almost no impedance, rounding alone leaves more of a mismatch.
            tolerance = max(tolerance, 1e-15 * np.abs(admittance.data).max())
        return None
