"""Generator costs as segments of output, each with a linear or quadratic cost."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import GridError
from uqgrid.grid import columns as col
from uqgrid.grid._grid import Grid

# Published cost curves dip by this share of their slope from rounding alone.
_CONVEXITY_SLACK = 1e-3


@dataclass(frozen=True)
class Segments:
    """The stretches of output over which a generator's cost is one polynomial.

    A segment's variable is the generator's output, held between the segment's two ends. So a
    generator gives ``base`` plus the sum of its variables, and the grid pays ``fixed_cost`` plus
    ``slope * x + curvature * x**2 / 2`` for each.
    """

    generator: Ints
    lower: Floats
    upper: Floats
    slope: Floats
    curvature: Floats
    base: Floats
    fixed_cost: float


class CostCurves:
    """The live generators' costs at any output, convex or not. Samples are columns."""

    def __init__(self, grid: Grid) -> None:
        gencost = _cost_table(grid)
        self._powers = np.zeros((gencost.shape[1], len(grid.gen), 1))
        kinks = []
        for row in np.flatnonzero(grid.gen_in_service).tolist():
            data = _cost_data(gencost[row])
            if gencost[row, col.MODEL] == col.POLYNOMIAL:
                self._powers[: len(data), row, 0] = data[::-1]
            elif len(data):
                power, first = np.unique(data[0::2], return_index=True)
                cost = data[1::2][first]
                slopes = np.diff(cost) / np.diff(power) if len(power) > 1 else np.zeros(1)
                self._powers[:2, row, 0] = cost[0] - slopes[0] * power[0], slopes[0]
                kinks += [(row, *kink) for kink in zip(power[1:-1], np.diff(slopes), strict=True)]
        self._powers = self._powers[: self._powers.nonzero()[0].max(initial=0) + 1]
        rows, self._kink, self._bend = np.reshape(kinks, (-1, 3)).T
        self._kinked = rows.astype(np.intp)

    def total(self, generation: Floats) -> Floats:
        """The cost per hour."""
        beyond = np.maximum(generation[self._kinked] - self._kink[:, None], 0)
        return polyval(generation, self._powers, tensor=False).sum(axis=0) + self._bend @ beyond

    def marginal(self, generation: Floats) -> Floats:
        """What each generator's last MW costs."""
        slopes = np.asarray(polyval(generation, polyder(self._powers), tensor=False), float)
        beyond = generation[self._kinked] > self._kink[:, None]
        np.add.at(slopes, self._kinked, beyond * self._bend[:, None])
        return slopes


def output_limits(
    grid: Grid, capacity: Floats | None = None, minimum_outputs: bool = True
) -> tuple[Floats, Floats]:
    """The least and most MW of each generator, with a column for each column of ``capacity``.

    A capacity below a unit's minimum output takes that minimum down with it. Without
    ``minimum_outputs``, every unit but the grid's fixed injections may run down to 0.
    """
    live = grid.gen_in_service[:, None]
    least, most = np.clip(grid.gen[:, [col.PMIN, col.PMAX]], -col.UNLIMITED, col.UNLIMITED).T
    if not minimum_outputs:
        least = np.where(grid.gen_balances, np.minimum(least, 0), least)
    if capacity is None:
        return least[:, None] * live, most[:, None] * live
    capacity = np.minimum(capacity, col.UNLIMITED) * live
    least = np.where(steady_injections(grid), np.inf, least)
    return np.minimum(np.where(live, least[:, None], 0), capacity), capacity


def steady_injections(grid: Grid) -> Bools:
    """The fixed injections that have no range, such as a DC line's ends. Their capacity in a
    sample is their output, and may have either sign."""
    return (
        grid.gen_in_service & ~grid.gen_balances & (grid.gen[:, col.PMIN] == grid.gen[:, col.PMAX])
    )


def _cost_table(grid: Grid) -> Floats:
    gencost = grid.gencost
    if gencost is None:
        raise GridError(
            f"{grid.name} has no generator costs, and dispatch needs them. Add mpc.gencost to the "
            "case or poly_cost to the pandapower network, or use grid.replace(gencost=...), with a "
            "row per generator such as [2, 0, 0, 2, price, 0]. A model can also keep the case's "
            'own schedule, with dispatch="case".'
        )
    if gencost.ndim != 2 or gencost.shape[1] <= col.NCOST or len(gencost) < len(grid.gen):
        raise GridError(
            f"{grid.name}: gencost has shape {gencost.shape}. Give each of the {len(grid.gen)} "
            "generators a row of model, startup, shutdown, n and then the cost data."
        )
    return gencost


def find_segments(grid: Grid, limits: Floats | None = None) -> Segments:
    """Split the costs of the live generators. Raises GridError for those that are not convex.

    Args:
        limits: A row of the least and the most MW per generator, in place of Pmin and Pmax.
    """
    gencost = _cost_table(grid)
    segments: list[tuple[float, ...]] = []
    base, fixed_cost = np.zeros(len(grid.gen)), 0.0
    limits = np.hstack(output_limits(grid)) if limits is None else limits
    for row in np.flatnonzero(grid.gen_in_service).tolist():
        least, most = limits[row]
        try:
            if least > most:
                raise GridError(f"has Pmin {least:g} above Pmax {most:g}. Correct the limits.")
            cost_at_least, pieces = _pieces(gencost[row], least, most)
        except GridError as error:
            raise GridError(f"{grid.name}: {grid.describe_generator(row)} {error}") from None
        base[row] = least
        fixed_cost += cost_at_least
        for lower, upper, slope, curvature in pieces:
            if lower < upper:
                segments.append((row, lower, upper, slope, curvature))
                base[row] -= lower
                fixed_cost -= slope * lower + curvature * lower**2 / 2
    generator, *columns = np.array(segments).reshape(-1, 5).T
    lowers, uppers, slopes, curvatures = columns
    return Segments(generator.astype(np.intp), lowers, uppers, slopes, curvatures, base, fixed_cost)


def _cost_data(row: Floats) -> Floats:
    model, count = row[col.MODEL], row[col.NCOST]
    if model not in (col.PIECEWISE, col.POLYNOMIAL):
        raise GridError(f"has cost model {model:g}. Use 1 (piecewise linear) or 2 (polynomial).")
    needed = count * (2 if model == col.PIECEWISE else 1)
    fits = 0 <= needed <= len(row) - col.COST and count == int(count)
    if not fits or not np.isfinite(data := row[col.COST : col.COST + int(needed)]).all():
        raise GridError(f"needs {needed:g} finite cost values after n = {count:g}. Mend its row.")
    return data


def _pieces(row: Floats, least: float, most: float) -> tuple[float, list[tuple[float, ...]]]:
    """The cost at the least output, and (lower, upper, slope, curvature) from there upwards."""
    data = _cost_data(row)
    if row[col.MODEL] == col.PIECEWISE:
        return _piecewise(data[0::2], data[1::2], least, most)
    *higher, square, linear, _ = np.r_[np.zeros(3), data]
    if least < most and (any(higher) or square < 0):
        raise GridError(
            "has a cost that is concave or above second degree. "
            "Give it a convex quadratic or piecewise-linear cost."
        )
    return float(np.polyval(data, least)), [(least, most, linear, 2 * square)]


def _piecewise(
    power: Floats, cost: Floats, least: float, most: float
) -> tuple[float, list[tuple[float, ...]]]:
    if len(power) < 2 or (np.diff(power) <= 0).any():
        if least == most and len(power):
            return float(np.interp(least, power, cost)), []
        raise GridError("needs two or more cost points, in order of rising power. Mend its row.")
    slopes = np.diff(cost) / np.diff(power)
    rising = np.maximum.accumulate(slopes)
    if least < most and (rising - slopes).max() > _CONVEXITY_SLACK * np.abs(slopes).max():
        raise GridError("has a piecewise-linear cost whose slope falls. Give it a convex cost.")
    # The first and last pieces go on to the generator's limits, as in MATPOWER.
    ends = np.clip(np.r_[least, power[1:-1], most], least, most)
    piece = int(np.searchsorted(power[1:-1], least))
    at_least = cost[piece] + slopes[piece] * (least - power[piece])
    # Pieces of one slope are one piece.
    bends = np.r_[True, np.diff(rising) > 0]
    pieces = zip(pairwise(ends[np.r_[bends, True]]), rising[bends], strict=True)
    return at_least, [(*pair, slope, 0.0) for pair, slope in pieces]
