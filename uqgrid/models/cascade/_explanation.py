"""Blackout sizes and first outages over several conditions, in words and tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import listing
from uqgrid.inputs import Estimate
from uqgrid.models._explanation import Explanation
from uqgrid.models.cascade._paths import LossSums
from uqgrid.models.cascade._system import System

_LISTED, _NAMED = 100, 3


def round_sizes(load: float) -> Floats:
    """0, and powers of ten from about a thousandth of the ``load`` on."""
    top = np.ceil(np.log10(max(load, 1e-3)))
    return np.r_[0, 10 ** np.arange(max(top - 4, min(top - 1, 0)), top)]


def in_words(estimate: Estimate) -> str:
    """An estimate with its interval, unless that rounds to the same."""
    value, lower, upper = (f"{figure:.3g}" for figure in (estimate, *estimate.ends))
    return value if lower == upper else f"{value} ({lower} to {upper})"


def explain(
    system: System,
    count: int,
    by_trigger: LossSums,
    sizes: Floats,
    exceedance: LossSums,
    most: Floats,
) -> Explanation:
    """From the means over ``count`` conditions. ``most`` limits the exceedance."""
    total, chances = by_trigger.value.sum(), exceedance.estimates(most)
    over = f"Over {count:,} conditions, " * (count > 1)
    sentences = [
        f"{over}cascades cut off load within the hour with probability {in_words(chances[0])}"
    ]
    if (seen := np.flatnonzero(exceedance.value[1:] > 0) + 1).size:
        sentences[0] += f", and over {sizes[seen[-1]]:,.6g} MW with {in_words(chances[seen[-1]])}"
    sentences[0] = f"{sentences[0][0].upper()}{sentences[0][1:]}."
    tables = {
        "blackout sizes": _columns(
            "more than (MW)", sizes.tolist(), "probability", exceedance, most
        )
    }
    if not total > 0:
        return Explanation(sentences=tuple(sentences), tables=tables)

    order = np.argsort(-by_trigger.value, kind="stable")[: np.count_nonzero(by_trigger.value)]
    share, rows = by_trigger.value[order] / total, order[:_LISTED]
    titles = [*system.grid.branch_titles, *system.triggers[system.branches :]]
    named = listing(
        f"{titles[row]} ({part:.0%})" for row, part in zip(order[:_NAMED], share, strict=False)
    )
    half = int(np.searchsorted(share.cumsum(), 0.5)) + 1
    sentences.append(
        f"The first outages with the most risk are {named.replace('%)', ' %)')}"
        + f"; {half:,} of them make up half of it" * (half > _NAMED)
        + "."
    )
    first = _columns("first outage", [titles[row] for row in rows], "risk (MW)", by_trigger[rows])
    by_branch = dict(zip(system.grid.branch_names, by_trigger.value.tolist(), strict=False))
    return Explanation(
        sentences=tuple(sentences),
        tables={"first outages": first | {"share (%)": (100 * share[:_LISTED]).tolist()}} | tables,
        by_component={"risk by first outage (MW)": by_branch},
    )


def _columns(
    key: str, keys: Sequence[Any], name: str, tally: LossSums, most: Any = np.inf
) -> dict[str, Any]:
    lower, upper = (end.tolist() for end in tally.ends(most))
    return {key: keys, name: tally.value.tolist(), "95 % from": lower, "to": upper}
