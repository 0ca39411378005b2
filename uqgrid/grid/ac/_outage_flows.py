"""The AC equations without some branches, and their adjoint, for many cases at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid.ac._broyden import BatchedLU, Cases, broyden
from uqgrid.grid.ac._equations import jacobian, solve_free, stacked, unstacked
from uqgrid.grid.ac._network import ACNetwork, Phasors
from uqgrid.grid.ac._newton import COLLAPSED, REACTIVE_SLACK, TOLERANCE, Newton, Solved
from uqgrid.grid.ac._starts import USUAL

# Of the largest weight, what the adjoint equations may miss.
_ADJOINT_TOLERANCE = 1e-7
# Broyden's method learns of fewer freed voltages than this in less time than a factorisation takes.
_MANY_FREED = 8


class OutageFlows:
    """Solves all cases together with the Jacobian of the intact grid at a typical state.

    A case that does not converge so, or ends at an unusually low voltage, gets Newton's method of
    its own. Cases are columns, and ``lines`` holds their lost branches, filled up with -1.
    """

    def __init__(self, circuit: ACNetwork, typical: Phasors) -> None:
        self._circuit, self._typical = circuit, np.where(circuit.energised, typical, 1)
        self._forward, self._backward = circuit.admittance.tocsr(), circuit.admittance.T.tocsr()
        # On a small grid, Newton's method for the last few cases costs less than more steps.
        self._patience = 16 if circuit.network.buses < 200 else 24
        self._sections = np.pad(circuit.sections, ((0, 0), (0, 1)))
        self._heirs = np.where(circuit.balances, circuit.network.island, -1)
        self._newton = Newton(circuit.slack, circuit.regulated, circuit.energised, self._heirs)
        self._free = np.r_[circuit.energised, circuit.energised & ~circuit.regulated]
        self._free[circuit.slack] = False
        self._matrix = matrix = circuit.admittance.copy()
        size = matrix.shape[0]
        keys = np.repeat(np.arange(size), np.diff(matrix.indptr)) * size + matrix.indices
        rows, columns = circuit.cells
        self._entries = np.searchsorted(keys, columns * size + rows)

    def solve(
        self, cases: Cases, limits: Floats | None, about: Callable[[int], tuple[Bools, Bools]]
    ) -> tuple[Phasors, Bools, dict[int, list[Solved]]]:
        """The voltages, NaN where a flow diverged, the unknowns that were free in the end, and by
        case the flows after which a slack bus handed over.

        Args:
            cases: "lines", "free", "injection", and as "found" the start with the set points.
            limits: The least and most reactive injection; see `Newton.solve_within`.
            about: For a case, which buses are energised and which may be a slack bus.
        """
        voltage, solved = self._together(cases)
        free, handovers = cases["free"], dict[int, list[Solved]]()
        if limits is not None:
            free = self._hold_at_limits(cases, voltage, solved, limits)
        for case in np.flatnonzero(~solved).tolist():
            newton = self._newton_for(cases["free"][:, case], *about(case))
            with self._without(cases["lines"][:, case]) as matrix:
                start, wanted = (cases[name][:, case].copy() for name in ("found", "injection"))
                own = None if limits is None else limits[:, :, case]
                found = newton.solve_within(
                    matrix, start, wanted, own, handovers.setdefault(case, [])
                )
            voltage[:, case] = np.nan if found is None else found[0]
            if found is not None and limits is not None:
                free[:, case] = found[1]
        return voltage, free, handovers

    def nearest(
        self, cases: Cases, case: int, limits: Floats | None, energised: Bools, may_balance: Bools
    ) -> Phasors:
        """For a case without a solution, the voltages with as little of its first mismatch left
        in place as still has one."""
        newton = self._newton_for(cases["free"][:, case], energised, may_balance)
        voltage, wanted = (cases[name][:, case].copy() for name in ("found", "injection"))
        with self._without(cases["lines"][:, case]) as matrix:
            mismatch, share = voltage * (matrix @ voltage).conj() - wanted, 1.0
            for step in 0.5 ** np.arange(1, 8):
                found = newton.solve_within(
                    matrix, voltage, wanted + (share - step) * mismatch, limits
                )
                if found is not None and np.abs(found[0][energised]).min() >= COLLAPSED:
                    voltage, share = found[0], share - step
        return voltage

    def _newton_for(self, free: Bools, energised: Bools, may_balance: Bools) -> Newton:
        if (free == self._free).all() and (may_balance == self._circuit.balances).all():
            return self._newton
        turns, rises = free.reshape(2, -1)
        heirs = np.where(may_balance, self._heirs, -1)
        return Newton(np.flatnonzero(energised & ~turns), energised & ~rises, energised, heirs)

    def _together(self, cases: Cases) -> tuple[Phasors, Bools]:
        approximate = self._approximation(cases["free"])
        voltage, solved = broyden(
            cases, self._mismatch, _turn, approximate, TOLERANCE, self._patience
        )
        low = (np.abs(voltage) < USUAL) & cases["free"][len(voltage) :]
        return voltage, solved & ~low.any(axis=0)

    def _hold_at_limits(
        self, cases: Cases, voltage: Phasors, solved: Bools, limits: Floats
    ) -> Bools:
        """The rounds of `Newton.solve_within`. A slack bus at a limit leaves a case unsolved."""
        buses, going = len(voltage), np.flatnonzero(solved)
        lines, free, injection = cases["lines"], cases["free"].copy(), cases["injection"].copy()
        while going.size:
            mvar = self.injection(lines[:, going], voltage[:, going]).imag
            allowed = np.clip(mvar, *limits[:, :, going])
            beyond = (np.abs(mvar - allowed) > REACTIVE_SLACK) & ~free[buses:, going]
            held = beyond & free[:buses, going]
            again = held.any(axis=0)
            solved[going[beyond.any(axis=0) & ~again]] = False
            free[buses:, going] |= held
            injection.imag[:, going] = np.where(held, allowed, injection.imag[:, going])
            if (going := going[again]).size:
                now = {"lines": lines, "free": free, "found": voltage, "injection": injection}
                now = {name: values.take(going, axis=1) for name, values in now.items()}
                voltage[:, going], solved[going] = self._together(now)
                going = going[solved[going]]
        return free

    def injection(self, lines: Ints, voltage: Phasors) -> Phasors:
        """The power that each bus feeds into what is left of the network."""
        current = self._times(lines, voltage)
        np.conjugate(current, out=current)
        current *= voltage
        return current

    def adjoint(
        self, lines: Ints, free: Bools, voltage: Phasors, weights: Phasors
    ) -> tuple[Phasors, Phasors]:
        """A result's slopes in the injections and in what buses hold, given those in the voltages.

        Both kinds of weights are as in `ACWeights`.
        """
        size = np.abs(weights).max(axis=0)
        cases = {
            "lines": lines,
            "free": free,
            "found": np.zeros_like(voltage),
            "voltage": voltage,
            "injection": self.injection(lines, voltage),
            "weights": weights / size,
        }

        def mismatch(cases: Cases) -> Floats:
            return _single(self._unexplained(cases))

        def advance(found: Phasors, step: Floats) -> Phasors:
            return found + unstacked(step)

        found, solved = broyden(
            cases, mismatch, advance, self._usual_transposed, _ADJOINT_TOLERANCE, self._patience
        )
        for case in np.flatnonzero(~solved).tolist():
            with self._without(lines[:, case]) as matrix:
                slopes = jacobian(matrix, voltage[:, case]).T
            right = stacked(cases["weights"][:, case])
            found[:, case] = unstacked(solve_free(slopes, free[:, case], right))
        held = self._unexplained({**cases, "found": found}).imag * ~free[len(voltage) :]
        return size * found, 1j * size * held

    def back_through(
        self, handovers: list[Solved], lines: Ints, on_injection: Phasors, on_held: Phasors
    ) -> None:
        """Correct in place what `adjoint` gave for one case, a column, whose slack bus handed over.

        A former slack bus holds the active power of the flow before, and not its schedule.
        """
        for before, free in reversed(handovers):
            voltage, slack = before[:, None], ~free[: len(before), None]
            if not (found := on_injection.real * slack).any():
                continue
            on_injection -= found
            case = {"lines": lines, "voltage": voltage, "injection": self.injection(lines, voltage)}
            weights = -self._unexplained({**case, "found": found, "weights": 0 * voltage})
            more, more_held = self.adjoint(lines, free[:, None], voltage, weights)
            on_injection += more
            on_held += more_held

    def _unexplained(self, cases: Cases) -> Phasors:
        """The weights, less the transposed Jacobian times the slopes found."""
        found, voltage = cases["found"], cases["voltage"]
        back = self._times(cases["lines"], found * voltage.conj(), transposed=True) * voltage
        return cases["weights"] - 1j * (back + found.conj() * cases["injection"])

    def _mismatch(self, cases: Cases) -> Floats:
        missed = self.injection(cases["lines"], cases["found"])
        return _single(np.subtract(cases["injection"], missed, out=missed))

    def _times(self, lines: Ints, values: Phasors, *, transposed: bool = False) -> Phasors:
        """Each case's own bus matrix times its column."""
        network, each = self._circuit.network, np.arange(values.shape[1])
        product = (self._backward if transposed else self._forward) @ values
        for lost in lines:
            ff, ft, tf, tt = self._sections[:, lost]
            ft, tf = (tf, ft) if transposed else (ft, tf)
            start, end = (network.start[lost], each), (network.end[lost], each)
            near, far = values[start], values[end]
            product[start] -= ff * near + ft * far
            product[end] -= tf * near + tt * far
        return product

    @contextmanager
    def _without(self, lines: Ints) -> Iterator[Any]:
        data, lines = self._matrix.data, lines[lines >= 0]
        entries = self._entries[:, lines]
        try:
            np.subtract.at(data, entries, self._sections[:, lines])
            yield self._matrix
        finally:
            data[entries] = self._circuit.admittance.data[entries]

    @cached_property
    def _usual(self) -> Callable[[Floats], Floats]:
        return self._factorise(self._free)

    @cached_property
    def _jacobian(self) -> Any:
        return jacobian(self._circuit.admittance, self._typical)

    def _approximation(self, free: Bools) -> Callable[[Floats], Floats]:
        """Where most cases have many generators at their limits, it pays to factorise anew."""
        most = 2 * np.count_nonzero(free, axis=1) > free.shape[1]
        if np.count_nonzero(most & ~self._free) < _MANY_FREED:
            return self._usual
        return self._factorise(most | self._free)

    def _factorise(self, free: Bools, *, transposed: bool = False) -> Callable[[Floats], Floats]:
        """A held unknown keeps its own slope alone, which is a fair start where a case frees it."""
        slopes = self._jacobian.diagonal()
        own = np.where(np.abs(slopes) > 1e-6, slopes, 1) * ~free
        matrix = scipy.sparse.diags(1.0 * free) @ self._jacobian + scipy.sparse.diags(own)
        try:
            return BatchedLU(matrix.T if transposed else matrix)
        except (RuntimeError, np.linalg.LinAlgError):
            return np.zeros_like

    @cached_property
    def _usual_transposed(self) -> Callable[[Floats], Floats]:
        return self._factorise(self._free, transposed=True)


def _single(power: Phasors) -> Floats:
    return np.concatenate([power.real, power.imag], dtype=np.float32)


def _turn(voltage: Phasors, step: Floats) -> Phasors:
    """Apply a step in angle and log voltage. This rational form is cheaper than the exponential,
    and as that does, it leaves the size of a voltage that only turns exactly as it was."""
    half = np.empty_like(voltage)
    half.imag, half.real = step.reshape(2, *voltage.shape) / 2
    turned = half + 1
    turned /= np.subtract(1, half, out=half)
    turned *= voltage
    return turned
