"""All that feeds a network or may be dispatched, as the rows of gen and gencost."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import GridError
from uqgrid.grid import columns as col
from uqgrid.grid.io.pandapower._elements import Frame, Net, labels, numbers

# What each kind of element gives the grid per MW of its own.
_SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "asymmetric_sgen": 1, "storage": -1, "load": -1}
_FREE = [col.POLYNOMIAL, 0, 0, 3, 0, 0, 0]


def dispatchable(net: Net, kind: str) -> Bools:
    """The elements whose output the dispatch chooses. The others keep their schedule."""
    table = net[kind]
    if kind == "ext_grid":
        return np.ones(len(table), bool)
    free = numbers(table, "controllable", kind == "gen") > 0
    costs = (net.poly_cost, net.pwl_cost)
    priced = np.any([table.index.isin(cost.element[cost.et == kind]) for cost in costs], axis=0)
    # Without a price the dispatch would drop a load, or run a generator without end.
    free &= priced if kind == "load" else priced | ~np.isnan(numbers(table, "max_p_mw"))
    return free | (numbers(table, "slack", 0) > 0)


def find_generators(net: Net, bus: Floats, lookups: dict[str, Any]) -> dict[str, Any]:
    """The Grid's gen, gencost and fixed_injections, and labels. Sets the voltages in ``bus``."""
    parts, free, names = [], [], []
    owners: list[tuple[str, int] | None] = []
    for kind in _SIGNS:
        chosen = dispatchable(net, kind)
        table, chosen = (
            (net[kind][chosen], chosen[chosen]) if kind == "load" else (net[kind], chosen)
        )
        parts.append(_rows(table, kind, chosen))
        free += chosen.tolist()
        names += labels(table, kind)
        owners += [(kind, index) for index in table.index]
    for end in ("from", "to"):
        parts.append(_terminals(net.dcline, end))
        names += [(f"{name} {end}", place) for name, place in labels(net.dcline, "dcline")]
    if len(net.xward):
        limits = np.full((len(net.xward), 2), [-np.inf, np.inf])
        parts.append(_fixed(net.xward, lookups["aux"]["xward"], 0, "vm_pu", limits))
        names += labels(net.xward, "xward")
    gen = np.vstack(parts)
    owners += [None] * (len(gen) - len(owners))

    rows = lookups["bus"][gen[:, col.GEN_BUS].astype(int)]
    lines = slice(len(free), len(free) + 2 * len(net.dcline))
    gen[lines, col.GEN_STATUS] *= np.tile(
        (bus[rows[lines], col.BUS_TYPE] != col.ISOLATED).reshape(2, -1).all(axis=0), 2
    )
    gen[:, [col.GEN_BUS, col.MBASE]] = np.column_stack(
        [bus[rows, 0], np.full(len(gen), net.sn_mva)]
    )
    _set_voltages(gen, bus, rows)
    return {
        "gen": gen,
        "gencost": _costs(net, owners),
        "fixed_injections": [row for row in range(len(gen)) if row >= len(free) or not free[row]],
        "free_reactive": np.flatnonzero((gen[:, col.PMIN] < 0) & (gen[:, col.PMAX] <= 0)).tolist(),
        "labels": names,
    }


def _rows(table: Frame, kind: str, free: Bools) -> Floats:
    """Rows of gen, with pandapower's bus index, and NaN for a voltage that is not held."""
    sign, holds = _SIGNS[kind], kind in ("ext_grid", "gen")
    slack = (numbers(table, "slack", 0) > 0) | (kind == "ext_grid")

    def scheduled(power: str, unit: str) -> Floats:
        columns = (f"{power}{phase}_{unit}" for phase in ("", "_a", "_b", "_c"))
        total = np.sum([numbers(table, column, 0) for column in columns], axis=0)
        return sign * total * numbers(table, "scaling", 1)

    def limits(quantity: str, least: Any) -> Floats:
        ends = numbers(table, f"min_{quantity}", least), numbers(table, f"max_{quantity}", np.inf)
        return (sign * np.column_stack(ends))[:, ::sign]

    reactive = scheduled("q", "mvar")
    ranges = np.where((free | holds)[:, None], limits("q_mvar", -np.inf), reactive[:, None])
    gen = _fixed(table, table.bus, scheduled("p", "mw"), "vm_pu" if holds else "", ranges)
    gen[:, col.QG] = reactive
    least, most = limits("p_mw", np.where(slack, -np.inf, 0))[free].T
    gen[free, col.PMIN], gen[free, col.PMAX] = least, most
    return gen


def _terminals(lines: Frame, end: str) -> Floats:
    def power(flow: Floats) -> Floats:
        arrives = np.abs(flow) * (1 - numbers(lines, "loss_percent", 0) / 100)
        arrives -= numbers(lines, "loss_mw", 0)
        return np.where((flow > 0) == (end == "to"), arrives, -abs(flow))

    flow, most = numbers(lines, "p_mw", 0), numbers(lines, "max_p_mw", np.inf)
    least = numbers(lines, f"min_q_{end}_mvar", -np.inf)
    limits = np.column_stack([least, numbers(lines, f"max_q_{end}_mvar", np.inf)])
    gen = _fixed(lines, lines[f"{end}_bus"], power(flow), f"vm_{end}_pu", limits)
    gen[:, col.PMIN] = gen[:, col.PMAX] = power(np.clip(flow, -most, most))
    return gen


def _fixed(table: Frame, buses: Any, power: Any, voltage: str, reactive: Floats) -> Floats:
    gen = np.zeros((len(table), col.PMIN + 1))
    gen[:, col.GEN_BUS], gen[:, col.VG] = buses, numbers(table, voltage)
    gen[:, col.PG] = gen[:, col.PMIN] = gen[:, col.PMAX] = power
    gen[:, col.GEN_STATUS] = numbers(table, "in_service", 1)
    gen[:, [col.QMIN, col.QMAX]] = reactive
    return gen


def _set_voltages(gen: Floats, bus: Floats, rows: Ints) -> None:
    """The first live generator that holds a voltage sets it for its bus and the others there."""
    holding = np.flatnonzero(~np.isnan(gen[:, col.VG]) & (gen[:, col.GEN_STATUS] > 0))
    held, first = np.unique(rows[holding], return_index=True)
    bus[held, col.VM] = gen[holding[first], col.VG]
    bus[held, col.BUS_TYPE] = np.maximum(bus[held, col.BUS_TYPE], col.PV)
    gen[:, col.VG] = bus[rows, col.VM]


def _costs(net: Net, owners: list[tuple[str, int] | None]) -> Floats:
    """A row per generator, and a second set of rows if reactive power has a cost."""
    found: dict[tuple[str, Any], list[float]] = {}

    def add(power: str, cost: Any, row: list[float]) -> None:
        if found.setdefault((power, (cost.et, cost.element)), row) is not row:
            raise GridError(f"{cost.et} {cost.element} has two costs. Keep one.")

    for cost in net.poly_cost.itertuples():
        for power, unit in (("p", "mw"), ("q", "mvar")):
            names = f"c{power}2_eur_per_{unit}2", f"c{power}1_eur_per_{unit}", f"c{power}0_eur"
            square, linear, fixed = (getattr(cost, name) for name in names)
            if square or linear or fixed:
                add(
                    power,
                    cost,
                    [*_FREE[: col.COST], square, linear * _SIGNS.get(cost.et, 1), fixed],
                )
    for cost in net.pwl_cost.itertuples():
        lower, upper, slope = np.array(cost.points, float).T
        if (lower[1:] != upper[:-1]).any():
            raise GridError(f"the cost of {cost.et} {cost.element} has a gap. Join its pieces.")
        sign, output = _SIGNS.get(cost.et, 1), np.r_[lower[0], upper]
        total = np.cumsum(np.r_[lower[0] * slope[0], (upper - lower) * slope])
        points = np.column_stack([sign * output, total])[::sign]
        add(cost.power_type, cost, [col.PIECEWISE, 0, 0, len(points), *points.ravel()])
    powers = "pq" if any(power == "q" for power, _ in found) else "p"
    rows = [found.get((power, owner), _FREE) for power in powers for owner in owners]
    width = max(map(len, rows))
    return np.array([[*row, *[0] * (width - len(row))] for row in rows], float)
