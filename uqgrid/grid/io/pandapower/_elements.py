"""The tables of a network: which are read, their optional columns and their elements' names."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import GridError, listing

# A pandapower network and one of its pandas tables. Neither library is imported before it is used.
Net = Any
Frame = Any

AT_A_BUS = (
    *("load", "motor", "ward", "xward", "asymmetric_load", "shunt"),
    *("ext_grid", "gen", "sgen", "storage", "asymmetric_sgen"),
)
ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "dcline": ("from_bus", "to_bus"),
}
UNMODELLED = ("tcsc", "svc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc")
TABLES = (
    *("bus", "switch", "poly_cost", "pwl_cost", *AT_A_BUS, *ENDS),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
)
SETTINGS = ("name", "sn_mva", "f_hz", "version", "format_version")


def library() -> ModuleType:
    """pandapower itself."""
    try:
        import pandapower
    except ImportError:
        raise GridError(
            "A pandapower network needs pandapower. Run pip install pandapower."
        ) from None
    return pandapower


def numbers(table: Frame, column: str, default: Any = np.nan) -> Floats:
    """A column of numbers or flags, with ``default`` where it is empty or missing."""
    values = np.full(len(table), np.nan)
    if column in table:
        values = table[column].to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def texts(table: Frame, column: str) -> list[str]:
    """A column of names or numbers as text, which is empty where there is none."""
    found = []
    for cell in table[column] if column in table else [None] * len(table):
        if isinstance(cell, int | float | np.number):
            cell = "" if np.isnan(float(cell)) else f"{cell:.15g}"
        found.append(" ".join(cell.split()) if isinstance(cell, str) else "")
    return found


def labels(table: Frame, kind: str) -> list[tuple[str, str]]:
    """Each element's name, and its table and index, which also stand in for a missing name."""
    return [
        (text or (str(index) if kind == "bus" else f"{kind} {index}"), f"{kind} {index}")
        for index, text in zip(table.index, texts(table, "name"), strict=True)
    ]


def described(table: Frame, kind: str, chosen: Any) -> list[str]:
    """Some elements, for a message."""
    pairs = labels(table[np.asarray(chosen)], kind)
    return [place if place.endswith(name) else f"{place} ({name!r})" for name, place in pairs]


def check(net: Mapping[str, Any]) -> None:
    """Refuse by name what has no counterpart in a Grid, and references that lead nowhere."""

    def refuse(kind: str, chosen: Any, problem: str) -> None:
        if np.any(chosen):
            raise GridError(f"{listing(described(net[kind], kind, chosen))} {problem}")

    present = {kind: net[kind] for kind in (*TABLES, *UNMODELLED) if len(net.get(kind, ()))}
    for kind, table in present.items():
        live = numbers(table, "in_service", 1) > 0
        if kind in UNMODELLED:
            advice = "Take it out of service, and enter it as a shunt, impedance or dcline."
            refuse(kind, live, f"is not modelled. {advice}")
        if "characteristic" not in kind:
            refuse(kind, table.index.duplicated(), "has the index of another. Give each its own.")
        for column in ENDS.get(kind, ("bus",) * (kind in (*AT_A_BUS, "switch"))):
            lost = ~table[column].isin(net["bus"].index)
            refuse(kind, lost, f"has a {column} that net.bus lacks. Correct it.")
        for column in ("p_mw", "scaling", "length_km", "x_ohm_per_km", "vk_percent", "vn_kv"):
            if column in table and (column != "vn_kv" or kind == "bus"):
                empty = ~np.isfinite(numbers(table, column))
                refuse(kind, live & empty, f"has no finite {column}. Give it one.")
        old = live & (numbers(table, "tap_dependent_impedance", 0) > 0)
        refuse(kind, old, "has characteristics of pandapower 2. Convert them to a table.")
        if kind == "impedance":
            there, back = table[["rft_pu", "xft_pu"]], table[["rtf_pu", "xtf_pu"]]
            uneven = ~np.isclose(there, back, rtol=1e-9, atol=0).all(axis=1)
            refuse(kind, live & uneven, "differs by direction, which is not modelled. Even it out.")
