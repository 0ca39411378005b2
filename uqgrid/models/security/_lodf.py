"""N-1 overload risk from a DC dispatch and line outage distribution factors."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.models._specs import ModelSpec
from uqgrid.models.security._overload import outage_severity
from uqgrid.models.security._risk import RiskModel


class LODFRiskModel(RiskModel):
    """The expected overload severity after one branch outage (Rocchetta and Patelli).

    Each sample is dispatched by DC optimal power flow. Every in-service branch is then lost in
    turn, and the severity of the resulting loadings is weighed by that outage's probability.

    Inputs, which default to the grid's own values and calm weather: ``load`` (MW per load bus),
    ``generation`` (MW of infeed per entry of ``generation_buses``), ``rating`` (MW per branch),
    ``failure_rate`` (per branch and hour) and ``wind_speed`` (m/s; one, or one per branch).

    Outputs: ``risk``, ``contingency_risk`` (its share per branch), ``cost`` (per hour),
    ``load_shed`` and ``spill`` (MW given up where no dispatch is feasible) and ``islanding_risk``
    (expected MW of load cut off, or left without enough generation, when the grid splits).

    Args:
        grid: Needs costs. Needs ratings and failure rates too, unless they come as inputs.
        severity_threshold, severity_slope: Severity is ``slope * (loading - threshold)``, or 0.
        emergency_rating: "rateB", "rateC" or MW per branch, to measure post-outage loadings
            against. By default that is the dispatch limit, the ``rating`` input.
        critical_wind_speed: The m/s above which failure rates rise.
        wind_sensitivity: How fast they rise. The default of 1 is an assumption, not a fit.
        horizon: The hours within which the outage happens.
        lengths: Km per branch. With them, ``failure_rate`` is per km and hour and must be given.
        generation_buses: The bus numbers at which ``generation`` feeds in.
    """

    def model_spec(self) -> ModelSpec:
        return replace(super().model_spec(), whole_batches=True)

    def _block(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        demand = self._demand(x)
        limits, ratings = self._ratings(x["rating"])
        dispatch = self._dispatcher.solve(demand, limits)
        risk = outage_severity(self._screen, dispatch.flows, ratings, self._severity)
        chances = self._outage_probabilities(x["failure_rate"], x["wind_speed"])
        risk *= chances
        supply = self._dispatcher.supply
        outputs = supply.outputs(self._islanding.held, dispatch.x)
        islanding = self._islanding_risk(chances, demand, outputs)
        failed = np.isnan(dispatch.shed)
        risk[:, failed] = islanding[failed] = np.nan
        return {
            "risk": risk.sum(axis=0),
            "contingency_risk": risk.T,
            "cost": np.where(failed, np.nan, supply.cost(dispatch.x)),
            "load_shed": dispatch.shed,
            "islanding_risk": islanding,
            "spill": dispatch.spill,
        }
