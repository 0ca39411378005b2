"""What the N-1 risk models share: their settings, inputs, severity and outage probabilities."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from uqgrid._arrays import Array, Floats
from uqgrid._errors import GridError, InputError, listing, warn
from uqgrid.grid import Grid
from uqgrid.grid import _columns as col
from uqgrid.grid._checks import check_per_branch
from uqgrid.grid._costs import find_segments
from uqgrid.models._evaluation import distinct_rows
from uqgrid.models._model import Model
from uqgrid.models._overload import Ramp
from uqgrid.models._specs import InputSpec, OutputSpec


class RiskModel(Model):
    """Risk as the sum, over single outages, of their probability times their severity."""

    grid: Grid = Field(kw_only=False)
    severity_threshold: float = Field(default=0.9, ge=0, allow_inf_nan=False)
    severity_slope: float = Field(default=10.0, gt=0, allow_inf_nan=False)
    emergency_rating: Literal["rateB", "rateC"] | Array | None = None
    critical_wind_speed: float = Field(default=8.0, gt=0)
    wind_sensitivity: float = Field(default=1.0, ge=0, allow_inf_nan=False)
    horizon: float = Field(default=1.0, gt=0, allow_inf_nan=False)
    lengths: Array | None = None
    generation_buses: tuple[int, ...] = ()

    @field_validator("grid", mode="before")
    @classmethod
    def _check_grid(cls, grid: object) -> object:
        if isinstance(grid, str) or (isinstance(grid, dict) and "baseMVA" in grid):
            raise InputError("expected a Grid. Make one with read_grid or Grid.from_ppc.")
        return grid

    @field_validator("emergency_rating", mode="before")
    @classmethod
    def _check_rating_name(cls, rating: object) -> object:
        if isinstance(rating, str) and rating not in ("rateB", "rateC"):
            raise InputError(f'{rating!r} is unknown. Use "rateB", "rateC", an array or None.')
        return rating

    @model_validator(mode="after")
    def _check(self) -> Self:
        grid = self.grid
        find_segments(grid)
        if self.lengths is not None:
            check_per_branch("lengths", self.lengths, grid.branch_names)
        if isinstance(self.emergency_rating, np.ndarray):
            check_per_branch("emergency_rating", self.emergency_rating, grid.branch_names)
        if unknown := [b for b in self.generation_buses if b not in grid.buses[grid._bus_on]]:
            raise InputError(
                f"generation_buses: {grid.name} has no live bus {listing(unknown)}. "
                "Use numbers from grid.buses."
            )
        if len(set(self.generation_buses)) < len(self.generation_buses):
            raise InputError("generation_buses names a bus twice. Add up its infeed instead.")
        if self._emergency is not None:
            unlimited = np.isinf(self._emergency) & grid.in_service
            if unlimited[grid.in_service].all():
                raise GridError(
                    f"no branch of {grid.name} has an emergency rating, so the risk would be 0. "
                    "Leave emergency_rating out to use the normal ratings, or give an array."
                )
            if (lost := np.flatnonzero(unlimited & np.isfinite(grid.ratings))).size:
                warn(
                    f"Branch {listing(grid.branch_names[row] for row in lost)} has a rating but no "
                    "emergency rating, so its overloads add nothing to the risk."
                )
        return self

    def severity(self, loading: Floats) -> Floats:
        """How bad a post-outage loading (flow over rating) is, elementwise. May be overridden."""
        return self.severity_slope * np.maximum(loading - self.severity_threshold, 0)

    def weather_factor(self, wind_speed: Floats) -> Floats:
        """What a wind speed in m/s multiplies failure rates by, elementwise. May be overridden."""
        excess = (wind_speed / self.critical_wind_speed) ** 2 - 1
        return 1 + self.wind_sensitivity * np.maximum(excess, 0)

    def input_specs(self) -> Mapping[str, InputSpec]:
        grid, branches = self.grid, self.grid.branch_names
        rated = self._emergency is not None or np.isfinite(grid.ratings[grid.in_service]).any()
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
            "load": InputSpec(unit="MW", labels=[*map(str, grid.load_buses)], default=grid.loads),
            "generation": InputSpec(
                unit="MW",
                labels=[*map(str, self.generation_buses)],
                default=np.zeros(len(self.generation_buses)),
                scalar=len(self.generation_buses) == 1,
            ),
            "rating": InputSpec(
                unit="MW",
                labels=branches,
                default=grid.ratings if rated else None,
                minimum=0,
                finite=False,
                remedy=f"No branch of {grid.name} has a rating (rateA), so the risk would be 0. "
                "Give one per branch in MW as that input, or add them to the case.",
            ),
            "failure_rate": rate,
            "wind_speed": InputSpec(unit="m/s", labels=branches, default=0.0, scalar=True),
        }

    def output_specs(self) -> Mapping[str, OutputSpec]:
        shed = (
            "no dispatch was feasible and load was shed. Shedding relieves the lines, so read "
            "the risk together with the output 'load_shed'."
        )
        spill = "no dispatch was feasible and generation was spilled. See the output 'spill'."
        return {
            "risk": OutputSpec(),
            "contingency_risk": OutputSpec(labels=self.grid.branch_names),
            "cost": OutputSpec(unit="per hour"),
            "load_shed": OutputSpec(unit="MW", alert=shed),
            "islanding_risk": OutputSpec(unit="MW"),
            "spill": OutputSpec(unit="MW", alert=spill),
        }

    def _check_inputs(self, sizes: Mapping[str, int | None]) -> None:
        if "generation" in sizes and not self.generation_buses:
            raise InputError(
                "The input 'generation' needs its buses. Name them, as in "
                f"{self._name}(grid, generation_buses=[{self.grid.buses[0]}])."
            )
        super()._check_inputs(sizes)

    @property
    def _severity(self) -> Ramp | Callable[[Floats], Floats]:
        if type(self).severity is RiskModel.severity:
            return Ramp(self.severity_threshold, self.severity_slope)
        return self.severity

    @cached_property
    def _emergency(self) -> Floats | None:
        rating = self.emergency_rating
        if isinstance(rating, str):
            return self.grid._ratings(col.RATE_B if rating == "rateB" else col.RATE_C)
        return None if rating is None else np.where(rating == 0, np.inf, rating)

    def _ratings(self, rating: Floats) -> tuple[Floats, Floats]:
        """Dispatch limits and the ratings that severity uses, with samples as columns."""
        limits: Any = distinct_rows(rating).T
        # A rating that merely fell to 0 must not be read as the case format's "unlimited".
        if (zero := limits == 0).any():
            closed = zero.any(axis=1) & np.isfinite(self.grid.ratings) & self.grid.in_service
            if closed.any():
                raise InputError(
                    f"rating[{self.grid.branch_names[closed.argmax()]}] is 0. Keep ratings above "
                    "0, and use inf for a branch without a limit."
                )
            limits = np.where(zero, np.inf, limits)
        if self._emergency is not None:
            return limits, self._emergency[:, None]
        if not np.isfinite(limits[self.grid.in_service]).any(axis=0).all():
            raise InputError("No branch has a rating, so the risk would be 0. Give some in MW.")
        return limits, limits

    @cached_property
    def _exposure(self) -> Floats:
        """What turns a failure rate into an expected number of outages, as a column."""
        lengths = 1.0 if self.lengths is None else self.lengths
        return np.asarray(self.horizon * lengths * self.grid.in_service, float)[:, None]

    def _outage_probabilities(self, failure_rate: Floats, wind_speed: Floats) -> Floats:
        """The chance that each branch, and no other, fails. Samples are columns, or one is."""
        weather = np.asarray(self.weather_factor(np.atleast_2d(distinct_rows(wind_speed).T)))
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
