"""The options that a network keeps for its power flow, and its data that a Grid cannot hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uqgrid.grid.io._notes import Notes
from uqgrid.grid.io.pandapower._elements import Net, described, numbers
from uqgrid.grid.io.pandapower._generators import dispatchable

# The defaults of pandapower's power flow.
_FIXED = {
    "mode": "pf",
    "check_connectivity": True,
    "init_vm_pu": "flat",
    "init_va_degree": "flat",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "recycle": None,
}
# These shape the network, so the user's own are passed on.
_FOLLOWED = {
    "calculate_voltage_angles": True,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
    "switch_rx_ratio": 2,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
}
_NOT_FOLLOWED = {
    "enforce_q_lims": "Give reactive_limits=True to the AC power flow or model",
    "enforce_p_lims": "A power flow keeps to p_mw, also outside the limits",
    "distributed_slack": "A power flow leaves the whole imbalance to the slack",
    "tdpf": "The resistance of a line does not change with its current",
    "pf_options_nminus1": "The same options hold before and after an outage",
}


def conversion_options(net: Net) -> dict[str, Any]:
    """The options for pandapower's conversion."""
    own = _own(net)
    return _FIXED | {name: own.get(name, default) for name, default in _FOLLOWED.items()}


def _own(net: Net) -> dict[str, Any]:
    own = dict(net.user_pf_options)
    return own | dict(own.get("pf_options") or {})


def name_unused(net: Net, source: Mapping[str, Any], notes: Notes) -> None:
    """Name what bears on pandapower's results and not on the grid's."""
    own = _own(net)
    for option, instead in _NOT_FOLLOWED.items():
        if own.get(option):
            notes.warn(f"{option} of user_pf_options is not followed. {instead}.")

    def live(kind: str, chosen: Any) -> list[str]:
        return described(net[kind], kind, chosen & (numbers(net[kind], "in_service") > 0))

    def given(kind: str, *columns: str) -> list[str]:
        return live(kind, np.any([numbers(net[kind], name, 0) != 0 for name in columns], axis=0))

    if own.get("voltage_depend_loads", True):
        shares = (f"const_{part}{power}_percent" for part in "zi" for power in ("", "_p", "_q"))
        notes.warn("{} draws constant power, whatever the voltage.", given("load", *shares))
    notes.warn(
        "the voltage limits after an outage (min_vm_nminus1_pu, max_vm_nminus1_pu) of {} are not "
        "used. Give them to the AC model as voltage_limits.",
        given("bus", "min_vm_nminus1_pu", "max_vm_nminus1_pu"),
    )
    notes.warn(
        "the capability curve of {} is not used. min_q_mvar and max_q_mvar are its limits.",
        [*given("gen", "reactive_capability_curve"), *given("sgen", "reactive_capability_curve")],
    )
    notes.warn("{} is held at its scheduled flow.", given("dcline", "max_p_mw"))
    notes.warn(
        "{} is scheduled above max_p_mw. A power flow keeps to p_mw, and a dispatch to the limit.",
        live("dcline", abs(numbers(net.dcline, "p_mw")) > numbers(net.dcline, "max_p_mw")),
    )
    held = {
        kind: live(kind, (numbers(net[kind], "controllable", 0) > 0) & ~dispatchable(net, kind))
        for kind in ("gen", "sgen", "storage", "load")
    }
    notes.warn("{} is controllable but has no cost, so it is an ordinary load.", held["load"])
    notes.warn(
        "{} is controllable but has neither max_p_mw nor a cost, so it keeps its schedule.",
        held["sgen"] + held["storage"],
    )
    notes.add("{} has neither max_p_mw nor a cost, so it keeps its schedule.", held["gen"])
    notes.add(
        "{} has parallel circuits, which are one branch and fail together.",
        [n for kind in ("line", "trafo") for n in live(kind, numbers(net[kind], "parallel") > 1)],
    )
    if hasattr(controllers := source.get("controller"), "columns"):
        notes.warn(
            "{} is not run, so taps and set points stay as the tables have them.",
            described(controllers, "controller", numbers(controllers, "in_service", 1) > 0),
        )
