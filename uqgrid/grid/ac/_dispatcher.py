"""The least-cost AC dispatch of samples."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid.ac._decisions import Decisions
from uqgrid.grid.ac._interior import WarmInteriorPoint
from uqgrid.grid.ac._network import ACNetwork, Flow, Phasors
from uqgrid.grid.ac._program import NonlinearProgram, Point, Problem
from uqgrid.grid.ac._sensitivity import optimum_slopes
from uqgrid.grid.ac._state import ACState, Sample

# The short program limits the branches that are this close to a limit at the grid's own loads.
_NEAR = 0.7
# Up to this many buses, dense matrices make our own interior point method faster than IPOPT.
_FEW_BUSES = 100


class ACDispatcher:
    """Finds a locally least-cost AC dispatch. See `Decisions` for the arguments.

    Every sample starts from the solution at the grid's own loads, never from another sample, so
    its answer does not depend on its batch.

    Args:
        share: The share of the grid's own ratings that samples usually keep to.
    """

    def __init__(
        self,
        circuit: ACNetwork,
        demand_rows: Ints,
        flow: Flow,
        minimum_outputs: bool = True,
        share: float = 1.0,
    ) -> None:
        self._circuit, self._flow = circuit, flow
        self._decisions = decisions = Decisions(circuit, demand_rows, minimum_outputs)
        grid, lines = circuit.grid, circuit.lines
        angled = lines[np.isfinite(decisions.angle_limits[:, lines]).any(axis=0)]
        self._full = NonlinearProgram(decisions, flow, lines, angled, warm=False)
        demand = np.pad(grid.loads, (0, len(demand_rows) - len(grid.loads)))
        self._own = self._problems(demand, share * grid.ratings, None)
        self._flat = Point(decisions.flat_start(), np.zeros(decisions.size), np.zeros(0))

    def nominal(self) -> tuple[ACState | None, str]:
        """The dispatch at the grid's own loads and ratings, if one is found, and IPOPT's status."""
        problem, point = self._nominal
        return self._state(self._full, problem, point, None), point.status

    @property
    def typical_voltage(self) -> Phasors:
        """That of the `nominal` dispatch, or failing that a flat one."""
        return self._decisions.voltage(self._start.x)

    def solve(self, samples: Sequence[Sample]) -> list[ACState | None]:
        """The dispatch of each sample, whose limits are MW or MVA per branch, if one is found."""
        problems = [self._problems(*sample) for sample in samples]
        points: list[Point | None] = [None] * len(samples)
        if self._interior is not None:
            points = self._interior.solve([firm for firm, _ in problems])
        return [
            self._by_ipopt(*both, capacity)
            if point is None
            else self._state(self._full, both[0], point, capacity)
            for both, point, (_, _, capacity) in zip(problems, points, samples, strict=True)
        ]

    def _by_ipopt(
        self, firm: Problem, relieved: Problem, capacity: Floats | None
    ) -> ACState | None:
        if self._short is not None:
            program, start = self._short
            point = program.solve(start, firm)
            if point.solved and all(u.max() <= 1 + 1e-6 for u in self._use(point, firm.ratings)):
                return self._state(program, firm, point, capacity)
        # Relief is dear enough to stay unused where a dispatch is feasible, and allowing it at
        # once spares IPOPT the slow proof that none is.
        point = self._full.solve(self._start, relieved)
        found = (relieved, point) if point.solved else self._afresh(firm, relieved)
        return self._state(self._full, *found, capacity)

    def _problems(
        self, demand: Floats, ratings: Floats, capacity: Floats | None
    ) -> tuple[Problem, Problem]:
        """A sample without and with leave to shed and spill."""
        base, bounds = self._circuit.grid.base_mva, self._decisions.bounds
        given = demand / base, ratings / base
        return (
            Problem(*given, *bounds(capacity, relief=False)),
            Problem(*given, *bounds(capacity, relief=True)),
        )

    def _afresh(self, firm: Problem, relieved: Problem) -> tuple[Problem, Point]:
        if (point := self._full.solve(self._flat, firm)).solved:
            return firm, point
        return relieved, self._full.solve(self._flat, relieved)

    @cached_property
    def _nominal(self) -> tuple[Problem, Point]:
        return self._afresh(*self._own)

    @property
    def _start(self) -> Point:
        return self._nominal[1] if self._nominal[1].solved else self._flat

    @cached_property
    def _feasible(self) -> bool:
        return self._start.solved and not self._decisions.relieves(self._start.x)

    @cached_property
    def _interior(self) -> WarmInteriorPoint | None:
        small = self._circuit.network.buses <= _FEW_BUSES
        return WarmInteriorPoint(self._full, self._start) if small and self._feasible else None

    @cached_property
    def _short(self) -> tuple[NonlinearProgram, Point] | None:
        """A program without the limits that are far from binding, and where it starts."""
        if not self._feasible:
            return None
        full, nominal = self._full, self._start
        flows, angles = self._use(nominal, self._own[0].ratings)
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

    def _state(
        self, program: NonlinearProgram, problem: Problem, point: Point, capacity: Floats | None
    ) -> ACState | None:
        if not point.solved:
            return None
        decisions, demand = self._decisions, problem.demand
        x = decisions.tidy(point.x, problem.lower, problem.upper)
        voltage = decisions.voltage(x)
        return ACState(
            voltage,
            voltage,
            decisions.served(x, demand),
            decisions.generation(x),
            capacity,
            decisions.cost(x),
            *decisions.relief(x, demand),
            slopes=partial(optimum_slopes, program, problem, point, capacity),
        )
