"""N-1 overload risk from a DC dispatch and line outage distribution factors."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import scipy

from uqgrid._arrays import Floats, Ints
from uqgrid.grid._network import Network
from uqgrid.grid._outages import Outages
from uqgrid.grid._screening import Screen
from uqgrid.models._overload import outage_severity
from uqgrid.models._risk import RiskModel

if TYPE_CHECKING:
    from uqgrid.grid._dispatch import Dispatcher

# Branches times samples worked on at once.
_BLOCK_ENTRIES = 2**19


class LODFRiskModel(RiskModel):
    """The expected overload severity after one branch outage (Rocchetta and Patelli).

    Each sample is dispatched by DC optimal power flow. Every in-service branch is then lost in
    turn, and the severity of the resulting loadings is weighed by that outage's probability.

    Inputs, which default to the grid's own values and calm weather: ``load`` (MW per load bus),
    ``generation`` (MW of infeed per entry of ``generation_buses``), ``rating`` (MW per branch),
    ``failure_rate`` (per branch and hour) and ``wind_speed`` (m/s; one, or one per branch).

    Outputs: ``risk``, ``contingency_risk`` (its share per branch), ``cost`` (per hour),
    ``load_shed`` and ``spill`` (MW given up where no dispatch is feasible) and ``islanding_risk``
    (expected MW of load cut off).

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

    _quick: ClassVar[bool] = True

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        count, branches = len(x["load"]), len(self.grid.branch)
        outputs: dict[str, Floats] = {
            name: np.empty(count) for name in RiskModel.output_specs(self)
        }
        outputs["contingency_risk"] = np.empty((branches, count)).T
        step = max(_BLOCK_ENTRIES // branches, 128)
        for start in range(0, count, step):
            rows = slice(start, start + step)
            for name, values in self._block({name: x[name][rows] for name in x}).items():
                outputs[name][rows] = values
        return outputs

    def _block(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        demand = np.ascontiguousarray(x["load"].T)
        if self.generation_buses:
            demand = np.vstack([demand, -x["generation"].T])
        limits, ratings = self._ratings(x["rating"])
        dispatch = self._dispatcher.solve(demand, limits)
        risk = outage_severity(self._screen, dispatch.flows, ratings, self._severity)
        chances = self._outage_probabilities(x["failure_rate"], x["wind_speed"])
        risk *= chances
        cut_off = self._loads_cut_off @ np.maximum(demand[self._exposed_loads], 0)
        islanding = (chances[self._network.bridges] * cut_off).sum(axis=0)
        failed = np.isnan(dispatch.shed)
        risk[:, failed] = islanding[failed] = np.nan
        return {
            "risk": risk.sum(axis=0),
            "contingency_risk": risk.T,
            "cost": np.where(failed, np.nan, self._dispatcher.supply.cost(dispatch.x)),
            "load_shed": dispatch.shed,
            "islanding_risk": islanding,
            "spill": dispatch.spill,
        }

    def _restart(self) -> None:
        self.__dict__.pop("_dispatcher", None)

    @cached_property
    def _network(self) -> Network:
        return Network(self.grid)

    @cached_property
    def _dispatcher(self) -> "Dispatcher":
        from uqgrid.grid._dispatch import Dispatcher

        rows = np.r_[self.grid._load_rows, self.grid._rows(self.generation_buses)]
        return Dispatcher(self._network, rows)

    @cached_property
    def _outages(self) -> Outages:
        return Outages(self._network)

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._outages)

    @cached_property
    def _exposed_loads(self) -> Ints:
        """The loads that some outage cuts off."""
        return np.unique(self._outages.cut_off[:, self.grid._load_rows].indices)

    @cached_property
    def _loads_cut_off(self) -> "scipy.sparse.csr_matrix":
        return self._outages.cut_off[:, self.grid._load_rows[self._exposed_loads]]
