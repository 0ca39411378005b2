"""What the models that dispatch a grid share: how they choose its operating point."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import GridError, InputError, listing
from uqgrid.grid import columns as col
from uqgrid.grid import find_segments
from uqgrid.grid.dc import DCNetwork
from uqgrid.models._declared import declared_inputs, name_of
from uqgrid.models._evaluation import distinct_rows
from uqgrid.models._grid_model import GridModel
from uqgrid.models._specs import InputSpec, OutputSpec

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import Dispatcher, OperatingPoint, ScheduleDispatcher

# The share of an island's load by which a schedule may miss it without a warning.
_MOST_IMBALANCE = 0.2
_SHED = (
    "no dispatch was feasible and load was shed. Shedding relieves the lines, so read "
    "the risk together with the output 'load_shed'."
)
_SPILL = (
    "no dispatch was feasible and generation was spilled. See the output 'spill'. The dispatch "
    "switches no unit off, so if minimum outputs pass the load, either give the units' hourly "
    'output as the input schedule, with dispatch="case", or set minimum_outputs=False.'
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

    @model_validator(mode="after")
    def _check_dispatch(self) -> Self:
        if self.margin >= 1:
            raise InputError(
                f"margin is {self.margin:g}, but is a share of the rating, below 1. For "
                f"{self.margin:g} %, write {self.margin / 100:g}."
            )
        if self.dispatch != "case":
            find_segments(self.grid)
        for name in ("margin", "risk_price"):
            if self.dispatch == "case" and getattr(self, name):
                raise InputError(
                    f'{name} steers the dispatch, but dispatch="case" keeps your schedule. '
                    f'Leave {name} out, or use dispatch="opf".'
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
        return alerts

    def forget_samples(self) -> None:
        self.__dict__.pop("_optimiser", None)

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
        return ({"cost": OutputSpec(unit="per hour")} if self._has_costs else {}) | {
            "load_shed": OutputSpec(unit="MW", alert=shed),
            "spill": OutputSpec(unit="MW", alert=spill),
        }

    def _operating_values(self, point: "OperatingPoint") -> dict[str, Floats]:
        values = {"cost": point.cost} if self._has_costs else {}
        return values | {"load_shed": point.shed, "spill": point.spill}

    def _operate(self, x: Mapping[str, Floats]) -> "OperatingPoint":
        """The operating point of some samples. Of the inputs, only ``load`` must be there."""
        demand, capacity = self._demand(x), self._capacity(x)
        if self.dispatch == "case":
            return self._balancer.solve(demand, self._schedule_input(x), capacity)
        return self._optimiser.solve(demand, self._dispatch_limits(x), capacity)

    def _operating_slopes(
        self, x: Mapping[str, Floats], point: "OperatingPoint", **weights: Any
    ) -> dict[str, Floats]:
        """The slopes by input, with a row per sample, of a result that has these `Weights`."""
        from uqgrid.grid.dc.opf import Weights

        found, loads = point.slopes(Weights(**weights)), len(self.grid.loads)
        rating = np.zeros(point.flows.shape) if found.limits is None else found.limits
        slopes = {
            "load": found.demand[:loads].T,
            "generation": -found.demand[loads:].T,
            "rating": (1 - self.margin) * rating.T,
            "capacity": found.capacity.T,
        }
        if found.schedule is not None:
            slopes["schedule"] = found.schedule.T
        if "generation" in x:
            slopes["generation"] = slopes["generation"].reshape(x["generation"].shape)
        return slopes

    def _demand(self, x: Mapping[str, Floats]) -> Floats:
        """Loads and then infeed, as negative demand, with samples as columns."""
        demand = np.ascontiguousarray(x["load"].T)
        if not (count := len(self._infeed_buses)):
            return demand
        infeed = x["generation"].T if "generation" in x else np.zeros((count, demand.shape[1]))
        return np.vstack([demand, -infeed])

    def _dispatch_limits(self, x: Mapping[str, Floats]) -> Floats:
        """The MW to which the dispatch may load each branch. Samples are columns, or one is."""
        rating = distinct_rows(x["rating"]).T if "rating" in x else self.grid.ratings[:, None]
        return self._limits(rating) * (1 - self.margin)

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
        if (low := capacity < np.minimum(grid.gen[:, [col.PMAX]], 0)).any():
            raise InputError(
                f"capacity[{grid.generator_names[low.any(axis=1).argmax()]}] is "
                f"{capacity[low][0]:g}. Choose a distribution that stays at 0 or more."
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

        return output_limits(self.grid, self._capacity(x), self.minimum_outputs)

    @property
    def _demand_rows(self) -> Ints:
        return np.r_[self.grid.load_rows, self.grid.bus_rows(self._infeed_buses)]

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

        return Dispatcher(self._network, self._demand_rows, self.minimum_outputs)
