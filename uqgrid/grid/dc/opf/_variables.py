"""What the dispatch may decide: generator output and, when that is not enough, relief."""

from dataclasses import dataclass, fields

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid._costs import Segments, find_segments, output_limits, steady_injections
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
    """The generators of a grid as variables. Equal units at one bus share one.

    Args:
        minimum_outputs: Whether units must give their Pmin.
        varying: The generators whose capacity differs between samples. Their variables span every
            output, and `bounds` narrows them.
        apart: Further generators that share no variable.

    Attributes:
        base, outputs_map: The generators give ``base + outputs_map @ x``.
        adjustable: The variables of the varying generators.
    """

    def __init__(
        self,
        grid: Grid,
        minimum_outputs: bool = True,
        varying: Bools | None = None,
        apart: Bools | None = None,
    ) -> None:
        self._grid, self._minimum_outputs = grid, minimum_outputs
        self.live, self.steady = grid.gen_in_service, steady_injections(grid)
        self.varying = varying = np.zeros(len(grid.gen), bool) if varying is None else varying
        self._limits = limits = np.hstack(output_limits(grid, None, minimum_outputs))
        segments = find_segments(grid, limits)
        # The scales come from the case, so that ties fall alike whichever capacities vary.
        extent = np.abs(np.r_[segments.lower, segments.upper])
        power = extent[extent < col.UNLIMITED].max(
            initial=max(np.abs(grid.loads).max(initial=0), 1)
        )
        kinds = np.unique(_describe(grid, segments), axis=0)
        prices = np.abs(kinds[:, 3]) + kinds[:, 4] * np.minimum(np.abs(kinds[:, 2]), power)
        prices = prices[prices > 0] if prices.any() else np.ones(1)
        self.top_price = float(prices.max())
        flattest = _TIE_BREAK * np.median(prices) / power

        if varying.any():
            lowest = np.where(steady_injections(grid), -col.UNLIMITED, np.minimum(limits[:, 0], 0))
            widest = np.column_stack([lowest, varying * col.UNLIMITED])
            segments = find_segments(grid, np.where(varying[:, None], widest, limits))
        self.base, self._fixed_cost = segments.base, segments.fixed_cost
        owner = np.where(
            (varying if apart is None else varying | apart)[segments.generator],
            segments.generator,
            -1,
        )
        unique, variable, units = np.unique(
            np.column_stack([_describe(grid, segments), owner]),
            axis=0,
            return_inverse=True,
            return_counts=True,
        )
        bus, lower, upper, slope, curvature, owner = unique.T
        variable = variable.ravel()
        self.outputs_map = scipy.sparse.csr_matrix(
            (1 / units[variable], (segments.generator, variable)), shape=(len(varying), len(bus))
        )
        self.adjustable = np.flatnonzero((owner >= 0) & varying[owner.astype(np.intp)])
        self._owner = owner[self.adjustable].astype(np.intp)
        self._half_curvature = curvature / units / 2
        self.variables = Variables(
            bus.astype(np.intp),
            np.ones(len(bus)),
            lower * units,
            upper * units,
            slope,
            np.maximum(curvature, flattest) / units,
            np.zeros(len(bus)),
        )

    def limits(self, capacity: Floats | None) -> tuple[Floats, Floats]:
        """The least and most MW of each generator."""
        return output_limits(self._grid, capacity, self._minimum_outputs)

    def bounds(self, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """The bounds of the `adjustable` variables, for columns of the generators' `limits`."""
        ends = [end[self.adjustable, None] for end in (self.variables.lower, self.variables.upper)]
        return np.clip(least[self._owner], *ends), np.clip(most[self._owner], *ends)

    def cost(self, x: Floats) -> Floats:
        """The cost per hour of each column of variables."""
        return self._fixed_cost + self.variables.cost @ x + self._half_curvature @ x**2

    def marginal_cost(self, x: Floats) -> Floats:
        """The slopes of `cost`."""
        return self.variables.cost[:, None] + 2 * self._half_curvature[:, None] * x

    def generation(self, x: Floats) -> Floats:
        """The output of each generator, for one vector of variables or for columns of them."""
        return ((self.outputs_map @ x).T + self.base).T

    def forced(self) -> tuple[Ints, Floats]:
        """The generators whose limits exclude zero, and the output nearest to it."""
        nearest = np.clip(0, *self._limits.T)
        return nearest.nonzero()[0], nearest[nearest != 0]

    def relief(self, bus: Ints, amount: Floats, dearer: float) -> Variables:
        """Variables that shed (``amount`` > 0) or spill (< 0) up to that much at these buses.

        Their curvature shares relief in proportion to ``amount`` where its place does not matter.
        """
        size = np.abs(amount)
        penalty = np.full(len(bus), dearer * _PENALTY * self.top_price)
        zero, curvature = np.zeros(len(bus)), _SHARING * penalty / size
        return Variables(bus, np.sign(amount), zero, size, zero, curvature, penalty)


def _describe(grid: Grid, segments: Segments) -> Floats:
    """A row per segment, equal for those that can share a variable."""
    bus = grid.gen_bus_rows[segments.generator]
    return np.column_stack(
        [bus, segments.lower, segments.upper, segments.slope, segments.curvature]
    )
