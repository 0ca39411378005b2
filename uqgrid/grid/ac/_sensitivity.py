"""How the AC optimum moves with its demand and its limits.

At the optimum, each limit acts as a spring whose stiffness is its multiplier over its slack: rigid
where it binds, and absent where it does not. One solve with the matrix of the optimality
conditions then gives a result's slopes in everything that the program was given (Fiacco's method).
"""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.grid.ac._equations import solve_free, unstacked
from uqgrid.grid.ac._program import NonlinearProgram, Point, Problem
from uqgrid.grid.ac._state import ACWeights
from uqgrid.grid.dc.opf import Slopes

# The stiffness of a limit that has no slack at all, and of an equation.
_RIGID = 1e13
# Keeps the matrix regular where the optimum is not unique, or limits repeat each other.
_LOOSE = 1e-10


def optimum_slopes(
    program: NonlinearProgram,
    problem: Problem,
    point: Point,
    capacity: Floats | None,
    weights: ACWeights,
) -> Slopes:
    """A result's slopes per MW of demand, capacity and branch limit."""
    decisions, found, size = program.decisions, program.derivatives, len(point.x)
    circuit = decisions.circuit
    found.update(point.x, problem.demand, point.lam_g)
    least, most = program.row_bounds(problem.ratings)
    lower, upper = np.r_[problem.lower, least], np.r_[problem.upper, most]
    values, pull = np.r_[point.x, found.rows], np.r_[point.lam_x, point.lam_g]
    at_upper = np.where(lower == upper, pull > 0, upper - values < values - lower)
    slack = np.where(at_upper, upper - values, values - lower)
    stiffness = np.clip(np.abs(pull) / np.maximum(slack, 1e-15), _LOOSE, _RIGID)
    stiffness[lower == upper] = _RIGID

    rows = scipy.sparse.csr_matrix((found.jacobian, found.jacobian_cells), (len(least), size))
    half = scipy.sparse.csr_matrix((found.hessian, found.hessian_cells), (size, size))
    matrix = scipy.sparse.bmat(
        [
            [half + half.T + scipy.sparse.diags(stiffness[:size] - half.diagonal()), rows.T],
            [rows, scipy.sparse.diags(-1 / stiffness[size:])],
        ],
        "csr",
    )
    on_x, on_demand = decisions.slopes(point.x, problem.demand, weights)
    free = np.r_[np.ones(size, bool), stiffness[size:] > 100 * _LOOSE]
    adjoint = solve_free(matrix, free, np.r_[on_x, np.zeros(len(least))], ordering="COLAMD")
    adjoint[:size] *= stiffness[:size]

    live = np.flatnonzero(circuit.energised)
    balance = unstacked(adjoint[size : size + 2 * len(live)])
    served = (decisions.demand_at[live].T @ balance.conj()).real
    on_demand += served * (1 - point.x[decisions.given_up])
    ends, base = (adjoint * ~at_upper, adjoint * at_upper), circuit.grid.base_mva
    return Slopes(
        demand=on_demand / base,
        capacity=decisions.capacity_slopes(capacity, *ends),
        limits=program.rating_slopes(problem.ratings, ends[0][size:], ends[1][size:]) / base,
    )
