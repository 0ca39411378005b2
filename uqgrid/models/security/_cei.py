"""The cascading index of each single outage."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Floats, read_only
from uqgrid._core.errors import InputError
from uqgrid.grid.ac import ACNetwork, Flow, PostOutageStates
from uqgrid.models._specs import ModelSpec, OutputSpec
from uqgrid.models.security._ac_sweep import DIVERGED, TOLERANCE, ACSweep
from uqgrid.models.security._overload import outage_severity
from uqgrid.models.security._security_model import SecurityModel


class CEIModel(SecurityModel):
    """How likely, and how badly, each outage overloads other lines (Rocchetta and Patelli).

    Each sample is dispatched by optimal power flow, and every in-service branch is lost in turn.
    Its cascading index is the sum, over the other lines, of the chance that they trip times the
    severity of their loading. How likely the first outage is plays no part.

    Inputs, which default to the grid's own values: ``load`` (MW per load bus), ``generation`` (MW
    of infeed per entry of ``generation_buses``) and ``rating`` (per branch).

    Outputs: ``total``, ``cei`` (its share per branch), ``cost`` (per hour), ``load_shed`` and
    ``spill`` (MW given up where no dispatch is feasible), and on AC flow ``diverged`` (the number
    of outages whose flow has no solution, which are scored by their DC estimate).

    Args:
        grid: Needs costs. Needs ratings too, unless they come as an input.
        power_flow: "dc" or "ac", for the dispatch and for the outages.
        trip_loading: The loading at which a line is certain to trip.
        flow, reactive_limits: As in `ACRiskModel`, and for AC flow only.
        severity_threshold, severity_slope, emergency_rating, generation_buses: As in
            `LODFRiskModel`.
    """

    power_flow: Literal["dc", "ac"] = Field(default="dc", kw_only=False)
    trip_loading: float = Field(default=1.25, gt=0, allow_inf_nan=False)
    flow: Flow = "active"
    reactive_limits: bool = False

    @model_validator(mode="after")
    def _check_flow(self) -> Self:
        self._check_loadings("trip_loading")
        if self.power_flow == "ac":
            ACNetwork(self._network)
        elif self.flow != "active" or self.reactive_limits:
            raise InputError('flow and reactive_limits need AC flow. Add power_flow="ac".')
        return self

    def trip_probability(self, before: Floats, after: Floats) -> Floats:
        """The chance that a line trips when an outage takes its loading from ``before`` to
        ``after``, elementwise. May be overridden."""
        # Measured back from the trip loading, so that a line that was past it already has 1 too.
        chance = np.asarray(
            (after - self.trip_loading) / np.maximum(self.trip_loading - before, 1e-12)
        )
        chance += 1
        np.clip(chance, 0, 1, out=chance)
        chance *= after >= self.severity_threshold
        return chance

    def model_spec(self) -> ModelSpec:
        if self.power_flow == "ac":
            return replace(super().model_spec(), tolerance=TOLERANCE)
        return replace(super().model_spec(), whole_batches=True)

    def _declare_outputs(self) -> dict[str, OutputSpec]:
        own = {"total": OutputSpec(), "cei": OutputSpec(labels=self.grid.branch_names)}
        diverged = {"diverged": DIVERGED} if self.power_flow == "ac" else {}
        return own | super()._declare_outputs() | diverged

    def _block(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        demand, (limits, ratings) = self._demand(x), self._ratings(x["rating"])
        if self.power_flow == "ac":
            swept = self._sweep.run(demand, limits, ratings, self._score, ["cei"])
            cei, outputs = swept.scores["cei"], swept.outputs
        else:
            found = self._dispatcher.solve(demand, limits)
            cei = outage_severity(self._screen, found.flows, ratings, self._severity, self._trips)
            failed = np.isnan(found.shed)
            cei[:, failed] = np.nan
            cost = np.where(failed, np.nan, self._dispatcher.supply.cost(found.x))
            outputs = {"cost": cost, "load_shed": found.shed, "spill": found.spill}
        return {"total": cei.sum(axis=0), "cei": cei.T, **outputs}

    def _score(
        self, after: PostOutageStates, before: Floats, loadings: Floats
    ) -> dict[str, Floats]:
        chance = self._trips(np.broadcast_to(before, loadings.shape), loadings)
        return {"cei": chance * self._elementwise("severity", loadings)}

    def _trips(self, before: Floats, after: Floats) -> Floats:
        # The loadings are scored afterwards, so an override must not change them.
        return self._elementwise("trip_probability", read_only(before), read_only(after))

    @cached_property
    def _sweep(self) -> ACSweep:
        return ACSweep(self._outages, self._demand_rows, self.flow, self.reactive_limits)
