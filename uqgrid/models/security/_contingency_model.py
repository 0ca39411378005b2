"""What the contingency models share: a dispatched grid, its outages, and overload severity."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from uqgrid._core.arrays import Floats, as_floats, short
from uqgrid._core.compiled import can_compile
from uqgrid._core.errors import InputError, ModelError, choices
from uqgrid.grid import Causes, Contingencies, Contingency
from uqgrid.grid.dc import DCOutages, PairScreen
from uqgrid.models._declared import declared_inputs, name_of
from uqgrid.models._evaluation import distinct_rows, with_defaults
from uqgrid.models._grid_model import DispatchedModel
from uqgrid.models._operated_model import OperatedModel
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models._yielding import built_in, claimed_settings
from uqgrid.models.security._pickup import Pickup
from uqgrid.models.security._post_outage import PostOutage, ScoreAdjoint
from uqgrid.models.security._severity import Severity

if TYPE_CHECKING:
    from uqgrid.grid.dc.opf import OperatingPoint

# Branches times samples worked on at once.
_BLOCK_ENTRIES = 2**19
# Samples times outages times branches from which compiled loops repay the second that they take
# to load. It rests on the call alone, so the last digits do not depend on the calls before.
_COMPILED_FROM = 2**26
# The outputs of the dispatch that have slopes, by what `Weights` calls them.
_OF_DISPATCH = {"cost": "cost", "load_shed": "shed", "spill": "spill", "insecurity": "insecurity"}
_BARE_LIST = (
    "expected Contingencies. Write Contingencies(listed=events) for these events and every single "
    "branch, or add branches=False for these events alone."
)
# From some samples, their operating point and whether to compile: slopes by input, in parts.
BlockSlopes = Callable[[Mapping[str, Floats], "OperatingPoint", bool], list[dict[str, Floats]]]


class ContingencyModel(DispatchedModel, OperatedModel):
    """Dispatches each sample, and scores the loadings that each outage leaves."""

    severity_threshold: float = Field(default=0.9, ge=0, allow_inf_nan=False)
    severity_slope: float = Field(default=10.0, gt=0, allow_inf_nan=False)
    severity_start: float | None = Field(default=None, ge=0, allow_inf_nan=False)
    contingencies: Contingencies = Contingencies()

    @field_validator("contingencies", mode="before", check_fields=False)
    @classmethod
    def _check_list(cls, given: Any) -> Any:
        bare = isinstance(given, Contingency | list | tuple)
        if bare and "contingencies" not in claimed_settings(cls):
            raise InputError(_BARE_LIST)
        return given

    @model_validator(mode="after")
    def _check_contingencies(self) -> Self:
        self._check_loadings("severity_threshold")
        if built_in(self).severity_start is not None:
            self._check_loadings("severity_start")
            if not self._own_severity:
                raise InputError(
                    "severity_start says where a severity method of your own starts. To move the "
                    "built-in one, set severity_threshold."
                )
        if not isinstance(chosen := built_in(self).contingencies, Contingencies):
            raise InputError(f"contingencies: {_BARE_LIST}")
        if chosen.listed:
            self._causes.check_counted_once()
        return self

    def severity(self, loading: Floats) -> Floats:
        """How bad a post-outage loading (flow over rating) is, elementwise. May be overridden."""
        return self.severity_slope * np.maximum(loading - self.severity_threshold, 0)

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        return self._evaluate(x, self._own_outputs)

    def evaluate_outputs(
        self, x: Mapping[str, Floats], names: Collection[str]
    ) -> dict[str, Floats]:
        complete = all(name in x for name in declared_inputs(self) or ())
        return self._evaluate(x if complete else with_defaults(self, x), names)

    def forget_samples(self) -> None:
        super().forget_samples()
        if "_post_outage_screen" in self.__dict__:
            self._post_outage_screen.forget()

    def _evaluate(self, x: Mapping[str, Floats], names: Collection[str]) -> dict[str, Floats]:
        count = len(x["load"])
        outputs = {
            name: np.empty(count) if spec.labels is None else np.empty((len(spec.labels), count)).T
            for name, spec in self._own_outputs.items()
            if name in names
        }
        for rows, block in self._blocks(x):
            found = self._block(block, outputs.keys(), self._compiles(count))
            for name, values in outputs.items():
                values[rows] = found[name]
        return outputs

    def _blocks(self, x: Mapping[str, Floats]) -> Iterator[tuple[slice, dict[str, Floats]]]:
        step = max(_BLOCK_ENTRIES // len(self.grid.branch), 128)
        for start in range(0, len(x["load"]), step):
            rows = slice(start, start + step)
            yield rows, {name: x[name][rows] for name in x}

    def _compiles(self, samples: int) -> bool:
        work = samples * self._causes.count * len(self.grid.branch)
        return work >= _COMPILED_FROM and can_compile()

    @abstractmethod
    def _block(
        self, x: Mapping[str, Floats], names: Collection[str], compiled: bool
    ) -> dict[str, Floats]:
        """At least these outputs of some samples. ``compiled`` is for `_post_outage`."""

    def input_specs(self) -> Mapping[str, InputSpec]:
        return {
            "load": self._load_spec(),
            "generation": self._infeed_spec(),
            "rating": self._rating_spec(self._emergency is None, "so the risk would be 0"),
            **self._outage_inputs(),
            **self._operating_inputs(),
        }

    def _outage_inputs(self) -> dict[str, InputSpec]:
        return {}

    def output_specs(self) -> Mapping[str, OutputSpec]:
        return self._own_outputs

    @cached_property
    def _own_outputs(self) -> dict[str, OutputSpec]:
        return self._declare_outputs()

    @abstractmethod
    def _declare_outputs(self) -> dict[str, OutputSpec]:
        """The outputs of `_block`, whatever a user's subclass adds to them."""

    @property
    def _own_severity(self) -> bool:
        return type(self).severity is not ContingencyModel.severity

    @cached_property
    def _severity(self) -> Severity:
        if not self._own_severity:
            return Severity(self.severity_threshold, ramp=self.severity_slope)
        function = partial(self._elementwise, "severity")
        start = built_in(self).severity_start or 0.0
        below = np.linspace(0, start, 1000, endpoint=False)[:, None]
        if start and (scored := np.flatnonzero(function(below.copy()))).size:
            raise ModelError(
                f"{name_of(self)}.severity is not 0 at a loading of {below[scored[0], 0]:.4g}, but "
                f"severity_start={start:g} would skip that. Lower it, or leave it out."
            )
        return Severity(start, function)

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

    def _scored_ratings(self, x: Mapping[str, Floats]) -> Floats:
        """The ratings that severity uses. Samples are columns, or one is."""
        if self._emergency is not None:
            return self._emergency[:, None]
        ratings = self._limits(distinct_rows(x["rating"]).T)
        if not np.isfinite(ratings[self.grid.in_service]).any(axis=0).all():
            raise InputError("No branch has a rating, so the risk would be 0. Give some in MW.")
        return ratings

    def _post_outage(
        self, x: Mapping[str, Floats], point: "OperatingPoint", compiled: bool = False
    ) -> PostOutage:
        """The DC flows after each outage, from a DC operating point."""
        quantities = point.flows
        if self._loses_generators:
            quantities = np.vstack([quantities, point.generation])
        ratings, pickup = self._scored_ratings(x), self._pickup(point.capacity)
        return PostOutage(self._post_outage_screen, quantities, ratings, pickup, compiled)

    def _pickup(self, capacity: Floats) -> Pickup:
        return Pickup(self._outages, self._balancer, capacity)

    def _gradient(
        self, x: Mapping[str, Floats], output: str | None, slopes_of: Mapping[str, BlockSlopes]
    ) -> dict[str, Floats] | None:
        """`gradient` on DC flow, for the outputs of the dispatch and those of ``slopes_of``."""
        x, output = with_defaults(self, x), output or next(iter(self._own_outputs))
        if output not in slopes_of and output not in self._own_outputs:
            problem = f"{name_of(self)} has no output {output!r}."
            raise InputError(f"{problem} {choices(output, self._own_outputs)}")
        if output not in slopes_of and output not in _OF_DISPATCH:
            return None
        slopes = {name: np.zeros(values.shape[::-1]).T for name, values in x.items()}
        for rows, block in self._blocks(x):
            point = self._operate(block)
            if output in slopes_of:
                parts = slopes_of[output](block, point, self._compiles(len(x["load"])))
            else:
                parts = [self._operating_slopes(block, point, **{_OF_DISPATCH[output]: 1.0})]
            for part in parts:
                for name in part.keys() & slopes.keys():
                    slopes[name][rows] += part[name]
            for values in slopes.values() if point.failed.any() else ():
                values[rows][point.failed] = np.nan
        return slopes

    def _carry_back(
        self,
        x: Mapping[str, Floats],
        point: "OperatingPoint",
        post: PostOutage,
        adjoint: ScoreAdjoint,
    ) -> list[dict[str, Floats]]:
        """An adjoint's slopes in the inputs, in parts that add up."""
        flows, generation = np.split(adjoint.quantities, [len(self.grid.branch)])
        direct = {"rating": adjoint.ratings.T} if self._emergency is None else {}
        if self._per_generator(x, "capacity") is not None and adjoint.shift.any():
            direct["capacity"] = post.pickup.slopes(adjoint.shift).T
        weights = {"flows": flows, "generation": generation if len(generation) else None}
        return [direct, self._operating_slopes(x, point, **weights)]

    @cached_property
    def _loses_generators(self) -> bool:
        return bool((self._causes.elements.indices >= len(self.grid.branch)).any())

    @cached_property
    def _causes(self) -> Causes:
        return Causes(self.grid, built_in(self).contingencies)

    @cached_property
    def _outages(self) -> DCOutages:
        return DCOutages(self._network, self._causes)

    @cached_property
    def _post_outage_screen(self) -> PairScreen:
        return PairScreen(self._outages)
