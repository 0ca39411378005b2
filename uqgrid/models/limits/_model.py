"""Whether uncertain loads and infeed push a dispatched grid past one of its limits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from uqgrid._core.arrays import Floats, Ints, Numbers
from uqgrid._core.errors import GridError, InputError, listing
from uqgrid.grid import Causes, Contingencies, dc_power_flow
from uqgrid.grid import columns as col
from uqgrid.grid.dc import PairScreen, PowerFlow
from uqgrid.models._declared import declared_inputs
from uqgrid.models._evaluation import distinct_rows, with_defaults
from uqgrid.models._grid_model import DispatchedModel, GridModel
from uqgrid.models._operated_model import OperatedModel
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models.limits import _checks as checks
from uqgrid.models.limits._plan import Plan
from uqgrid.models.limits._response import balancing_shares
from uqgrid.models.limits._screening import Screening
from uqgrid.models.limits._table import angle_range, find_limits
from uqgrid.models.limits._watch import Outages, Watch
from uqgrid.models.linear import Faces, NormalLaw

# Faces times inputs that `faces` will build, and that a proof will.
_MOST_ENTRIES, _PROOF_ENTRIES = 2**27, 2**24


class _Kinds(GridModel):
    """The settings that follow the grid by position."""

    limits: tuple[Literal["thermal", "angle", "generation"], ...] = Field(
        default=("thermal",), kw_only=False
    )
    angle_limit: float | None = Field(default=None, gt=0, kw_only=False)


class DCLimitsModel(DispatchedModel, OperatedModel, _Kinds):
    """How far a grid is from its nearest operating limit when loads and infeed miss the forecast.

    The grid is dispatched once, for its own loads. Generators then balance each deviation by a
    fixed rule, so every flow, angle and output is linear in the inputs, apart from ``capacity``.

    Inputs: ``load`` (MW per load bus), ``generation`` (MW of infeed per entry of
    ``generation_buses``; by default the forecast), ``generator_error`` (the share by which each
    generator misses its dispatch; 0.1 is 10 % more), ``capacity`` (MW per generator), and with
    ``dispatch="case"`` ``schedule`` (MW per generator; by default the file's, with its mismatch
    at the reference bus).

    Output: ``violation``, the greatest excess over any limit as a share of that limit. A loading
    of 105 % gives 0.05. Above 0 is a failure.

    Args:
        grid: Needs costs, unless ``dispatch="case"``.
        limits: Any of "thermal" (rateA), "angle" (across each branch) and "generation" (Pmin and
            Pmax).
        angle_limit: Radians, for every branch. By default the case's own limits.
        dispatch: "opf" for the least-cost DC dispatch, "secure" for the cheapest that withstands
            the contingencies, or "case" for the schedule.
        balance: "distributed" shares deviations among the generators by capacity; "slack" leaves
            them to the reference bus.
        contingencies: The outages after which the limits must hold too: `Contingencies`, True for
            each single branch, or False for none.
        margin: The share of each rating that the dispatch leaves unused.
        emergency_rating: "rateB", "rateC" or MW per branch, for flows after an outage.
        generation_buses: The bus numbers at which ``generation`` feeds in.
        generation_forecast: The MW of infeed that the OPF counts on: one number, or one per bus.
        leave_out: Limits not to watch, named as results name them. The name of a branch or a
            generator stands for all its limits.
        leave_out_reached: Whether to leave out the limits that the dispatch itself reaches.
    """

    dispatch: Literal["opf", "case", "secure"] = Field(default="opf", kw_only=False)
    balance: Literal["distributed", "slack"] = Field(default="distributed", kw_only=False)
    contingencies: bool | Contingencies = Field(default=False, kw_only=False)
    generation_forecast: Numbers = 0.0
    leave_out: tuple[str, ...] = ()
    leave_out_reached: bool = False

    _check_kinds = field_validator("limits", mode="before")(checks.kinds)

    @field_validator("leave_out", mode="before")
    @classmethod
    def _allow_one_name(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.settings(self)
        if self.leave_out or isinstance(self.contingencies, Contingencies):
            _ = self._watch
        return self

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        violation = np.full(len(x["load"]), np.nan)
        for plan, rows, some in self._by_capacity(x):
            violation[rows] = plan.worst(some)[0]
        return {"violation": violation}

    def gradient(self, x: Mapping[str, Floats], output: str | None = None) -> dict[str, Floats]:
        """The slopes of each sample's most violated limit, in every input but ``capacity``."""
        x = with_defaults(self, x)
        slopes = {name: np.full(x[name].shape, np.nan) for name in self._linear_inputs}
        for plan, rows, some in self._by_capacity(x):
            for name, found in plan.coefficients(plan.worst(some)[1], slopes)[0].items():
                if name == "schedule":
                    found = found * (some[name] == x[name][rows])
                slopes[name][rows] = found.reshape(some[name].shape)
        return slopes

    def enclose_output(
        self, lower: Mapping[str, Floats], upper: Mapping[str, Floats], output: str | None = None
    ) -> tuple[Floats, Floats] | None:
        """Proven bounds at the case's own capacity, if all the limits fit in one matrix."""
        ends = [with_defaults(self, end) for end in (lower, upper)]
        if any(self._own_capacity(end) is not None for end in ends) or not self._proof_faces:
            return None
        return self._proof_faces.enclose(*ends)

    def faces(self) -> Faces:
        """Every limit as a linear function of ``load`` and ``generation``.

        The estimators do not need this whole matrix: they use `faces_near`.
        """
        plan, names = self._plan, ("load", "generation")
        if plan.count() * plan.response(names).inputs > _MOST_ENTRIES:
            raise InputError(
                f"{self.grid.name} has about {plan.count():,} limits, too many for one matrix. "
                "Give the model to MirrorDescentIS or ALOE, which screen them."
            )
        return plan.faces(plan.every_limit(), names)

    def faces_near(self, law: NormalLaw) -> Faces:
        """The limits that matter under a law, with a bound on the probability that the rest add."""
        x = law.split(law.mean[None])
        moves = law.split((law.std > 0)[None] | (law.radius is not None and law.radius > 0))
        plan = self._plan_for(capacity := self._own_capacity(x))
        cut = self._balancer.cut(np.inf, capacity[:, None]).T if capacity is not None else False
        if np.any(moves.get("capacity", False)) or np.any(moves.get("schedule", False) & cut):
            raise InputError(
                "The limits are not linear in capacity, nor in the schedule of a generator whose "
                "capacity is reduced. Make that a constant, or use SubsetSimulation."
            )
        given, x = x, self._within_capacity(x, capacity)
        mean = plan.at(
            {name: x[name] for name in x if name != "capacity"} or {"load": self.grid.loads[None]}
        )
        chosen, dropped = Screening(plan.response(x), plan.watch, law, mean[:, 0]).run()
        faces = plan.faces(chosen, x, dropped)
        if "schedule" in x:
            excess = faces.A["schedule"] @ (given["schedule"] - x["schedule"])[0]
            faces = faces.replace(b=faces.b + excess)
        return faces

    def input_specs(self) -> Mapping[str, InputSpec]:
        specs = self._operating_inputs()
        if "schedule" in specs:
            specs["schedule"] = replace(specs["schedule"], default=self._case_flow.generation)
        error = replace(
            specs["capacity"], unit="", default=np.zeros(len(self.grid.gen)), finite=True
        )
        infeed = self._infeed_spec(self.generation_forecast)
        return {"load": self._load_spec(), "generation": infeed, "generator_error": error, **specs}

    def output_specs(self) -> Mapping[str, OutputSpec]:
        return {"violation": OutputSpec()}

    def count_alerts(self, x: Mapping[str, Floats]) -> dict[str, int]:
        alerts = super().count_alerts(x)
        if self.dispatch == "secure":
            for plan, rows, _ in self._by_capacity(x):
                for text in plan.warnings:
                    alerts[text] = alerts.get(text, 0) + len(x["load"][rows])
        return alerts

    def _count_unbalanced(self, x: Mapping[str, Floats]) -> int:
        # Loads far from the file's schedule are what this model is for.
        schedule = self._per_generator(x, "schedule")
        own = schedule is not None and (self._case_flow.generation != schedule.T).any()
        return super()._count_unbalanced(x) if own else 0

    @property
    def _linear_inputs(self) -> list[str]:
        """A subclass may declare fewer inputs, or further ones of its own."""
        linear = "load", "generation", "generator_error", "schedule"
        return [name for name in declared_inputs(self) or linear[:2] if name in linear]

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

    def _by_capacity(
        self, x: Mapping[str, Floats]
    ) -> Iterator[tuple[Plan, Ints | slice, dict[str, Floats]]]:
        """The rows that share a dispatch, and their inputs. Those that have none are left out."""
        linear = {name: x[name] for name in self._linear_inputs if name in x}
        if self._own_capacity(x) is None:
            yield self._plan, slice(None), linear
            return
        distinct, group = np.unique(distinct_rows(x["capacity"]), axis=0, return_inverse=True)
        for index, given in enumerate(distinct):
            rows = np.flatnonzero(np.broadcast_to(group.ravel() == index, len(x["load"])))
            capacity = self._own_capacity({"capacity": given[None]})
            try:
                plan = self._plan_for(capacity)
            except GridError:
                continue
            yield (
                plan,
                rows,
                self._within_capacity({n: v[rows] for n, v in linear.items()}, capacity),
            )

    def _plan_for(self, capacity: Floats | None) -> Plan:
        """The dispatch of the same grid with generators of this size."""
        if capacity is None:
            return self._plan
        if (key := capacity.tobytes()) not in self._last_plan:
            gen = self.grid.gen.copy()
            gen[:, [col.PMIN, col.PMAX]] = np.hstack(
                self._output_limits({"capacity": capacity[None]})
            )
            other: DCLimitsModel = self.replace(grid=self.grid.replace(gen=gen))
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
        if not self.leave_out_reached:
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
        if not self.minimum_outputs:
            outputs[1] = self._output_limits({})[0][:, 0]
        angles = angle_range(grid, self.angle_limit)
        emergency = grid.ratings if self._emergency is None else self._emergency
        before, after = (
            find_limits(grid, self.limits, r, angles, outputs) for r in (grid.ratings, emergency)
        )
        watch = Watch(grid, before, after, self._outages if self.contingencies else None)
        return watch.without(self.leave_out) if self.leave_out else watch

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

    @cached_property
    def _proof_faces(self) -> Faces | None:
        plan, names = self._plan, self._linear_inputs
        if plan.count() * plan.response(names).inputs > _PROOF_ENTRIES:
            return None
        return plan.faces(plan.every_limit(), names)
