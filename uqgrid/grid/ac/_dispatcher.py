"""The AC dispatch of one sample after another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.ac._decisions import Decisions
from uqgrid.grid.ac._network import ACNetwork, Flow, Phasors
from uqgrid.grid.ac._program import NonlinearProgram, Point

# The short program limits the branches that are this close to a limit at the grid's own loads.
_NEAR = 0.7


@dataclass(frozen=True)
class ACDispatch:
    """The dispatch of one sample.

    Attributes:
        voltage, demand: Per bus and per unit. The demand is what is served.
        generation: MW and Mvar per generator.
        shed, spill: MW of load and of generation given up.
    """

    voltage: Phasors
    demand: Phasors
    generation: Phasors
    cost: float
    shed: float
    spill: float


class ACDispatcher:
    """Finds a locally least-cost AC dispatch. See `Decisions` for ``demand_rows``.

    Every sample starts from the solution at the grid's own loads, never from another sample, so
    its answer does not depend on its batch.
    """

    def __init__(self, circuit: ACNetwork, demand_rows: Ints, flow: Flow) -> None:
        self._circuit, self._flow = circuit, flow
        self._decisions = decisions = Decisions(circuit, demand_rows)
        grid, lines = circuit.grid, circuit.lines
        angled = lines[np.isfinite(decisions.angle_limits[:, lines]).any(axis=0)]
        self._full = NonlinearProgram(decisions, flow, lines, angled, warm=False)
        self._own_demand = (
            np.pad(grid.loads, (0, len(demand_rows) - len(grid.loads))) / grid.base_mva
        )
        self._own_ratings = grid.ratings / grid.base_mva
        self._flat = Point(decisions.flat_start(), np.zeros(len(decisions.lower)), np.zeros(0))

    def nominal(self) -> tuple[ACDispatch | None, str]:
        """The dispatch at the grid's own loads and ratings, if one is found, and IPOPT's status."""
        return self._dispatch(self._nominal, self._own_demand), self._nominal.status

    def solve(self, demand: Floats, ratings: Floats) -> ACDispatch | None:
        """The dispatch for MW of demand and MW or MVA of ratings, if one is found."""
        base = self._circuit.grid.base_mva
        demand, ratings = demand / base, ratings / base
        if self._short is not None:
            program, start = self._short
            point = program.solve(start, demand, ratings, relief=False)
            if point.solved and all(use.max() <= 1 + 1e-6 for use in self._use(point, ratings)):
                return self._dispatch(point, demand)
        start = self._nominal if self._nominal.solved else self._flat
        # Relief is dear enough to stay unused where a dispatch is feasible, and allowing it at
        # once spares IPOPT the slow proof that none is.
        point = self._full.solve(start, demand, ratings, relief=True)
        return self._dispatch(point if point.solved else self._afresh(demand, ratings), demand)

    def _afresh(self, demand: Floats, ratings: Floats) -> Point:
        point = self._full.solve(self._flat, demand, ratings, relief=False)
        return point if point.solved else self._full.solve(self._flat, demand, ratings, relief=True)

    @cached_property
    def _nominal(self) -> Point:
        return self._afresh(self._own_demand, self._own_ratings)

    @cached_property
    def _short(self) -> tuple[NonlinearProgram, Point] | None:
        """A program without the limits that are far from binding, and where it starts."""
        full, nominal = self._full, self._nominal
        if (
            not nominal.solved
            or (self._decisions.tidy(nominal.x) > self._decisions.firm_upper).any()
        ):
            return None
        flows, angles = self._use(nominal, self._own_ratings)
        rated, angled = (
            full.rated[flows[full.rated] > _NEAR],
            full.angled[angles[full.angled] > _NEAR],
        )
        program = NonlinearProgram(self._decisions, self._flow, rated, angled, warm=True)
        return program, full.narrowed(nominal, program)

    def _use(self, point: Point, ratings: Floats) -> tuple[Floats, Floats]:
        """How much of its rating, and of its angle limits, each branch uses. 1 is the limit."""
        circuit, decisions = self._circuit, self._decisions
        carried = circuit.carried(circuit.powers(decisions.voltage(point.x)), self._flow)
        across = circuit.network.incidence @ point.x[decisions.angles]
        least, most = decisions.angle_limits
        room = np.minimum(across - least, most - across)
        # A limit of 0 has no size of its own to measure the room by.
        scale = np.clip(np.minimum(np.abs(least), np.abs(most)), 0.01, 1)
        angles = np.zeros(len(room))
        angles[circuit.lines] = (1 - room / scale)[circuit.lines]
        return carried / circuit.grid.base_mva / ratings, angles

    def _dispatch(self, point: Point, demand: Floats) -> ACDispatch | None:
        if not point.solved:
            return None
        decisions, x = self._decisions, self._decisions.tidy(point.x)
        return ACDispatch(
            decisions.voltage(x),
            decisions.served(x, demand),
            decisions.generation(x),
            decisions.cost(x),
            *decisions.relief(x, demand),
        )
