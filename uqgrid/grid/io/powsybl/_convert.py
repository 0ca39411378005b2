"""A pypowsybl network, in memory or in a file, as the fields of a Grid."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from uqgrid._core.errors import GridError, listing
from uqgrid.grid.io._equipment import Equipment, grid_fields
from uqgrid.grid.io._files import read_text
from uqgrid.grid.io._libraries import converting, library
from uqgrid.grid.io._notes import Notes
from uqgrid.grid.io.powsybl._branches import find_branches
from uqgrid.grid.io.powsybl._buses import JoinedBuses, Network, names_of
from uqgrid.grid.io.powsybl._cgmes import gather_profiles
from uqgrid.grid.io.powsybl._injections import find_generators, find_loads
from uqgrid.grid.io.powsybl._psse import add_raw_columns, restore_psse_names
from uqgrid.grid.io.powsybl._raw import RawFile

# A RAW file of 70,000 buses has about 60 MB.
MAX_FILE_BYTES = 256_000_000

_FORMATS = {"PSS/E": "psse", "CGMES": "cgmes"}
# The kinds of element that are converted, and those that carry no power.
_CONVERTED = {
    "LINE": "lines",
    "TIE_LINE": "tie lines",
    "BOUNDARY_LINE": "boundary lines",
    "TWO_WINDINGS_TRANSFORMER": "two-winding transformers",
    "THREE_WINDINGS_TRANSFORMER": "three-winding transformers",
    "GENERATOR": "generators",
    "LOAD": "loads",
    "SHUNT_COMPENSATOR": "shunts",
    "STATIC_VAR_COMPENSATOR": "static var compensators",
    "BATTERY": "batteries",
    "HVDC_LINE": "DC lines",
    "HVDC_CONVERTER_STATION": "converters",
    "SWITCH": "switches",
}
_PASSIVE = ("NETWORK", "SUBSTATION", "VOLTAGE_LEVEL", "AREA", "BUS", "BUSBAR_SECTION")
_NOT_USED = {"GROUND": "the earth", "OVERLOAD_MANAGEMENT_SYSTEM": "the overload protection"}
# What pypowsybl logs about a file that it refuses, without the reason.
_NO_REASON = re.compile("Validation (warnings|errors)|extra dependencies")


def convert(network: Network, name: str | None) -> dict[str, Any]:
    """The fields for the grid of a network."""
    if not hasattr(network, "get_bus_breaker_view_buses"):
        raise GridError(
            f"Expected a pypowsybl network, not {type(network).__name__}. For a file use read_grid."
        )
    return _fields(name or network.name or network.id, lambda _: (network, None))


def read_raw(path: Path) -> dict[str, Any]:
    """The fields for the grid in a PSS/E RAW file."""
    raw = RawFile(read_text(path, MAX_FILE_BYTES, "PSS/E RAW file"), str(path))
    return _fields(str(path), lambda pp: (pp.network.load_from_string("grid.raw", raw.text), raw))


def read_cgmes(path: Path) -> dict[str, Any]:
    """The fields for the grid in a zip file or a folder of CGMES profiles."""
    packed = io.BytesIO(gather_profiles(path, notes := Notes()))
    return _fields(str(path), lambda pp: (pp.network.load_from_binary_buffer(packed), None), notes)


def read_xiidm(path: Path) -> dict[str, Any]:
    """The fields for the grid in a file of PowSyBl's own XML format."""
    text = read_text(path, MAX_FILE_BYTES, "PowSyBl .xiidm file")
    return _fields(str(path), lambda pp: (pp.network.load_from_string("grid.xiidm", text), None))


def _fields(
    name: str,
    load: Callable[[ModuleType], tuple[Network, RawFile | None]],
    notes: Notes | None = None,
) -> dict[str, Any]:
    notes = notes or Notes()
    with converting(name, "powsybl", "Check that pypowsybl's DC load flow solves it.") as logged:
        pp = library("pypowsybl", "powsybl", "A PSS/E, CGMES or PowSyBl network")
        try:
            network, raw = load(pp)
        except pp.PyPowsyblError as error:
            reasons = [line for line in logged if not _NO_REASON.search(line)][-4:]
            reasons = [line[:200].rstrip(".") for line in dict.fromkeys([*reasons, str(error)])]
            raise GridError(
                f"pypowsybl cannot read the file ({'; '.join(reasons)}). Correct it, or export "
                "it again, complete, from the program that made it."
            ) from None
        per_unit, network.per_unit = network.per_unit, False
        try:
            fields = grid_fields(_equipment(network, raw, notes), notes)
        finally:
            network.per_unit = per_unit
    notes.count({"buses": len(fields["bus"])} | _counts(network))
    kind = _FORMATS.get(network.source_format, "powsybl")
    return fields | {"name": name, "source_format": kind, "conversion_notes": notes.finish(name)}


def _equipment(network: Network, raw: RawFile | None, notes: Notes) -> Equipment:
    kinds = network.get_identifiables().type
    if len(others := kinds[~kinds.isin([*_CONVERTED, *_PASSIVE, *_NOT_USED])]):
        elements = (f"{kind.lower().replace('_', ' ')} {key}" for key, kind in others.items())
        raise GridError(
            f"the {listing(elements)} is not modelled. Remove it, and enter what it carries as "
            "loads, generators or HVDC lines."
        )
    for kind, what in _NOT_USED.items():
        notes.warn(f"{what} {{}} is left out.", kinds.index[kinds == kind])

    base_mva = raw.base_mva if raw else network.nominal_apparent_power
    buses = JoinedBuses(network)
    branch = find_branches(network, buses, base_mva, notes)
    gen, load = find_generators(network, buses, notes), find_loads(network, buses, notes)
    found = Equipment(base_mva, buses.table(), branch, gen, load, buses.fused)
    if network.source_format == "PSS/E":
        origins = restore_psse_names(found, buses.own_numbers)
        if raw:
            add_raw_columns(found, origins, raw, notes)
        else:
            notes.warn(
                "pypowsybl keeps neither the emergency ratings, zones and voltage limits of a "
                "PSS/E file nor its switching devices. read_grid of a RAW file does."
            )
    if not raw:
        angles = network.get_voltage_angle_limits()
        notes.warn("the angle limit {} is left out.", names_of(angles))
    return found


def _counts(network: Network) -> dict[str, int]:
    counts = network.get_identifiables().type.value_counts()
    return {words: int(counts.get(kind, 0)) for kind, words in _CONVERTED.items()}
