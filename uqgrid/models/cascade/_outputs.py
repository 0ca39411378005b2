"""The outputs of the cascade model."""

from collections.abc import Collection, Sequence

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models._specs import OutputSpec
from uqgrid.models._yielding import built_in
from uqgrid.models.cascade._findings import Findings
from uqgrid.models.cascade._forest import Forest
from uqgrid.models.cascade._paths import REPLICATES

ALERTS = {
    "inconclusive": "the pruned cascades could outweigh the risk that the tree found, so 'risk' "
    "may be far too low. Use 'risk_estimate', which samples them.",
    "load_shed": "load was shed before any trip, because the dispatch could not serve it. That "
    "load is no part of the risk, so read the risk together with 'load_shed'.",
    "spill": "generation was spilled before any trip, because the dispatch could not place it.",
}
_SAMPLED = (
    "risk_estimate",
    "risk_estimate_error",
    "initial_risk_estimate",
    "loss_probability",
    "risk_estimate_replicates",
)


def output_specs(triggers: Sequence[str]) -> dict[str, OutputSpec]:
    """The tree's outputs, and then those that need sampled paths."""
    return {
        "risk": OutputSpec(unit="MW"),
        "initial_risk": OutputSpec(unit="MW", labels=triggers),
        "intact_probability": OutputSpec(),
        "explored_probability": OutputSpec(),
        "risk_bound": OutputSpec(unit="MW"),
        "inconclusive": OutputSpec(alert=ALERTS["inconclusive"]),
        "load_shed": OutputSpec(unit="MW", alert=ALERTS["load_shed"]),
        "spill": OutputSpec(unit="MW", alert=ALERTS["spill"]),
        "risk_estimate": OutputSpec(
            unit="MW",
            meaning="MW of load that cascades are expected to cut off within an hour",
            replicates="risk_estimate_replicates",
        ),
        "risk_estimate_error": OutputSpec(unit="MW", quiet=True),
        "initial_risk_estimate": OutputSpec(unit="MW", labels=triggers, detail=True),
        "loss_probability": OutputSpec(),
        "risk_estimate_replicates": OutputSpec(
            unit="MW", labels=[str(index + 1) for index in range(REPLICATES)]
        ),
    }


def outputs_of(forest: Forest, names: Collection[str]) -> dict[str, Floats]:
    """At least these outputs of a fully grown forest."""
    start, settings, outputs = forest.start, built_in(forest.system.settings), forest.totals()
    outputs["inconclusive"] = (outputs["risk_bound"] > 2 * outputs["risk"]).astype(float)
    outputs |= {"load_shed": start.shed, "spill": start.spill}
    if "initial_risk" in names or "initial_risk_estimate" in names:
        shares = forest.first_trips()
        outputs["initial_risk"] = forest.initial_risk(shares)
    rows: dict[str, list[Floats]] = {name: [] for name in _SAMPLED if name in names}
    for sample in range(len(start)) if rows else ():
        found = Findings(forest, sample, settings.paths, settings.seed)
        for name, values in rows.items():
            if name == "initial_risk_estimate":
                values.append(found.initial_risk(shares).value)
            elif name == "loss_probability":
                values.append(np.minimum(found.exceedance(np.zeros(1))[0].value[0], 1))
            elif name == "risk_estimate_replicates":
                values.append(found.replicates())
            elif name == "risk_estimate_error":
                values.append(np.sqrt(found.risk.variance[0]))
            else:
                values.append(found.risk.value[0])
    return outputs | {name: np.array(values) for name, values in rows.items()}
