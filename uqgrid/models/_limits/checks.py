"""Refusing settings under which `DCLimitsModel` would watch less than its user thinks."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from uqgrid._arrays import Floats
from uqgrid._errors import GridError, InputError, choices, listing, warn
from uqgrid.grid import Grid
from uqgrid.grid import _columns as col
from uqgrid.grid._checks import check_per_branch
from uqgrid.grid._costs import find_segments
from uqgrid.models._contingency import ContingencyModel
from uqgrid.models._limits.table import angle_range

if TYPE_CHECKING:
    from uqgrid.models._limits.model import DCLimitsModel

_KINDS = ("thermal", "angle", "generation")


def rating_name(value: object) -> object:
    return ContingencyModel._check_rating_name(value)


def kinds(value: Any) -> Any:
    value = (value,) if isinstance(value, str) else value
    if isinstance(value, list | tuple | set):
        for kind in value or [""]:
            if kind not in _KINDS:
                problem = f"{kind!r} is unknown" if value else "there are none"
                raise InputError(f"{problem}. {choices(kind or '?', _KINDS)}")
        return tuple(kind for kind in _KINDS if kind in value)
    return value


def emergency_ratings(grid: Grid, rating: str | Floats | None) -> Floats:
    """The MW that each branch may carry after an outage."""
    if rating is None:
        return grid.ratings
    if isinstance(rating, str):
        return grid._ratings(col.RATE_B if rating == "rateB" else col.RATE_C)
    return np.where(rating == 0, np.inf, rating)


def infeed_has_buses(model: "DCLimitsModel", sizes: Mapping[str, int | None]) -> None:
    if "generation" in sizes and not model.generation_buses:
        raise InputError(
            "The input 'generation' needs its buses. Name them, as in "
            f"{model._name}(grid, generation_buses=[{model.grid.buses[0]}])."
        )


def settings(model: "DCLimitsModel") -> None:
    _check_limits(model)
    _check_infeed(model)
    if model.emergency_rating is not None:
        _check_emergency(model)
    if model.dispatch == "opf":
        try:
            find_segments(model.grid)
        except GridError as error:
            raise GridError(f'{error} Or keep the file\'s schedule: dispatch="case".') from None


def _check_limits(model: "DCLimitsModel") -> None:
    grid, live = model.grid, model.grid.in_service
    if "thermal" in model.limits and not np.isfinite(grid.ratings[live]).any():
        raise GridError(
            f"no branch of {grid.name} has a rating (rateA), so none could be overloaded. Add "
            'ratings to the case, or leave "thermal" out of limits.'
        )
    if "generation" in model.limits:
        ranges = grid.gen[grid._gen_on][:, [col.PMAX, col.PMIN]]
        if not np.isfinite(ranges).any():
            raise GridError(f'no generator of {grid.name} has a limit. Leave "generation" out.')
    if "angle" not in model.limits:
        if model.angle_limit is not None:
            raise InputError('angle_limit would have no effect. Add "angle" to limits.')
    elif model.angle_limit is not None and model.angle_limit > np.pi:
        raise InputError(
            f"angle_limit is {model.angle_limit:g}, and is in radians. For degrees, give "
            f"math.radians({model.angle_limit:g})."
        )
    elif not np.isfinite(angle_range(grid, model.angle_limit)[:, live]).any():
        raise GridError(f"{grid.name} has no angle limits. Give angle_limit, in radians.")


def _check_infeed(model: "DCLimitsModel") -> None:
    grid, buses, forecast = model.grid, model.generation_buses, model.generation_forecast
    if unknown := sorted(set(buses) - set(grid.buses[grid._bus_on].tolist())):
        raise InputError(
            f"generation_buses: {grid.name} has no live bus {listing(unknown)}. "
            "Use numbers from grid.buses."
        )
    if len(set(buses)) < len(buses):
        raise InputError("generation_buses names a bus twice. Add up its infeed instead.")
    fits = np.shape(forecast) in ((), (len(buses),)) and (buses or not np.any(forecast))
    if not (fits and np.isfinite(forecast).all()):
        raise InputError(
            "generation_forecast needs one finite number, or one for each of the "
            f"{len(buses)} generation_buses."
        )


def _check_emergency(model: "DCLimitsModel") -> None:
    grid, rating = model.grid, model.emergency_rating
    if not (model.contingencies and "thermal" in model.limits):
        raise InputError(
            'emergency_rating would have no effect. It needs contingencies=True and "thermal".'
        )
    if isinstance(rating, np.ndarray):
        check_per_branch("emergency_rating", rating, grid.branch_names)
    unlimited = np.isinf(emergency_ratings(grid, rating)) & grid.in_service
    if unlimited[grid.in_service].all():
        raise GridError(
            f"no branch of {grid.name} has an emergency rating. Leave emergency_rating out to use "
            "the normal ratings, or give an array."
        )
    if (lost := np.flatnonzero(unlimited & np.isfinite(grid.ratings))).size:
        warn(
            f"Branch {listing(grid.branch_names[row] for row in lost)} has a rating but no "
            "emergency rating, so it has no limit after an outage."
        )
