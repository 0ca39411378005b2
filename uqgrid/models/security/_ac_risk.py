"""N-1 overload and voltage risk from an AC dispatch and an AC power flow per outage."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError
from uqgrid.grid import columns as col
from uqgrid.grid.ac import ACNetwork, Flow, PostOutageStates
from uqgrid.models._specs import InputSpec, ModelSpec, OutputSpec
from uqgrid.models.security._ac_sweep import DIVERGED, TOLERANCE, ACSweep
from uqgrid.models.security._risk import RiskModel

# Per unit. The dispatch leaves many voltages on a limit, give or take the solver's tolerance.
_ON_LIMIT = 1e-7


class ACRiskModel(RiskModel):
    """The expected overload and voltage severity after one branch outage, on AC flow.

    Each sample is dispatched by AC optimal power flow, with reactive load in proportion to active
    load. Every in-service branch is then lost in turn, and the AC power flow is solved with the
    generators holding their active power and voltage.

    It takes the inputs and settings of `LODFRiskModel`, and gives its outputs and these:
    ``voltage_risk``, which is ``low_voltage_risk`` plus ``high_voltage_risk``, and ``diverged``,
    the number of outages whose flow has no solution. Such an outage is scored by the DC estimate of
    its overloads, and by a low-voltage severity of 1 at every bus. Where the solver finds no
    dispatch, even with load shed, all outputs are NaN.

    Args:
        grid: Needs costs. Needs ratings and failure rates too, unless they come as inputs.
        flow: Whether ratings limit, and loadings measure, "active" power (MW) or "apparent" power
            (MVA), at the end of a branch where there is more.
        reactive_limits: Whether generators let their voltage go after an outage, once they reach
            their reactive limits. The dispatch keeps to those limits in any case.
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
    def _check_ac(self) -> Self:
        if self.voltage_limits and not 0 <= self.voltage_limits[0] < self.voltage_limits[1]:
            raise InputError(
                f"voltage_limits is {self.voltage_limits}. Give the least and then the most "
                "voltage per unit, such as (0.95, 1.05)."
            )
        if self.voltage_limits:
            self._refuse_percent("voltage_limits", "per unit", 10)
        ACNetwork(self._network)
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

    def _declare_outputs(self) -> dict[str, OutputSpec]:
        voltage = ("voltage_risk", "low_voltage_risk", "high_voltage_risk")
        return (
            super()._declare_outputs()
            | dict.fromkeys(voltage, OutputSpec())
            | {"diverged": DIVERGED}
        )

    def _block(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        demand, names = self._demand(x), ["overload", "low", "high"]
        swept = self._sweep.run(demand, *self._ratings(x["rating"]), self._score, names)
        chances = self._outage_probabilities(x["failure_rate"], x["wind_speed"])
        risk, low, high = (swept.scores[name] * chances for name in names)
        islanding = self._islanding_risk(chances, demand, swept.generation[self._islanding.held])
        return {
            "risk": risk.sum(axis=0),
            "contingency_risk": risk.T,
            "islanding_risk": np.where(np.isnan(swept.outputs["cost"]), np.nan, islanding),
            "voltage_risk": (low + high).sum(axis=0),
            "low_voltage_risk": low.sum(axis=0),
            "high_voltage_risk": high.sum(axis=0),
            **swept.outputs,
        }

    def _score(
        self, after: PostOutageStates, before: Floats, loadings: Floats
    ) -> dict[str, Floats]:
        least, most = self.voltage_limits or self.grid.bus[:, [col.VMIN, col.VMAX]].T
        solved = after.energised & ~after.diverged[:, None]
        volts = np.where(solved, after.voltages, 1)
        low = np.where(
            solved, self._elementwise("voltage_severity", least - volts), after.energised
        )
        high = np.where(solved, self._elementwise("voltage_severity", volts - most), 0)
        return {
            "overload": self._elementwise("severity", loadings),
            "low": low.sum(axis=1),
            "high": high.sum(axis=1),
        }

    @cached_property
    def _sweep(self) -> ACSweep:
        return ACSweep(self._outages, self._demand_rows, self.flow, self.reactive_limits)
