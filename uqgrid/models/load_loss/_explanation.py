"""Where load is lost, and how much of it is due to the network, in words and a table."""

from collections.abc import Mapping

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import listing
from uqgrid.grid import Grid
from uqgrid.models._explanation import Explanation

_LISTED, _NAMED = 100, 3


def explain(grid: Grid, buses: Ints, outputs: Mapping[str, Floats]) -> Explanation | None:
    """From the outputs of equally likely conditions. ``buses`` are rows of the bus table."""
    by_bus = outputs["bus_load_loss"].mean(axis=0)
    if not (total := by_bus.sum()) > 0:
        return None
    order = np.argsort(-by_bus, kind="stable")[: min(np.count_nonzero(by_bus), _LISTED)]
    titles, shares = [grid.bus_titles[row] for row in buses[order]], 100 * by_bus[order] / total
    if "network_load_loss" not in outputs:
        sentence = "Without the network, each bus loses load in proportion to its size."
    else:
        named = [f"{bus} ({share:.0f} %)" for bus, share in zip(titles, shares, strict=True)]
        sentence = (
            f"The network causes {100 * outputs['network_load_loss'].mean() / total:.3g} % of the "
            f"load lost, and too little generation the rest. Most is lost at bus "
            f"{listing(named[:_NAMED])}."
        )
    table = {"bus": titles, "load lost (MW)": by_bus[order].tolist(), "share (%)": shares.tolist()}
    return Explanation(sentences=(sentence,), tables={"buses": table})
