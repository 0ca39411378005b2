"""What the AC dispatch may decide, with its bounds, costs and injections."""

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import GridError
from uqgrid.grid import columns as col
from uqgrid.grid._grid import Grid
from uqgrid.grid.ac._network import ACNetwork, Phasors
from uqgrid.grid.ac._state import ACWeights
from uqgrid.grid.dc.opf import Supply

# The price of a MW shed or spilled, as a multiple of the dearest generator's.
_PENALTY = 1e4
# Per unit, or a share of a demand. Less relief than this is the solver's tolerance.
_NO_RELIEF = 1e-7


class Decisions:
    """The variables, per unit and in this order: bus angles and voltages, active and reactive
    supply, forced output that is dropped, and the share of each demand that is given up.

    Costs are in units of the median price, so that the solver's tolerances suit any currency.

    Args:
        demand_rows: Where samples give demand; see `ACNetwork.demand_at`.
        minimum_outputs: Whether units must give their Pmin.
    """

    def __init__(self, circuit: ACNetwork, demand_rows: Ints, minimum_outputs: bool = True) -> None:
        self.circuit, self.demand_rows = circuit, demand_rows
        grid, network, base = circuit.grid, circuit.network, circuit.grid.base_mva
        tied = _tied_reactive(grid)
        try:
            self._active = Supply(grid, minimum_outputs, grid.gen_in_service)
        except GridError:
            # A unit with one fixed output may have any cost, as long as it keeps that output.
            flexible = grid.gen[:, col.PMIN] < grid.gen[:, col.PMAX]
            self._active = Supply(grid, minimum_outputs, grid.gen_in_service & flexible)
        self._reactive = Supply(_reactive_as_active(circuit, tied != 0), varying=tied != 0)
        self._droppable, self._forced = self._active.forced()
        active, reactive = self._active.variables, self._reactive.variables
        sizes = [network.buses] * 2 + [len(active.bus), len(reactive.bus), len(self._forced)]
        ends = np.cumsum([0, *sizes, len(demand_rows)]).tolist()
        self.angles, self.voltages, self._p, self._q, self._dropped, self.given_up = map(
            slice, ends, ends[1:]
        )
        self._set_bounds()
        self._set_injections(tied)

        reach = np.minimum(np.abs(self._upper[self._p]) * base, np.abs(grid.loads).sum())
        prices = np.abs(active.cost) + active.curvature * reach
        prices = prices[prices > 1e-6 * prices.max()] if prices.any() else np.ones(1)
        price = np.median(prices)
        self.penalty = _PENALTY * prices.max() / price
        self.slope, self.curvature = np.zeros((2, ends[-1]))
        for part, variables in ((self._p, active), (self._q, reactive)):
            self.slope[part] = variables.cost / price
            self.curvature[part] = variables.curvature * base / price
        self.slope[self._dropped] = self.penalty

    def _set_bounds(self) -> None:
        circuit, grid = self.circuit, self.circuit.grid
        self._lower, self._upper = bounds = np.zeros((2, self.given_up.stop))
        bounds[:, self.angles] = np.where(circuit.energised, [[-np.inf], [np.inf]], 0)
        bounds[:, circuit.slack] = 0
        volts = np.where(circuit.energised, np.maximum(grid.bus[:, [col.VMIN, col.VMAX]].T, 0), 0)
        if (wrong := circuit.energised & ((volts[0] > volts[1]) | (volts[1] == 0))).any():
            raise GridError(
                f"{grid.name}: the voltage limits of bus {circuit.names(wrong)} leave no "
                "room. Give a Vmax above 0, and a Vmin that is not above it."
            )
        bounds[:, self.voltages] = volts
        for part, supply in ((self._p, self._active), (self._q, self._reactive)):
            bounds[:, part] = self._output_bounds(supply, None)
        # Demand with no path to a generator is lost whatever the dispatch.
        bounds[:, self.given_up] = ~circuit.energised[self.demand_rows]
        self.size = self.given_up.stop

        self.angle_limits = np.radians(grid.angle_limits.T)
        least, most = self.angle_limits[:, circuit.lines]
        if (wrong := least > most).any():
            raise GridError(
                f"{grid.name}: branch {circuit.network.names(circuit.lines[wrong])} has angmin "
                "above angmax. Correct the limits."
            )

    def _output_bounds(self, supply: Supply, capacity: Floats | None) -> Floats:
        limits = np.array([supply.variables.lower, supply.variables.upper])
        limits[:, supply.adjustable] = np.hstack(supply.bounds(*supply.limits(capacity))).T
        unlimited = np.abs(limits) >= col.UNLIMITED
        return np.where(unlimited, np.copysign(np.inf, limits), limits) / self.circuit.grid.base_mva

    def bounds(self, capacity: Floats | None, *, relief: bool) -> tuple[Floats, Floats]:
        """The variables' bounds, for MW of capacity per generator or else the case's own.

        Nothing may be shed or spilled unless ``relief``.
        """
        lower, upper, grid = self._lower.copy(), self._upper.copy(), self.circuit.grid
        forced = self._forced
        if capacity is not None:
            least, most = (end[:, 0] for end in self._active.limits(capacity[:, None]))
            for row in np.flatnonzero(~self._active.varying & (most != self._active.base))[:1]:
                raise GridError(
                    f"{grid.name}: the capacity of {grid.describe_generator(row)} cannot vary "
                    "while a unit with a fixed output has a cost that is not convex. Mend that."
                )
            lower[self._p], upper[self._p] = self._output_bounds(self._active, capacity[:, None])
            forced = np.clip(0, least, most)[self._droppable]
        if relief:
            upper[self._dropped], upper[self.given_up] = np.abs(forced) / grid.base_mva, 1
        return lower, upper

    def capacity_slopes(
        self, capacity: Floats | None, at_lower: Floats, at_upper: Floats
    ) -> Floats:
        """The slopes in each generator's MW of capacity, given those in the `bounds`."""
        supply, variables = self._active, self._active.variables
        least, most = supply.limits(None if capacity is None else capacity[:, None])
        owners = supply.outputs_map.sign()
        ends = [owners.T @ end[:, 0] for end in (least, most)]
        moves = (variables.lower <= ends[1]) & (ends[1] < variables.upper)
        weights = at_upper[self._p] + at_lower[self._p] * (ends[0] >= ends[1])
        return owners @ (moves * weights) * supply.varying / self.circuit.grid.base_mva

    def _set_injections(self, tied: Floats) -> None:
        """Each bus injects ``fixed + injection @ x - demand_at @ (the demand that is served)``,
        and a load with a fixed power factor keeps its row of ``ties @ x + tie_offset`` at 0."""
        circuit, grid = self.circuit, self.circuit.grid
        self.demand_at, units = circuit.demand_at(self.demand_rows), len(grid.gen)
        dropped = -np.sign(self._forced), (self._droppable, np.arange(len(self._forced)))
        self.outputs = scipy.sparse.hstack(
            [
                scipy.sparse.csr_matrix((units, self._p.start)),
                self._active.outputs_map,
                1j * self._reactive.outputs_map,
                scipy.sparse.csr_matrix(dropped, shape=(units, len(self._forced))),
                scipy.sparse.csr_matrix((units, len(self.demand_rows))),
            ]
        ).tocsr()
        self._at_rest = (self._active.base + 1j * self._reactive.base) / grid.base_mva
        self.injection = circuit.generators_at @ self.outputs
        self.fixed = circuit.generators_at @ self._at_rest - circuit.constant_demand
        # The imaginary part of (1 - j ratio)(P + jQ) is Q - ratio P.
        loads = np.flatnonzero(tied)
        turn = 1 - 1j * tied[loads]
        self.ties = self.outputs[loads].multiply(turn[:, None]).tocsr().imag
        self.tie_offset = (turn * self._at_rest[loads]).imag

    def flat_start(self) -> Floats:
        """The angles of the phase shifts alone, voltages near 1, and generators midway."""
        x, network = np.zeros(self.size), self.circuit.network
        shifted = network.incidence.T @ (network.susceptance * network.shift)
        x[self.angles] = network.angles(shifted[:, None])[:, 0]
        supply = slice(self._p.start, self._q.stop)
        x[supply] = np.clip([self._lower[supply], self._upper[supply]], -50, 50).mean(axis=0)
        x[self.voltages] = 1
        return np.clip(x, self._lower, self._upper)

    def tidy(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """A solution within its bounds, without the traces of relief that a barrier leaves."""
        x = np.clip(x, lower, upper)
        relief = x[self._dropped.start :]
        relief[relief < _NO_RELIEF] = 0
        return x

    def relieves(self, x: Floats) -> bool:
        """Whether anything is given up that has a path to a generator."""
        return bool((x - self._upper)[self._dropped.start :].max(initial=0) >= _NO_RELIEF)

    def voltage(self, x: Floats) -> Phasors:
        return x[self.voltages] * np.exp(1j * x[self.angles])

    def generation(self, x: Floats) -> Phasors:
        """The output of each generator, per unit."""
        return self._at_rest + self.outputs @ x

    def served(self, x: Floats, demand: Floats) -> Phasors:
        """The demand that is met at each bus, per unit."""
        return self.circuit.constant_demand + self.demand_at @ (demand * (1 - x[self.given_up]))

    def cost(self, x: Floats) -> float:
        """Per hour, in the case's currency."""
        x = x * self.circuit.grid.base_mva
        return float(self._active.cost(x[self._p]) + self._reactive.cost(x[self._q]))

    def relief(self, x: Floats, demand: Floats) -> tuple[float, float]:
        """MW shed and MW spilled."""
        lost = np.concatenate(
            [demand * x[self.given_up], -np.sign(self._forced) * x[self._dropped]]
        )
        lost *= self.circuit.grid.base_mva
        return float(lost[lost > 0].sum()), float(abs(lost[lost < 0].sum()))

    def slopes(self, x: Floats, demand: Floats, weights: ACWeights) -> tuple[Floats, Floats]:
        """The slopes of a result in the variables, and in the demand with those held."""
        base, volts = self.circuit.grid.base_mva, x[self.voltages]
        found = (self.outputs.T @ weights.generation.conj()).real
        at_buses = weights.voltage + weights.set_points
        found[self.angles] += at_buses.real
        found[self.voltages] += at_buses.imag / np.where(volts > 0, volts, 1)
        for part, supply in ((self._p, self._active), (self._q, self._reactive)):
            found[part] += weights.cost * base * supply.marginal_cost(base * x[part, None])[:, 0]
        # The traces of relief that `tidy` removes have no slope.
        used = base * (x >= _NO_RELIEF)
        found[self._dropped] += used[self._dropped] * np.where(
            self._forced > 0, weights.spill, weights.shed
        )
        served = (self.demand_at.T @ weights.demand.conj()).real
        lost = used[self.given_up] * np.where(demand > 0, weights.shed, -weights.spill)
        found[self.given_up] += demand * (lost - served)
        return found, served + x[self.given_up] * (lost - served)


def _tied_reactive(grid: Grid) -> Floats:
    """Mvar per MW of MATPOWER's dispatchable loads, which keep their power factor; else 0."""
    pmin, pmax, qmin, qmax = grid.gen[:, [col.PMIN, col.PMAX, col.QMIN, col.QMAX]].T
    load = (pmin < 0) & (pmax == 0) & ((qmin == 0) | (qmax == 0)) & grid.gen_balances
    load &= np.isfinite(qmin) & np.isfinite(qmax)
    load[list(grid.free_reactive)] = False
    ratio = np.zeros(len(load))
    ratio[load] = (qmin[load] + qmax[load]) / pmin[load]
    return ratio


def _reactive_as_active(circuit: ACNetwork, tied: Bools) -> Grid:
    """The grid with reactive limits and costs in the place of the active ones."""
    grid, count = circuit.grid, len(circuit.grid.gen)
    circuit.reactive_range  # noqa: B018 (refuses crossed limits under their own names)
    gen = grid.gen.copy()
    gen[:, [col.PMIN, col.PMAX]] = gen[:, [col.QMIN, col.QMAX]]
    # The power factor keeps these within their limits, and the solver suffers if both bind.
    gen[:, [col.PMIN, col.PMAX]] += np.outer(tied, [-grid.base_mva, grid.base_mva])
    if grid.gencost is not None and len(grid.gencost) == 2 * count:
        return grid.replace(name=f"{grid.name}, for Mvar", gen=gen, gencost=grid.gencost[count:])
    return grid.replace(gen=gen, gencost=np.tile([col.POLYNOMIAL, 0, 0, 1, 0], (count, 1)))
