"""The settings of `DCLimitsModel`, and the dispatch and the limits that follow from them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from uqgrid._core.arrays import Floats, Numbers
from uqgrid._core.errors import GridError, listing
from uqgrid.grid import Causes, Contingencies, dc_power_flow
from uqgrid.grid import columns as col
from uqgrid.grid.dc import PairScreen, PowerFlow
from uqgrid.models._grid_model import DispatchedModel, GridModel
from uqgrid.models._operated_model import OperatedModel
from uqgrid.models._yielding import built_in
from uqgrid.models.limits import _checks as checks
from uqgrid.models.limits._plan import Plan
from uqgrid.models.limits._response import balancing_shares
from uqgrid.models.limits._table import angle_range, find_limits
from uqgrid.models.limits._watch import Outages, Watch


class _Kinds(GridModel):
    """The settings that follow the grid by position."""

    limits: tuple[Literal["thermal", "angle", "generation"], ...] = Field(
        default=("thermal",), kw_only=False
    )
    angle_limit: float | None = Field(default=None, gt=0, kw_only=False)


class LimitsSettings(DispatchedModel, OperatedModel, _Kinds):
    """Dispatches the grid once for each capacity. `DCLimitsModel` describes the fields."""

    dispatch: Literal["opf", "case", "secure"] = Field(default="opf", kw_only=False)
    balance: Literal["distributed", "slack"] = Field(default="distributed", kw_only=False)
    contingencies: bool | Contingencies = Field(default=False, kw_only=False)
    generation_forecast: Numbers = 0.0
    leave_out: tuple[str, ...] = ()
    leave_out_reached: bool = False

    _check_kinds = field_validator("limits", mode="before")(checks.kinds)

    @field_validator("leave_out", mode="before", check_fields=False)
    @classmethod
    def _allow_one_name(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.settings(self)
        if built_in(self).leave_out or isinstance(self.contingencies, Contingencies):
            _ = self._watch
        return self

    def _own_capacity(self, x: Mapping[str, Floats]) -> Floats | None:
        """The first row's capacity, unless all rows have the case's own."""
        capacity = self._capacity(x)
        if capacity is None or (capacity == self._balancer.usual_capacity).all():
            return None
        return capacity[:, 0]

    def _within_capacity(
        self, x: Mapping[str, Floats], capacity: Floats | None
    ) -> dict[str, Floats]:
        if capacity is None or "schedule" not in x:
            return dict(x)
        return {**x, "schedule": self._balancer.start(x["schedule"].T, capacity[:, None]).T}

    def _plan_for(self, capacity: Floats | None) -> Plan:
        """The dispatch of the same grid with generators of this size."""
        if capacity is None:
            return self._plan
        if (key := capacity.tobytes()) not in self._last_plan:
            gen = self.grid.gen.copy()
            gen[:, [col.PMIN, col.PMAX]] = np.hstack(
                self._output_limits({"capacity": capacity[None]})
            )
            other: LimitsSettings = self.replace(grid=self.grid.replace(gen=gen))
            plan = other._dispatched
            if "schedule" in plan.planned:
                plan = plan.moved(
                    self._within_capacity({"schedule": plan.planned["schedule"][None]}, capacity)
                )
            self._last_plan.clear()
            self._last_plan[key] = self._less_reached(plan)
        return self._last_plan[key]

    @cached_property
    def _last_plan(self) -> dict[bytes, Plan]:
        return {}

    @cached_property
    def _plan(self) -> Plan:
        return self._less_reached(self._dispatched)

    def _less_reached(self, plan: Plan) -> Plan:
        if not built_in(self).leave_out_reached:
            return plan
        expected = plan.at({"load": self.grid.loads[None], "generation": self._forecast[None]})
        return replace(plan, watch=plan.watch.without_reached(expected[:, 0]))

    @property
    def _forecast(self) -> Floats:
        return np.full(len(self.generation_buses), self.generation_forecast)

    @cached_property
    def _dispatched(self) -> Plan:
        grid, size, warnings = self.grid, self._balancer.usual_capacity[:, 0], []
        planned = {"load": grid.loads, "generation": self._forecast}
        share = balancing_shares(self._network, size * (self.balance != "slack"), self._demand_rows)
        if self.dispatch == "case":
            flows, generation = self._case_flow.flows, self._case_flow.generation
            planned |= {"generation": 0 * self._forecast, "schedule": generation}
        else:
            point = self._operate({name: values[None] for name, values in planned.items()})
            flows, generation = point.flows[:, 0], point.generation[:, 0]
            if point.shed[0] != 0 or point.spill[0] != 0:
                raise GridError(
                    f"{grid.name} has no dispatch that serves its load within its limits; dc_opf "
                    "shows what it would shed or spill. Relax the limits or the margin, or use "
                    'dispatch="case".'
                )
            if self.dispatch == "secure" and (pairs := self._security.table(point))["branch"]:
                names = map("{} after the loss of {}".format, pairs["branch"], pairs["outage"])
                warnings.append(
                    f"no secure dispatch existed, and the least insecure one was taken. It leaves "
                    f"{listing(names, 4)} above the limit; model.unsecured() lists them all."
                )
        planned |= {"generator_error": 0 * size, "capacity": size}
        quantities, infeed = np.r_[flows, generation], grid.bus_rows(self.generation_buses)
        return Plan(self._network, self._watch, planned, quantities, share, infeed, tuple(warnings))

    @cached_property
    def _watch(self) -> Watch:
        grid = self.grid
        outputs = grid.gen[:, [col.PMAX, col.PMIN]].T
        if not built_in(self).minimum_outputs:
            outputs[1] = self._output_limits({})[0][:, 0]
        angles = angle_range(grid, self.angle_limit)
        emergency = grid.ratings if self._emergency is None else self._emergency
        before, after = (
            find_limits(grid, self.limits, r, angles, outputs) for r in (grid.ratings, emergency)
        )
        watch = Watch(grid, before, after, self._outages if self.contingencies else None)
        return watch.without(built_in(self).leave_out) if built_in(self).leave_out else watch

    @cached_property
    def _outages(self) -> Outages:
        chosen = self.contingencies if isinstance(self.contingencies, Contingencies) else None
        return Outages(self._network, Causes(self.grid, chosen))

    @cached_property
    def _post_outage_screen(self) -> PairScreen:
        return self._outages.screen

    @cached_property
    def _case_flow(self) -> PowerFlow:
        return dc_power_flow(self.grid)
