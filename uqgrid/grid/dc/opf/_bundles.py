"""A dispatch under very many limits after outages, solved on a few bundles of them.

On a large grid, each heavily loaded branch passes its threshold after thousands of outages. Limits
of one branch that lie on the same side of their bounds cost just what their toll-weighted mean
does, and on any other they cost more. So the program is solved on such means, and a bundle whose
members disagree at the solution is split, until none does. That solution is exact.
"""

from dataclasses import replace

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints, same
from uqgrid.grid.dc.opf._active_set import solve
from uqgrid.grid.dc.opf._limits import Conditions, Limits
from uqgrid.grid.dc.opf._program import PASSED, BindingSet, Infeasible, Optimum, Sides
from uqgrid.grid.dc.opf._stage import ProgramRows, Stage

# With more bundles than this, the next sample starts again from one per branch and side.
_MOST_BUNDLES = 2500


class Bundles:
    """The bundles of a stage, which carry over from one sample to the next."""

    def __init__(self, stage: Stage) -> None:
        self._stage = stage
        self._bundle: Ints = np.zeros(0, np.intp)
        self._side: Sides = np.zeros(0, np.int8)
        self._start: Sides | None = None
        self._tolls = np.zeros(0)
        self._shift: Floats | None = None
        self._buses = np.zeros((0, stage.transfer.network.buses))
        self._units = np.zeros((0, len(stage.hosts)))
        self._stale: Bools = np.zeros(0, bool)

    def begin(self, pairs: Limits, shift: Floats | None) -> None:
        """Get ready for another sample, whose limits are taken under that shift."""
        self._stale |= not same(shift, self._shift)
        self._shift = shift
        if len(self._side) > _MOST_BUNDLES:
            passed = self._side[self._bundle] == PASSED
            self._bundle, self._side, self._stale = (
                self._bundle[:0],
                self._side[:0],
                self._stale[:0],
            )
            self._gather(pairs[: len(passed)], passed)

    def solve(
        self, lines: ProgramRows, pairs: Limits, given: Conditions
    ) -> Optimum | Infeasible | None:
        """Solve one sample on the limits of the intact grid and the present bundles."""
        stage, known = self._stage, len(self._bundle)
        if len(pairs) > known:
            self._gather(pairs[known:], np.zeros(len(pairs) - known, bool))
        tolls, count = pairs.tolls(given)[:, 0], len(self._side)
        self._stale[self._bundle[:known][tolls[:known] != self._tolls]] = True
        self._tolls, total = tolls, np.bincount(self._bundle, tolls, count)
        shares = tolls / np.where(total > 0, total, 1)[self._bundle]
        means = scipy.sparse.csr_matrix(
            (shares, (self._bundle, np.arange(len(pairs)))), (count, len(pairs))
        )
        member = np.empty(count, np.intp)
        member[self._bundle] = np.arange(len(pairs))
        bundles = replace(pairs[member], matrix=means @ pairs.matrix)

        self._buses, self._units = (
            np.resize(a, (count, a.shape[1])) for a in (self._buses, self._units)
        )
        self._buses[self._stale], self._units[self._stale] = stage.transfer.rows(
            bundles.matrix[self._stale]
        )
        self._stale[:] = False
        rows = ProgramRows(
            Limits.joined([lines.limits, bundles]),
            np.vstack([lines.buses, self._buses]),
            np.vstack([lines.units, self._units]),
        )
        program, hard = stage.program(rows), stage.size + len(lines.buses)
        bounds = stage.bounds(
            program, given, np.r_[np.full(len(lines.limits), np.inf), total][:, None]
        )
        start = None
        if self._start is not None:
            start = np.r_[np.pad(self._start, (0, hard - len(self._start))), self._side]
        found = solve(program, bounds.of(0), start)
        if isinstance(found, Optimum):
            self._start, self._side = found.face.side[:hard].copy(), found.face.side[hard:].copy()
        return found

    def split(self, pairs: Limits, given: Conditions, quantities: Floats) -> bool:
        """Split the bundles whose members disagree at a solution, and say if there were any."""
        count, bundle = len(self._side), self._bundle
        excess = (pairs.flows(quantities, None) - pairs.bounds(given)[1])[:, 0] * (self._tolls > 0)
        noise = 10 * self._stage.tolerance
        side = self._side[bundle]
        wrong = ((excess > noise) & (side != PASSED)) | ((excess < -noise) & (side != 0))
        above = excess > 0
        sizes, highs = np.bincount(bundle, minlength=count), np.bincount(bundle, above, count)
        mixed = (np.bincount(bundle, wrong, count) > 0) & (highs > 0) & (highs < sizes)
        moving = mixed[bundle] & above
        bundle[moving] = (count + mixed.cumsum() - 1)[bundle[moving]]
        # Both halves keep their side, so the prices stay right and the next solve starts there.
        halves = self._side[mixed]
        self._side[mixed] *= halves == PASSED
        self._side = np.r_[self._side, halves]
        self._stale = np.r_[self._stale | mixed, np.ones(len(halves), bool)]
        return bool(mixed.any())

    def _gather(self, pairs: Limits, passed: Bools) -> None:
        """Bundle more limits by branch, kind, direction and side."""
        keys = ((pairs.line * 3 + pairs.kind) * 3 + pairs.sign) * 2 + passed
        _, first, bundle = np.unique(keys, return_index=True, return_inverse=True)
        self._bundle = np.r_[self._bundle, len(self._side) + bundle]
        self._side = np.r_[self._side, PASSED * passed[first].astype(np.int8)]
        self._stale = np.r_[self._stale, np.ones(len(first), bool)]


def binding_only(stage: Stage, face: BindingSet) -> BindingSet:
    """A face on a program of its binding rows alone, which is small enough to keep."""
    rows, balances = face.program.meaning, face.program.equalities  # type: ignore[attr-defined]
    kept = np.union1d(np.arange(balances), face.binding)
    small = ProgramRows(rows.limits[kept[balances:] - balances], rows.buses[kept], rows.units[kept])
    return BindingSet(
        stage.program(small), np.r_[face.side[: face.size], face.side[face.size + kept]]
    )
