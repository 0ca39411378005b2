"""What models of a grid share: the grid, its ratings, and buses with uncertain infeed."""

from collections.abc import Mapping
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from uqgrid._core.arrays import Array, Floats, Ints
from uqgrid._core.errors import GridError, InputError, listing, warn
from uqgrid.grid import Grid, check_per_branch
from uqgrid.grid import columns as col
from uqgrid.grid.dc import DCNetwork
from uqgrid.models._declared import name_of
from uqgrid.models._model import Model
from uqgrid.models._specs import InputSpec, ModelSpec

_FEW_BRANCHES = 1000
# Flow over rating. A setting above this was meant in per cent.
_MOST_LOADING = 10


class GridModel(Model):
    """A model of a grid."""

    grid: Grid = Field(kw_only=False)

    @field_validator("grid", mode="before")
    @classmethod
    def _check_grid(cls, grid: object) -> object:
        if isinstance(grid, str) or (isinstance(grid, dict) and "baseMVA" in grid):
            raise InputError("expected a Grid. Make one with read_grid or Grid.from_ppc.")
        return grid

    def model_spec(self) -> ModelSpec:
        return ModelSpec(one_thread=len(self.grid.branch) <= _FEW_BRANCHES)

    def _refuse_percent(self, name: str, unit: str, most: float) -> None:
        """A setting in per cent would switch off what it sets, and the risk would be near 0."""
        values = np.asarray(getattr(self, name), float)
        if (large := values[(values > most) & np.isfinite(values)]).size:
            raise InputError(
                f"{name} is {large[0]:g}, but is {unit}, up to {most:g}. For {large[0]:g} %, "
                f"write {large[0] / 100:g}."
            )

    def _check_loadings(self, *names: str) -> None:
        for name in names:
            self._refuse_percent(name, "flow over rating", _MOST_LOADING)

    def _check_references(self) -> None:
        """Warn of reference buses whose angle a power flow holds, and a model does not."""
        grid = self.grid
        if np.count_nonzero(grid.bus[:, col.BUS_TYPE] == col.REFERENCE) < 2:
            return
        if (rows := DCNetwork(grid).further_references).size:
            warn(
                f"{grid.name}: bus {listing(grid.bus_names[row] for row in rows)} is a further "
                f"reference bus in its island. {name_of(self)} treats it as an ordinary generator "
                "bus and does not hold its angle, so flows can differ from a power flow's. If "
                "that is meant, make it a PV bus (type 2; in pandapower a gen). Otherwise join "
                "the infeeds by branches for the grid above them, with one reference bus."
            )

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

    @property
    def _infeed_buses(self) -> tuple[int, ...]:
        return ()

    @cached_property
    def _emergency(self) -> Floats | None:
        """MW per branch after an outage; None for the normal ratings."""
        return None

    def _groups(self, rows: Ints) -> dict[str, list[str]]:
        """The area and the zone of some rows of the bus table."""
        numbers = {"area": self.grid.areas[rows], "zone": self.grid.zones[rows]}
        return {kind: list(map(str, values.tolist())) for kind, values in numbers.items()}

    def _load_spec(self) -> InputSpec:
        grid = self.grid
        labels, groups = grid.bus_labels(grid.load_buses), self._groups(grid.load_rows)
        return InputSpec(unit="MW", labels=labels, default=grid.loads, groups=groups)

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
            groups=self._groups(grid.bus_rows(grid.branch[:, col.F_BUS])),
        )


class DispatchedModel(GridModel):
    """A model of a dispatched grid, with infeed at some buses and ratings for after an outage."""

    emergency_rating: Literal["rateB", "rateC"] | Array | None = None
    generation_buses: tuple[int, ...] = ()

    @field_validator("generation_buses")
    @classmethod
    def _fuse(cls, buses: tuple[int, ...], info: ValidationInfo) -> tuple[int, ...]:
        return info.data["grid"].fused_into(buses) if "grid" in info.data else buses

    @field_validator("emergency_rating", mode="before")
    @classmethod
    def _check_rating_name(cls, rating: object) -> object:
        if isinstance(rating, str) and rating not in ("rateB", "rateC"):
            raise InputError(f'{rating!r} is unknown. Use "rateB", "rateC", an array or None.')
        return rating

    @model_validator(mode="after")
    def _check_shared(self) -> Self:
        grid = self.grid
        self._check_references()
        if isinstance(self.emergency_rating, np.ndarray):
            check_per_branch("emergency_rating", self.emergency_rating, grid.branch_names)
        if unknown := [
            b for b in self.generation_buses if b not in grid.buses[grid.bus_in_service]
        ]:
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
                    f"no branch of {grid.name} has an emergency rating, so none could overload. "
                    "Leave emergency_rating out to use the normal ratings, or give an array."
                )
            if (lost := np.flatnonzero(unlimited & np.isfinite(grid.ratings))).size:
                warn(
                    f"Branch {listing(grid.branch_names[row] for row in lost)} has a rating but no "
                    "emergency rating, so no flow after an outage counts as overloading it."
                )
        return self

    def check_input_sizes(self, sizes: Mapping[str, int | None]) -> None:
        if sizes.get("generation", 0) != 0 and not self.generation_buses:
            raise InputError(
                "The input 'generation' needs its buses. Name them, as in "
                f"{name_of(self)}(grid, generation_buses=[{self.grid.buses[0]}])."
            )
        super().check_input_sizes(sizes)

    @property
    def _infeed_buses(self) -> tuple[int, ...]:
        return self.generation_buses

    def _infeed_spec(self, default: Floats | float = 0.0) -> InputSpec:
        """The input ``generation``."""
        grid, buses = self.grid, self.generation_buses
        return InputSpec(
            unit="MW",
            labels=grid.bus_labels(buses),
            default=np.full(len(buses), default),
            scalar=len(buses) == 1,
            groups=self._groups(grid.bus_rows(buses)),
        )

    @cached_property
    def _emergency(self) -> Floats | None:
        rating = self.emergency_rating
        if isinstance(rating, str):
            return self.grid.rating_column(col.RATE_B if rating == "rateB" else col.RATE_C)
        return None if rating is None else np.where(rating == 0, np.inf, rating)
