"""Newton's method for one topology, with or without reactive limits."""

from functools import cache
from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.ac._equations import jacobian, solve_free, stacked
from uqgrid.grid.ac._network import Phasors

# The largest mismatch of a solution, per unit.
TOLERANCE = 1e-8
_ITERATIONS = 25
# How often a bus may return from its reactive limit, so that switching back and forth ends.
_RETURNS = 3
# Per unit by which reactive power may pass a limit. A dispatch ends this close to its limits.
REACTIVE_SLACK = 1e-6
# Per unit. No regulator stays at a reactive limit with its voltage this far on the other side.
_ASTRAY = 0.05
# Per unit. A solution below this is on the lower side of the nose curve: no grid runs there.
COLLAPSED = 0.3
# Voltages, and the unknowns that were free in the flow that gave them.
Solved = tuple[Phasors, Bools]


class Newton:
    """Solves power flows that share their bus types and the pattern of their bus matrix.

    lightsim2grid's solver is given our own bus matrix, so none of its conversions is relied on.
    Where it is not installed, the same steps are taken with SciPy, which is slower.

    Args:
        slack: The buses that hold angle and voltage.
        regulated: Which buses hold their voltage, the slack buses included.
        energised: Which buses are solved for. No branch may join them to the others.
        heirs: Per bus, its island if it may become the slack bus, and otherwise -1. Without
            this, reactive limits do not hold at slack buses.
        scheduled: Whether a slack bus that hands over gives its scheduled active power, and not
            what it gave until then.
    """

    def __init__(
        self,
        slack: Ints,
        regulated: Bools,
        energised: Bools,
        heirs: Ints | None = None,
        *,
        scheduled: bool = False,
    ) -> None:
        self._heirs, self._scheduled = heirs, scheduled
        self._slack, self._regulated, self._energised = slack, regulated, energised
        free = energised.copy()
        free[slack] = False
        self._pv, pq = np.flatnonzero(free & regulated), np.flatnonzero(free & ~regulated)
        held = np.r_[slack, np.flatnonzero(~energised)]
        weights = np.zeros(len(free))
        weights[slack[:1]] = 1
        self._free = np.r_[free, free & ~regulated]
        self._types = held.astype(np.int32), weights, self._pv.astype(np.int32), pq.astype(np.int32)
        self._solver = solver() if (solver := _compiled_solver()) else None

    def solve(self, admittance: Any, start: Phasors, injection: Phasors) -> Phasors | None:
        """The voltages, or None if the method diverges. ``start`` holds the set points too."""
        return self._iterate(admittance, start, injection) if self._free.any() else start

    def solve_within(
        self,
        admittance: Any,
        start: Phasors,
        injection: Phasors,
        limits: Floats | None,
        handovers: list[Solved] | None = None,
    ) -> Solved | None:
        """As `solve`, with the mask of the unknowns that were free in the end.

        ``limits`` are the least and most reactive injection of each bus. PV buses that pass them
        are held there as PQ buses, all at once, and the flow is solved again. A slack bus follows
        once they have settled, and the first heir that holds its voltage takes over. If none does,
        those at the opposite limit return to their set points, since the voltages move their way.
        From then on, so does any bus whose voltage has passed its set point. A scheduled flow
        also starts such returns when a bus has passed it by far, and has no solution if one stays.
        The flow before each change of slack bus is added to ``handovers``.
        """
        newton, voltage, injection = self, start, injection.copy()
        # Per bus: 1 or -1 if it is held at its upper or lower limit, and how often it has returned.
        side, returns = np.zeros((2, len(start)))
        returning = False
        while (found := newton.solve(admittance, voltage, injection)) is not None:
            if limits is None:
                return found, newton._free
            power = found * (admittance @ found).conj()
            allowed = np.clip(power.imag, *limits)
            beyond = np.abs(power.imag - allowed) > REACTIVE_SLACK
            held, slack = newton._pv[beyond[newton._pv]], newton._slack.copy()
            passed = side * (np.abs(found) - np.abs(start))
            astray = self._scheduled and not held.size and passed.max() > _ASTRAY
            returning |= astray
            back = (passed > REACTIVE_SLACK) & (returns < _RETURNS) & (returning and not held.size)
            if not (held.size or back.any()) and self._heirs is not None:
                held = slack[beyond[slack]]
            if not (held.size or back.any()):
                return None if astray else (found, newton._free)
            side[held] = np.sign(power.imag - allowed)[held]
            active = (injection if self._scheduled else power).real
            injection[held] = active[held] + 1j * allowed[held]
            if side[slack].any() and handovers is not None:
                handovers.append((found, newton._free))
            for place in np.flatnonzero(side[slack]):
                assert self._heirs is not None
                own = self._regulated & self._energised & (self._heirs == self._heirs[slack[place]])
                if not (heirs := own & (side == 0)).any():
                    heirs = own & (side == -side[slack[place]]) & (returns < _RETURNS)
                    back |= heirs
                if not heirs.any():
                    return None
                slack[place], returning = heirs.argmax(), True
            side[back], voltage = 0, found.copy()
            returns += back
            voltage[back] *= np.abs(start[back] / found[back])
            newton = Newton(slack, self._regulated & (side == 0), self._energised, self._heirs)
        return None

    def _iterate(self, admittance: Any, start: Phasors, injection: Phasors) -> Phasors | None:
        # Next to a branch of almost no impedance, rounding alone leaves more of a mismatch.
        loosest = max(TOLERANCE, 1e-15 * np.abs(admittance.data).max())
        if self._solver is None:
            return self._iterate_in_scipy(admittance, start, injection, loosest)
        # The solver keeps the pivots of its first matrix, which may not suit this one.
        for tolerance in (TOLERANCE, loosest):
            if self._solver.solve(
                admittance, start, injection, *self._types, _ITERATIONS, tolerance
            ):
                return self._solver.get_V().copy()
            self._solver.reset()
        return None

    @np.errstate(all="ignore")
    def _iterate_in_scipy(
        self, admittance: Any, voltage: Phasors, injection: Phasors, tolerance: float
    ) -> Phasors | None:
        for _ in range(_ITERATIONS + 1):
            mismatch = stacked(injection - voltage * (admittance @ voltage).conj())
            if (largest := np.abs(mismatch[self._free]).max()) < tolerance:
                return voltage
            if not np.isfinite(largest):
                break
            step = solve_free(jacobian(admittance, voltage), self._free, mismatch)
            turn, rise = step.reshape(2, -1)
            voltage = voltage * (1 + rise) * np.exp(1j * turn)
        return None


@cache
def _compiled_solver() -> Any:
    """The class of lightsim2grid's solver, or None where that is not installed."""
    try:
        from lightsim2grid import algorithm
    except ImportError:
        return None
    # Builds without KLU have the slower SparseLU only.
    return getattr(algorithm, "NRSing_KLU", algorithm.NRSing_SparseLU)
