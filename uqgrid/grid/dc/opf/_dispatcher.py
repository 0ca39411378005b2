"""The least-cost dispatch of a grid, with a row in its program for each limit that matters."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints, same
from uqgrid.grid._costs import CostCurves, output_limits
from uqgrid.grid.dc._network import DCNetwork
from uqgrid.grid.dc._pair_screen import PairScreen
from uqgrid.grid.dc.opf._bundles import Bundles, binding_only
from uqgrid.grid.dc.opf._dispatch import Dispatch, Solved
from uqgrid.grid.dc.opf._limits import (
    NO_LIMIT,
    SECURE,
    Conditions,
    Limits,
    Security,
)
from uqgrid.grid.dc.opf._point import Transfer
from uqgrid.grid.dc.opf._program import Optimum
from uqgrid.grid.dc.opf._regions import RegionSolver
from uqgrid.grid.dc.opf._stage import Stage
from uqgrid.grid.dc.opf._variables import Supply
from uqgrid.grid.dc.opf._violations import passed_after_outages

# Lines that join the program in one round. Relieving the worst clears most of the others.
_NEW_LINES = 256
# With more limits after outages than this, samples are solved one by one on bundles of them.
_MOST_ROWS = 600
# Constraints times samples solved at once.
_BLOCK_ENTRIES = 2**21
# What a MW above a secure limit costs, as a multiple of the dearest generator's price, and how
# much dearer than usual relief then is, so that no load is shed for security's sake.
_INSECURITY, _DEARER_RELIEF = 1e5, 1e2


class Dispatcher:
    """Finds the least-cost dispatch for batches of demand, ratings and capacities.

    A limit enters the program only once some sample passes it. A sample with no feasible dispatch
    goes to a second program, which may also shed load and spill generation.

    Args:
        network: The grid's DC equations.
        demand_rows: The rows of the bus table at which samples give demand (negative for infeed).
        minimum_outputs: Whether units must give their Pmin.
        screen: The outages, for a dispatch that heeds `Security`.
    """

    def __init__(
        self,
        network: DCNetwork,
        demand_rows: Ints,
        minimum_outputs: bool = True,
        screen: PairScreen | None = None,
    ) -> None:
        self.network, self._demand_rows, self._screen = network, demand_rows, screen
        self._minimum_outputs, self._transfer = minimum_outputs, Transfer(network)
        self._usual_capacity = output_limits(network.grid)[1]
        self._angle_limits = _angle_limits(network)
        self._none = Limits.intact(np.zeros(0, np.intp), network.branches + len(network.grid.gen))
        self._lock = threading.Lock()
        self._usual = self._stages(None)
        self.forget()

    def forget(self) -> None:
        """Drop what earlier samples have taught it."""
        self._use(self._usual)

    def solve(
        self,
        demand: Floats,
        ratings: Floats,
        capacity: Floats | None = None,
        security: Security | None = None,
    ) -> Dispatch:
        """Dispatch each column of ``demand``. The others have a column for each, or one for all."""
        least, most = self._angle_limits
        capacity = self._usual_capacity if capacity is None else capacity
        given = Conditions(
            np.arange(demand.shape[1]),
            demand,
            np.maximum(least, -ratings),
            np.minimum(most, ratings),
            capacity,
            security,
            _INSECURITY * self._plan.supply.top_price,
        )
        with self._lock:
            varying = (capacity != self._usual_capacity).any(axis=1)
            if (varying & ~self._plan.supply.varying).any():
                self._use(self._stages(varying | self._plan.supply.varying))
            plan = self._plan
            if not self._solvers and demand.shape[1] > 1:
                # One sample finds most of the tight limits, which saves the others many rounds.
                self._solve(plan.normal, given[:1])
            normal, relieved = self._solve(plan.normal, given), None
            if normal.infeasible.any():
                relieved = self._solve(plan.relief, given[normal.infeasible])
            return Dispatch(given, ratings, normal, relieved, self._pairs, self._costs)

    @cached_property
    def _costs(self) -> CostCurves:
        return CostCurves(self.network.grid)

    def _stages(self, varying: Bools | None) -> "_Stages":
        grid, apart = self.network.grid, None
        if self._screen is not None:
            lost = self._screen.outages.causes.elements
            apart = np.isin(np.arange(len(grid.gen)) + self.network.branches, lost.indices)
        supply = Supply(grid, self._minimum_outputs, varying, apart)
        dearer = 1.0 if self._screen is None else _DEARER_RELIEF
        return _Stages(self._transfer, supply, self._demand_rows, dearer)

    def _use(self, plan: "_Stages") -> None:
        self._plan, self._rows = plan, plan.normal.balances(self._none)
        # The limits that have rows, and all that are heeded after outages, at the case's shares.
        self._watched = self._pairs = self._none
        # The shift that the rows hold.
        self._shift: Floats | None = None
        self._solvers: dict[Stage, RegionSolver] = {}
        self._bundles: dict[Stage, Bundles] | None = None

    def _solve(self, stage: Stage, given: Conditions, rounds: int = 0) -> Solved:
        """Solve samples within all limits."""
        count, shift = len(given.samples), given.shift if self._pairs.rise.nnz else None
        most = max(_BLOCK_ENTRIES // (stage.size + len(self._rows.buses)), 1)
        if self._bundles is not None or (shift is not None and shift.shape[1] > 1):
            most = 1
        if count > most:
            blocks = (given[start : start + most] for start in range(0, count, most))
            return Solved.joined([self._solve(stage, block, rounds) for block in blocks])
        if self._bundles is not None:
            if stage not in self._bundles:
                self._bundles[stage] = Bundles(stage)
            return self._solve_bundled(stage, self._bundles[stage], given)

        if not same(shift, self._shift):
            self._shift, self._rows = shift, stage.rows(self._watched.under(shift))
            for other, solver in self._solvers.items():
                solver.restart(other.program(self._rows))
        if stage not in self._solvers:
            self._solvers[stage] = RegionSolver(stage.program(self._rows))
        program: Any = self._solvers[stage].program
        if program.meaning is not self._rows:
            stage.restate(program, self._rows)
        batch = self._solvers[stage].solve(stage.bounds(program, given))
        x = batch.variables()
        flows = stage.flows(x, given.demand)
        flows[:, batch.infeasible | batch.failed] = np.nan
        found = Solved(stage, x, flows, batch.faces, batch.infeasible)

        again = self._watch_lines(given, flows)
        if given.security and not again.all():
            again |= self._watch_pairs(given, found.quantities(), 4**rounds)
            rounds += 1
        if again.any():
            found.update(again, self._solve(stage, given[again], rounds))
        return found

    def _solve_bundled(self, stage: Stage, bundles: Bundles, given: Conditions) -> Solved:
        bundles.begin(self._pairs, given.shift)
        pairs = self._pairs.under(given.shift)
        while isinstance(point := bundles.solve(self._rows, pairs, given), Optimum):
            x = point.values[: stage.size, None]
            flows = stage.flows(x, given.demand)
            found = Solved(stage, x, flows, np.full(1, None), np.zeros(1, bool))
            quantities = found.quantities()
            again = bundles.split(pairs, given, quantities) | self._watch_lines(given, flows)[0]
            if self._watch_pairs(given, quantities, 0)[0]:
                pairs = self._pairs.under(given.shift)
            elif not again:
                found.faces[0] = binding_only(stage, point.face)
                return found
        x, flows = np.full((stage.size, 1), np.nan), np.full((self.network.branches, 1), np.nan)
        return Solved(stage, x, flows, np.full(1, None), np.array([point is not None]))

    def _watch_lines(self, given: Conditions, flows: Floats) -> Bools:
        """Add the limits of the intact grid that are passed, and say which samples pass any."""
        least, most, stage, known = given.least, given.most, self._plan.normal, self._rows.limits
        # A line's extremes over the batch clear most lines at little cost.
        near = (np.fmax.reduce(flows, axis=1) > most.min(axis=1)) | (
            np.fmin.reduce(flows, axis=1) < least.max(axis=1)
        )
        near[known.line[known.outage < 0]] = False
        excess = np.maximum(least[near] - flows[near], flows[near] - most[near])
        if (again := (excess > stage.tolerance).any(axis=0)).any():
            worst = np.fmax.reduce(excess, axis=1)
            chosen = np.sort(np.argsort(-worst)[:_NEW_LINES])
            lines = near.nonzero()[0][chosen[worst[chosen] > stage.tolerance]]
            self._watch(Limits.intact(lines, known.matrix.shape[1]))
        return again

    def _watch(self, limits: Limits) -> None:
        self._watched = Limits.joined([self._watched, limits])
        self._rows = self._plan.normal.extended(self._rows, limits.under(self._shift))

    def _watch_pairs(self, given: Conditions, quantities: Floats, quota: int) -> Bools:
        """Likewise after outages. Of a branch's secure limits only the ``quota`` worst are added,
        since meeting those mostly meets the others."""
        assert self._screen is not None
        stage = self._plan.normal
        parts, worst, again = passed_after_outages(
            self._screen, self._pairs, given, quantities, stage.tolerance
        )
        if not parts:
            return again
        new = Limits.joined(parts)
        if self._bundles is None:
            order = np.lexsort((-worst, new.line, new.kind))
            key = (new.kind * self.network.branches + new.line)[order]
            rank = np.arange(len(key)) - np.searchsorted(key, key)
            few = new[order[(rank < min(quota, len(key))) | (new.kind[order] != SECURE)]]
            if len(self._pairs) + len(few) <= _MOST_ROWS:
                self._watch(new := few)
            else:
                self._watched = self._watched[self._watched.outage < 0]
                self._rows, self._bundles = stage.rows(self._watched), {}
        self._pairs = Limits.joined([self._pairs, new])
        return again


@dataclass
class _Stages:
    """The two programs of one set of generator variables."""

    transfer: Transfer
    supply: Supply
    demand_rows: Ints
    dearer: float

    @cached_property
    def normal(self) -> Stage:
        return Stage(self.transfer, self.supply, self.demand_rows, 0)

    @cached_property
    def relief(self) -> Stage:
        return Stage(self.transfer, self.supply, self.demand_rows, self.dearer)


def _angle_limits(network: DCNetwork) -> tuple[Floats, Floats]:
    """The least and most flow that the limits on angle differences allow, as columns."""
    angles = np.radians(network.grid.angle_limits) - network.shift[:, None]
    flows = np.tile([-np.inf, np.inf], (network.branches, 1))
    flows[network.live] = network.susceptance[network.live, None] * angles[network.live]
    reverse = network.susceptance < 0
    flows[reverse] = flows[reverse, ::-1]
    flows = np.clip(flows, -NO_LIMIT, NO_LIMIT)
    return flows[:, :1], flows[:, 1:]
