"""The branch table of a network that pandapower has converted."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.grid import columns as col
from uqgrid.grid.io.pandapower._elements import ENDS, Net, labels, numbers


def find_branches(net: Net, bus: Floats) -> tuple[Floats, list[tuple[str, str]]]:
    """The table and its names. What is reactive but has no place in it is added to ``bus``."""
    from pandapower.pypower.idx_brch import BR_B_ASYM

    converted, lookups = net["_ppc"]["branch"].real, net["_pd2ppc_lookups"]
    branch = np.array(converted[:, : col.ANGMAX + 1])
    ends = np.zeros((len(branch), 2), np.intp)
    names = []
    for kind, (first, last) in lookups["branch"].items():
        table = net[kind][net["_impedance_bb_switches"]] if kind == "switch" else net[kind]
        ends[first:last] = lookups["bus"][_ends(table, kind, lookups["aux"].get(kind))]
        parts = (" hv", " mv", " lv") if kind == "trafo3w" else ("",)
        names += [(name + part, place) for part in parts for name, place in labels(table, kind)]
        if kind == "switch":
            volts = bus[ends[first:last, 0], col.BASE_KV]
            branch[first:last, col.RATE_A] = np.sqrt(3) * volts * numbers(table, "in_ka", 0)
    branch[np.isnan(branch[:, col.RATE_A]), col.RATE_A] = 0
    # An element that is out of service may be incomplete.
    dead = branch[:, col.BR_STATUS] == 0
    branch[dead] = np.where(np.isfinite(branch[dead]), branch[dead], 0)

    # At an open switch, pandapower ends the branch at a bus of its own.
    loose = ends != branch[:, : col.T_BUS + 1]
    whole = ~dead & ~loose.any(axis=1) & (bus[ends, col.BUS_TYPE] != col.ISOLATED).all(axis=1)
    np.add.at(bus[:, col.BS], ends[whole, 1], net.sn_mva * converted[whole, BR_B_ASYM] / 2)
    for side in (0, 1):
        fed = ~dead & ~loose[:, side] & loose[:, 1 - side]
        np.add.at(bus[:, col.BS], ends[fed, side], net.sn_mva * _charging(branch[fed], side))
    branch[loose.any(axis=1), col.BR_STATUS] = 0
    branch[:, : col.T_BUS + 1] = bus[ends, col.BUS_I]
    return branch, names


def find_shunts(net: Net) -> Floats | None:
    """Iron losses and the conductance of lines, as a grid's ``branch_shunts``."""
    from pandapower.pypower.idx_brch import BR_G, BR_G_ASYM

    both, more = np.nan_to_num(net["_ppc"]["branch"].real[:, [BR_G, BR_G_ASYM]].T / 2, posinf=0)
    shunts = np.column_stack([both, 0 * both, both + more, 0 * both])
    return shunts if shunts.any() else None


def set_limits(net: Net, branch: Floats, lookups: dict[str, Any]) -> None:
    """Turn the full ratings into rateA, and into rateB if any limit is given for an outage."""
    normal, after = np.full(len(branch), 100.0), np.full(len(branch), np.nan)
    for kind, (first, last) in lookups["branch"].items():
        if kind in ("line", "trafo", "trafo3w"):
            # pandapower has two names for the limit. A three-winding transformer has three rows.
            limit = numbers(net[kind], "max_loading_nminus1_percent")
            limit = numbers(net[kind], "max_loading_percent_nminus1", limit)
            after[first:last] = np.resize(limit, last - first)
            limit = numbers(net[kind], "max_loading_percent", 100)
            normal[first:last] = np.resize(limit, last - first)
    if not np.isnan(after).all():
        after = np.where(np.isnan(after), normal, after)
        branch[:, col.RATE_B] = branch[:, col.RATE_A] * (after / 100)
    branch[:, col.RATE_A] *= normal / 100


def _ends(table: Net, kind: str, inner: Ints) -> Ints:
    """The indices of the buses at both ends. ``inner`` has those that pandapower added."""
    if kind == "xward":
        return np.column_stack([table.bus.to_numpy(int), inner])
    given = table[list(ENDS.get(kind, ("bus", "element")))].to_numpy(int)
    if kind != "trafo3w":
        return given
    high, middle, low = given.T
    return np.column_stack([np.r_[high, inner, inner], np.r_[inner, middle, low]])


def _charging(branch: Floats, side: int) -> Floats:
    """The susceptance in per unit that branches show at one end when the other is open."""
    half = 0.5j * branch[:, col.BR_B]
    series = branch[:, col.BR_R] + 1j * branch[:, col.BR_X]
    return (half + half / (1 + half * series)).imag / branch[:, col.TAP] ** (2 - 2 * side)
