"""What the risk models share: failure rates and weather, the chances of outages, and load lost."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from uqgrid._core.arrays import Array, Floats, Ints
from uqgrid._core.errors import InputError, ModelError, listing, warn
from uqgrid.grid import HOURS_PER_YEAR, check_per_branch
from uqgrid.models._declared import declared_inputs, name_of, offers
from uqgrid.models._evaluation import as_rows, distinct_rows, with_defaults
from uqgrid.models._explanation import Explanation
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models._yielding import built_in
from uqgrid.models.security._chances import Chances, Exposure
from uqgrid.models.security._contingency_model import ContingencyModel
from uqgrid.models.security._explanation import explain
from uqgrid.models.security._lost_load import LostLoad
from uqgrid.models.security._overloads import Overloads
from uqgrid.models.security._pair_statistics import PairStatistics

# The unlisted share of the chance that anything fails, above which the model warns.
_CROWDED = 1 / 8
_COINCIDE = (
    "more causes coincide than the list allows in over an eighth of the cases in which anything "
    "fails; see the output 'unlisted_probability'. Those cases count for nothing, so the risk is "
    "too low, and can even fall as failure rates rise. Check the unit of the rates, {}or shorten "
    "the horizon and scale the risk up."
)
# Samples times outages that an explanation goes through, and the least samples.
_MOST_EXPLAINED, _LEAST_EXPLAINED = 2**22, 8
_NEEDS = {
    "failure_rate": "branches=True",
    "generator_failure_rate": "generators=True",
    "listed_rate": "listed events",
}


class RiskModel(ContingencyModel):
    """Risk as the sum, over outages, of their probability times their severity."""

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

    def overloads(self, /, **inputs: ArrayLike) -> Overloads:
        """The table of what overloads after which outage, for inputs as in a call of the model."""
        if not offers(self, "explain_samples"):
            raise InputError(
                f"{name_of(self)} has an evaluate of its own, which overloads() would pass by. "
                "Call overloads() on the built-in model, with the inputs that yours gives it."
            )
        specs = declared_inputs(self) or {}
        rows = {name: as_rows(name, value, specs.get(name)) for name, value in inputs.items()}
        self.check_input_sizes({n: a.shape[1] if a.ndim > 1 else None for n, a in rows.items()})
        if len({len(array) for array in rows.values()} - {1}) > 1:
            found = ", ".join(f"{name} has {len(array)}" for name, array in rows.items())
            raise InputError(f"The inputs differ in their number of samples: {found}.")
        x = with_defaults(self, rows)
        statistics = self._statistics(x)
        if failed := len(x["load"]) - statistics.samples:
            warn(f"{failed:,} of {len(x['load']):,} samples have no dispatch, and are left out.")
        return statistics.table(HOURS_PER_YEAR / self.horizon)

    def explain_samples(self, x: Mapping[str, Floats]) -> Explanation:
        most = max(_MOST_EXPLAINED // self._causes.count, _LEAST_EXPLAINED)
        x = with_defaults(self, x)
        statistics = self._statistics({name: values[:most] for name, values in x.items()})
        steered = self.dispatch != "case" and not built_in(self).margin
        return explain(statistics, HOURS_PER_YEAR / self.horizon, self._severity.start, steered)

    def _statistics(self, x: Mapping[str, Floats]) -> PairStatistics:
        return PairStatistics(self._causes, self._chances(x), self._severity, *self._loadings(x))

    @abstractmethod
    def _loadings(
        self, x: Mapping[str, Floats]
    ) -> tuple[Floats, Iterable[tuple[Ints, Ints, Floats]]]:
        """``before`` and ``loadings`` for `PairStatistics`."""

    def _outage_inputs(self) -> dict[str, InputSpec]:
        grid, causes = self.grid, self._causes
        branches, by_branch = grid.branch_names, self._groups(self._network.start)
        hourly = InputSpec(unit="1/h", minimum=0)
        listed, rates = built_in(self).contingencies.listed, causes.listed_rates
        unrated = [repr(event.name) for event in listed if event.rate is None]
        specs = {
            "failure_rate": replace(
                hourly,
                labels=branches,
                default=grid.failure_rates,
                remedy=f"{grid.name} has no failure rates. Give one per branch and hour as that "
                'input, or use grid.with_failure_rates(rates, per="year").',
                groups=by_branch,
            ),
            "generator_failure_rate": replace(
                hourly,
                labels=grid.generator_names,
                default=grid.generator_failure_rates,
                remedy=f"{grid.name} has none. Give one per generator and hour as that input, or "
                'use grid.with_generator_failure_rates(rates, per="year").',
                groups=self._groups(grid.gen_bus_rows),
            ),
            "listed_rate": replace(
                hourly,
                labels=[event.name for event in listed],
                default=None if unrated else rates,
                remedy=f"No rate is known for the listed events {listing(unrated, 3)}. Give one "
                "per event and hour as that input, or give each Contingency its rate.",
            ),
        }
        if self.lengths is not None:
            remedy = "With lengths, give one failure rate per branch, in outages per km and hour."
            per_hour = specs["failure_rate"]
            specs["failure_rate"] = replace(per_hour, unit="1/(km h)", default=None, remedy=remedy)
        wind = InputSpec(unit="m/s", labels=branches, default=0.0, scalar=True, groups=by_branch)
        return {name: specs[name] for name in self._exposure.inputs} | {"wind_speed": wind}

    def check_input_sizes(self, sizes: Mapping[str, int | None]) -> None:
        for name in sizes.keys() & _NEEDS.keys() - (declared_inputs(self) or sizes).keys():
            if name not in self._exposure.inputs:
                raise InputError(
                    f"The input {name!r} would have no effect. It needs contingencies with "
                    f"{_NEEDS[name]}."
                )
        super().check_input_sizes(sizes)

    def _declare_outputs(self) -> dict[str, OutputSpec]:
        dispatch, causes = self._operating_outputs(), self._causes.names
        return {
            "risk": OutputSpec(),
            "contingency_risk": OutputSpec(labels=causes, detail=True),
            **{name: dispatch[name] for name in ("cost", "load_shed") if name in dispatch},
            "islanding_risk": OutputSpec(unit="MW"),
            **dispatch,
            **self._outputs_after_spill(),
            "branch_risk": OutputSpec(labels=self.grid.branch_names, detail=True),
            "standing_risk": OutputSpec(),
            "overload_probability": OutputSpec(
                meaning="overloads to expect in a year",
                factor=HOURS_PER_YEAR / self.horizon,
                total="overloads to expect" * (self.horizon == 1),
            ),
            "unlisted_probability": OutputSpec(),
            "load_cut_off": OutputSpec(unit="MW", labels=causes, detail=True),
        }

    def _outputs_after_spill(self) -> dict[str, OutputSpec]:
        """A model's own outputs that come before the parts of the risk."""
        return {}

    def count_alerts(self, x: Mapping[str, Floats]) -> dict[str, int]:
        alerts = super().count_alerts(x)
        # A subclass may derive these from inputs of its own.
        if not x.keys() >= {*self._exposure.inputs, "wind_speed"} or not len(x["wind_speed"]):
            return alerts
        weather = self._weather(x["wind_speed"])
        # The unlisted share is at most half of the expected count.
        worst = {name: distinct_rows(x[name]).max(axis=0)[None] for name in self._exposure.inputs}
        if self._exposure.expected(worst, weather.max(axis=1)[:, None]).sum() <= 2 * _CROWDED:
            return alerts
        chances = self._chances(x)
        crowded = np.broadcast_to(chances.unlisted > _CROWDED * chances.any, len(x["wind_speed"]))
        if count := int(crowded.sum()):
            remedy = "use Contingencies(order=2), " * (built_in(self).contingencies.order == 1)
            alerts[_COINCIDE.format(remedy)] = count
        return alerts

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

    def _chances(self, x: Mapping[str, Floats]) -> Chances:
        expected = self._exposure.expected(x, self._weather(x["wind_speed"]))
        return Chances(expected, built_in(self).contingencies.order)

    def _rate_slopes(self, x: Mapping[str, Floats], on_expected: Floats) -> dict[str, Floats]:
        """Carry `Chances.slopes` back to the rates and the wind, with a row per sample."""
        wind = x["wind_speed"]
        slopes, on_weather = self._exposure.slopes(x, self._weather(wind), on_expected)
        # By differences, since the weather law may be a user's.
        own, step = distinct_rows(wind), 1e-6
        on_weather *= (self._weather(own + step) - self._weather(own)) / step
        return slopes | {"wind_speed": on_weather.T if wind.ndim > 1 else on_weather.sum(axis=0)}

    def _outage_chances(self, x: Mapping[str, Floats], outages: Ints) -> Floats:
        """A row per outage. Samples are columns, or one is."""
        return self._chances(x).of(self._causes.members(outages))

    def _chance_slopes(
        self, x: Mapping[str, Floats], outages: Ints, weights: Floats
    ) -> dict[str, Floats]:
        """The slopes of the sum of `_outage_chances` times ``weights``, with a row per sample."""
        return self._rate_slopes(x, self._chances(x).slopes(self._causes.members(outages), weights))

    def _load_outputs(
        self,
        chances: Chances,
        names: Collection[str],
        demand: Floats,
        generation: Floats | None,
        capacity: Floats,
    ) -> dict[str, Floats]:
        """``islanding_risk`` and ``load_cut_off``, if asked for. The arguments have samples as
        columns, and ``generation`` is needed only where `LostLoad.held` has any generator."""
        if "islanding_risk" not in names and "load_cut_off" not in names:
            return {}
        lost_load, count = self._lost_load, demand.shape[1]
        held = generation[lost_load.held] if generation is not None else None
        balances = lost_load.balances(demand, held, capacity)
        risk = np.zeros(count)
        by_cause = np.zeros((len(self._causes.names) * ("load_cut_off" in names), count))
        for group in self._outages.groups(most=max(2**20 // count, 256)):
            rows, lost = lost_load.lost(group, *balances)
            if len(by_cause) and group.causes.shape[1] == 1:
                by_cause[group.outages[rows]] = lost
            lost *= chances.of(group.causes[rows])
            risk += lost.sum(axis=0)
        return {"islanding_risk": risk, "load_cut_off": by_cause.T}

    @cached_property
    def _exposure(self) -> Exposure:
        return Exposure(self._causes, self.horizon, self.lengths)

    @cached_property
    def _lost_load(self) -> LostLoad:
        return LostLoad(self._outages, self._demand_rows)
