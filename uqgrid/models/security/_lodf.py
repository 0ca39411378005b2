"""Overload risk from a DC dispatch and line outage distribution factors."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.models._evaluation import with_defaults
from uqgrid.models._specs import ModelSpec, OutputSpec
from uqgrid.models.security._enclosure import Corner, Enclosure
from uqgrid.models.security._risk_model import RiskModel
from uqgrid.models.security._risk_sums import RiskSums
from uqgrid.models.security._severity import NEARNESS

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import OperatingPoint

_GUIDE = "smooth_overload_probability"


class LODFRiskModel(RiskModel):
    """The expected overload severity after an outage (Rocchetta and Patelli).

    Each sample is dispatched on DC flow. Every contingency then occurs in turn, and the severity
    of the resulting loadings is weighed by its probability.

    Inputs, which default to the grid's own values and calm weather: ``load`` (MW per load bus),
    ``generation`` (MW of infeed per entry of ``generation_buses``), ``rating`` (MW per branch),
    ``failure_rate``, ``generator_failure_rate`` and ``listed_rate`` (per hour, for the kinds of
    cause that ``contingencies`` has), ``wind_speed`` (m/s; one, or one per branch), and
    ``capacity`` and, with ``dispatch="case"``, ``schedule`` (MW per generator).

    Outputs: ``risk``, with its parts ``contingency_risk`` (per cause), ``branch_risk`` (per loaded
    branch) and ``standing_risk`` (scored before any outage); ``overload_probability`` (of an outage
    that takes a branch above 100 %); ``unlisted_probability`` (of more causes at once than the list
    allows); ``load_cut_off`` (MW per cause, cut off or left without enough generation) and its
    expectation ``islanding_risk``; ``cost`` (per hour); and ``load_shed`` and ``spill`` (MW given
    up where no dispatch is feasible). ``generator_output`` is the dispatch in MW, and searches
    follow ``smooth_overload_probability``, in which an outage counts in part from 97 % on.

    Args:
        grid: Needs costs, unless ``dispatch="case"``. Needs ratings and failure rates too, unless
            they come as inputs.
        contingencies: The outages to assess; by default each branch alone.
        dispatch: "opf" for the least-cost dispatch, "secure" for the cheapest that keeps every
            contingency within the emergency ratings, or "case" for the input ``schedule``.
        margin: The share of each rating that the dispatch leaves unused.
        risk_price: What a unit of risk costs per hour, for a dispatch that weighs it against cost.
        minimum_outputs: Whether the dispatch keeps each unit at or above its Pmin.
        severity_threshold, severity_slope: Severity is ``slope * (loading - threshold)``, or 0.
        severity_start: For a `severity` of your own: the loading up to which it is 0. Lower
            loadings are then skipped, which is far faster.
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

    def gradient(
        self, x: Mapping[str, Floats], output: str | None = None
    ) -> dict[str, Floats] | None:
        """The slopes in every input of ``risk``, ``islanding_risk``, ``unlisted_probability``,
        ``smooth_overload_probability`` or an output of the dispatch."""
        slopes_of = {
            "risk": self._risk_slopes,
            "islanding_risk": self._islanding_slopes,
            "unlisted_probability": self._unlisted_slopes,
            _GUIDE: self._guide_slopes,
        }
        return self._gradient(x, output, slopes_of)

    def enclose_output(
        self, lower: Mapping[str, Floats], upper: Mapping[str, Floats], output: str | None = None
    ) -> tuple[Floats, Floats] | None:
        """With ``dispatch="case"``, proven bounds on ``risk`` or ``overload_probability``.

        There are none with other capacities than the case's, for the risk with a `severity` of
        your own, or for a range of wind speeds with a `weather_factor` of your own.
        """
        is_risk = output in (None, "risk")
        if self.dispatch != "case" or not (is_risk or output == "overload_probability"):
            return None
        low, high = with_defaults(self, lower), with_defaults(self, upper)
        calm, windy = low["wind_speed"], high["wind_speed"]
        if type(self).weather_factor is RiskModel.weather_factor:
            calm, windy = np.clip(0, calm, windy), np.maximum(np.abs(calm), np.abs(windy))
        elif (calm != windy).any():
            return None
        capacities = (self._capacity(end) for end in (low, high))
        usual = self._balancer.usual_capacity
        if (is_risk and self._own_severity) or any(
            each is not None and (each != usual).any() for each in capacities
        ):
            return None
        demands = self._demand(low), self._demand(high)
        corners = [
            Corner(
                end(*demands),
                self._schedule_input(x),
                self._scored_ratings(x),
                self._chances(x | {"wind_speed": wind}).expected,
            )
            for end, x, wind in ((np.minimum, low, calm), (np.maximum, high, windy))
        ]
        return self._enclosure.bounds(corners[0], corners[1], self._severity if is_risk else None)

    def _declare_outputs(self) -> dict[str, OutputSpec]:
        outputs = super()._declare_outputs()
        outputs["overload_probability"] = replace(outputs["overload_probability"], guide=_GUIDE)
        guide = OutputSpec(detail=True, quiet=True)
        return outputs | self._generator_output_spec() | {_GUIDE: guide}

    def _block(
        self, x: Mapping[str, Floats], names: Collection[str], compiled: bool
    ) -> dict[str, Floats]:
        point, chances = self._operate(x), self._chances(x)
        count = len(point.shed)
        sums = RiskSums(chances, len(self.grid.branch), count, names)
        if sums.detailed or "risk" in names or "contingency_risk" in names:
            post, severity = self._post_outage(x, point, compiled), self._severity
            for group, pairs in post.groups(min(severity.start, NEARNESS.start)):
                chance, total = chances.of(group.causes), post.zeros(group)
                details = sums.details(chance)
                for some in pairs:
                    post.score(some, severity, total, details)
                sums.add(group.causes, chance, total, details)
        outputs = sums.outputs() | self._operating_values(point, names)
        if "islanding_risk" in names or "load_cut_off" in names:
            generation = point.generation if self._lost_load.held.size else None
            outputs |= self._load_outputs(chances, names, point.demand, generation, point.capacity)
        if "unlisted_probability" in names:
            outputs["unlisted_probability"] = chances.unlisted + np.zeros(count)
        for name in names if point.failed.any() else ():
            outputs[name][point.failed] = np.nan
        return outputs

    def _risk_slopes(
        self, x: Mapping[str, Floats], point: "OperatingPoint", compiled: bool
    ) -> list[dict[str, Floats]]:
        post, chances = self._post_outage(x, point, compiled), self._chances(x)
        adjoint, on_expected = post.adjoint(), np.zeros((len(chances.expected), post.count))
        for group, pairs in post.groups(self._severity.start):
            chance, scores = chances.of(group.causes), post.zeros(group)
            for some in pairs:
                post.slopes(some, self._severity, scores, chance, adjoint)
            on_expected += chances.slopes(group.causes, scores)
        return [self._rate_slopes(x, on_expected), *self._carry_back(x, point, post, adjoint)]

    def _guide_slopes(
        self, x: Mapping[str, Floats], point: "OperatingPoint", compiled: bool
    ) -> list[dict[str, Floats]]:
        post, chances = self._post_outage(x, point, compiled), self._chances(x)
        adjoint, on_expected = post.adjoint(), np.zeros((len(chances.expected), post.count))
        for group, found in post.groups(NEARNESS.start):
            pairs, nearness = list(found), post.zeros(group) + 1
            for some in pairs:
                post.score(some, NEARNESS, nearness)
            uncounted = 1 / (nearness * nearness)
            weights = 2 * chances.of(group.causes) * uncounted / nearness
            for some in pairs:
                post.slopes(some, NEARNESS, nearness, weights, adjoint)
            on_expected += chances.slopes(group.causes, 1 - uncounted)
        return [self._rate_slopes(x, on_expected), *self._carry_back(x, point, post, adjoint)]

    def _unlisted_slopes(
        self, x: Mapping[str, Floats], point: "OperatingPoint", compiled: bool
    ) -> list[dict[str, Floats]]:
        return [self._rate_slopes(x, self._chances(x).unlisted_slopes() + 0 * point.shed)]

    def _islanding_slopes(
        self, x: Mapping[str, Floats], point: "OperatingPoint", compiled: bool
    ) -> list[dict[str, Floats]]:
        lost_load, chances, count = self._lost_load, self._chances(x), len(point.shed)
        state = point.demand, point.generation[lost_load.held], point.capacity
        balances = lost_load.balances(*state)
        on_balances = np.zeros((2, *balances[0].shape))
        on_expected = np.zeros((len(chances.expected), count))
        for group in self._outages.groups(most=max(2**20 // count, 256)):
            rows, lost = lost_load.lost(group, *balances, (chances.of(group.causes), on_balances))
            on_expected += chances.slopes(group.causes[rows], lost)
        demand, generation, capacity = lost_load.slopes(*state, on_balances)
        loads, infeeds = np.split(demand, [len(self.grid.loads)])
        direct = {"load": loads.T, "capacity": capacity.T}
        if "generation" in x:
            direct["generation"] = -infeeds.T.reshape(x["generation"].shape)
        through = self._operating_slopes(x, point, generation=generation)
        return [self._rate_slopes(x, on_expected), direct, through]

    def _loadings(
        self, x: Mapping[str, Floats]
    ) -> tuple[Floats, Iterator[tuple[Ints, Ints, Floats]]]:
        point = self._operate(x)
        post = self._post_outage(x, point)
        return np.where(point.failed, np.nan, post.before), post.loadings(self._severity.start)

    @cached_property
    def _enclosure(self) -> Enclosure:
        return Enclosure(self._post_outage_screen, self._balancer)
