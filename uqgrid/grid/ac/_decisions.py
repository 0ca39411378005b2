"""What the AC dispatch may decide, with its bounds, costs and injections."""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError
from uqgrid.grid import columns as col
from uqgrid.grid._grid import Grid
from uqgrid.grid.ac._network import ACNetwork, Phasors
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
        demand_rows: The rows of the bus table at which samples give demand: those of the grid's
            loads, which keep their power factor, and then any of infeed, which has no Mvar.
    """

    def __init__(self, circuit: ACNetwork, demand_rows: Ints) -> None:
        self.circuit, self.demand_rows = circuit, demand_rows
        grid, network, base = circuit.grid, circuit.network, circuit.grid.base_mva
        self._active = Supply(grid)
        self._tied = _tied_reactive(grid)
        self._reactive = Supply(_reactive_as_active(circuit, self._tied != 0))
        self._droppable, self._forced = self._active.forced()
        active, reactive = self._active.variables, self._reactive.variables
        sizes = [network.buses] * 2 + [len(active.bus), len(reactive.bus), len(self._forced)]
        ends = np.cumsum([0, *sizes, len(demand_rows)]).tolist()
        self.angles, self.voltages, self._p, self._q, self._dropped, self.given_up = map(
            slice, ends, ends[1:]
        )
        self._set_bounds()
        self._set_injections()

        reach = np.minimum(np.abs(active.upper), np.abs(grid.loads).sum())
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
        self.lower, self.upper = bounds = np.zeros((2, self.given_up.stop))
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
            limits = np.array([supply.variables.lower, supply.variables.upper])
            unlimited = np.abs(limits) >= col.UNLIMITED
            bounds[:, part] = (
                np.where(unlimited, np.copysign(np.inf, limits), limits) / grid.base_mva
            )
        self.firm_upper = self.upper.copy()
        self.upper[self._dropped] = np.abs(self._forced) / grid.base_mva
        self.upper[self.given_up] = 1
        # Demand with no path to a generator is lost whatever the dispatch.
        stranded = ~circuit.energised[self.demand_rows]
        self.lower[self.given_up] = self.firm_upper[self.given_up] = stranded

        self.angle_limits = np.radians(grid.angle_limits.T)
        least, most = self.angle_limits[:, circuit.lines]
        if (wrong := least > most).any():
            raise GridError(
                f"{grid.name}: branch {circuit.network.names(circuit.lines[wrong])} has angmin "
                "above angmax. Correct the limits."
            )

    def _set_injections(self) -> None:
        """Each bus injects ``fixed + injection @ x - demand_at @ (the demand that is served)``."""
        circuit, grid, at_buses = self.circuit, self.circuit.grid, self.circuit.network.at_buses
        loads, buses = grid.load_rows, self._active.variables.bus
        power_factor = np.ones(len(self.demand_rows), complex)
        power_factor[: len(loads)] = circuit.demand[loads] / circuit.demand[loads].real
        self.demand_at = at_buses(self.demand_rows).multiply(power_factor).tocsr()
        self._constant_demand = np.where(circuit.demand.real == 0, circuit.demand, 0)

        per_mw = np.ones(len(buses), complex)
        for index in np.flatnonzero(np.isin(buses, grid.gen_bus_rows[self._tied != 0])):
            output = self._active.generation(1.0 * (np.arange(len(buses)) == index))
            per_mw[index] += 1j * self._tied @ (output - self._active.base)
        dropped = -np.sign(self._forced) * (1 + 1j * self._tied[self._droppable])
        self.injection = scipy.sparse.hstack(
            [
                scipy.sparse.csr_matrix((len(grid.bus), self._p.start)),
                at_buses(buses).multiply(per_mw),
                1j * at_buses(self._reactive.variables.bus),
                at_buses(grid.gen_bus_rows[self._droppable]).multiply(dropped),
                scipy.sparse.csr_matrix((len(grid.bus), len(self.demand_rows))),
            ]
        ).tocsr()
        at_rest = self.generation(np.zeros(len(self.lower)))
        self.fixed = circuit.generators_at @ at_rest / grid.base_mva - self._constant_demand

    def flat_start(self) -> Floats:
        """The angles of the phase shifts alone, voltages near 1, and generators midway."""
        x, network = np.zeros(len(self.lower)), self.circuit.network
        shifted = network.incidence.T @ (network.susceptance * network.shift)
        x[self.angles] = network.angles(shifted[:, None])[:, 0]
        supply = slice(self._p.start, self._q.stop)
        x[supply] = np.clip([self.lower[supply], self.upper[supply]], -50, 50).mean(axis=0)
        x[self.voltages] = 1
        return np.clip(x, self.lower, self.upper)

    def tidy(self, x: Floats) -> Floats:
        """A solution within its bounds, without the traces of relief that a barrier leaves."""
        x = np.clip(x, self.lower, self.upper)
        relief = x[self._dropped.start :]
        relief[relief < _NO_RELIEF] = 0
        return x

    def voltage(self, x: Floats) -> Phasors:
        return x[self.voltages] * np.exp(1j * x[self.angles])

    def generation(self, x: Floats) -> Phasors:
        """MW and Mvar from each generator."""
        x = x * self.circuit.grid.base_mva
        active = self._active.generation(x[self._p])
        active[self._droppable] -= np.sign(self._forced) * x[self._dropped]
        return active + 1j * (self._reactive.generation(x[self._q]) + self._tied * active)

    def served(self, x: Floats, demand: Floats) -> Phasors:
        """The demand that is met at each bus, per unit."""
        return self._constant_demand + self.demand_at @ (demand * (1 - x[self.given_up]))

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


def _tied_reactive(grid: Grid) -> Floats:
    """Mvar per MW of MATPOWER's dispatchable loads, which keep their power factor; else 0."""
    pmin, pmax, qmin, qmax = grid.gen[:, [col.PMIN, col.PMAX, col.QMIN, col.QMAX]].T
    load = (pmin < 0) & (pmax == 0) & ((qmin == 0) | (qmax == 0)) & grid.gen_balances
    load &= np.isfinite(qmin) & np.isfinite(qmax)
    load[list(grid.free_reactive)] = False
    ratio = np.zeros(len(load))
    ratio[load] = (qmin[load] + qmax[load]) / pmin[load]
    return ratio


def _reactive_as_active(circuit: ACNetwork, tied: Floats) -> Grid:
    """The grid with reactive limits and costs in the place of the active ones."""
    grid, count = circuit.grid, len(circuit.grid.gen)
    circuit.reactive_range  # noqa: B018 (refuses crossed limits under their own names)
    gen = grid.gen.copy()
    gen[:, [col.PMIN, col.PMAX]] = np.where(tied[:, None], 0, gen[:, [col.QMIN, col.QMAX]])
    if grid.gencost is not None and len(grid.gencost) == 2 * count:
        return grid.replace(name=f"{grid.name}, for Mvar", gen=gen, gencost=grid.gencost[count:])
    return grid.replace(gen=gen, gencost=np.tile([col.POLYNOMIAL, 0, 0, 1, 0], (count, 1)))
