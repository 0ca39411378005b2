"""Give a network from PSS/E its own numbers and identifiers, and what pypowsybl drops."""

import re
from collections import Counter
from typing import Any

import numpy as np

from uqgrid._core.errors import GridError, listing
from uqgrid.grid._names import with_identifier
from uqgrid.grid.io._equipment import Equipment, rows, stacked
from uqgrid.grid.io._notes import Notes
from uqgrid.grid.io.powsybl._raw import RawFile, Record

# pypowsybl makes its ids of the bus numbers and the identifier.
_BRANCH = re.compile(r"[LT]-(\d+)-(\d+)-(.*)")
_THREE = re.compile(r"T-(\d+)-(\d+)-(\d+)-(.*)")
_AT_BUS = re.compile(r"B(\d+)-(G|L|SH|SwSH)(.*)")
_RATES = ["rate_a", "rate_b", "rate_c"]


def restore_psse_names(found: Equipment, own_numbers: list[tuple[int, int]]) -> list[int]:
    """Number the buses and name the elements as the file does.

    Returns the number in the file of each bus, which is 0 for a star point. Where open switches
    divide a bus, both parts have the same, and the smaller part gets a new one in the grid.
    """
    ends: list[tuple[str, int, str, int]] = []  # The list, its row and column, and the bus number.
    branch, gen, load = found.branch, found.gen, found.load
    names, circuits, groups = list(branch.name), [], []
    windings: Counter[str] = Counter()
    for row, (key, group) in enumerate(zip(branch.id, branch.group, strict=True)):
        *buses, circuit = (_THREE if group else _BRANCH).fullmatch(key).groups()  # type: ignore[union-attr]
        circuits.append(circuit.strip() or "1")
        names[row] = with_identifier("-".join(buses), circuits[-1])
        groups.append(names[row] if group else "")
        if group:
            buses = [buses[windings[key]]]
            windings[key] += 1
            names[row] += f" winding {windings[key]}"
        ends += [("branch", row, str(side), int(bus)) for side, bus in enumerate(buses, 1)]
    branch["name"], branch["identifier"], branch["group"] = names, circuits, groups

    kinds = {"G": "gen", "L": "load", "SH": "shunt", "SwSH": "switched shunt"}
    for kind, table in (("gen", gen), ("load", load)):
        names, identifiers = list(table.name), list(table.name)
        for row, key in enumerate(table.id):
            if parts := _AT_BUS.fullmatch(key):
                identifiers[row] = parts[3].strip() or "1"
                names[row] = with_identifier(f"{kinds[parts[2]]} {parts[1]}", identifiers[row])
                ends.append((kind, row, "", int(parts[1])))
        table["name"], table["identifier"] = names, identifiers
    return _number_buses(found, ends, own_numbers)


def _number_buses(
    found: Equipment, ends: list[tuple[str, int, str, int]], own_numbers: list[tuple[int, int]]
) -> list[int]:
    """A bus of a substation with nodes has no number of its own: its elements vote on it."""
    keys = {(kind, side) for kind, _, side, _ in ends}
    at = {(kind, side): getattr(found, kind)[f"bus{side}"].tolist() for kind, side in keys}
    on = {(kind, side): getattr(found, kind)[f"on{side}"].tolist() for kind, side in keys}
    votes = Counter(dict.fromkeys(own_numbers, len(ends) ** 2 + 1))
    for kind, row, side, number in ends:
        votes[at[kind, side][row], number] += len(ends) if on[kind, side][row] else 1

    count = len(found.bus)
    numbers, origins, row_of = [0] * count, [0] * count, {}
    found.fused = []
    for (bus, number), weight in votes.most_common():
        origins[bus] = origins[bus] or number
        if number in row_of or (numbers[bus] and weight < len(ends)):
            continue
        row_of[number] = bus
        if numbers[bus]:
            found.fused.append((number, str(number), bus))
        else:
            numbers[bus] = origins[bus] = number
    # What is switched off stays at the bus that the file gives it.
    for kind, row, side, number in ends:
        if not on[kind, side][row]:
            at[kind, side][row] = row_of.get(number, at[kind, side][row])
    for (kind, side), buses in at.items():
        getattr(found, kind)[f"bus{side}"] = buses
    fresh = iter(range(max(row_of, default=0) + 1, 10**15))
    found.bus["number"] = [number or next(fresh) for number in numbers]
    stars = found.branch[found.branch.group != ""]
    found.bus.loc[stars.bus2, "name"] = (stars.group + " star point").to_numpy()
    return origins


def add_raw_columns(found: Equipment, origins: list[int], raw: RawFile, notes: Notes) -> None:
    """Take from the file what pypowsybl's tables lack, and name what neither has."""
    _describe_buses(found, origins, raw, notes)
    _rate_branches(found, raw, notes)
    _add_omitted(found, raw, notes)
    _name_omitted(found, raw, notes)


def _describe_buses(found: Equipment, origins: list[int], raw: RawFile, notes: Notes) -> None:
    records = {record.bus(0): record for record in raw.records("bus")}
    bus, known = found.bus, [row for row, number in enumerate(origins) if number in records]
    own = [records[origins[row]] for row in known]
    defaults = {"area": (4, 1), "zone": (5, 1), "vm": (7, 1), "va": (8, 0)}
    for name, column in (defaults | {"vmax": (9, 1.1), "vmin": (10, 0.9)}).items():
        bus.loc[known, name] = [record.number(*column) for record in own]
    bus.loc[known, "on"] = [record.number(3) != 4 for record in own]
    bus.loc[known, "reference"] = [record.number(3) == 3 for record in own]

    def title(number: int) -> str:
        return " ".join(records[number].text(1).split()) or str(number)

    bus.loc[known, "name"] = [title(origins[row]) for row in known]
    found.fused = [(number, title(number), whole) for number, _, whole in found.fused]
    notes.warn(
        "open switches divide bus {}. The part with fewer elements has the new number.",
        (
            f"{origins[row]} (new: {bus.number[row]})"
            for row in known
            if origins[row] != bus.number[row]
        ),
    )
    first = found.branch[found.branch.group != ""].drop_duplicates("id")
    for name in ("area", "zone"):
        bus.loc[first.bus2, name] = bus[name].to_numpy()[first.bus1]

    # The buses in the order of the file, and those that were added after them.
    place = {number: position for position, number in enumerate(records)}
    order = np.argsort([place.get(number, len(place)) for number in bus.number], kind="stable")
    moved = np.argsort(order)
    found.bus = bus.iloc[order].reset_index(drop=True)
    found.branch[["bus1", "bus2"]] = moved[found.branch[["bus1", "bus2"]].to_numpy()]
    for table in (found.gen, found.load):
        table["bus"] = moved[table.bus.to_numpy(int)]
    found.fused = [(number, name, int(moved[whole])) for number, name, whole in found.fused]


def _name(record: Record, buses: int, circuit: int) -> str:
    ends = "-".join(str(record.bus(column)) for column in range(buses))
    return with_identifier(ends, record.text(circuit, "1"))


def _rate_branches(found: Equipment, raw: RawFile, notes: Notes) -> None:
    """The file's own three ratings. A line and a transformer may have the same name."""
    first, table = (7, 23) if raw.version >= 35 else (6, 13)
    ratings = {("L", _name(line, 2, 2)): (line, first) for line in raw.records("branch")}
    corrected = []
    for head, _, *windings in raw.sections["transformer"]:
        if head.bus(2):
            name = _name(head, 3, 3)
            ratings |= {("T", f"{name} winding {n}"): (w, 3) for n, w in enumerate(windings, 1)}
        else:
            name, windings = _name(head, 2, 3), windings[:1]
            ratings["T", name] = windings[0], 3
        corrected += [name] * any(winding.number(table) for winding in windings)
    notes.warn("the impedance correction table of transformer {} is not applied.", corrected)

    keys = list(zip(found.branch.id.str[0], found.branch.name, strict=True))
    written = len(raw.sections["branch"]) + sum(
        3 if lines[0].bus(2) else 1 for lines in raw.sections["transformer"]
    )
    if (odd := set(keys) ^ ratings.keys()) or written != len(keys):
        raise GridError(
            f"pypowsybl did not read branch {listing(sorted(name for _, name in odd))} as the file "
            "has it. Check that its buses exist, and that parallel circuits differ in their "
            "identifier."
        )
    found.branch[_RATES] = [
        [max(record.number(column + step), 0) for step in range(3)]
        for record, column in map(ratings.__getitem__, keys)
    ]


def _add_omitted(found: Equipment, raw: RawFile, notes: Notes) -> None:
    """Switching devices between buses, and the generation within loads, both of version 35."""
    row_of = {number: row for row, number in enumerate(found.bus.number)}
    row_of |= {number: whole for number, _, whole in found.fused}
    devices = raw.records("switching device")
    for record in devices:
        if missing := {record.bus(0), record.bus(1)} - row_of.keys():
            raise GridError(f"line {record.line} has bus {listing(missing)}, which the file lacks.")
    names = [_name(record, 2, 2) for record in devices]
    notes.add("the switching device {} is a branch, with an outage of its own.", names)
    columns: dict[str, Any] = {f"bus{n + 1}": [row_of[r.bus(n)] for r in devices] for n in (0, 1)}
    columns |= {name: [r.number(4 + n) for r in devices] for n, name in enumerate(_RATES)}
    closed = [record.number(16, 1) != 0 for record in devices]
    switches = rows(
        "branch",
        [f"S-{name}" for name in names],
        names,
        x=[record.number(3, 1e-4) for record in devices],
        identifier=[record.text(2, "1") for record in devices],
        **columns | {"on1": closed, "on2": closed},
    )
    found.branch = stacked([found.branch, switches])

    inside = {
        with_identifier(f"load {record.bus(0)}", record.text(1, "1")): record
        for record in raw.records("load")
        if raw.version >= 35 and record.number(16) and (record.number(14) or record.number(15))
    }
    notes.add("the distributed generation within {} is taken off its demand.", inside)
    for name, column in (("p", 14), ("q", 15)):
        made = [inside[load].number(column) if load in inside else 0.0 for load in found.load.name]
        found.load[name] -= made


def _name_omitted(found: Equipment, raw: RawFile, notes: Notes) -> None:
    notes.warn(
        "the load at bus {} has a part that changes with the voltage. It counts as constant power, "
        "at 1 per unit.",
        dict.fromkeys(
            record.bus(0)
            for record in raw.records("load")
            if record.number(2, 1) and any(record.number(column) for column in range(7, 11))
        ),
    )
    shunts = found.load[found.load.name.str.startswith("switched shunt") & found.load.on]
    steps = dict(zip(shunts.name, shunts.b, strict=True))
    moved = []
    for record in raw.records("switched shunt"):
        own, column = (record.text(1, "1"), 11) if raw.version >= 35 else ("1", 9)
        name, given = with_identifier(f"switched shunt {record.bus(0)}", own), record.number(column)
        if abs(steps.get(name, given) - given) > 0.01:
            moved.append(f"{name} ({steps[name]:.4g} for {given:g} Mvar)")
    notes.warn("{} is at the step nearest to its initial value.", moved)

    converted = set(found.gen.name)
    for what, names in {
        "FACTS device": (
            record.text(0)
            for record in raw.records("FACTS")
            if record.number(3, 1) and " ".join(record.text(0).split()) not in converted
        ),
        "multi-terminal DC line": (
            record.text(0) for record in raw.records("multi-terminal DC") if record.number(4)
        ),
        "GNE device": (record.text(0) for record in raw.records("GNE")[:1]),
        "induction machine at bus": (
            record.bus(0) for record in raw.records("induction machine") if record.number(2, 1)
        ),
    }.items():
        notes.warn(f"the {what} {{}} is left out, so flows near it are wrong.", names)
    notes.add(
        "each section of the multi-section line {} has an outage of its own.",
        (_name(record, 2, 2) for record in raw.records("multi-section line")),
    )
