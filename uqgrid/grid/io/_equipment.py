"""A network as lists of equipment, and the fields of a Grid that these make.

The readers of formats that name their elements fill these lists. Each is a pandas table whose index
counts from 0, and refers to a bus by that index. Power is in MW and Mvar, the rest per unit.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import columns as col
from uqgrid.grid._names import unique
from uqgrid.grid._topology import find_topology
from uqgrid.grid.io._notes import Notes

# A pandas table. pandas is imported only by the readers that need it.
Frame = Any

# The columns with their defaults. `id` is the format's own name for an element, and `identifier`
# tells parallel circuits or the machines of a bus apart.
_COLUMNS: dict[str, dict[str, Any]] = {
    "bus": {"number": 0, "kv": 0.0, "vm": np.nan, "va": 0.0, "vmin": 0.9, "vmax": 1.1}
    | {"area": 1.0, "zone": 1.0, "on": True, "reference": False},
    # The shunts g1, b1 are behind the tap, and each end has a switch.
    "branch": dict.fromkeys(("r", "x", "g1", "b1", "g2", "b2", "tap", "angle"), 0.0)
    | dict.fromkeys(("rate_a", "rate_b", "rate_c"), 0.0)
    | {"bus1": 0, "bus2": 0, "on1": True, "on2": True, "group": "", "identifier": ""},
    # `holds` a voltage of `vg`, which for `remote` is at another bus. `fixed` never balances.
    "gen": {"bus": 0, "p": 0.0, "q": 0.0, "pmin": np.nan, "pmax": np.nan, "vg": np.nan}
    | {"qmin": -np.inf, "qmax": np.inf, "on": True, "identifier": ""}
    | dict.fromkeys(("holds", "remote", "fixed"), False),
    # g and b are a shunt, at 1 per unit. DC flows leave out g_ac.
    "load": {"bus": 0, "on": True} | dict.fromkeys(("p", "q", "g", "g_ac", "b"), 0.0),
}
# Per unit. Stands in for an impedance of 0, which AC flows cannot have.
_SHORT = 1e-8


def rows(kind: str, ids: Any, names: Any, **columns: Any) -> Frame:
    """Entries for one of the lists: "bus", "branch", "gen" or "load"."""
    import pandas

    given = {"id": list(ids), "name": list(names)} | _COLUMNS[kind] | columns
    # pandas 3 refuses a later entry of another type than its column has.
    types = {name: float for name, default in _COLUMNS[kind].items() if type(default) is float}
    return pandas.DataFrame({n: np.asarray(value, types.get(n))[()] for n, value in given.items()})


def stacked(parts: list[Frame]) -> Frame:
    """Entries one after another."""
    import pandas

    return pandas.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


@dataclass
class Equipment:
    """The lists.

    Attributes:
        fused: The number, the name and the index of the whole, for each bus that is part of one.
    """

    base_mva: float
    bus: Frame
    branch: Frame
    gen: Frame
    load: Frame
    fused: list[tuple[int, str, int]]


def grid_fields(found: Equipment, notes: Notes) -> dict[str, Any]:
    """The fields of the grid, apart from its name and notes."""
    _check_numbers(found)
    live = _supplied(found, notes)
    _guess_star_voltages(found)
    bus, ac_conductance = _bus_table(found, live)
    branch, shunts = _branch_table(found, notes)
    gen = _gen_table(found, bus, notes)

    numbers = found.bus.number.tolist()
    places = [f"bus {number}" for number in numbers]
    lines, whole = found.branch, found.branch[found.branch.group != ""].drop_duplicates("id")
    names = unique(
        [*zip(lines.name, lines.id, strict=True), *zip(whole.group, whole.id, strict=True)]
    )
    members = lines.groupby("id").indices
    fields = {
        "base_mva": found.base_mva,
        "bus": bus,
        "gen": gen,
        "branch": branch,
        "branch_shunts": shunts if shunts.any() else None,
        "ac_conductance": ac_conductance if ac_conductance.any() else None,
        "names": {
            "bus": unique(zip(found.bus.name, places, strict=True)),
            "branch": names[: len(lines)],
            "gen": unique(zip(found.gen.name, found.gen.id, strict=True)),
        },
        "branch_groups": {
            name: members[key].tolist()
            for name, key in zip(names[len(lines) :], whole.id, strict=True)
        },
        "fixed_injections": np.flatnonzero(found.gen.fixed).tolist(),
        "free_reactive": np.flatnonzero((gen[:, col.PMIN] < 0) & (gen[:, col.PMAX] <= 0)).tolist(),
        "fused_buses": [(number, name, numbers[into], False) for number, name, into in found.fused],
    }
    tables = {"bus": found.bus, "branch": found.branch, "gen": found.gen}
    fields["source_ids"] = {name: table.id.tolist() for name, table in tables.items()}
    fields["identifiers"] = {
        name: tables[name].identifier.tolist()
        for name in ("branch", "gen")
        if (tables[name].identifier != "").any()
    }
    return fields


def _check_numbers(found: Equipment) -> None:
    """Refuse by name what is in service and lacks a number. What is not may be incomplete."""
    for table, live, what, columns in (
        (found.load, found.load.on, "power", ["p", "q", "g", "g_ac", "b"]),
        (found.gen, found.gen.on, "scheduled power", ["p"]),
        (
            found.branch,
            found.branch.on1 & found.branch.on2,
            "impedance or tap position",
            ["r", "x", "g1", "b1", "g2", "b2", "tap", "angle"],
        ),
    ):
        finite = np.isfinite(table[columns].to_numpy(float))
        if (bad := live & ~finite.all(axis=1)).any():
            raise GridError(
                f"{listing(table.name[bad])} has no {what}. Give it one. A CGMES model needs its "
                "steady state hypothesis (SSH) for that."
            )
        table[columns] = table[columns].where(finite, 0.0)
    for kind, table in (("generator", found.gen), ("line or transformer", found.branch)):
        if not len(table):
            raise GridError(f"the network has no {kind}, and a grid needs one.")


def _supplied(found: Equipment, notes: Notes) -> Bools:
    """The buses of islands with a generator. Gives each such island a reference bus."""
    bus, gen, branch, load = found.bus, found.gen, found.branch, found.load
    on = bus.on.to_numpy(bool)
    closed = branch[branch.on1 & branch.on2 & on[branch.bus1] & on[branch.bus2]]
    island = find_topology(len(bus), closed.bus1.to_numpy(), closed.bus2.to_numpy()).island
    running = gen[gen.on & on[gen.bus] & (~gen.fixed | (gen.p > 0))]
    ranked = running.assign(
        island=island[running.bus],
        free=~running.fixed,
        chosen=bus.reference.to_numpy()[running.bus],
        size=running.pmax.fillna(running.p),
    ).sort_values(["free", "chosen", "holds", "size"], ascending=False, kind="stable")
    slack = ranked.drop_duplicates("island")
    notes.warn(
        "{} feeds an island without a generator, and so balances it.", slack.name[slack.fixed]
    )
    gen.loc[slack.index, "fixed"] = False
    bus["reference"] &= bus.index.isin(gen.bus[gen.on & ~gen.fixed])
    bus.loc[slack.bus, "reference"] = True

    live = np.isin(island, slack.island)
    if not live.any():
        raise GridError("no generator is in service. Switch one on.")
    dark = load.on & (load.p != 0) & ~live[load.bus]
    notes.warn(
        "{} has no path to a generator. It is left out, and so adds nothing to any risk.",
        [*load.name[dark], *gen.name[gen.on & (gen.p != 0) & on[gen.bus] & ~live[gen.bus]]],
    )
    return live


def _guess_star_voltages(found: Equipment) -> None:
    """AC flows start from these, and may diverge from a poor guess."""
    bus, branch = found.bus, found.branch
    legs = branch[(branch.group != "") & branch.on1 & (branch.tap != 0)]
    outer = bus.vm.where(bus.vm > 0, 1.0) * np.exp(1j * np.radians(bus.va.fillna(0.0)))
    inner = outer.to_numpy()[legs.bus1] / (legs.tap * np.exp(1j * np.radians(legs.angle)))
    weight = 1 / (np.hypot(legs.r, legs.x) + _SHORT)
    star = (weight * inner).groupby(legs.bus2).sum() / weight.groupby(legs.bus2).sum()
    bus.loc[star.index, "vm"], bus.loc[star.index, "va"] = star.abs(), np.angle(star, deg=True)


def _bus_table(found: Equipment, live: Bools) -> tuple[Floats, Floats]:
    """The table, and the conductance that only AC flows have."""
    bus, load, branch = found.bus, found.load[found.load.on], found.branch

    def total(column: str) -> Floats:
        return np.bincount(load.bus.to_numpy(int), load[column], len(bus)).astype(float)

    # A branch that is open at one end still shows its shunts at the other.
    hanging = np.zeros(len(bus), complex)
    for here, there in ("12", "21"):
        part = branch[branch[f"on{here}"] & ~branch[f"on{there}"]]
        near, far = (part[f"g{end}"] + 1j * part[f"b{end}"] for end in (here, there))
        seen = near + far / (1 + far * (part.r + 1j * part.x))
        seen /= np.where((part.tap == 0) | (here == "2"), 1, part.tap) ** 2
        np.add.at(hanging, part[f"bus{here}"].to_numpy(int), found.base_mva * seen.to_numpy())

    kind = np.where(live, np.where(bus.reference, col.REFERENCE, col.PQ), col.ISOLATED)
    vm = bus.vm.where(bus.vm > 0, 1.0)
    shunt = total("g"), total("b") + hanging.imag
    columns = bus.number, kind, total("p"), total("q"), *shunt, bus.area, vm, bus.va.fillna(0.0)
    table = np.column_stack([*columns, bus.kv, bus.zone, bus.vmax, bus.vmin]).astype(float)
    return table, total("g_ac") + hanging.real


def _branch_table(found: Equipment, notes: Notes) -> tuple[Floats, Floats]:
    """The table, and what the shunts at its ends have beside the charging that they share."""
    branch, numbers = found.branch, found.bus.number.to_numpy()
    on, short = branch.on1 & branch.on2, (branch.r == 0) & (branch.x == 0)
    notes.add(f"{{}} has no impedance, and gets {_SHORT:g} per unit.", branch.name[short & on])
    shared = np.minimum(branch.b1, branch.b2).clip(lower=0)
    table = np.column_stack(
        [
            *(numbers[branch.bus1], numbers[branch.bus2]),
            *(branch.r, branch.x.mask(short, _SHORT), 2 * shared),
            *(branch.rate_a, branch.rate_b, branch.rate_c, branch.tap, branch.angle, on),
            *np.tile([[-360], [360]], len(branch)),
        ]
    )
    shunts = np.column_stack([branch.g1, branch.b1 - shared, branch.g2, branch.b2 - shared])
    return table.astype(float), np.where(np.abs(shunts) < 1e-12, 0.0, shunts)


def _gen_table(found: Equipment, bus: Floats, notes: Notes) -> Floats:
    """The table. Sets the type and the voltage of the buses whose voltage is held."""
    gen, at = found.gen, found.gen.bus.to_numpy()
    live = gen.on & (bus[at, col.BUS_TYPE] != col.ISOLATED)
    holding = live & gen.holds & (gen.vg > 0)
    notes.warn(
        "{} controls the voltage of another bus. In AC flows it holds its own bus instead, at the "
        "voltage that the file has there, or else at the same set point per unit.",
        gen.name[holding & gen.remote],
    )
    solved = found.bus.vm.to_numpy()[at]
    wanted = gen.vg.mask(gen.remote & (solved > 0), solved)[holding]
    first = wanted.groupby(gen.bus[holding]).first()
    bus[first.index, col.VM] = first
    bus[first.index, col.BUS_TYPE] = np.maximum(bus[first.index, col.BUS_TYPE], col.PV)
    notes.warn(
        "{} has another voltage set point than the first generator at its bus, which holds.",
        gen.name[holding][np.abs(wanted - bus[at[holding], col.VM]) > 1e-6],
    )
    # Beside one that holds the voltage, a generator that does not keeps its Mvar.
    q = gen.q.fillna(0.0)
    beside = ~holding & gen.bus.isin(first.index) & live
    qmax, qmin = gen.qmax.mask(beside, q), gen.qmin.mask(beside, q)
    table = np.column_stack(
        [
            *(bus[at, col.BUS_I], gen.p, q, qmax, qmin, bus[at, col.VM]),
            *(np.full(len(gen), found.base_mva), gen.on),
            *(gen.pmax.fillna(gen.p), gen.pmin.fillna(gen.p)),
        ]
    ).astype(float)
    limits = table[:, [col.QMAX, col.QMIN, col.PMAX, col.PMIN]]
    limits = np.where(np.abs(limits) >= col.UNLIMITED, np.copysign(np.inf, limits), limits)
    table[:, [col.QMAX, col.QMIN, col.PMAX, col.PMIN]] = limits
    return table
