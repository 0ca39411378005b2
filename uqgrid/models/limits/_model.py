"""Whether uncertain loads and infeed push a dispatched grid past one of its limits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError, InputError
from uqgrid.models._declared import declared_inputs
from uqgrid.models._evaluation import distinct_rows, with_defaults
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models.limits._plan import Plan
from uqgrid.models.limits._screening import Screening
from uqgrid.models.limits._settings import LimitsSettings
from uqgrid.models.linear import Faces, NormalLaw

# Faces times inputs that `faces` will build, and that a proof will.
_MOST_ENTRIES, _PROOF_ENTRIES = 2**27, 2**24


class DCLimitsModel(LimitsSettings):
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
        moves = law.split((law.std + (0 if law.radius is None else law.radius))[None])
        plan = self._plan_for(capacity := self._own_capacity(x))
        reduced = capacity is not None and capacity < self._balancer.usual_capacity[:, 0]
        if np.any(moves.get("capacity", 0)) or np.any(moves.get("schedule", 0) * reduced):
            raise InputError(
                "The limits are not linear in capacity, nor in the schedule of a generator whose "
                "capacity is reduced. Make that a constant, or use SubsetSimulation."
            )
        given, x = x, self._within_capacity(x, capacity)
        mean = plan.at(x)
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

    @cached_property
    def _proof_faces(self) -> Faces | None:
        plan, names = self._plan, self._linear_inputs
        if plan.count() * plan.response(names).inputs > _PROOF_ENTRIES:
            return None
        return plan.faces(plan.every_limit(), names)
