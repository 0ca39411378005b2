"""Overload and voltage risk from an AC dispatch and an AC power flow per outage."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import InputError
from uqgrid.grid import HOURS_PER_YEAR
from uqgrid.grid import columns as col
from uqgrid.grid.ac import Flow, PostOutageStates
from uqgrid.models._evaluation import with_defaults
from uqgrid.models._explanation import Explanation
from uqgrid.models._specs import InputSpec, ModelSpec, OutputSpec
from uqgrid.models._yielding import built_in
from uqgrid.models.security._ac_explanation import VoltageStatistics
from uqgrid.models.security._ac_model import (
    BEYOND_LIMITS,
    DIVERGED,
    TOLERANCE,
    ACModel,
    count_outages,
    loading_slopes,
)
from uqgrid.models.security._ac_sweep import BlockFindings, Scorer, ScoreSlopes
from uqgrid.models.security._ac_voltages import SIDES, VoltageSeverity
from uqgrid.models.security._chances import Chances, add_rows, share_out
from uqgrid.models.security._explanation import explain
from uqgrid.models.security._pair_statistics import PairStatistics
from uqgrid.models.security._risk_model import RiskModel
from uqgrid.models.security._risk_sums import RiskSums

# Per unit. The dispatch leaves many voltages on a limit, give or take the solver's tolerance.
_ON_LIMIT = 1e-7
# An explanation solves samples again: a tenth of them, or this many if that is more, but no more
# than make so many flows times buses.
_LEAST_EXPLAINED, _MOST_WORK = 32, 2**24
# The outputs that have slopes, with the sides of the voltage band that they score.
_SCORED = {
    "risk": (),
    "voltage_risk": ("low", "high"),
    "low_voltage_risk": ("low",),
    "high_voltage_risk": ("high",),
}


class ACRiskModel(RiskModel, ACModel):
    """The expected overload and voltage severity after an outage, on AC flow.

    Each sample is dispatched by AC optimal power flow, or by its own schedule, with reactive load
    in proportion to active load. Every contingency then occurs in turn, and the AC power flow is
    solved with the generators holding their active power and voltage.

    It takes the inputs and settings of `LODFRiskModel`, but for ``dispatch="secure"`` and
    ``risk_price``, and gives its outputs, but for ``smooth_overload_probability``, and these:

    - ``voltage_risk``, which is ``low_voltage_risk`` plus ``high_voltage_risk``, with its parts
      ``contingency_voltage_risk`` (per cause) and ``bus_voltage_risk`` (per bus).
    - ``diverged``, the number of outages whose flow has no solution, ``contingency_diverged`` (per
      cause) and ``divergence_probability``. Such an outage is scored by the DC estimate of its
      overloads, and by a low-voltage severity of 1 at every bus.
    - ``beyond_reactive_limits``, the number of outages after which generators pass those limits.

    Where the intact grid has no dispatch or no flow, even with load shed, all outputs are NaN.

    Args:
        grid: Needs costs, unless ``dispatch="case"``. Needs ratings and failure rates too, unless
            they come as inputs.
        flow: Whether ratings limit, and loadings measure, "active" power (MW) or "apparent" power
            (MVA), at the end of a branch where there is more.
        reactive_limits: Whether generators let their voltage go in a power flow, once they reach
            their reactive limits. The optimal dispatch keeps to those limits in any case.
        voltage_limits: The least and most voltage after an outage, per unit, for all buses. By
            default each bus has its own Vmin and Vmax, as in the dispatch.
        voltage_slope: Voltage severity per unit beyond a limit. At 20, 0.05 per unit scores 1.
    """

    flow: Flow = Field(default="active", kw_only=False)
    reactive_limits: bool = False
    voltage_limits: tuple[float, float] | None = None
    voltage_slope: float = Field(default=20.0, gt=0, allow_inf_nan=False)

    def model_spec(self) -> ModelSpec:
        return replace(super().model_spec(), tolerance=TOLERANCE)

    @model_validator(mode="after")
    def _check_voltages(self) -> Self:
        if self.voltage_limits and not 0 <= self.voltage_limits[0] < self.voltage_limits[1]:
            raise InputError(
                f"voltage_limits is {self.voltage_limits}. Give the least and then the most "
                "voltage per unit, such as (0.95, 1.05)."
            )
        if self.voltage_limits:
            self._refuse_percent("voltage_limits", "per unit", 10)
        self._check_ac()
        return self

    def voltage_severity(self, excess: Floats) -> Floats:
        """How bad a voltage is that lies ``excess`` per unit beyond a limit, or within it where
        that is negative. Elementwise, and used for both limits. May be overridden."""
        return self.voltage_slope * np.where(excess > _ON_LIMIT, excess, 0)

    def input_specs(self) -> Mapping[str, InputSpec]:
        specs = dict(super().input_specs())
        if self.flow == "apparent":
            specs["rating"] = replace(specs["rating"], unit="MVA")
        return specs

    def gradient(
        self, x: Mapping[str, Floats], output: str | None = None
    ) -> dict[str, Floats] | None:
        """The slopes of ``risk``, a voltage risk or an output of the dispatch, in every input."""
        scorings = {name: partial(self._scoring, sides) for name, sides in _SCORED.items()}
        return self._ac_gradient(x, output, scorings)

    def explain_samples(self, x: Mapping[str, Floats]) -> Explanation:
        x, per_year = with_defaults(self, x), HOURS_PER_YEAR / self.horizon
        count, work = len(x["load"]), self._causes.count * len(self.grid.bus)
        used = min(max(count // 10, _LEAST_EXPLAINED), max(_MOST_WORK // work, 2), count)
        x = {name: values[:used] for name, values in x.items()}
        chances = self._chances(x)
        voltages = VoltageStatistics(self._causes, chances, self._voltages)
        pairs = PairStatistics(self._causes, chances, self._severity, *self._loadings(x, voltages))
        if not pairs.samples:
            return Explanation()
        steered = self.dispatch != "case" and not built_in(self).margin
        overloads = explain(pairs, per_year, self._severity.start, steered)
        voltage = voltages.explanation(per_year)
        sentences = [*overloads.sentences, *voltage.sentences]
        if used < count:
            sentences.append(f"These findings are from the first {used:,} samples.")
        return overloads.replace(
            sentences=sentences,
            tables=overloads.tables | voltage.tables,
        )

    def _loadings(
        self, x: Mapping[str, Floats], voltages: VoltageStatistics | None = None
    ) -> tuple[Floats, Iterator[tuple[Ints, Ints, Floats]]]:
        """``voltages`` sees every outage on the way."""
        batch, start = self._ac_batch(x), min(self._severity.start, 1)

        def loadings() -> Iterator[tuple[Ints, Ints, Floats]]:
            for found in batch.findings(start, self._voltages.may_score if voltages else None):
                if voltages:
                    voltages.add(found, ~batch.failed)
                pairs = found.loadings
                yield found.outages[pairs.row], pairs.element, pairs.values

        return np.where(batch.failed, np.nan, batch.before), loadings()

    def _outputs_after_spill(self) -> dict[str, OutputSpec]:
        voltage = ("voltage_risk", "low_voltage_risk", "high_voltage_risk")
        return dict.fromkeys(voltage, OutputSpec()) | {"diverged": DIVERGED}

    def _declare_outputs(self) -> dict[str, OutputSpec]:
        causes = self._causes.names
        return super()._declare_outputs() | {
            "contingency_voltage_risk": OutputSpec(labels=causes, detail=True),
            "bus_voltage_risk": OutputSpec(labels=self.grid.bus_names, detail=True),
            "contingency_diverged": OutputSpec(unit="outages", labels=causes, detail=True),
            "divergence_probability": OutputSpec(),
            "beyond_reactive_limits": BEYOND_LIMITS,
            **self._generator_output_spec(),
        }

    def _block(
        self, x: Mapping[str, Floats], names: Collection[str], compiled: bool
    ) -> dict[str, Floats]:
        chances, severity, count = self._chances(x), self._severity, len(x["load"])
        sums = RiskSums(chances, len(self.grid.branch), count, names)
        scored = self._voltages.may_score if any("voltage" in name for name in names) else None
        outputs = {
            name: np.zeros(count) if spec.labels is None else np.zeros((len(spec.labels), count)).T
            for name, spec in self._own_outputs.items()
        }
        batch = self._ac_batch(x)
        outputs |= self._ac_figures(batch)
        for found in batch.findings(min(severity.start, 1), scored):
            members, pairs = self._causes.members(found.outages), found.loadings
            sums.add_loadings(
                members, pairs.row, pairs.element, pairs.values, batch.before, severity
            )
            count_outages(outputs, found)
            self._add_voltages(outputs, found, members, chances)
        outputs["voltage_risk"] = outputs["low_voltage_risk"] + outputs["high_voltage_risk"]
        outputs["unlisted_probability"] += chances.unlisted
        outputs["generator_output"] = batch.generation.T
        given = self._demand(x), batch.generation, self._output_limits(x)[1]
        outputs |= sums.outputs() | self._load_outputs(chances, names, *given)
        for name in names:
            outputs[name][batch.failed] = np.nan
        return outputs

    def _add_voltages(
        self, outputs: dict[str, Floats], found: BlockFindings, members: Ints, chances: Chances
    ) -> None:
        chance, pairs = chances.of(members), found.voltages
        by_bus, collapses = outputs["bus_voltage_risk"].T, chance * found.diverged
        if found.diverged.any():
            outputs["divergence_probability"] += collapses.sum(axis=0)
            share_out(outputs["contingency_diverged"].T, members, found.diverged.astype(float))
            by_bus += found.energised @ collapses
        for side in SIDES:
            scores = self._voltages.of_pairs(found, side)
            risk = chance * self._voltages.of_outages(found, side, scores)
            outputs[f"{side}_voltage_risk"] += risk.sum(axis=0)
            share_out(outputs["contingency_voltage_risk"].T, members, risk)
            add_rows(by_bus, pairs.element, scores * chance[pairs.row])

    def _scoring(
        self, sides: tuple[str, ...], x: Mapping[str, Floats]
    ) -> tuple[Scorer, Callable[[], dict[str, Floats]]]:
        """For the risk of voltages on these sides of their band, or else of overloads."""
        chances, count = self._chances(x), len(x["load"])
        on_expected = np.zeros((len(chances.expected), count))

        def scorer(
            after: PostOutageStates, samples: Ints, loadings: Floats, counted: Bools, before: Floats
        ) -> ScoreSlopes:
            members = self._causes.members(after.outages)
            own = Chances(np.broadcast_to(chances.expected, on_expected.shape)[:, samples], 1)
            if sides:
                totals, slopes = zip(*(self._voltages.slopes(after, s) for s in sides), strict=True)
                total, found = (
                    np.sum(totals, 0),
                    ScoreSlopes(voltages=own.of(members) * sum(slopes)),
                )
            else:
                weights = own.of(members)
                total, found = loading_slopes(self._severity, loadings, counted, before, weights)
            on_expected[:, samples] += own.slopes(members, total)
            return found

        return scorer, lambda: self._rate_slopes(x, on_expected)

    @cached_property
    def _voltages(self) -> VoltageSeverity:
        band = self.grid.bus[:, [col.VMIN, col.VMAX]]
        limits = np.broadcast_to(self.voltage_limits or band, band.shape).T
        return VoltageSeverity(
            dict(zip(SIDES, limits, strict=True)),
            partial(self._elementwise, "voltage_severity"),
            type(self).voltage_severity is not ACRiskModel.voltage_severity,
        )
