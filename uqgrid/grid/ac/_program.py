"""The AC optimal power flow as a nonlinear program, built once with the demand as a parameter."""

from dataclasses import dataclass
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
class Point:
    """Where IPOPT stopped, and why: variables, and the multipliers of bounds and of rows."""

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
        x = casadi.SX.sym("x", len(decisions.lower))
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
        carried = [_rows(p if flow == "active" else p**2 + q**2, rated) for p, q in (start, end)]
        cost = casadi.dot(x, decisions.slope + decisions.curvature / 2 * x)
        cost += decisions.penalty * casadi.dot(casadi.fabs(varying), relief)
        rows = casadi.vertcat(*balance, *carried, _rows(across, angled))
        self._balance = np.zeros(2 * np.count_nonzero(circuit.energised))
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

    def solve(self, start: Point, demand: Floats, ratings: Floats, *, relief: bool) -> Point:
        """Demand and ratings are per unit. Nothing is shed or spilled unless ``relief``."""
        decisions, limit = self.decisions, ratings[self.rated]
        most = limit if self._flow == "active" else limit**2
        least = -limit if self._flow == "active" else np.full(len(limit), -np.inf)
        narrowest, widest = decisions.angle_limits[:, self.angled]
        found = self._solver(
            x0=start.x,
            lam_x0=start.lam_x,
            lam_g0=start.lam_g if start.lam_g.size else 0,
            p=demand,
            lbx=decisions.lower,
            ubx=decisions.upper if relief else decisions.firm_upper,
            lbg=np.concatenate([self._balance, least, least, narrowest]),
            ubg=np.concatenate([self._balance, most, most, widest]),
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
