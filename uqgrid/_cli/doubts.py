"""Values that are valid, but look as if they were meant in another unit."""

import numpy as np

from uqgrid._arrays import Floats
from uqgrid._report.facts import grid_of, input_specs
from uqgrid.grid._grid import HOURS_PER_YEAR
from uqgrid.inputs import Input
from uqgrid.study import Study

_MOST_YEARLY = 100
_MOST_LOADING = 5
# From 5 % to 95 %, a normal variable spans this many standard deviations.
_SPAN = 3.29


def doubts(study: Study) -> list[str]:
    """Each of these slips can make the risk come out too low."""
    model, found = study.model, []
    if (grid := grid_of(model)) is None:
        return []
    rates = study.inputs.get("failure_rate", grid.failure_rates)
    if rates is not None and "failure_rate" in input_specs(model):
        hourly = float(np.median(_quantiles(rates)[1]))
        if hourly * HOURS_PER_YEAR > _MOST_YEARLY:
            found.append(
                f"the failure rates are about {hourly:.3g} per hour, or "
                f"{hourly * HOURS_PER_YEAR:,.0f} outages a year. Give yearly rates as "
                "outages_per_year under [grid]."
            )
    if (threshold := getattr(model, "severity_threshold", 0)) > _MOST_LOADING:
        found.append(
            f"severity_threshold = {threshold:g} is {threshold:g} times the rating. For "
            f"{threshold:g} %, write {threshold / 100:g}."
        )
    if isinstance(load := study.inputs.get("load"), Input) and load.is_random:
        low, median, high = _quantiles(load)
        std = (high - low) / _SPAN
        if 0 < std[0] < min(1, 0.005 * np.abs(median).mean()) and np.allclose(std, std[0]):
            found.append(
                f"every load varies by only about {std[0]:.2g} MW. A plain number is in MW; "
                'write a share of the load as std = "5 %".'
            )
    return found


def _quantiles(value: object) -> Floats:
    """Rows for 5, 50 and 95 %, and a column per component. Of a p-box, the lower bounds."""
    if isinstance(value, Input):
        return np.reshape(value._quantiles([0.05, 0.5, 0.95])[0], (3, -1))
    return np.tile(np.ravel(np.asarray(value, float)), (3, 1))
