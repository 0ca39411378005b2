"""What the N-1 models share: a dispatched grid, its loads and ratings, and overload severity."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from uqgrid._arrays import Array, Floats, Ints
from uqgrid._errors import GridError, InputError, listing, warn
from uqgrid.grid import Grid
from uqgrid.grid import _columns as col
from uqgrid.grid._checks import check_per_branch
from uqgrid.grid._costs import find_segments
from uqgrid.grid._network import Network
from uqgrid.grid._outages import Outages
from uqgrid.grid._screening import Screen
from uqgrid.models._evaluation import distinct_rows
from uqgrid.models._model import Model
from uqgrid.models._overload import Ramp
from uqgrid.models._specs import InputSpec, OutputSpec

if TYPE_CHECKING:
    from uqgrid.grid._dispatch import Dispatcher

# Branches times samples worked on at once.
_BLOCK_ENTRIES = 2**19


class GridModel(Model):
    """A model of a grid."""

    grid: Grid = Field(kw_only=False)

    @field_validator("grid", mode="before")
    @classmethod
    def _check_grid(cls, grid: object) -> object:
        if isinstance(grid, str) or (isinstance(grid, dict) and "baseMVA" in grid):
            raise InputError("expected a Grid. Make one with read_grid or Grid.from_ppc.")
        return grid

    def _limits(self, limits: Floats) -> Floats:
        """Ratings, with samples as columns and inf where there is no limit."""
        # A rating that merely fell to 0 must not be read as the case format's "unlimited".
        if (zero := limits == 0).any():
            closed = zero.any(axis=1) & np.isfinite(self.grid.ratings) & self.grid.in_service
            if closed.any():
                raise InputError(
                    f"rating[{self.grid.branch_names[closed.argmax()]}] is 0. Keep ratings above "
                    "0, and use inf for a branch without a limit."
                )
            limits = np.where(zero, np.inf, limits)
        return limits

    def _rating_spec(self, needed: bool, why: str) -> InputSpec:
        """The input ``rating``, which has no default if it is ``needed`` and the grid has none."""
        grid = self.grid
        rated = np.isfinite(grid.ratings[grid.in_service]).any()
        return InputSpec(
            unit="MW",
            labels=grid.branch_names,
            default=grid.ratings if rated or not needed else None,
            minimum=0,
            finite=False,
            remedy=f"No branch of {grid.name} has a rating (rateA), {why}. "
            "Give one per branch in MW as that input, or add them to the case.",
        )


class ContingencyModel(GridModel):
    """Dispatches each sample, and scores the loadings that each single outage leaves."""

    severity_threshold: float = Field(default=0.9, ge=0, allow_inf_nan=False)
    severity_slope: float = Field(default=10.0, gt=0, allow_inf_nan=False)
    emergency_rating: Literal["rateB", "rateC"] | Array | None = None
    generation_buses: tuple[int, ...] = ()

    @field_validator("emergency_rating", mode="before")
    @classmethod
    def _check_rating_name(cls, rating: object) -> object:
        if isinstance(rating, str) and rating not in ("rateB", "rateC"):
            raise InputError(f'{rating!r} is unknown. Use "rateB", "rateC", an array or None.')
        return rating

    @model_validator(mode="after")
    def _check(self) -> Self:
        grid = self.grid
        find_segments(grid)
        if isinstance(self.emergency_rating, np.ndarray):
            check_per_branch("emergency_rating", self.emergency_rating, grid.branch_names)
        if unknown := [b for b in self.generation_buses if b not in grid.buses[grid._bus_on]]:
            raise InputError(
                f"generation_buses: {grid.name} has no live bus {listing(unknown)}. "
                "Use numbers from grid.buses."
            )
        if len(set(self.generation_buses)) < len(self.generation_buses):
            raise InputError("generation_buses names a bus twice. Add up its infeed instead.")
        if self._emergency is not None:
            unlimited = np.isinf(self._emergency) & grid.in_service
            if unlimited[grid.in_service].all():
                raise GridError(
                    f"no branch of {grid.name} has an emergency rating, so the risk would be 0. "
                    "Leave emergency_rating out to use the normal ratings, or give an array."
                )
            if (lost := np.flatnonzero(unlimited & np.isfinite(grid.ratings))).size:
                warn(
                    f"Branch {listing(grid.branch_names[row] for row in lost)} has a rating but no "
                    "emergency rating, so its overloads add nothing to the risk."
                )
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
                unit="MW", labels=grid._bus_labels(grid.load_buses), default=grid.loads
            ),
            "generation": InputSpec(
                unit="MW",
                labels=grid._bus_labels(self.generation_buses),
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

    def _check_inputs(self, sizes: Mapping[str, int | None]) -> None:
        if "generation" in sizes and not self.generation_buses:
            raise InputError(
                "The input 'generation' needs its buses. Name them, as in "
                f"{self._name}(grid, generation_buses=[{self.grid.buses[0]}])."
            )
        super()._check_inputs(sizes)

    @property
    def _severity(self) -> Ramp | Callable[[Floats], Floats]:
        if type(self).severity is ContingencyModel.severity:
            return Ramp(self.severity_threshold, self.severity_slope)
        return self.severity

    @cached_property
    def _emergency(self) -> Floats | None:
        rating = self.emergency_rating
        if isinstance(rating, str):
            return self.grid._ratings(col.RATE_B if rating == "rateB" else col.RATE_C)
        return None if rating is None else np.where(rating == 0, np.inf, rating)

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
        return np.r_[self.grid._load_rows, self.grid._rows(self.generation_buses)]

    def _restart(self) -> None:
        self.__dict__.pop("_dispatcher", None)

    @cached_property
    def _network(self) -> Network:
        return Network(self.grid)

    @cached_property
    def _dispatcher(self) -> "Dispatcher":
        from uqgrid.grid._dispatch import Dispatcher

        return Dispatcher(self._network, self._demand_rows)

    @cached_property
    def _outages(self) -> Outages:
        return Outages(self._network)

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self._outages)
