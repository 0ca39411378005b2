"""Values that are valid, but look as if they were meant in another unit."""

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import UQGridError
from uqgrid.grid import HOURS_PER_YEAR, Grid, dc_power_flow
from uqgrid.inputs import Input
from uqgrid.models import declared_inputs, grid_of

if TYPE_CHECKING:
    from uqgrid.study._study import Study

_FEWEST_YEARLY, _MOST_YEARLY = 1e-3, 100
_LEAST_LOADING = 0.05
# From 5 % to 95 %, a normal variable spans this many standard deviations.
_SPAN = 3.29


def suspect_units(study: "Study") -> list[str]:
    """Each of these slips can make the risk come out too low."""
    found: list[str] = []
    if (grid := grid_of(study.model)) is not None:
        for check in (_rates, _loads, _ratings):
            # An input's class may be missing, or the case's schedule have no power flow.
            with suppress(UQGridError):
                found += check(study, grid)
    return found


def _rates(study: "Study", grid: Grid) -> Iterator[str]:
    if (ends := _quantiles(study, "failure_rate", len(grid.branch))) is None:
        return
    lengths = getattr(study.model, "lengths", None)
    low, high = (ends[:, 1] * (1 if lengths is None else lengths))[:, grid.in_service]
    if not low.size:
        return
    if (hourly := np.median(low)) * HOURS_PER_YEAR > _MOST_YEARLY:
        yield (
            f"the failure rates are about {hourly:.3g} per hour, or "
            f"{hourly * HOURS_PER_YEAR:,.0f} outages a year. Say that yearly rates are yearly: "
            'per="year", or in a study file outages_per_year under [grid].'
        )
    elif (yearly := high.max() * HOURS_PER_YEAR) < _FEWEST_YEARLY:
        yield (
            f"no branch fails more than {yearly:.3g} times a year. Say that hourly rates are "
            'hourly: per="hour", or in a study file outages_per_hour under [grid].'
        )


def _loads(study: "Study", grid: Grid) -> Iterator[str]:
    if (ends := _quantiles(study, "load", len(grid.loads))) is None:
        return
    (low, median, high), usual = ends[0], np.abs(grid.loads).sum()
    std = (high - low) / _SPAN
    if (total := np.abs(ends[:, 1]).max(axis=0).sum()) < usual / 10:
        yield (
            f"the loads add up to {total:.4g} MW, and the case's to {usual:.4g} MW. A plain number "
            'is in MW; in a study file, write a share of the load as "105 %".'
        )
    elif 0 < std[0] < min(1, 0.005 * np.abs(median).mean()) and np.allclose(std, std[0]):
        yield (
            f"every load varies by only about {std[0]:.2g} MW. A plain number is in MW; "
            'in a study file, write a share of the load as std = "5 %".'
        )


def _ratings(study: "Study", grid: Grid) -> Iterator[str]:
    if "load" not in (declared_inputs(study.model) or {}):
        return
    ends = _quantiles(study, "rating", len(grid.branch))
    ratings = grid.ratings if ends is None else ends[0, 1]
    rated = np.isfinite(ratings) & (ratings > 0) & grid.in_service
    flows = np.abs(dc_power_flow(grid).flows)
    if 0 < (loading := np.max(flows[rated] / ratings[rated], initial=0)) < _LEAST_LOADING:
        yield (
            f"at the case's own schedule, no branch carries more than {100 * loading:.2g} % of its "
            "rating. Check that the ratings are real and in MW, and that a factor of 70 % is "
            "written as 0.7."
        )


def _quantiles(study: "Study", name: str, size: int) -> Floats | None:
    """An input's lower and upper bounds, by the levels 5, 50 and 95 %, by its components.

    None unless the model has such an input, with that many components.
    """
    spec = (declared_inputs(study.model) or {}).get(name)
    if spec is None or not size or len(spec.labels or ()) != size:
        return None
    value = study.inputs.get(name, spec.default)
    if isinstance(value, Input):
        value = np.reshape(value.quantile_bounds([0.05, 0.5, 0.95]), (2, 3, -1))
    return None if value is None else np.broadcast_to(np.asarray(value, float), (2, 3, size))
