"""What the dispatch may decide: generator output and, when that is not enough, relief."""

from dataclasses import dataclass, fields

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid._costs import find_segments
from uqgrid.grid._grid import Grid

# What least sum(p**2) adds to a marginal cost at most, as a share of the typical price.
_TIE_BREAK = 1e-9
# The price of a MW shed or spilled, as a multiple of the dearest generator's.
_PENALTY = 1e6
# How much dearer the last MW of relief at a bus is than the first.
_SHARING = 1e-4


@dataclass(frozen=True)
class Variables:
    """Decision variables: each injects ``sign`` times its value at a row of the bus table."""

    bus: Ints
    sign: Floats
    lower: Floats
    upper: Floats
    cost: Floats
    curvature: Floats
    penalty: Floats

    def __add__(self, other: "Variables") -> "Variables":
        names = [field.name for field in fields(self)]
        return Variables(*(np.r_[getattr(self, name), getattr(other, name)] for name in names))


class Supply:
    """The generators of a grid as variables. Equal units at one bus share one."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._segments = segments = find_segments(grid)
        self.base = segments.base
        keys = np.column_stack(
            [
                grid.gen_bus_rows[segments.generator],
                segments.lower,
                segments.upper,
                segments.slope,
                segments.curvature,
            ]
        )
        unique, variable, self._units = np.unique(
            keys, axis=0, return_inverse=True, return_counts=True
        )
        self._variable = variable.ravel()
        bus, lower, upper, slope, curvature = unique.T
        self._half_curvature = curvature / self._units / 2

        extent = np.abs(np.r_[lower, upper])
        power = extent[extent < col.UNLIMITED].max(
            initial=max(np.abs(grid.loads).max(initial=0), 1)
        )
        prices = np.abs(slope) + curvature * np.minimum(np.abs(upper), power)
        prices = prices[prices > 0] if prices.any() else np.ones(1)
        self._top_price = prices.max()
        flattest = _TIE_BREAK * np.median(prices) / power
        self.variables = Variables(
            bus.astype(np.intp),
            np.ones(len(bus)),
            lower * self._units,
            upper * self._units,
            slope,
            np.maximum(curvature, flattest) / self._units,
            np.zeros(len(bus)),
        )

    def cost(self, x: Floats) -> Floats:
        """The cost per hour of each column of variables."""
        return self._segments.fixed_cost + self.variables.cost @ x + self._half_curvature @ x**2

    def generation(self, x: Floats) -> Floats:
        """The output of each generator for one vector of variables."""
        each = (x / self._units)[self._variable]
        return self.base + np.bincount(self._segments.generator, each, len(self.base))

    def outputs(self, generators: Ints, x: Floats) -> Floats:
        """The output of some generators for each column of variables."""
        if not generators.size:
            return x[:0]
        generator, segment = (generators[:, None] == self._segments.generator).nonzero()
        variable = self._variable[segment]
        outputs = np.repeat(self.base[generators, None], x.shape[1], axis=1)
        np.add.at(outputs, generator, x[variable] / self._units[variable, None])
        return outputs

    def forced(self) -> tuple[Ints, Floats]:
        """The generators whose limits exclude zero, and the output nearest to it."""
        gen = self._grid.gen
        nearest = np.clip(0, gen[:, col.PMIN], gen[:, col.PMAX]) * self._grid.gen_in_service
        return nearest.nonzero()[0], nearest[nearest != 0]

    def relief(self, bus: Ints, amount: Floats) -> Variables:
        """Variables that shed (``amount`` > 0) or spill (< 0) up to that much at these buses.

        Their curvature shares relief in proportion to ``amount`` where its place does not matter.
        """
        size = np.abs(amount)
        penalty = np.full(len(bus), _PENALTY * self._top_price)
        zero, curvature = np.zeros(len(bus)), _SHARING * penalty / size
        return Variables(bus, np.sign(amount), zero, size, zero, curvature, penalty)
