"""What the N-1 risk models share: the weather, and the probabilities of outages."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Array, Floats
from uqgrid._core.errors import ModelError
from uqgrid.grid import check_per_branch
from uqgrid.models._declared import name_of
from uqgrid.models._evaluation import distinct_rows
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models.security._islanding import Islanding
from uqgrid.models.security._security_model import SecurityModel

# Expected outages of other branches, above which P(k) lacks over a fifth of the chance of k.
_CROWDED = 0.25
_COINCIDE = (
    "over a fifth of all outages coincide with another one. Only single outages count, so the "
    "risk is too low, and can even fall as failure rates rise. Check the unit of failure_rate, or "
    "shorten the horizon and scale the risk up."
)


class RiskModel(SecurityModel):
    """Risk as the sum, over single outages, of their probability times their severity."""

    critical_wind_speed: float = Field(default=8.0, gt=0)
    wind_sensitivity: float = Field(default=1.0, ge=0, allow_inf_nan=False)
    horizon: float = Field(default=1.0, gt=0, allow_inf_nan=False)
    lengths: Array | None = None

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if self.lengths is not None:
            check_per_branch("lengths", self.lengths, self.grid.branch_names)
        return self

    def weather_factor(self, wind_speed: Floats) -> Floats:
        """What a wind speed in m/s multiplies failure rates by, elementwise. May be overridden."""
        excess = (wind_speed / self.critical_wind_speed) ** 2 - 1
        return 1 + self.wind_sensitivity * np.maximum(excess, 0)

    def input_specs(self) -> Mapping[str, InputSpec]:
        grid, branches = self.grid, self.grid.branch_names
        if self.lengths is None:
            rate = InputSpec(
                unit="1/h",
                labels=branches,
                default=grid.failure_rates,
                minimum=0,
                remedy=f"{grid.name} has no failure rates. Give one per branch and hour as that "
                'input, or use grid.with_failure_rates(rates, per="year").',
            )
        else:
            remedy = "With lengths, give one failure rate per branch, in outages per km and hour."
            rate = InputSpec(unit="1/(km h)", labels=branches, minimum=0, remedy=remedy)
        return {
            **super().input_specs(),
            "failure_rate": rate,
            "wind_speed": InputSpec(unit="m/s", labels=branches, default=0.0, scalar=True),
        }

    def _declare_outputs(self) -> dict[str, OutputSpec]:
        dispatch = super()._declare_outputs()
        return {
            "risk": OutputSpec(),
            "contingency_risk": OutputSpec(labels=self.grid.branch_names),
            "cost": dispatch["cost"],
            "load_shed": dispatch["load_shed"],
            "islanding_risk": OutputSpec(unit="MW"),
            "spill": dispatch["spill"],
        }

    def _islanding_risk(self, chances: Floats, demand: Floats, outputs: Floats) -> Floats:
        """The expected MW of load lost, given the ``outputs`` of `Islanding.held`.

        Samples are columns.
        """
        return (chances[self._network.bridges] * self._islanding.lost(demand, outputs)).sum(axis=0)

    @cached_property
    def _islanding(self) -> Islanding:
        return Islanding(self._outages, self._demand_rows)

    @cached_property
    def _exposure(self) -> Floats:
        """What turns a failure rate into an expected number of outages, as a column."""
        lengths = 1.0 if self.lengths is None else self.lengths
        return np.asarray(self.horizon * lengths * self.grid.in_service, float)[:, None]

    def _weather(self, wind_speed: Floats) -> Floats:
        """The weather factors. Samples are columns, or one is."""
        wind = np.atleast_2d(distinct_rows(wind_speed).T)
        factors = self._elementwise("weather_factor", wind, rows=len(self.grid.branch))
        if (factors < 0).any():
            raise ModelError(
                f"{name_of(self)}.weather_factor returned {np.nanmin(factors):g}, which would make "
                "failure rates negative. Keep it at 0 or more."
            )
        return factors

    def count_alerts(self, x: Mapping[str, Floats]) -> dict[str, int]:
        # A subclass may derive these from inputs of its own.
        if "failure_rate" not in x or "wind_speed" not in x:
            return {}
        rates, weather = distinct_rows(x["failure_rate"]), self._weather(x["wind_speed"])
        if (rates @ self._exposure).max(initial=0) * weather.max(initial=0) <= _CROWDED:
            return {}
        expected = rates.T * self._exposure * weather
        crowded = expected.sum(axis=0) - expected.max(axis=0) > _CROWDED
        count = int(np.broadcast_to(crowded, len(x["failure_rate"])).sum())
        return {_COINCIDE: count} if count else {}

    def _outage_probabilities(self, failure_rate: Floats, wind_speed: Floats) -> Floats:
        """The chance that each branch, and no other, fails. Samples are columns, or one is."""
        weather = self._weather(wind_speed)
        expected = distinct_rows(failure_rate).T * -self._exposure
        if len(weather) == 1 and expected.shape[1] == 1 < weather.shape[1]:
            # Calm samples share one weather factor, and so their probabilities.
            windy = np.flatnonzero(weather[0] != 1)
            chances = np.repeat(_lone_failure(expected), weather.shape[1], axis=1)
            chances[:, windy] = _lone_failure(expected * weather[:, windy])
            return chances
        return _lone_failure(expected * weather)


def _lone_failure(exponent: Floats) -> Floats:
    """``(1 - exp(e[k])) * exp(sum of the other e)`` for each row k."""
    total = exponent.sum(axis=0)
    if total.min(initial=0) < -500:
        return -np.expm1(exponent) * np.exp(total - exponent)
    chances = np.expm1(-exponent)
    chances *= np.exp(total)
    return chances
