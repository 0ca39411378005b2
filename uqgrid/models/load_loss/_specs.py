"""The inputs and outputs of the model of load lost."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.grid import Grid
from uqgrid.grid import columns as col
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models.load_loss._states import REPLICATES

_UNSOLVED = (
    "some states had no shedding that keeps to the ratings, and counted as losing all load. See "
    "the output 'unsolved_probability', and check the flows that phase shifters drive."
)


def unavailability(rates: Floats | None, repair_hours: Floats | None) -> Floats | None:
    """The share of the time out of service, from failures per hour and the hours to repair."""
    if rates is None or repair_hours is None:
        return None
    return rates * repair_hours / (1 + rates * repair_hours)


def input_specs(grid: Grid, network: bool) -> dict[str, InputSpec]:
    """The inputs ``capacity`` and the two unavailabilities."""
    # A fixed injection, such as a DC terminal, gives or draws what the case says.
    capacity = np.where(grid.gen_balances, grid.gen[:, col.PMAX], grid.gen[:, col.PG])
    branches = unavailability(grid.failure_rates, grid.repair_hours)
    return {
        "capacity": InputSpec(
            unit="MW",
            labels=grid.generator_names,
            default=np.where(grid.gen_in_service, capacity, 0),
            finite=False,
        ),
        "generator_unavailability": InputSpec(
            labels=grid.generator_names,
            default=unavailability(grid.generator_failure_rates, grid.generator_repair_hours),
            minimum=0,
            remedy="Give each generator's forced outage rate as that input, or use "
            "grid.with_generator_failure_rates(rates).with_repair_hours(generators=hours).",
        ),
        "branch_unavailability": InputSpec(
            labels=grid.branch_names,
            default=np.zeros(len(grid.branch)) if branches is None and not network else branches,
            minimum=0,
            remedy="Give the share of the time that each branch is out as that input, use "
            "grid.with_failure_rates(rates).with_repair_hours(branches=hours), or set "
            "network=False.",
        ),
    }


def output_specs(buses: Sequence[str], network: bool) -> dict[str, OutputSpec]:
    """The three main outputs, and with the network those that tell of its estimate."""
    specs = {
        "load_loss": OutputSpec(
            unit="MW", total="energy not served (EENS)", meaning="MW of load expected to be lost"
        ),
        "loss_probability": OutputSpec(total="loss-of-load hours (LOLE)"),
        "bus_load_loss": OutputSpec(unit="MW", labels=buses, detail=True),
    }
    if not network:
        return specs
    specs["network_load_loss"] = OutputSpec(unit="MW")
    specs["unsolved_probability"] = OutputSpec(alert=_UNSOLVED)
    numbers = [str(index + 1) for index in range(REPLICATES)]
    for name in ("load_loss", "loss_probability"):
        specs[name] = replace(specs[name], replicates=f"{name}_replicates")
        specs[f"{name}_error"] = OutputSpec(unit=specs[name].unit, quiet=True)
        specs[f"{name}_replicates"] = OutputSpec(unit=specs[name].unit, labels=numbers)
    return specs
