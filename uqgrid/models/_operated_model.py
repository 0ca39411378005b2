"""What the models that dispatch a grid share: how they choose its operating point."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError, InputError, listing
from uqgrid.grid import columns as col
from uqgrid.grid import find_segments
from uqgrid.grid.dc import DCNetwork, DCOutages, PairScreen
from uqgrid.models._declared import declared_inputs, name_of
from uqgrid.models._evaluation import distinct_rows, with_defaults
from uqgrid.models._grid_model import GridModel
from uqgrid.models._planned_outages import PlannedOutages
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models._yielding import built_in, keep_methods

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import Dispatcher, OperatingPoint, ScheduleDispatcher

# The share of an island's load by which a schedule may miss it without a warning.
_MOST_IMBALANCE = 0.2
# The severity that is priced by a model that has none of its own.
_THRESHOLD, _SLOPE = 0.9, 10.0
_SHED = (
    "no dispatch was feasible and load was shed. Shedding relieves the lines, so read "
    "the risk together with the output 'load_shed'."
)
_SPILL = (
    "no dispatch was feasible and generation was spilled. See the output 'spill'. The dispatch "
    "switches no unit off, so if minimum outputs pass the load, either give the units' hourly "
    'output as the input schedule, with dispatch="case", or set minimum_outputs=False.'
)
_INSECURE = (
    "no secure dispatch existed, and the one with the fewest MW above the emergency ratings was "
    "taken. See the output 'insecurity'; model.unsecured() lists every outage and branch concerned."
)
_STRANDED = "part of the grid had no generator to balance it, so {}. See the output '{}'."
_UNBALANCED = (
    "the schedule missed the load by over a fifth, or the load passed the generators' capacity. "
    'dispatch="case" shares any imbalance by capacity and heeds no limits, so give a schedule '
    'that follows the load, or use dispatch="opf".'
)


class OperatedModel(GridModel):
    """A model that first finds the grid's operating point: who generates how much.

    Attributes:
        dispatch: "opf" for the least-cost dispatch; "secure" for the cheapest that also keeps
            every contingency within the emergency ratings; or "case" for the input ``schedule``,
            with any imbalance shared by ``capacity``, which needs no costs.
        margin: The share of each rating that the dispatch leaves unused.
        risk_price: What a unit of overload risk is worth, in the costs' currency per hour. The
            dispatch then has the least sum of cost and priced risk.
        minimum_outputs: Whether units must give their Pmin. Without, all may run down to 0.
    """

    dispatch: Literal["opf", "case", "secure"] = "opf"
    margin: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    risk_price: float = Field(default=0.0, ge=0, allow_inf_nan=False)
    minimum_outputs: bool = True

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        keep_methods(cls)

    @model_validator(mode="after")
    def _check_dispatch(self) -> Self:
        settings = built_in(self)
        if settings.margin >= 1:
            raise InputError(
                f"margin is {settings.margin:g}, but is a share of the rating, below 1. For "
                f"{settings.margin:g} %, write {settings.margin / 100:g}."
            )
        if self.dispatch != "case":
            find_segments(self.grid)
        for name, value in (("margin", settings.margin), ("risk_price", settings.risk_price)):
            if self.dispatch == "case" and value:
                raise InputError(
                    f'{name} steers the dispatch, but dispatch="case" keeps your schedule. '
                    f'Leave {name} out, or use dispatch="opf".'
                )
        if settings.risk_price and getattr(self, "_own_severity", False):
            raise InputError(
                f"risk_price needs a convex severity, and {name_of(self)}.severity may not be one: "
                "cost plus priced risk could then have several minima, and the dispatch might not "
                "be the best. Shape the built-in severity with severity_threshold and "
                "severity_slope, or leave risk_price out."
            )
        return self

    def check_input_sizes(self, sizes: Mapping[str, int | None]) -> None:
        known = declared_inputs(self) or {}
        if "schedule" in sizes and "schedule" not in known and self.dispatch != "case":
            raise InputError(
                f"{name_of(self)} chooses its own dispatch, so the input 'schedule' would have no "
                'effect. Add the setting dispatch="case".'
            )
        super().check_input_sizes(sizes)

    def count_alerts(self, x: Mapping[str, Floats]) -> dict[str, int]:
        alerts = super().count_alerts(x)
        grid, off = self.grid, np.flatnonzero(~self.grid.gen_in_service)
        for name in ("capacity", "schedule"):
            if off.size and (given := self._per_generator(x, name)) is not None:
                asked = given[off] > 0
                if asked.any():
                    units = listing(grid.generator_names[row] for row in off[asked.any(axis=1)])
                    alerts[
                        f"the input {name!r} was above 0 for {units}, which the case has switched "
                        "off, and which did not run. Use grid.with_generators_on(names), or give 0."
                    ] = int(np.broadcast_to(asked.any(axis=0), len(x[name])).sum())
        if self.dispatch == "case" and "load" in x and (count := self._count_unbalanced(x)):
            alerts[_UNBALANCED] = count
        if self.dispatch == "secure" and "load" in x:
            alerts |= self._security.alerts(len(x["load"]))
        return alerts

    def forget_samples(self) -> None:
        if "_optimiser" in self.__dict__:
            self._optimiser.forget()

    def unsecured(self, **inputs: ArrayLike) -> dict[str, list[Any]]:
        """What ``dispatch="secure"`` leaves above the emergency ratings, the worst first.

        The inputs are those of a call. The table has, as columns by name, the ``sample``, the
        ``outage``, the ``branch`` and its ``excess`` in MW. It is empty if all is secure.
        """
        if self.dispatch != "secure":
            raise InputError('unsecured is about a secure dispatch. Set dispatch="secure".')
        x = with_defaults(self, inputs)
        self.check_input_sizes({n: x[n].shape[1] if x[n].ndim > 1 else None for n in inputs})
        return self._security.table(self._operate(x))

    def _count_unbalanced(self, x: Mapping[str, Floats]) -> int:
        by, demand, start = self._balancer, self._demand(x), self._scheduled(x)
        lack = by.imbalance(demand, start)
        room = by.island_units @ ((self._output_limits(x)[1] - start) * by.balances)
        load = by.island_demand @ np.abs(demand)
        missed = (np.abs(lack) > _MOST_IMBALANCE * load + 1e-6) | (lack > room + 1e-6)
        return int((missed & by.powered[self._network.slack]).any(axis=0).sum())

    def _operating_inputs(self) -> dict[str, InputSpec]:
        """The inputs ``capacity`` and, where it counts, ``schedule``."""
        grid = self.grid
        defaults = {"capacity": col.PMAX} | (
            {"schedule": col.PG} if self.dispatch == "case" else {}
        )
        return {
            name: InputSpec(
                unit="MW",
                labels=grid.generator_names,
                default=np.where(grid.gen_in_service, grid.gen[:, column], 0),
                finite=name == "schedule",
                groups=self._groups(grid.gen_bus_rows),
            )
            for name, column in defaults.items()
        }

    def _operating_outputs(self) -> dict[str, OutputSpec]:
        """The outputs that `_operating_values` gives."""
        shed, spill = _SHED, _SPILL
        if self.dispatch == "case":
            shed = _STRANDED.format("its load was shed", "load_shed")
            spill = _STRANDED.format("its infeed was spilled", "spill")
        specs = {"cost": OutputSpec(unit="per hour")} if self._has_costs else {}
        specs["load_shed"] = OutputSpec(unit="MW", alert=shed)
        specs["spill"] = OutputSpec(unit="MW", alert=spill)
        if self.dispatch == "secure":
            specs["insecurity"] = OutputSpec(unit="MW", alert=_INSECURE)
        return specs

    def _generator_output_spec(self) -> dict[str, OutputSpec]:
        """A further output that `_operating_values` gives if it is among ``names``."""
        spec = OutputSpec(unit="MW", labels=self.grid.generator_names, detail=True, quiet=True)
        return {"generator_output": spec}

    def _operating_values(
        self, point: "OperatingPoint", names: Collection[str] = ()
    ) -> dict[str, Floats]:
        values = {"cost": point.cost} if self._has_costs else {}
        values |= {"load_shed": point.shed, "spill": point.spill}
        if self.dispatch == "secure":
            values["insecurity"] = point.insecurity
            self._security.note_unsecured(point)
        if "generator_output" in names:
            values["generator_output"] = point.generation.T
        return values

    def _operate(self, x: Mapping[str, Floats]) -> "OperatingPoint":
        """The operating point of some samples. Of the inputs, only ``load`` must be there."""
        demand, capacity = self._demand(x), self._capacity(x)
        if self.dispatch == "case":
            return self._balancer.solve(demand, self._schedule_input(x), capacity)
        ratings, usable, security = self._ratings_input(x), 1 - built_in(self).margin, None
        if self._heeds_outages:
            from uqgrid.grid.dc.opf import Security

            after = ratings if self._emergency is None else self._emergency[:, None]
            security = Security(
                limits=usable * after if self.dispatch == "secure" else None,
                ratings=after if built_in(self).risk_price else None,
                threshold=getattr(self, "severity_threshold", _THRESHOLD),
                price=built_in(self).risk_price * getattr(self, "severity_slope", _SLOPE),
                chances=lambda outages, rows: self._outage_chances(_rows_of(x, rows), outages),
                pickup=getattr(self, "_pickup", None),
            )
        return self._optimiser.solve(demand, usable * ratings, capacity, security)

    def _operating_slopes(
        self, x: Mapping[str, Floats], point: "OperatingPoint", **weights: Any
    ) -> dict[str, Floats]:
        """The slopes by input, with a row per sample, of a result that has these `Weights`."""
        from uqgrid.grid.dc.opf import Weights

        found, loads = point.slopes(Weights(**weights)), len(self.grid.loads)
        rating = np.zeros(point.flows.shape) + (1 - built_in(self).margin) * found.limits
        if self._emergency is None:
            rating += (1 - built_in(self).margin) * found.secure_limits + found.priced_ratings
        slopes = {
            "load": found.demand[:loads].T,
            "generation": -found.demand[loads:].T,
            "rating": rating.T,
        }
        for name, values in (("capacity", found.capacity), ("schedule", found.schedule)):
            if values is not None and (name not in x or self._per_generator(x, name) is not None):
                slopes[name] = values.T
        if "generation" in x:
            slopes["generation"] = slopes["generation"].reshape(x["generation"].shape)
        return slopes | (self._chance_slopes(x, *found.chances) if found.chances else {})

    def _outage_chances(self, x: Mapping[str, Floats], outages: Ints) -> Floats:
        """The probabilities at which the dispatch prices some outages, as a row for each. A model
        that has none of its own takes those of the grid's failure rates within an hour."""
        return self._security.chances(outages)

    def _chance_slopes(
        self, x: Mapping[str, Floats], outages: Ints, weights: Floats
    ) -> dict[str, Floats]:
        """The slopes of the sum of `_outage_chances` times ``weights``, with a row per sample."""
        return {}

    def _demand(self, x: Mapping[str, Floats]) -> Floats:
        """Loads and then infeed, as negative demand, with samples as columns."""
        demand = np.ascontiguousarray(x["load"].T)
        if not (count := len(self._infeed_buses)):
            return demand
        infeed = x["generation"].T if "generation" in x else np.zeros((count, demand.shape[1]))
        return np.vstack([demand, -infeed])

    def _dispatch_limits(self, x: Mapping[str, Floats]) -> Floats:
        """The MW to which the dispatch may load each branch. Samples are columns, or one is."""
        return self._ratings_input(x) * (1 - built_in(self).margin)

    def _ratings_input(self, x: Mapping[str, Floats]) -> Floats:
        given = "rating" in x
        return self._limits(distinct_rows(x["rating"]).T if given else self.grid.ratings[:, None])

    def _per_generator(self, x: Mapping[str, Floats], name: str) -> Floats | None:
        """An input as columns. A subclass may have an input of that name with another meaning."""
        spec = (declared_inputs(self) or {}).get(name)
        if name not in x or (spec and spec.labels != self.grid.generator_names):
            return None
        return distinct_rows(x[name]).T

    def _capacity(self, x: Mapping[str, Floats]) -> Floats | None:
        """MW per generator, as columns; None for the case's own."""
        if (capacity := self._per_generator(x, "capacity")) is None:
            return None
        grid = self.grid
        if (low := capacity < self._least_capacity).any():
            raise InputError(
                f"capacity[{grid.generator_names[low.any(axis=1).argmax()]}] is "
                f"{capacity[low][0]:g}. Give values, or a distribution, of 0 or more."
            )
        return np.minimum(capacity, col.UNLIMITED) * grid.gen_in_service[:, None]

    def _schedule_input(self, x: Mapping[str, Floats]) -> Floats:
        schedule = self._per_generator(x, "schedule")
        return self.grid.gen[:, [col.PG]] if schedule is None else schedule

    def _scheduled(self, x: Mapping[str, Floats]) -> Floats:
        """The schedule before it is balanced. Samples are columns, or one is."""
        return self._balancer.start(self._schedule_input(x), self._capacity(x))

    def _output_limits(self, x: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """The least and most MW of each generator. Samples are columns, or one is."""
        from uqgrid.grid.dc.opf import output_limits

        return output_limits(self.grid, self._capacity(x), built_in(self).minimum_outputs)

    @property
    def _demand_rows(self) -> Ints:
        return np.r_[self.grid.load_rows, self.grid.bus_rows(self._infeed_buses)]

    @cached_property
    def _least_capacity(self) -> Floats:
        from uqgrid.grid.dc.opf import steady_injections

        least = np.minimum(self.grid.gen[:, col.PMAX], 0)
        return np.where(steady_injections(self.grid), -col.UNLIMITED, least)[:, None]

    @cached_property
    def _has_costs(self) -> bool:
        from uqgrid.grid.dc.opf import CostCurves

        try:
            CostCurves(self.grid)
        except GridError:
            return False
        return True

    @cached_property
    def _network(self) -> DCNetwork:
        return DCNetwork(self.grid)

    @cached_property
    def _balancer(self) -> "ScheduleDispatcher":
        from uqgrid.grid.dc.opf import ScheduleDispatcher

        return ScheduleDispatcher(self._network, self._demand_rows)

    @cached_property
    def _optimiser(self) -> "Dispatcher":
        from uqgrid.grid.dc.opf import Dispatcher

        screen = self._post_outage_screen if self._heeds_outages else None
        return Dispatcher(self._network, self._demand_rows, built_in(self).minimum_outputs, screen)

    @property
    def _heeds_outages(self) -> bool:
        return self.dispatch == "secure" or built_in(self).risk_price > 0

    @cached_property
    def _post_outage_screen(self) -> PairScreen:
        return PairScreen(DCOutages(self._network))

    @cached_property
    def _security(self) -> PlannedOutages:
        return PlannedOutages(self._post_outage_screen.outages.causes)


def _rows_of(x: Mapping[str, Floats], rows: Ints) -> Mapping[str, Floats]:
    """Some samples, in rising order. An input that repeats one row still does."""
    if len(rows) == len(x["load"]):
        return x
    return {name: x[name][rows if x[name].strides[0] else slice(len(rows))] for name in x}
