"""The settings of the cascade model, and their checks."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Floats, Numbers
from uqgrid._core.errors import InputError, choices
from uqgrid._core.resources import bytes_in_words, memory_limit
from uqgrid.grid import Contingencies
from uqgrid.grid import columns as col
from uqgrid.inputs import Correlation, factor
from uqgrid.models._operated_model import OperatedModel
from uqgrid.models._yielding import built_in

_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class CascadeSettings(OperatedModel):
    """The fields of `CascadeModel`, which documents them."""

    contingencies: Contingencies = Contingencies()
    estimate_failure_rates: bool = False

    load_std: Numbers = Field(default=0.0, kw_only=False)
    relative_load_std: Numbers = 0.0
    generation_std: Numbers = 0.0
    correlation: Correlation = None
    non_balancing: tuple[str, ...] = ()

    delayed_loading: float = Field(default=1.0, gt=0, allow_inf_nan=False)
    immediate_loading: Numbers = 1.5
    simultaneous_probability: float = Field(default=0.99, gt=0, le=1)

    max_states: int = Field(default=1000, ge=1)
    min_probability: float = Field(default=1e-12, ge=0, le=1)
    min_flow_change: tuple[_Size, _Size] = (0.05, 0.10)
    filter_probability: float = Field(default=1e-10, ge=0, le=1)

    paths: int = Field(default=2000, ge=10)
    hold_errors: bool = False
    seed: int = Field(default=0, ge=0)

    primary_control: bool = True
    nominal_frequency: float = Field(default=50.0, gt=0, allow_inf_nan=False)
    droop: Numbers = 0.05
    self_regulation: _Size = 0.01
    frequency_limits: tuple[_Finite, _Finite] = (-2.5, 1.5)
    load_shedding: bool = True
    shedding_stages: tuple[tuple[_Finite, _Finite], ...] = (
        (-1.0, 0.10),
        (-1.3, 0.10),
        (-1.6, 0.15),
        (-1.9, 0.15),
    )
    collapse_imbalance: float = Field(default=0.2, ge=0)

    secondary_control: bool = True
    zones: Literal["area", "zone"] | tuple[int, ...] = "area"
    redispatch: bool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        grid = self.grid
        if self.dispatch == "secure" or built_in(self).risk_price:
            raise InputError(
                'dispatch="secure" and risk_price need the contingency analysis of LODFRiskModel. '
                'Give the dispatch that it finds as the input schedule, with dispatch="case".'
            )
        for name in built_in(self).non_balancing:
            if name not in grid.generator_names:
                raise InputError(
                    f"non_balancing: there is no generator {name!r}. "
                    f"{choices(name, grid.generator_names)}"
                )
        balancing = grid.gen_balances & ~np.isin(grid.generator_names, built_in(self).non_balancing)
        if built_in(self).non_balancing and not grid.gen[balancing, col.PMAX].max(initial=0) > 0:
            raise InputError("non_balancing names every generator. Leave some to take up errors.")
        for name in ("load_std", "relative_load_std"):
            self._check_each(name, len(grid.loads), "load bus")
        if np.any(self.load_std) and np.any(self.relative_load_std):
            raise InputError("load_std and relative_load_std are both given. Keep one.")
        self._check_each("generation_std", len(grid.gen), "generator")
        self._check_each("droop", len(grid.gen), "generator", above=0, finite=False)
        for name in ("droop", "relative_load_std"):
            values = np.asarray(getattr(self, name))
            if (large := values[(values > 1) & np.isfinite(values)]).size:
                raise InputError(f"{name} is {large[0]:g}. Give a share up to 1: 0.05 is 5 %.")
        self._refuse_percent("collapse_imbalance", "a share of an island's Pmax", 1)
        self._refuse_percent("min_flow_change", "a share of the rating", 1)
        self._check_loadings("delayed_loading", "immediate_loading")
        self._check_each(
            "immediate_loading", len(grid.branch), "branch", above=self.delayed_loading
        )
        if isinstance(self.zones, tuple) and len(self.zones) != len(grid.bus):
            raise InputError(
                f"zones has {len(self.zones)} entries. Give a zone number for each of the "
                f'{len(grid.bus)} buses, or name a column of the bus table: "area" or "zone".'
            )
        self._check_correlation()
        self._check_frequencies()
        self._check_references()
        self._check_memory()
        return self

    def _check_memory(self) -> None:
        grid = self.grid
        branches, units = len(grid.branch), len(grid.gen)
        # A small grid has only so many states, whatever the budget.
        states = min(self.max_states, 3 ** min(branches, 40))
        drawn = 16 * (len(grid.bus) + branches) * built_in(self).hold_errors
        needs = {
            "max_states": states * (22 * branches + 40 * units + 200),
            "paths": built_in(self).paths * (8 * branches + 72 * units + 1000 + drawn),
        }
        for name, need in needs.items():
            if need > memory_limit():
                raise InputError(
                    f"{name} = {getattr(self, name):,} needs about {bytes_in_words(need)} of "
                    f"memory on {grid.name}, and there are {bytes_in_words(memory_limit())}. "
                    "Lower it."
                )

    def _check_each(
        self, name: str, size: int, element: str, above: float | None = None, finite: bool = True
    ) -> None:
        values = np.asarray(getattr(self, name))
        if values.shape not in ((), (size,)):
            raise InputError(
                f"{name} has {values.size} values. Give one number, or one per {element}: {size}."
            )
        bad = (values < 0 if above is None else values <= above) | (finite & np.isinf(values))
        if bad.any():
            where = f" at index {bad.argmax()}" if values.ndim else ""
            bound = "of 0 or more" if above is None else f"above {above:g}"
            raise InputError(
                f"{name} is {values[bad].flat[0]:g}{where}. "
                f"Give a {'finite ' * finite}number {bound}."
            )

    def _check_correlation(self) -> None:
        if self.correlation is None:
            return
        loads, generators = len(self.grid.loads), len(self.grid.gen)
        shape = np.shape(self.correlation)
        if shape not in ((), (loads, loads), (loads + generators,) * 2):
            raise InputError(
                f"correlation has shape {shape}. Give one number, a matrix for the {loads} load "
                f"buses, or one for those followed by the {generators} generators."
            )
        if not (std := error_std(self)).any():
            raise InputError("correlation is given, but nothing is uncertain. Give load_std too.")
        most = max(np.count_nonzero(part) for part in np.split(std, [loads]))
        factor(self.correlation, shape[0] if shape else int(most))

    def _check_frequencies(self) -> None:
        low, high = self.frequency_limits
        if not -self.nominal_frequency < low < 0 < high < self.nominal_frequency:
            raise InputError(
                f"frequency_limits is ({low:g}, {high:g}). Give the Hz below and above the "
                "nominal frequency, as in (-2.5, 1.5)."
            )
        if self.self_regulation * -low >= 1:
            raise InputError(
                f"self_regulation is {self.self_regulation:g}, so loads would vanish within the "
                "frequency limits. Give a share per Hz: 0.01 is 1 %."
            )
        starts, shares = np.reshape(self.shedding_stages, (-1, 2)).T
        if self.load_shedding and (np.diff([0, *starts, low]) >= 0).any():
            raise InputError(
                "shedding_stages must start at falling deviations, between 0 and the lower "
                f"frequency limit of {low:g} Hz, as in ((-1.0, 0.1), (-1.3, 0.1))."
            )
        if (shares <= 0).any() or shares.sum() > 1 + 1e-12:
            raise InputError(
                "shedding_stages must shed shares above 0 that add up to 1 at most: 0.1 is 10 %."
            )


def error_std(settings: CascadeSettings) -> Floats:
    """MW of forecast error for each load bus, and then for each generator."""
    grid = settings.grid
    loads = settings.load_std + settings.relative_load_std * np.abs(grid.loads)
    # One number is for what generates: a synchronous condenser has no output to misjudge.
    meant = (grid.gen[:, col.PMAX] > 0) | (np.ndim(settings.generation_std) > 0)
    return np.r_[loads, settings.generation_std * (grid.gen_in_service & meant)]


def error_covariance(settings: CascadeSettings) -> Floats:
    """Of the errors of those loads and generators, in MW squared."""
    std, loads = error_std(settings), len(settings.grid.loads)
    matrix = np.zeros((len(std), len(std)))
    correlation: Any = settings.correlation
    if np.ndim(correlation):
        matrix[: len(correlation), : len(correlation)] = correlation
    elif correlation is not None:
        matrix[:loads, :loads] = matrix[loads:, loads:] = correlation
    np.fill_diagonal(matrix, 1)
    return matrix * np.outer(std, std)
