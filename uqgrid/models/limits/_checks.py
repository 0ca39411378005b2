"""Refusing settings under which `DCLimitsModel` would watch less than its user thinks."""

from typing import TYPE_CHECKING, Any

import numpy as np

from uqgrid._core.errors import GridError, InputError, choices
from uqgrid.grid import columns as col
from uqgrid.models._yielding import built_in
from uqgrid.models.limits._table import angle_range

if TYPE_CHECKING:
    from uqgrid.models.limits._settings import LimitsSettings

_KINDS = ("thermal", "angle", "generation")


def kinds(value: Any) -> Any:
    value = (value,) if isinstance(value, str) else value
    if isinstance(value, list | tuple | set):
        for kind in value or [""]:
            if kind not in _KINDS:
                problem = f"{kind!r} is unknown" if value else "there are none"
                raise InputError(f"{problem}. {choices(kind or '?', _KINDS)}")
        return tuple(kind for kind in _KINDS if kind in value)
    return value


def settings(model: "LimitsSettings") -> None:
    _check_limits(model)
    _check_infeed(model)
    if model.emergency_rating is not None and not (
        model.contingencies and "thermal" in model.limits
    ):
        raise InputError(
            'emergency_rating would have no effect. It needs contingencies=True and "thermal".'
        )
    if not model.contingencies and (model.dispatch == "secure" or built_in(model).risk_price):
        raise InputError(
            'dispatch="secure" and risk_price weigh what happens after an outage, and no outage is '
            "watched. Add contingencies=True, or a list of Contingencies."
        )


def _check_limits(model: "LimitsSettings") -> None:
    grid, live = model.grid, model.grid.in_service
    if "thermal" in model.limits and not np.isfinite(grid.ratings[live]).any():
        raise GridError(
            f"no branch of {grid.name} has a rating (rateA), so none could be overloaded. Add "
            'ratings to the case, or leave "thermal" out of limits.'
        )
    if "generation" in model.limits:
        ranges = grid.gen[grid.gen_in_service][:, [col.PMAX, col.PMIN]]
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


def _check_infeed(model: "LimitsSettings") -> None:
    buses, forecast = model.generation_buses, model.generation_forecast
    fits = np.shape(forecast) in ((), (len(buses),)) and (buses or not np.any(forecast))
    if not (fits and np.isfinite(forecast).all()):
        raise InputError(
            "generation_forecast needs one finite number, or one for each of the "
            f"{len(buses)} generation_buses."
        )
