"""Whether uncertain loads and infeed push a dispatched grid past one of its limits."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from uqgrid._core.arrays import Floats, Numbers
from uqgrid._core.errors import GridError, InputError
from uqgrid.grid import dc_power_flow
from uqgrid.grid.dc import DCNetwork
from uqgrid.models._grid_model import DispatchedModel
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models.limits import _checks as checks
from uqgrid.models.limits._faces import BLOCK_ENTRIES, Faces, NormalLaw, columns
from uqgrid.models.limits._response import Response
from uqgrid.models.limits._screening import Screening
from uqgrid.models.limits._table import INTACT, ChosenLimits, Limits, angle_range, find_limits
from uqgrid.models.limits._worst import WorstLimit

# Faces times inputs that `faces` will build.
_MOST_ENTRIES = 2**27


class DCLimitsModel(DispatchedModel):
    """How far a grid is from its nearest operating limit when loads and infeed miss the forecast.

    The grid is dispatched once, for its own loads. Generators then balance each deviation by a
    fixed rule, so every flow, angle and output is linear in the inputs.

    Inputs: ``load`` (MW per load bus; by default the grid's own) and ``generation`` (MW of infeed
    per entry of ``generation_buses``; by default the forecast).

    Output: ``violation``, the greatest excess over any limit as a share of that limit. A loading
    of 105 % gives 0.05. Above 0 is a failure.

    Args:
        grid: Needs costs for ``dispatch="opf"``.
        limits: Any of "thermal" (rateA), "angle" (across each branch) and "generation" (Pmin and
            Pmax).
        angle_limit: Radians, for every branch. By default the case's own limits.
        dispatch: "opf" for the least-cost DC dispatch, or "case" for the file's schedule.
        balance: "distributed" shares deviations among the generators by Pmax; "slack" leaves them
            to the reference bus.
        contingencies: Whether the limits must also hold after each single branch outage.
        emergency_rating: "rateB", "rateC" or MW per branch, for flows after an outage.
        generation_buses: The bus numbers at which ``generation`` feeds in.
        generation_forecast: The MW of infeed that the OPF counts on: one number, or one per bus.
    """

    limits: tuple[Literal["thermal", "angle", "generation"], ...] = Field(
        default=("thermal",), kw_only=False
    )
    angle_limit: float | None = Field(default=None, gt=0, kw_only=False)
    dispatch: Literal["opf", "case"] = Field(default="opf", kw_only=False)
    balance: Literal["distributed", "slack"] = Field(default="distributed", kw_only=False)
    contingencies: bool = Field(default=False, kw_only=False)
    generation_forecast: Numbers = 0.0

    _check_kinds = field_validator("limits", mode="before")(checks.kinds)

    @model_validator(mode="after")
    def _check(self) -> Self:
        checks.settings(self)
        return self

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        found = [violation for violation, _ in self._search(x)]
        return {"violation": np.concatenate([np.zeros(0), *found])}

    def faces(self) -> Faces:
        """Every limit as a linear function of the inputs.

        The samplers do not need this whole matrix: they screen the limits block by block.
        """
        response, after = self._response, self._after
        parts = [ChosenLimits.intact(*np.isfinite(self._before.offset).nonzero())]
        count = len(parts[0].side)
        if after is not None:
            count += np.isfinite(after.offset).sum() * len(response.network.live)
        if count * len(response.buses) > _MOST_ENTRIES:
            raise InputError(
                f"{self.grid.name} has about {count:,} limits, too many for one matrix. Give the "
                "model to MirrorDescentIS or ALOE, which screen them."
            )
        if after is not None:
            side, quantity = np.isfinite(after.offset).nonzero()
            factors, alive = response.factors(quantity)
            row, outage = alive.nonzero()
            parts.append(ChosenLimits(side[row], quantity[row], outage, factors[row, outage]))
        return self._faces(ChosenLimits.joined(parts))

    def input_specs(self) -> Mapping[str, InputSpec]:
        grid, buses = self.grid, self.generation_buses
        loads, infeed = grid.bus_labels(grid.load_buses), grid.bus_labels(buses)
        return {
            "load": InputSpec(unit="MW", labels=loads, default=grid.loads),
            "generation": InputSpec(
                unit="MW", labels=infeed, default=self._forecast, scalar=len(buses) == 1
            ),
        }

    def output_specs(self) -> Mapping[str, OutputSpec]:
        return {"violation": OutputSpec()}

    def _screened_faces(self, law: NormalLaw) -> tuple[Faces, float]:
        """The faces that matter under a law, and a bound on the probability that the rest add."""
        mean = self._quantities(law.mean[:, None])[:, 0]
        chosen, dropped = Screening(self._response, law, mean, self._before).run(self._after)
        return self._faces(chosen), dropped

    def _worst_limits(self, x: Mapping[str, Floats], lean: int) -> list[str]:
        """The name of the most violated limit of each sample; see `WorstLimit` for ``lean``."""
        return [name for _, chosen in self._search(x, lean) for name in chosen.names(self.grid)]

    def _search(
        self, x: Mapping[str, Floats], lean: int = 0
    ) -> Iterator[tuple[Floats, ChosenLimits]]:
        step = max(BLOCK_ENTRIES // 4 // self._response.size, 64)
        for start in range(0, len(x["load"]), step):
            inputs = [columns(x[name][start : start + step]).T for name in ("load", "generation")]
            yield self._worst(self._quantities(np.vstack(inputs)), lean)

    def _quantities(self, inputs: Floats) -> Floats:
        planned, quantities = self._schedule
        return quantities[:, None] + self._response.change(inputs - planned[:, None])

    def _faces(self, chosen: ChosenLimits) -> Faces:
        response, (planned, quantities) = self._response, self._schedule
        before, after = self._before, self._after or self._before
        intact, where = chosen.outage == INTACT, (chosen.side, chosen.quantity)
        gain = np.where(intact, before.gain[where], after.gain[where])
        offset = np.where(intact, before.offset[where], after.offset[where])
        rows = np.empty((len(gain), len(planned)))
        for block in response.blocks(np.arange(len(gain))):
            rows[block] = response.rows(chosen.quantity[block])
            lost = block[~intact[block]]
            rows[lost] += chosen.factor[lost, None] * response.rows(chosen.outage[lost])
        rows *= gain[:, None]
        value = quantities[chosen.quantity] + chosen.factor * quantities[chosen.outage]
        loads = len(self.grid.loads)
        return Faces(
            {"load": rows[:, :loads], "generation": rows[:, loads:]},
            offset - gain * value + rows @ planned,
            names=tuple(chosen.names(self.grid)),
        )

    @property
    def _forecast(self) -> Floats:
        return np.full(len(self.generation_buses), self.generation_forecast)

    @cached_property
    def _response(self) -> Response:
        infeed_rows = self.grid.bus_rows(self.generation_buses)
        return Response(DCNetwork(self.grid), infeed_rows, self.balance == "distributed")

    @cached_property
    def _schedule(self) -> tuple[Floats, Floats]:
        """The inputs that the dispatch is made for, and the quantities there."""
        grid, response = self.grid, self._response
        if self.dispatch == "case":
            flow = dc_power_flow(grid)
            return np.r_[grid.loads, 0 * self._forecast], np.r_[flow.flows, flow.generation]
        from uqgrid.grid.dc.opf import Dispatcher

        planned = np.r_[grid.loads, self._forecast]
        dispatcher = Dispatcher(response.network, response.buses)
        found = dispatcher.solve(-(response.sign * planned)[:, None], grid.ratings[:, None])
        if found.shed[0] != 0 or found.spill[0] != 0:
            raise GridError(
                f"{grid.name} has no dispatch that serves its load within its limits; dc_opf shows "
                'what it would shed or spill. Relax the limits, or use dispatch="case".'
            )
        return planned, np.r_[found.flows[:, 0], dispatcher.generation(found)]

    def _table(self, ratings: Floats) -> Limits:
        angles = angle_range(self.grid, self.angle_limit)
        return find_limits(self.grid, self.limits, ratings, angles)

    @cached_property
    def _before(self) -> Limits:
        return self._table(self.grid.ratings)

    @cached_property
    def _after(self) -> Limits | None:
        if not self.contingencies:
            return None
        return self._table(self.grid.ratings if self._emergency is None else self._emergency)

    @cached_property
    def _worst(self) -> WorstLimit:
        return WorstLimit(self._response, self._before, self._after)
