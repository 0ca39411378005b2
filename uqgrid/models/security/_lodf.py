"""Overload risk from a DC dispatch and line outage distribution factors."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.models._specs import ModelSpec
from uqgrid.models.security._post_outage import Adjoint, PostOutage
from uqgrid.models.security._risk_model import RiskModel
from uqgrid.models.security._risk_sums import DETAILED, RiskSums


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
    up where no dispatch is feasible).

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
        """The slopes of ``risk``, or of an output of the dispatch, in every input."""
        return self._gradient(x, output)

    def _block(
        self, x: Mapping[str, Floats], names: Collection[str], compiled: bool
    ) -> dict[str, Floats]:
        point, chances = self._operate(x), self._chances(x)
        count = len(point.shed)
        sums = RiskSums(chances, len(self.grid.branch), count, names)
        if not {"risk", "contingency_risk", *DETAILED}.isdisjoint(names):
            post, severity = self._post_outage(x, point, compiled), self._severity
            for group, pairs in post.groups(min(severity.start, 1)):
                chance = chances.of(group.causes)
                details = sums.details(chance)
                sums.add(group.causes, chance, post.score(group, pairs, severity, details), details)
        outputs = sums.outputs() | self._operating_values(point)
        if "islanding_risk" in names or "load_cut_off" in names:
            generation = point.generation if self._lost_load.held.size else None
            outputs |= self._load_outputs(chances, names, point.demand, generation, point.capacity)
        if "unlisted_probability" in names:
            outputs["unlisted_probability"] = chances.unlisted + np.zeros(count)
        for name in names if point.failed.any() else ():
            outputs[name][point.failed] = np.nan
        return outputs

    def _outage_slopes(
        self, x: Mapping[str, Floats], post: PostOutage, adjoint: Adjoint
    ) -> dict[str, Floats]:
        chances, severity = self._chances(x), self._severity
        on_expected = np.zeros((len(chances.expected), post.count))
        for group, pairs in post.groups(severity.start):
            scores = post.slopes(group, pairs, severity, chances.of(group.causes), adjoint)
            on_expected += chances.slopes(group.causes, scores)
        return self._rate_slopes(x, on_expected)

    def _loadings(
        self, x: Mapping[str, Floats]
    ) -> tuple[Floats, Iterator[tuple[Ints, Ints, Floats]]]:
        point = self._operate(x)
        post = self._post_outage(x, point)
        return np.where(point.failed, np.nan, post.before), post.loadings(self._severity.start)
