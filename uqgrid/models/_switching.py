"""Islands and DC flows with some branches out, one state at a time, for compiled loops."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from numpy.typing import NDArray

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import GridError
from uqgrid.grid.dc import DCNetwork

# A smaller pivot is what rounding leaves of 0.
_SINGULAR = 1e-14


@dataclass(frozen=True)
class Graph:
    """The branches' ends, and from ``first[bus]`` on, rows of a live branch and its other end."""

    start: Ints
    end: Ints
    in_service: Bools
    first: Ints
    arcs: NDArray[np.uint32]

    @classmethod
    def of(cls, network: DCNetwork) -> Self:
        live = network.live
        buses = np.r_[network.start[live], network.end[live]]
        order = np.argsort(buses, kind="stable")
        first = np.searchsorted(buses[order], np.arange(network.buses + 1))
        start, end = network.start.astype(np.intp), network.end.astype(np.intp)
        arcs = np.column_stack([np.tile(live, 2), np.r_[end[live], start[live]]])[order]
        return cls(start, end, network.grid.in_service, first, arcs.astype(np.uint32))


@dataclass(frozen=True)
class Solver:
    """The intact grid's sparse factors, as a list of steps ``y[target] -= value * y[source]``.

    Attributes:
        place: Where in ``y`` each bus's injection goes.
        steps, values: Rows of target and source, and their values.
        found, unit: Where in ``y`` each bus's angle ends up, and the radians per unit there.
        ends, scale: The same for both ends of each branch, in MW of its flow.
    """

    place: NDArray[np.uint32]
    steps: NDArray[np.uint32]
    values: Floats
    found: NDArray[np.uint32]
    unit: Floats
    ends: NDArray[np.uint32]
    scale: Floats

    @classmethod
    def of(cls, network: DCNetwork) -> Self:
        sparse, incidence = scipy.sparse, network.incidence
        free = np.ones(network.buses)
        free[network.slack] = 0
        per_angle = incidence @ sparse.diags(free)
        # This raises the network's own error where reactances cancel.
        network.angles(np.zeros((network.buses, 1)))
        matrix = per_angle.T @ sparse.diags(network.susceptance) @ per_angle
        factors = sparse.linalg.splu(
            (matrix + sparse.diags(1 - free)).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.1,
            options={"SymmetricMode": True},
        )
        diagonal = factors.U.diagonal()
        lower = sparse.tril(factors.L, -1).tocsc().tocoo()
        upper = sparse.triu(factors.U, 1).tocsc().tocoo()
        buses = np.column_stack([network.start, network.end])
        ends = factors.perm_c[buses]
        steps = np.r_[np.c_[lower.row, lower.col], np.c_[upper.row, upper.col][::-1]]
        return cls(
            place=factors.perm_r.astype(np.uint32),
            steps=np.ascontiguousarray(steps, np.uint32),
            values=np.r_[lower.data, (upper.data / diagonal[upper.col])[::-1]],
            found=factors.perm_c.astype(np.uint32),
            unit=free / diagonal[factors.perm_c],
            ends=ends.astype(np.uint32),
            scale=network.susceptance[:, None] * free[buses] / diagonal[ends],
        )


def singular(name: str) -> GridError:
    """The error for outages after which `outage_factors` fails."""
    return GridError(
        f"{name}: after some outages the DC flow has no unique solution. Check for reactances "
        "that cancel or are almost zero."
    )


def eliminate(solver: Solver, injection: Floats) -> Floats:
    """The vector ``y`` for some injections in the intact grid."""
    steps, values, y = solver.steps, solver.values, np.empty(len(injection))
    for bus in range(len(injection)):
        y[solver.place[bus]] = injection[bus]
    for step in range(len(values)):
        y[steps[step, 0]] -= values[step] * y[steps[step, 1]]
    return y


def transfer(solver: Solver, injection: Floats, flows: Floats) -> None:
    """Write the flows that injections cause in the intact grid, leaving phase shifts aside."""
    ends, scale, y = solver.ends, solver.scale, eliminate(solver, injection)
    for branch in range(len(flows)):
        flows[branch] = (
            scale[branch, 0] * y[ends[branch, 0]] - scale[branch, 1] * y[ends[branch, 1]]
        )


def cut(graph: Graph, tripped: Bools) -> tuple[Ints, int, Ints]:
    """Each bus's island, counted in the order of their first buses; how many; and the outages.

    The outages are the tripped branches, less a set that would just hold the islands together.
    Those ties form no loop, so they carry nothing once each island balances. Leaving them in the
    equations keeps these regular, however the grid has split.
    """
    start, end, in_service = graph.start, graph.end, graph.in_service
    buses = len(graph.first) - 1
    parent, island = np.empty(buses, np.intp), np.empty(buses, np.intp)
    for bus in range(buses):
        parent[bus] = bus
    for branch in range(len(start)):
        if in_service[branch] and not tripped[branch]:
            _join(parent, start[branch], end[branch])
    count = 0
    for bus in range(buses):
        if parent[bus] == bus:
            island[bus] = count
            count += 1
        else:
            island[bus] = island[parent[bus]]
    out, size = np.empty(len(start), np.intp), 0
    for branch in range(len(start)):
        if in_service[branch] and tripped[branch] and not _join(parent, start[branch], end[branch]):
            out[size] = branch
            size += 1
    return island, count, out[:size]


def _join(parent: Ints, one: int, other: int) -> bool:
    """Join two buses' sets, in which each points to an earlier one. False if they were one."""
    while parent[one] != parent[other]:
        if parent[one] < parent[other]:
            one, other = other, one
        above = parent[one]
        parent[one] = parent[other]
        if above == one:
            return True
        one = above
    return False


def outage_factors(rows: Floats, out: Ints) -> bool:
    """Turn the flows of a MW sent across each outage into the factors for `apply_outages`.

    This solves one equation per outage, so the grid is never factorised again. False if they have
    no unique solution.
    """
    size = len(out)
    matrix = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            matrix[i, j] = (1.0 if i == j else 0.0) - rows[i, out[j]]
    for i in range(size):
        best = i
        for j in range(i + 1, size):
            if abs(matrix[j, i]) > abs(matrix[best, i]):
                best = j
        if not abs(matrix[best, i]) > _SINGULAR:
            return False
        # Adding the row with the largest entry makes as good a pivot as swapping would.
        if abs(matrix[i, i]) < 0.1 * abs(matrix[best, i]):
            add_multiple(matrix[i], 1.0, matrix[best])
            add_multiple(rows[i], 1.0, rows[best])
        for j in range(size):
            if j != i:
                factor = -matrix[j, i] / matrix[i, i]
                add_multiple(matrix[j], factor, matrix[i])
                add_multiple(rows[j], factor, rows[i])
    for i in range(size):
        factor = 1 / matrix[i, i]
        for branch in range(rows.shape[1]):
            rows[i, branch] *= factor
    return True


def apply_outages(flows: Floats, factors: Floats, out: Ints) -> None:
    """Change flows of the intact grid to those without the branches ``out``, whose own are void."""
    before = np.empty(len(out))
    for k in range(len(out)):
        before[k] = flows[out[k]]
    for k in range(len(out)):
        add_multiple(flows, before[k], factors[k])


def add_multiple(target: Floats, factor: float, source: Floats) -> None:
    """``target += factor * source``."""
    for index in range(len(target)):
        target[index] += factor * source[index]


def dot(one: Floats, other: Floats) -> float:
    """``one @ other``, for which Numba would need BLAS."""
    total = 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


def solve_definite(table: Floats, size: int, sides: int) -> None:
    """Solve a small positive definite system, whose right-hand sides follow it in ``table``."""
    for i in range(size):
        for j in range(i + 1, size):
            factor = table[i, j] / table[i, i]
            for column in range(j, size + sides):
                table[j, column] -= factor * table[i, column]
    for column in range(size, size + sides):
        for i in range(size - 1, -1, -1):
            total = table[i, column]
            for j in range(i + 1, size):
                total -= table[i, j] * table[j, column]
            table[i, column] = total / table[i, i]
