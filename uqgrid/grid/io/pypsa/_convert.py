"""A PyPSA network at one snapshot, as the fields of a Grid."""

from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError
from uqgrid.grid import columns as col
from uqgrid.grid._topology import find_topology
from uqgrid.grid.io._equipment import Equipment, Frame, grid_fields, rows, stacked
from uqgrid.grid.io._libraries import converting
from uqgrid.grid.io._notes import Notes
from uqgrid.grid.io.pypsa._components import BRANCHES, LINKS, STORAGE, Components, Network, check

BASE_MVA = 100.0
# MW. Keeps a bus on the list of loads while it draws nothing at the chosen snapshot.
_TRACE = 1e-9
_ONE_PORTS = ("Generator", "Load", "ShuntImpedance", *STORAGE)
# What only couples snapshots or switches plants, with the value that means no such rule.
_OVER_TIME = {"ramp_limit_up": np.nan, "ramp_limit_down": np.nan, "committable": False}
_OVER_TIME |= {"e_sum_min": -np.inf, "e_sum_max": np.inf}
_NO_SERIES = {
    "Generator": ("marginal_cost", "marginal_cost_quadratic", "p_min_pu", "q_set"),
    "Bus": ("v_mag_pu_set",),
}


def convert(network: Network, snapshot: Any, name: str | None) -> dict[str, Any]:
    """The fields for the grid of a network at a snapshot, or for None at the first."""
    check(network)
    name, notes = name or network.name or "grid", Notes()
    with converting(name, "pypsa", "Check it with PyPSA's consistency_check and lpf."):
        position = 0 if snapshot is None else network.snapshots.get_indexer([snapshot])[0]
        if position < 0:
            raise GridError(f"there is no snapshot {snapshot!r}. See network.snapshots.")
        parts = Components(network, network.snapshots[[position]])
        gen = parts.injections()[0]
        found = Equipment(
            BASE_MVA, _buses(parts), _branches(parts, notes), gen, _loads(parts, notes), []
        )
        _set_controls(parts, found)
        fields = grid_fields(found, notes)
        fields["gencost"] = _costs(parts, len(gen))
        _name_unused(parts, notes)
    return fields | {"name": name, "source_format": "pypsa", "conversion_notes": notes.finish(name)}


def _buses(parts: Components) -> Frame:
    """Buses whose names are all whole numbers have those. Otherwise they count from 1."""
    table = parts.buses
    numbers = np.arange(1, len(table) + 1)
    if table.index.str.fullmatch(r"0|[1-9][0-9]{0,14}").all():
        numbers = table.index.astype(int)
    lands = table.get("country", table.carrier).fillna("").astype(str)
    area = np.unique(lands, return_inverse=True)[1] + 1
    return rows(
        "bus",
        "Bus " + table.index,
        table.index,
        number=numbers,
        kv=table.v_nom,
        vm=parts.values("Bus", table, "v_mag_pu_set")[0],
        vmin=table.v_mag_pu_min.where(table.v_mag_pu_min > 0, 0.9),
        vmax=table.v_mag_pu_max.where(np.isfinite(table.v_mag_pu_max), 1.1),
        area=area,
        zone=area,
    )


def _branches(parts: Components, notes: Notes) -> Frame:
    found = []
    for kind, table in parts.branches.items():
        values, tap, moved = {}, 1.0, 1.0
        if kind == "Transformer":
            tap = table.tap_ratio.mask(table.tap_ratio == 0, 1.0)
            # A tap at the to end is the inverse tap at the from end, with other impedances.
            moved = tap.where(table.tap_side == 1, 1.0) ** 2
            values = {"tap": tap / moved, "angle": table.phase_shift}
        # The impedance of PyPSA's linear flow. Its AC flow adds a trace for the magnetising branch.
        values |= {name: table[f"{name}_pu_eff"] / tap * BASE_MVA * moved for name in "rx"}
        values |= {n + end: table[f"{n}_pu"] / (2 * BASE_MVA * moved) for n in "gb" for end in "12"}
        size, normal = parts.size(table, "s_nom"), parts.ratings(kind, table)[0]
        notes.warn(
            f"{kind} {{}} has a limit of 0. It carries its flow, and never counts as overloaded.",
            table.index[table.active & (normal == 0)],
        )
        notes.add(
            f"{kind} {{}} has parallel circuits, which are one branch and fail together.",
            table.index[table.num_parallel > 1],
        )
        values |= {"rate_a": normal, "rate_b": np.fmax(size, normal)}
        values |= {"bus1": parts.at(table.bus0), "bus2": parts.at(table.bus1)}
        values |= {"on1": table.active, "on2": table.active}
        found.append(rows("branch", f"{kind} " + table.index, table.index, **values))
    return stacked(found)


def _loads(parts: Components, notes: Notes) -> Frame:
    table, power = parts.loads()
    at, on = parts.at(table.bus), table.active.to_numpy(bool)
    ever = Components(parts.network, parts.network.snapshots).loads()[1].any(axis=0)
    idle = np.bincount(at[on], power[0, on], len(parts.buses)) == 0
    waking = on & ever & idle[at]
    # Models scale a bus's Mvar with its MW, which would make far too much of them here.
    reactive, beside = parts.loads("q_set")[1][0], np.isin(at, at[waking])
    notes.add(
        "Load {} draws no MW at the grid's snapshot, so its Mvar are a shunt.",
        table.index[on & beside & (reactive != 0)],
    )
    values = {"p": power[0] + _TRACE * waking, "q": reactive * ~beside, "b": -reactive * beside}

    shunts = parts.electric("ShuntImpedance", "bus")
    square = parts.buses.v_nom[shunts.bus].to_numpy() ** 2
    admittance = {"g": shunts.g * square, "b": shunts.b * square, "bus": parts.at(shunts.bus)}
    return stacked(
        [
            rows("load", table.index, table.index, bus=at, on=on, **values),
            rows("load", shunts.index, shunts.index, on=shunts.active, **admittance),
        ]
    )


def _set_controls(parts: Components, found: Equipment) -> None:
    """As in PyPSA, an island's slack is its first generator that says so, or else its first."""
    gen, closed = found.gen, found.branch[found.branch.on1]
    island = find_topology(len(found.bus), closed.bus1.to_numpy(), closed.bus2.to_numpy()).island
    units = gen[~gen.fixed].assign(
        other=(parts.electric("Generator", "bus").control != "Slack").array
    )
    units = units[units.on].sort_values("other", kind="stable")
    slack = units.assign(island=island[units.bus]).drop_duplicates("island")
    found.bus.loc[slack.bus, "reference"] = True
    gen.loc[slack.index, "holds"] = True
    gen["vg"] = found.bus.vm.to_numpy()[gen.bus]
    # Only a generator that holds a voltage has free Mvar.
    gen["qmin"], gen["qmax"] = (
        gen[end].where(gen.holds | ~gen.fixed, gen.q) for end in ("qmin", "qmax")
    )


def _costs(parts: Components, count: int) -> Floats:
    table = parts.electric("Generator", "bus")
    costs = np.tile([col.POLYNOMIAL, 0, 0, 3, 0, 0, 0.0], (count, 1))
    for power, attribute in ((2, "marginal_cost_quadratic"), (1, "marginal_cost")):
        prices = parts.values("Generator", table, attribute)[0]
        costs[: len(table), -1 - power] = prices / table["sign"].to_numpy() ** power
    return costs


def _name_unused(parts: Components, notes: Notes) -> None:
    network, static = parts.network, parts.static
    kept = {kind: parts.electric(kind, "bus") for kind in _ONE_PORTS}
    kept |= {kind: parts.electric(kind, "bus0", "bus1") for kind in BRANCHES}
    counts = {"Bus": parts.buses} | kept | {kind: static(kind) for kind in LINKS}
    notes.count({kind: len(table) for kind, table in counts.items()})
    if len(network.snapshots) > 1:
        notes.add(
            f"the grid is at snapshot {parts.snapshots[0]}, one of {len(network.snapshots):,}. "
            "read_snapshots gives them all as time series."
        )
    notes.warn(
        "bus {} is no part of the AC grid. It is left out, with what is connected to it alone.",
        static("Bus").index.difference(parts.buses.index, sort=False),
    )
    held = [(kind, static(kind)) for kind in LINKS] + [(kind, kept[kind]) for kind in STORAGE]
    notes.warn(
        "{} is held at its schedule. A dispatch does not change it.",
        (f"{kind} {name}" for kind, table in held for name in table.index[table.active]),
    )
    units = kept["Generator"]
    ruled = [~units[rule].isin([none]) for rule, none in _OVER_TIME.items()]
    notes.warn(
        "the ramps, energy limits and commitment of Generator {} are left out. Each snapshot is "
        "dispatched on its own, and a committable unit may run at any output from 0.",
        units.index[np.any(ruled, axis=0)],
    )
    whole = Components(network, network.snapshots)
    notes.warn(
        "PyPSA's optimize holds Generator {} at its p_set, and a dispatch here does not. With "
        'dispatch="case", a model keeps the schedule.',
        units.index[
            np.isfinite(whole.values("Generator", units, "p_set")).any(axis=0)
            & whole.values("Generator", units, "marginal_cost").any()
        ],
    )
    notes.warn("the dispatch leaves out GlobalConstraint {}.", static("GlobalConstraint").index)
    notes.warn(
        "the angle limits of {} are left out.",
        (
            f"{kind} {name}"
            for kind in BRANCHES
            for name in kept[kind].index[
                np.isfinite(kept[kind][["v_ang_min", "v_ang_max"]]).any(axis=1)
            ]
        ),
    )
    notes.warn(
        "{} changes with time, and is kept at the grid's snapshot.",
        (
            f"{attribute} of some {kind}"
            for kind, attributes in _NO_SERIES.items()
            for attribute in attributes
            if (network.c[kind].dynamic[attribute].nunique() > 1).any()
        ),
    )
