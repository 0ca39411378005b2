"""The AC optimal power flow as a nonlinear program, built once with the demand as a parameter."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import UQGridError
from uqgrid.grid.ac._decisions import Decisions
from uqgrid.grid.ac._network import ACNetwork, Flow, Phasors

_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    # IPOPT would otherwise obey an ipopt.opt in the working directory.
    "option_file_name": "",
    "tol": 1e-8,
    "constr_viol_tol": 1e-7,
    # Not scaled down with the price of relief, as the tolerance above is.
    "compl_inf_tol": 1e-8,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": 400,
    "mumps_mem_percent": 50,
    "mumps_pivot_order": 0,
}
_WARM: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-7,
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
    "fast_step_computation": "yes",
    "max_iter": 40,
}
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")


@dataclass(frozen=True)
class Problem:
    """What differs between samples, per unit: demand, ratings, and the variables' bounds."""

    demand: Floats
    ratings: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Point:
    """Where a solver stopped, and why: variables, and the multipliers of bounds and of rows."""

    x: Floats
    lam_x: Floats
    lam_g: Floats
    status: str = ""

    @property
    def solved(self) -> bool:
        return self.status in _SOLVED


class NonlinearProgram:
    """Least cost, subject to the balance of every bus and the limits of some branches.

    Args:
        rated, angled: The branches whose flow, and whose angle difference, is limited.
        warm: Whether solves start near a solution, with its multipliers.
    """

    def __init__(
        self, decisions: Decisions, flow: Flow, rated: Ints, angled: Ints, *, warm: bool
    ) -> None:
        self.decisions, self.rated, self.angled = decisions, rated, angled
        self._flow, casadi = flow, _casadi()
        circuit, network = decisions.circuit, decisions.circuit.network
        x = casadi.SX.sym("x", decisions.size)
        varying = casadi.SX.sym("demand", len(decisions.demand_rows))
        angle, volts = x[decisions.angles], x[decisions.voltages]
        across = _times(network.incidence, angle)
        start, end = _branch_powers(circuit, across, volts)

        relief = x[decisions.given_up]
        served = varying * (1 - relief)
        balance = []
        at_start, at_end = network.at_buses(network.start), network.at_buses(network.end)
        for index, part in enumerate((np.real, np.imag)):
            surplus = (
                _times(part(decisions.injection), x)
                + part(decisions.fixed)
                - _times(part(decisions.demand_at), served)
                - volts**2 * part(circuit.shunt.conj())
                - _times(at_start, start[index])
                - _times(at_end, end[index])
            )
            balance.append(_rows(surplus, np.flatnonzero(circuit.energised)))
        balance.append(_times(decisions.ties, x) + decisions.tie_offset)
        carried = [_rows(p if flow == "active" else p**2 + q**2, rated) for p, q in (start, end)]
        cost = casadi.dot(x, decisions.slope + decisions.curvature / 2 * x)
        cost += decisions.penalty * casadi.dot(casadi.fabs(varying), relief)
        rows = casadi.vertcat(*balance, *carried, _rows(across, angled))
        self._balance = np.zeros(sum(part.numel() for part in balance))
        self.equations = len(self._balance)
        self._solver = casadi.nlpsol(
            "opf",
            "ipopt",
            {"x": x, "p": varying, "f": cost, "g": casadi.densify(rows)},
            {
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
                "ipopt": _OPTIONS | _WARM if warm else _OPTIONS,
            },
        )

    def row_bounds(self, ratings: Floats) -> tuple[Floats, Floats]:
        """The least and most of each row: the equations, both ends' flows, and the angles."""
        limit = ratings[self.rated]
        most = limit if self._flow == "active" else limit**2
        least = -limit if self._flow == "active" else np.full(len(limit), -np.inf)
        narrowest, widest = self.decisions.angle_limits[:, self.angled]
        return (
            np.concatenate([self._balance, least, least, narrowest]),
            np.concatenate([self._balance, most, most, widest]),
        )

    def rating_slopes(self, ratings: Floats, at_lower: Floats, at_upper: Floats) -> Floats:
        """The slopes in the ratings, given those in the `row_bounds`."""
        rows = slice(self.equations, self.equations + 2 * len(self.rated))
        found = np.zeros(len(ratings))
        found[self.rated] = (at_upper - at_lower)[rows].reshape(2, -1).sum(axis=0)
        return found if self._flow == "active" else 2 * found * np.nan_to_num(ratings, posinf=0)

    @cached_property
    def derivatives(self) -> "Derivatives":
        return Derivatives(*map(self._solver.get_function, ("nlp_jac_g", "nlp_hess_l")))

    def solve(self, start: Point, problem: Problem) -> Point:
        """The solution that IPOPT finds, or where it gave up."""
        least, most = self.row_bounds(problem.ratings)
        found = self._solver(
            x0=start.x,
            lam_x0=start.lam_x,
            lam_g0=start.lam_g if start.lam_g.size else 0,
            p=problem.demand,
            lbx=problem.lower,
            ubx=problem.upper,
            lbg=least,
            ubg=most,
        )
        status = self._solver.stats()["return_status"]
        # casadi catches Ctrl-C inside IPOPT, and it must not pass for a failed sample.
        if status in ("NonIpopt_Exception_Thrown", "User_Requested_Stop"):
            raise KeyboardInterrupt
        x, lam_x, lam_g = (np.array(found[name].nonzeros()) for name in ("x", "lam_x", "lam_g"))
        return Point(x, lam_x, lam_g, status)

    def narrowed(self, point: Point, other: "NonlinearProgram") -> Point:
        """A point of this program as a start for one that has only some of its rows."""
        rated, angled = np.isin(self.rated, other.rated), np.isin(self.angled, other.angled)
        kept = np.r_[self._balance == 0, rated, rated, angled]
        return Point(point.x, point.lam_x, point.lam_g[kept])


class Derivatives:
    """A program's rows, their Jacobian, and the upper half of its Lagrangian's Hessian.

    casadi reads and writes these arrays in place, which spares it most of the cost of a call.

    Attributes:
        jacobian_cells, hessian_cells: The row and the column of each value.
    """

    def __init__(self, jacobian: Any, hessian: Any) -> None:
        self.jacobian_cells = tuple(np.array(jacobian.sparsity_out(1).get_triplet(), np.intp))
        self.hessian_cells = tuple(np.array(hessian.sparsity_out(0).get_triplet(), np.intp))
        self._given = [np.ones(hessian.nnz_in(place)) for place in range(4)]
        self.rows, self.jacobian = np.zeros(jacobian.nnz_out(0)), np.zeros(jacobian.nnz_out(1))
        self.hessian = np.zeros(hessian.nnz_out(0))
        self._functions = jacobian, hessian
        self._buffers = [function.buffer() for function in self._functions]
        for (buffer, _), given, found in zip(
            self._buffers,
            (self._given[:2], self._given),
            ([self.rows, self.jacobian], [self.hessian]),
            strict=True,
        ):
            for place, array in enumerate(given):
                buffer.set_arg(place, array.data)
            for place, array in enumerate(found):
                buffer.set_res(place, array.data)

    def update(self, x: Floats, demand: Floats, multipliers: Floats) -> None:
        self._given[0][:], self._given[1][:], self._given[3][:] = x, demand, multipliers
        for _, evaluate in self._buffers:
            evaluate()

    def of_columns(self, x: Floats, demand: Floats, multipliers: Floats) -> list[Floats]:
        """The rows, Jacobian and Hessian for each column of the arguments."""
        own = self.rows, self.jacobian, self.hessian
        found = [np.empty((len(values), x.shape[1])) for values in own]
        for column, given in enumerate(zip(x.T, demand.T, multipliers.T, strict=True)):
            self.update(*given)
            for array, values in zip(found, own, strict=True):
                array[:, column] = values
        return found


def _casadi() -> Any:
    try:
        import casadi
    except ImportError as error:
        raise UQGridError(
            f"The AC optimal power flow needs casadi, which did not load ({error}). Install it "
            "with pip, or from conda-forge where pip has none for this computer. Without it, AC "
            'power flow still works, and so do the AC models with dispatch="case".'
        ) from None
    return casadi


def _branch_powers(circuit: ACNetwork, across: Any, volts: Any) -> list[tuple[Any, Any]]:
    """The active and reactive power that enters each branch, at its from and at its to end."""
    casadi = _casadi()
    start, end = _rows(volts, circuit.network.start), _rows(volts, circuit.network.end)
    cos, sin = start * end * casadi.cos(across), start * end * casadi.sin(across)

    def entering(near: Any, own: Phasors, mutual: Phasors, sin: Any) -> tuple[Any, Any]:
        return (
            near**2 * own.real + cos * mutual.real + sin * mutual.imag,
            sin * mutual.real - cos * mutual.imag - near**2 * own.imag,
        )

    ff, ft, tf, tt = circuit.sections
    return [entering(start, ff, ft, sin), entering(end, tt, tf, -sin)]


def _rows(vector: Any, rows: Ints) -> Any:
    return vector[rows.tolist(), 0]


def _times(matrix: Any, vector: Any) -> Any:
    matrix = scipy.sparse.csc_matrix(matrix, copy=True)
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    return _casadi().DM(matrix) @ vector
