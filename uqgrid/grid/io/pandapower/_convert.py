"""A network as the fields of a Grid. pandapower works out the impedances and fuses the buses."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError, UQGridError
from uqgrid.grid import columns as col
from uqgrid.grid._names import unique
from uqgrid.grid._topology import find_topology
from uqgrid.grid.io._notes import Notes
from uqgrid.grid.io.pandapower import _elements as elements
from uqgrid.grid.io.pandapower._branches import find_branches, find_shunts, set_limits
from uqgrid.grid.io.pandapower._elements import (
    AT_A_BUS,
    ENDS,
    Net,
    described,
    labels,
    numbers,
    texts,
)
from uqgrid.grid.io.pandapower._generators import dispatchable, find_generators
from uqgrid.grid.io.pandapower._options import conversion_options, name_unused

# What pandapower's own converters give a line without a limit, in kA.
_NO_LIMIT = 99999


def convert(source: Mapping[str, Any], name: str | None) -> dict[str, Any]:
    """The fields for the grid of a network, or of a mapping with its tables."""
    if not (isinstance(source, Mapping) and hasattr(source.get("bus"), "columns")):
        raise GridError(
            f"Expected a pandapower network, not {type(source).__name__}. For a file use "
            "read_grid, and for a case dict Grid.from_ppc."
        )
    name = name or str(source.get("name") or "grid")
    elements.library()
    notes = Notes()
    try:
        # The warnings of pandas and pandapower are about their own code.
        with warnings.catch_warnings(action="ignore"):
            elements.check(source)
            net = _current(source)
            fields, unsupplied = _fields(net)
            name_unused(net, source, notes)
    except UQGridError as error:
        raise GridError(f"{name}: {error}") from None
    except Exception as error:
        raise GridError(
            f"{name}: the network cannot be converted ({type(error).__name__}: {error}). Check "
            "that pandapower's rundcpp solves it."
        ) from error
    notes.warn(
        "{} has no path to an external grid or slack generator. As in pandapower it is left out, "
        "and so adds nothing to any risk.",
        described(net.load, "load", unsupplied),
    )
    notes.count({kind: len(net[kind]) for kind in ("bus", *ENDS, "switch", *AT_A_BUS)})
    fields["conversion_notes"] = notes.finish(name)
    if not len(net.poly_cost) + len(net.pwl_cost) and _has_a_choice(fields):
        fields["gencost"] = None
    return fields | {"name": name, "source_format": "pandapower"}


def _current(source: Mapping[str, Any]) -> Net:
    """A copy of what bears on the flows, in the format of the installed pandapower."""
    from pandapower.convert_format import convert_format

    net = elements.library().create_empty_network(add_stdtypes=False)
    for name in elements.TABLES & source.keys():
        net[name] = source[name].drop(columns=["geo"], errors="ignore")
    net.update({name: source[name] for name in elements.SETTINGS & source.keys()})
    net.user_pf_options = dict(source.get("user_pf_options") or {})
    net.format_version = source.get("format_version", net.version)
    net.sn_mva, net.f_hz = float(net.sn_mva), float(net.f_hz)
    if int(str(net.format_version).split(".")[0]) < 2:
        raise GridError("the network is from pandapower 1. Load it in pandapower and save it anew.")
    convert_format(net)
    if not (numbers(net.ext_grid, "in_service").any() or numbers(net.gen, "slack", 0).any()):
        raise GridError("there is no slack. Add an ext_grid, or give a gen slack=True.")
    return net


def _passive(net: Net) -> Net:
    """The network after pandapower's conversion, without what becomes a generator here."""
    from pandapower.auxiliary import _add_ppc_options
    from pandapower.pd2ppc import _pd2ppc

    passive = type(net)(dict(net))
    for kind in ("sgen", "storage", "asymmetric_sgen", "dcline"):
        passive[kind] = net[kind].iloc[:0]
    passive.load = net.load[~dispatchable(net, "load") & (numbers(net.load, "in_service") > 0)]
    # Set points that disagree would stop the conversion, although it has no use for them.
    passive.gen, passive.ext_grid = net.gen.assign(vm_pu=1.0), net.ext_grid.assign(vm_pu=1.0)
    for kind in ("line", "trafo", "trafo3w"):
        limited = numbers(net[kind], "max_i_ka", 0) < _NO_LIMIT
        passive[kind] = net[kind].assign(max_loading_percent=100.0 * limited)
    # The public to_ppc drops the elements that are out of service, and the way back to the rest.
    passive["_options"] = {}
    _add_ppc_options(passive, **conversion_options(net))
    passive["_ppc"], _ = _pd2ppc(passive)
    return passive


def _fields(net: Net) -> tuple[dict[str, Any], Any]:
    """The fields of the grid, and which loads are cut off."""
    passive = _passive(net)
    lookups = passive["_pd2ppc_lookups"]
    lookup = lookups["bus"]
    bus = np.array(passive["_ppc"]["bus"][:, : col.VMIN + 1].real)
    rows, bus_labels = _name_buses(net, bus, lookups)
    _set_zones(net, bus, lookups)
    branch, branch_labels = find_branches(passive, bus)
    set_limits(net, branch, lookups)
    generators = find_generators(net, bus, lookups)
    _limit_voltages(net, bus, lookups)

    off = bus[lookup[net.load.bus.to_numpy(int)], col.BUS_TYPE] == col.ISOLATED
    live = net.load.in_service.to_numpy(bool) & net.bus.in_service[net.load.bus].to_numpy(bool)
    names = {"bus": bus_labels, "branch": branch_labels, "gen": generators.pop("labels")}
    fields = {
        "base_mva": net.sn_mva,
        "bus": bus[rows],
        "branch": branch,
        "branch_shunts": find_shunts(passive),
        "names": {table: unique(pairs) for table, pairs in names.items()},
        "source_ids": {table: [place for _, place in pairs] for table, pairs in names.items()},
    }
    fields["fused_buses"] = _find_fused(net, bus, lookup)
    return fields | generators, off & live & (numbers(net.load, "p_mw") != 0)


def _name_buses(
    net: Net, bus: Floats, lookups: dict[str, Any]
) -> tuple[list[int], list[tuple[str, str]]]:
    """Give the rows of ``bus`` the user's numbers. Returns those that have one, and their names."""
    lookup, indices = lookups["bus"], net.bus.index.to_numpy(int)
    loaded = np.isin(indices, net.load.bus[net.load.in_service.to_numpy(bool)])
    own = labels(net.bus, "bus")
    # Of buses that switches join, the first with load names the whole, or else the first.
    chosen: dict[int, int] = {}
    for position in np.argsort(~loaded, kind="stable").tolist():
        chosen.setdefault(int(lookup[indices[position]]), position)
    rows = sorted(chosen, key=chosen.__getitem__)
    names = [own[chosen[row]] for row in rows]
    bus[rows, col.BUS_I] = indices[[chosen[row] for row in rows]]
    count = len(rows)
    for kind, part in (("trafo3w", "star point"), ("xward", "source")):
        if len(net[kind]):
            rows += lookup[lookups["aux"][kind]].tolist()
            names += [(f"{name} {part}", place) for name, place in labels(net[kind], kind)]
    bus[rows[count:], col.BUS_I] = indices.max() + 1 + np.arange(len(rows) - count)
    return rows, names


def _find_fused(net: Net, bus: Floats, lookup: Ints) -> list[tuple[int, str, int, bool]]:
    """The buses that another stands for."""
    indices = net.bus.index.to_numpy(int)
    into = bus[lookup[indices], col.BUS_I].astype(int)
    fused = into != indices
    names = unique(labels(net.bus[fused], "bus"))
    loads = (net[kind] for kind in ("load", "asymmetric_load", "motor", "ward", "xward"))
    loaded = {at for table in loads for at in table.bus[numbers(table, "in_service") > 0]}
    entries = zip(indices[fused].tolist(), names, into[fused].tolist(), strict=True)
    return [(number, name, whole, number in loaded) for number, name, whole in entries]


def _set_zones(net: Net, bus: Floats, lookups: dict[str, Any]) -> None:
    """A network has one partition, so its zones are the areas too, which models read by default."""
    lookup, indices = lookups["bus"], net.bus.index.to_numpy(int)
    given = texts(net.bus, "zone")
    zones = {text: int(text) for text in given if re.fullmatch(r"-?[0-9]{1,15}", text)}
    others = dict.fromkeys(text for text in given if text and text not in zones)
    # The buses without a zone make up the last one.
    first = max(zones.values(), default=0) + 1
    zones |= {text: number for number, text in enumerate([*others, ""], first)}
    found = np.full(len(bus), zones[""])
    for index, text in zip(indices, given, strict=True):
        row = lookup[index]
        if text and (found[row] == zones[""] or bus[row, col.BUS_I] == index):
            found[row] = zones[text]
    for kind, column in (("trafo3w", "hv_bus"), ("xward", "bus")):
        if len(net[kind]):
            found[lookup[lookups["aux"][kind]]] = found[lookup[net[kind][column].to_numpy(int)]]
    bus[:, col.BUS_AREA] = bus[:, col.ZONE] = found


def _limit_voltages(net: Net, bus: Floats, lookups: dict[str, Any]) -> None:
    """The limits of pandapower's OPF: the tightest at each bus, or a set point that is held."""
    lookup = lookups["bus"]
    gens, feeds = (table[numbers(table, "in_service") > 0] for table in (net.gen, net.ext_grid))
    # pandapower writes 0 and 2 for no limit.
    bus[:, [col.VMIN, col.VMAX]] = 0, 2
    for table, at in ((net.bus, net.bus.index), (gens, gens.bus)):
        rows = lookup[at.to_numpy(int)]
        np.maximum.at(bus[:, col.VMIN], rows, numbers(table, "min_vm_pu", 0))
        np.minimum.at(bus[:, col.VMAX], rows, numbers(table, "max_vm_pu", 2))
    own = np.isin(np.arange(len(bus)), lookup[net.bus.index.to_numpy(int)])
    bus[own & (bus[:, col.VMIN] == 0), col.VMIN] = 0.9
    bus[own & (bus[:, col.VMAX] == 2), col.VMAX] = 1.1
    if len(net.xward):
        sources, at = lookup[lookups["aux"]["xward"]], lookup[net.xward.bus.to_numpy(int)]
        bus[sources, col.VMAX :] = bus[at, col.VMAX :]
    # Where set points disagree, the first holds, and an external grid's before a generator's.
    for table, controllable in ((gens, 1), (feeds, 0)):
        fixed = table[numbers(table, "controllable", controllable) == 0]
        rows, first = np.unique(lookup[fixed.bus.to_numpy(int)], return_index=True)
        held = numbers(fixed, "vm_pu", 1)[first]
        bus[rows, col.VMIN] = bus[rows, col.VMAX] = held


def _has_a_choice(fields: dict[str, Any]) -> bool:
    """Whether some island has several dispatched generators. Otherwise costs of 0 serve."""
    bus, gen, branch = fields["bus"], fields["gen"], fields["branch"]
    live = bus[bus[:, col.BUS_TYPE] != col.ISOLATED, col.BUS_I]
    ends = branch[branch[:, col.BR_STATUS] > 0, : col.T_BUS + 1]
    free = np.delete(gen, fields["fixed_injections"], axis=0)
    at = free[(free[:, col.GEN_STATUS] > 0) & np.isin(free[:, col.GEN_BUS], live), col.GEN_BUS]
    live = np.sort(live)
    start, end = np.searchsorted(live, ends[np.isin(ends, live).all(axis=1)]).T
    islands = find_topology(len(live), start, end).island[np.searchsorted(live, at)]
    return len(set(islands.tolist())) < len(islands)
