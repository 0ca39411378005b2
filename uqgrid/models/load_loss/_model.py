"""The model of load lost: its inputs, its outputs and its slopes."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import InputError, listing
from uqgrid._core.resources import bytes_in_words, memory_limit
from uqgrid.grid import columns as col
from uqgrid.models._evaluation import distinct_rows, with_defaults
from uqgrid.models._explanation import Explanation
from uqgrid.models._grid_model import GridModel
from uqgrid.models._specs import InputSpec, ModelSpec, OutputSpec
from uqgrid.models.load_loss._convolution import Shortfall
from uqgrid.models.load_loss._explanation import explain
from uqgrid.models.load_loss._network import Addition, CallConditions
from uqgrid.models.load_loss._specs import input_specs, output_specs

_TOTALS = "load_loss", "loss_probability"
_MOST_EXPLAINED = 200


class LoadLossModel(GridModel):
    """The load that cannot be served, over all outages of generators and branches.

    In each state, the load lost is the least shedding that DC flow within the ratings allows, with
    each unit between 0 and its capacity. Without the network this is exact. What the network adds
    is estimated from a fixed sample of states, or exact on a grid with no more states than that.

    Inputs, which default to the grid's own values: ``load`` (MW per load bus), ``capacity`` (MW per
    generator), ``generator_unavailability`` and ``branch_unavailability`` (the share of the time
    that each is out) and ``rating`` (MW per branch).

    Outputs: ``load_loss`` (expected MW), ``loss_probability`` and ``bus_load_loss`` (MW per bus;
    shedding is shared in proportion to load, as far as the flows allow). Over the hours of a
    `Chronology`, the first two add up to the energy not served and the loss-of-load hours. With
    the network, ``load_loss_error`` and ``loss_probability_error`` are their standard errors, and
    ``network_load_loss`` is the part of ``load_loss`` that the network adds.

    Args:
        grid: Needs failure rates and repair times, unless the unavailabilities come as inputs.
        network: Without it, all buses are one, and the inputs on branches have no effect.
        samples: How many states to draw. Four times as many halve the error.
        seed: Of those states. All conditions use the same.
    """

    network: bool = Field(default=True, kw_only=False)
    samples: int = Field(default=20_000, ge=1)
    seed: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        grid = self.grid
        need = self.samples * (300 + (len(grid.branch) + len(grid.gen)) // 2) * self.network
        if need > memory_limit():
            raise InputError(
                f"samples = {self.samples:,} needs about {bytes_in_words(need)} of memory, and "
                f"there are {bytes_in_words(memory_limit())}. Lower it."
            )
        return self

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        return self._outputs(x, by_bus=True)

    def evaluate_outputs(
        self, x: Mapping[str, Floats], names: Collection[str]
    ) -> dict[str, Floats]:
        return self._outputs(x, by_bus="bus_load_loss" in names)

    def gradient(
        self, x: Mapping[str, Floats], output: str | None = None
    ) -> dict[str, Floats] | None:
        if (output := output or _TOTALS[0]) not in _TOTALS:
            return None
        x, kind = with_defaults(self, x), _TOTALS.index(output)
        rows, branches, hosts = self._rows(x), len(self.grid.branch), self.grid.gen_bus_rows
        shortfall, count = self._shortfall(rows), len(rows.demand)
        on_demand = np.outer(shortfall.values()[1] * (kind == 0), np.ones(len(self.grid.bus)))
        on_infeed, on_capacity = -on_demand, np.zeros((count, len(hosts)))
        on_chance, on_rating = np.zeros((count, branches + len(hosts))), np.zeros((count, branches))
        for unit, out, up in shortfall.by_unit():
            on_chance[:, branches + unit] = out[kind] - up[kind]
            on_capacity[:, unit] = (
                (rows.unavailability[:, branches + unit] - 1) * up[1] * (kind == 0)
            )
        if self.network:
            sums, means = self._addition.sums(rows, slopes=True), self._addition.means
            chance = (means @ rows.unavailability.T).T
            rise = sums.while_out[:, kind] - chance * sums.added[:, kind].mean(axis=1)[:, None]
            # The sample holds no state that would tell the slope at a chance of 0 or 1.
            spread = chance * (1 - chance)
            on_chance += (rise * (spread > 0) / np.where(spread > 0, spread, 1)) @ means
            if kind == 0:
                on_demand += sums.on_demand
                on_infeed += sums.on_supply
                on_capacity += sums.on_supply[:, hosts] - sums.on_idle
                on_rating = sums.on_rating
        loads = self.grid.load_rows
        on_capacity = np.where(x["capacity"] < 0, -on_demand[:, hosts], on_capacity)
        return {
            "load": np.where(x["load"] < 0, -on_infeed[:, loads], on_demand[:, loads]),
            "capacity": on_capacity * self.grid.gen_in_service,
            "generator_unavailability": on_chance[:, branches:],
            "branch_unavailability": on_chance[:, :branches],
            "rating": on_rating,
        }

    def enclose_output(
        self, lower: Mapping[str, Floats], upper: Mapping[str, Floats], output: str | None = None
    ) -> tuple[Floats, Floats] | None:
        if self.network or (output := output or _TOTALS[0]) not in _TOTALS:
            return None
        # Both outputs rise with every load and unavailability, and fall with every capacity.
        low, high = with_defaults(self, lower), with_defaults(self, upper)
        best, worst = low | {"capacity": high["capacity"]}, high | {"capacity": low["capacity"]}
        least, most = (self._shortfall(self._rows(x)).values() for x in (best, worst))
        return least[_TOTALS.index(output)], most[_TOTALS.index(output)]

    def explain_samples(self, x: Mapping[str, Floats]) -> Explanation | None:
        x = {name: rows[:_MOST_EXPLAINED] for name, rows in with_defaults(self, x).items()}
        return explain(self.grid, self._drawing, self._outputs(x, by_bus=True))

    def input_specs(self) -> Mapping[str, InputSpec]:
        rating = self._rating_spec(self.network, "so none could limit the supply")
        specs = input_specs(self.grid, self.network)
        units = self._groups(self.grid.gen_bus_rows)
        groups = units, units, rating.groups
        grouped = {k: replace(s, groups=g) for (k, s), g in zip(specs.items(), groups, strict=True)}
        return {"load": self._load_spec(), **grouped, "rating": rating}

    def output_specs(self) -> Mapping[str, OutputSpec]:
        return output_specs(self.grid.bus_labels(self.grid.buses[self._drawing]), self.network)

    def model_spec(self) -> ModelSpec:
        # Shedding problems start from each other's solutions, which shows in the last digits.
        return ModelSpec(whole_batches=True, one_thread=True, tolerance=1e-6)

    def count_alerts(self, x: Mapping[str, Floats]) -> dict[str, int]:
        grid, off = self.grid, np.flatnonzero(~self.grid.gen_in_service)
        if "capacity" not in x or not (asked := x["capacity"][:, off] > 0).any():
            return {}
        units = listing(grid.generator_names[row] for row in off[asked.any(axis=0)])
        return {
            f"the input 'capacity' was above 0 for {units}, which the case has switched off, and "
            "which did not run. Use grid.with_generators_on(names), or give 0.": int(
                asked.any(axis=1).sum()
            )
        }

    def _outputs(self, x: Mapping[str, Floats], by_bus: bool) -> dict[str, Floats]:
        rows = self._rows(x)
        exact = self._shortfall(rows).values()
        outputs = dict(zip(_TOTALS, exact, strict=True))
        evenly, shed = exact[0], np.zeros((1, len(self._drawing)))
        if self.network:
            sums = self._addition.sums(rows, by_bus=by_bus)
            for kind, name in enumerate(_TOTALS):
                each = exact[kind][:, None] + sums.added[:, kind]
                if name == "loss_probability":
                    each -= np.maximum(each.mean(axis=1, keepdims=True) - 1, 0)
                outputs[name], outputs[f"{name}_replicates"] = each.mean(axis=1), each
                outputs[f"{name}_error"] = each.std(axis=1, ddof=1) / np.sqrt(each.shape[1])
            outputs["network_load_loss"] = sums.added[:, 0].mean(axis=1)
            outputs["unsolved_probability"] = sums.unsolved
            if by_bus:
                evenly, shed = np.maximum(evenly - sums.shortfall, 0), sums.shed[:, self._drawing]
        if by_bus:
            shed = shed + evenly[:, None] * _shares(rows.demand[:, self._drawing])
            outputs["bus_load_loss"] = outputs["load_loss"][:, None] * _shares(shed)
        return outputs

    def _rows(self, x: Mapping[str, Floats]) -> CallConditions:
        grid, count = self.grid, len(x["load"])
        shares = [distinct_rows(x[f"{kind}_unavailability"]) for kind in ("branch", "generator")]
        for kind, values, names in zip(
            ("branch", "generator"), shares, (grid.branch_names, grid.generator_names), strict=True
        ):
            if (large := values > 1).any():
                raise InputError(
                    f"{kind}_unavailability[{names[large.any(axis=0).argmax()]}] is "
                    f"{values[large][0]:g}, but is a share of the time, up to 1: 0.02 is 2 %."
                )
        capacity = np.minimum(distinct_rows(x["capacity"]), col.UNLIMITED) * grid.gen_in_service
        if (low := (capacity < 0) & (self._usual_capacity >= 0)).any():
            raise InputError(
                f"capacity[{grid.generator_names[low.any(axis=0).argmax()]}] is "
                f"{capacity[low][0]:g}. Give values, or a distribution, of 0 or more."
            )
        load, shunt = np.zeros((count, len(grid.bus))), grid.bus[:, col.GS] * grid.bus_in_service
        load[:, grid.load_rows] = x["load"]
        demand = np.maximum(load, 0) + np.maximum(shunt, 0)
        for unit in np.flatnonzero((capacity < 0).any(axis=0)).tolist():
            demand[:, grid.gen_bus_rows[unit]] += np.maximum(-capacity[:, unit], 0)
        rows = max(map(len, shares))
        return CallConditions(
            demand=demand,
            infeed=np.maximum(-load, 0) + np.maximum(-shunt, 0),
            capacity=np.maximum(capacity, 0),
            rating=self._limits(distinct_rows(x["rating"]).T).T,
            unavailability=np.hstack([np.broadcast_to(s, (rows, s.shape[1])) for s in shares]),
        )

    def _shortfall(self, rows: CallConditions) -> Shortfall:
        demand = rows.demand.sum(axis=1) - rows.infeed.sum(axis=1)
        return Shortfall(demand, rows.capacity, rows.unavailability[:, len(self.grid.branch) :])

    @cached_property
    def _usual_capacity(self) -> Floats:
        return np.minimum(input_specs(self.grid, True)["capacity"].default, col.UNLIMITED)

    @cached_property
    def _drawing(self) -> Ints:
        """The rows of the load buses, and then of other buses that draw power."""
        grid = self.grid
        others = (grid.bus[:, col.GS] > 0) & grid.bus_in_service
        others[grid.gen_bus_rows[self._usual_capacity < 0]] = True
        others[grid.load_rows] = False
        return np.r_[grid.load_rows, np.flatnonzero(others)]

    @cached_property
    def _addition(self) -> Addition:
        specs, grid = input_specs(self.grid, False), self.grid
        usual = [specs[f"{kind}_unavailability"].default for kind in ("branch", "generator")]
        usual[1] = np.zeros(len(grid.gen)) if usual[1] is None else usual[1]
        size = np.clip(self._usual_capacity, 0, np.abs(grid.loads).sum())
        size = np.r_[np.zeros(len(grid.branch)), size]
        return Addition(grid, np.concatenate(usual), size, self.samples, self.seed)


def _shares(values: Floats) -> Floats:
    total = values.sum(axis=1, keepdims=True)
    return values / np.where(total > 0, total, 1)
