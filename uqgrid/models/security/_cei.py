"""The cascading index of each outage."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Floats, read_only
from uqgrid._core.errors import InputError
from uqgrid.grid.ac import Flow
from uqgrid.models._specs import ModelSpec, OutputSpec
from uqgrid.models.security._ac_model import (
    BEYOND_LIMITS,
    DIVERGED,
    TOLERANCE,
    ACModel,
    count_outages,
    plain_scoring,
)
from uqgrid.models.security._chances import add_rows, share_out
from uqgrid.models.security._severity import Severity

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import OperatingPoint


class CEIModel(ACModel):
    """How likely, and how badly, each outage overloads other lines (Rocchetta and Patelli).

    Each sample is dispatched, and every contingency occurs in turn. Its cascading index is the sum,
    over the other lines, of the chance that they trip times the severity of their loading. How
    likely the first outage is plays no part.

    Inputs, which default to the grid's own values: ``load`` (MW per load bus), ``generation`` (MW
    of infeed per entry of ``generation_buses``), ``rating`` (per branch), and ``capacity`` and,
    with ``dispatch="case"``, ``schedule`` (MW per generator).

    Outputs: ``total``, ``cei`` (its share per cause), ``cost`` (per hour), ``load_shed`` and
    ``spill`` (MW given up where no dispatch is feasible), and on AC flow ``diverged`` (the number
    of outages whose flow has no solution, which are scored by their DC estimate) and
    ``beyond_reactive_limits`` (the number after which generators pass those limits).

    Args:
        grid: Needs costs. Needs ratings too, unless they come as an input.
        power_flow: "dc" or "ac", for the dispatch and for the outages.
        trip_loading: The loading at which a line is certain to trip.
        flow, reactive_limits: As in `ACRiskModel`, and for AC flow only.
        contingencies, dispatch, margin, minimum_outputs: As in `LODFRiskModel`. The index of a
            pair of causes is split equally between them.
        risk_price: As in `LODFRiskModel`, for the risk at the grid's own failure rates.
        severity_threshold, severity_slope, severity_start: As in `LODFRiskModel`.
        emergency_rating, generation_buses: As in `LODFRiskModel`.
    """

    power_flow: Literal["dc", "ac"] = Field(default="dc", kw_only=False)
    trip_loading: float = Field(default=1.25, gt=0, allow_inf_nan=False)
    flow: Flow = "active"
    reactive_limits: bool = False

    @model_validator(mode="after")
    def _check_flow(self) -> Self:
        self._check_loadings("trip_loading")
        if self.power_flow == "ac":
            self._check_ac()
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

    def gradient(
        self, x: Mapping[str, Floats], output: str | None = None
    ) -> dict[str, Floats] | None:
        """The slopes of ``total``, or of an output of the dispatch, in every input."""
        if self.power_flow == "ac":
            return self._ac_gradient(x, output, {"total": plain_scoring(self._index)})
        return self._gradient(x, output, {"total": self._total_slopes})

    def _declare_outputs(self) -> dict[str, OutputSpec]:
        own = {"total": OutputSpec(), "cei": OutputSpec(labels=self._causes.names)}
        counts = {"diverged": DIVERGED, "beyond_reactive_limits": BEYOND_LIMITS}
        more = counts if self.power_flow == "ac" else self._generator_output_spec()
        return own | self._operating_outputs() | more

    def _block(
        self, x: Mapping[str, Floats], names: Collection[str], compiled: bool
    ) -> dict[str, Floats]:
        cei = np.zeros((len(self._causes.names), len(x["load"])))
        if self.power_flow == "ac":
            batch = self._ac_batch(x)
            outputs, failed = self._ac_figures(batch), batch.failed
            for found in batch.findings(self._index.start):
                pairs, index = found.loadings, np.zeros(found.diverged.shape)
                add_rows(index, pairs.row, self._index(pairs.values, batch.before[pairs.element]))
                share_out(cei, self._causes.members(found.outages), index)
                count_outages(outputs, found)
            outputs = {name: np.where(failed, np.nan, values) for name, values in outputs.items()}
        else:
            point = self._operate(x)
            post, outputs = self._post_outage(x, point), self._operating_values(point, names)
            for group, screened in post.groups(self._index.start):
                index = post.zeros(group)
                for some in screened:
                    post.score(some, self._index, index)
                share_out(cei, group.causes, index)
            failed = point.failed
        cei[:, failed] = np.nan
        return {"total": cei.sum(axis=0), "cei": cei.T, **outputs}

    def _total_slopes(
        self, x: Mapping[str, Floats], point: "OperatingPoint", compiled: bool
    ) -> list[dict[str, Floats]]:
        post = self._post_outage(x, point)
        adjoint = post.adjoint()
        for group, pairs in post.groups(self._index.start):
            index, weights = post.zeros(group), np.ones((len(group.outages), 1))
            for some in pairs:
                post.slopes(some, self._index, index, weights, adjoint)
        return self._carry_back(x, point, post, adjoint)

    @cached_property
    def _index(self) -> Severity:
        """What a line adds to an outage's index."""
        severity = self._severity

        def index(after: Floats, before: Floats) -> Floats:
            scores = severity(after)
            scores *= self._trips(before, after)
            return scores

        return Severity(severity.start, index, uses_before=True)

    def _trips(self, before: Floats, after: Floats) -> Floats:
        # The loadings are scored afterwards, so an override must not change them.
        return self._elementwise("trip_probability", read_only(before), read_only(after))
