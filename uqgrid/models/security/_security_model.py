"""What the N-1 models share: a dispatched grid, its loads and ratings, and overload severity."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Floats, Ints, as_floats, short
from uqgrid._core.errors import InputError, ModelError
from uqgrid.grid import find_segments
from uqgrid.grid.dc import DCNetwork, Outages, Screen
from uqgrid.models._declared import name_of
from uqgrid.models._evaluation import distinct_rows
from uqgrid.models._grid_model import DispatchedModel
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models.security._overload import Ramp

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import Dispatcher

# Branches times samples worked on at once.
_BLOCK_ENTRIES = 2**19


class SecurityModel(DispatchedModel):
    """Dispatches each sample, and scores the loadings that each single outage leaves."""

    severity_threshold: float = Field(default=0.9, ge=0, allow_inf_nan=False)
    severity_slope: float = Field(default=10.0, gt=0, allow_inf_nan=False)

    @model_validator(mode="after")
    def _check_contingency(self) -> Self:
        self._check_loadings("severity_threshold")
        find_segments(self.grid)
        return self

    def severity(self, loading: Floats) -> Floats:
        """How bad a post-outage loading (flow over rating) is, elementwise. May be overridden."""
        return self.severity_slope * np.maximum(loading - self.severity_threshold, 0)

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        count, step = len(x["load"]), max(_BLOCK_ENTRIES // len(self.grid.branch), 128)
        outputs = {
            name: np.empty(count) if spec.labels is None else np.empty((len(spec.labels), count)).T
            for name, spec in self._own_outputs.items()
        }
        for start in range(0, count, step):
            rows = slice(start, start + step)
            for name, values in self._block({name: x[name][rows] for name in x}).items():
                outputs[name][rows] = values
        return outputs

    @abstractmethod
    def _block(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        """The outputs of some samples."""

    def input_specs(self) -> Mapping[str, InputSpec]:
        grid = self.grid
        return {
            "load": InputSpec(
                unit="MW", labels=grid.bus_labels(grid.load_buses), default=grid.loads
            ),
            "generation": InputSpec(
                unit="MW",
                labels=grid.bus_labels(self.generation_buses),
                default=np.zeros(len(self.generation_buses)),
                scalar=len(self.generation_buses) == 1,
            ),
            "rating": self._rating_spec(self._emergency is None, "so the risk would be 0"),
        }

    def output_specs(self) -> Mapping[str, OutputSpec]:
        return self._own_outputs

    @cached_property
    def _own_outputs(self) -> dict[str, OutputSpec]:
        return self._declare_outputs()

    def _declare_outputs(self) -> dict[str, OutputSpec]:
        """The outputs of `_block`, whatever a user's subclass adds to them."""
        shed = (
            "no dispatch was feasible and load was shed. Shedding relieves the lines, so read "
            "the risk together with the output 'load_shed'."
        )
        spill = "no dispatch was feasible and generation was spilled. See the output 'spill'."
        return {
            "cost": OutputSpec(unit="per hour"),
            "load_shed": OutputSpec(unit="MW", alert=shed),
            "spill": OutputSpec(unit="MW", alert=spill),
        }

    @property
    def _severity(self) -> Ramp | Callable[[Floats], Floats]:
        if type(self).severity is SecurityModel.severity:
            return Ramp(self.severity_threshold, self.severity_slope)
        return partial(self._elementwise, "severity")

    def _elementwise(self, method: str, *arrays: Floats, rows: int | None = None) -> Floats:
        """What a method that a user may override returns, as floats in the shape of its arguments.

        With ``rows``, the result may also have that many rows, or one column for all.
        """
        returned, shape = getattr(self, method)(*arrays), arrays[0].shape
        try:
            values = as_floats(returned)
        except InputError:
            found = short(returned)
        else:
            if values.shape == shape or (rows and values.shape in ((rows, 1), (rows, shape[1]))):
                return values
            if not values.ndim:
                return np.broadcast_to(values, shape)
            found = f"shape {values.shape}"
        raise ModelError(
            f"{name_of(self)}.{method} returned {found} for an array of shape {shape}. Let it work "
            "elementwise, and return numbers in that shape, or one number for all."
        )

    def _ratings(self, rating: Floats) -> tuple[Floats, Floats]:
        """Dispatch limits and the ratings that severity uses, with samples as columns."""
        limits = self._limits(distinct_rows(rating).T)
        if self._emergency is not None:
            return limits, self._emergency[:, None]
        if not np.isfinite(limits[self.grid.in_service]).any(axis=0).all():
            raise InputError("No branch has a rating, so the risk would be 0. Give some in MW.")
        return limits, limits

    def _demand(self, x: Mapping[str, Floats]) -> Floats:
        """Loads and then infeed, as negative demand, with samples as columns."""
        demand = np.ascontiguousarray(x["load"].T)
        return np.vstack([demand, -x["generation"].T]) if self.generation_buses else demand

    @property
    def _demand_rows(self) -> Ints:
        return np.r_[self.grid.load_rows, self.grid.bus_rows(self.generation_buses)]

    def forget_samples(self) -> None:
        self.__dict__.pop("_dispatcher", None)

    @cached_property
    def _network(self) -> DCNetwork:
        return DCNetwork(self.grid)

    @cached_property
    def _dispatcher(self) -> "Dispatcher":
        from uqgrid.grid.dc.opf import Dispatcher

        return Dispatcher(self._network, self._demand_rows)

    @cached_property
    def _outages(self) -> Outages:
        return Outages(self._network)

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._outages)
