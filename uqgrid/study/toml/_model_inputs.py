"""The table ``[inputs]``, checked against what the model declares."""

from typing import Any

import numpy as np

from uqgrid._core.errors import choices, listing
from uqgrid.grid import Grid
from uqgrid.inputs import TimeSeries
from uqgrid.models import InputSpec, Model, declared_inputs, name_of
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._inputs import read_input
from uqgrid.study.toml._quantity import Quantity

_UNDER_GRID = {
    "rating": "The case has no ratings. Give ratings or assumed_ratings",
    "failure_rate": "The case has no failure rates. Give outages_per_year",
    "generator_failure_rate": "The case has none. Give generator_outages_per_year",
    "branch_unavailability": "Give that input, or outages_per_year and repair_hours",
    "generator_unavailability": "Give that input, or generator_outages_per_year and "
    "generator_repair_hours",
}


def read_inputs(entry: Entry, model: Model, grid: Grid | None) -> tuple[Model, dict[str, Any]]:
    """The inputs, and the model with the plants switched on that have a series."""
    measured = [
        name
        for name in ("capacity", "schedule")
        if name in entry and ("series" in entry[name] or "history" in entry[name])
    ]
    found = {name: _read(entry, name, model, grid) for name in measured}
    if grid and (names := _switched_off(grid, found)):
        note = f"Switched on, as the study has a series for each: {listing(names)}."
        grid = grid.with_generators_on(names)
        grid = grid.replace(conversion_notes=(*grid.conversion_notes, note))
        with entry.blamed():
            model = model.replace(grid=grid)
        # What one input's series switch on has the case's value in the other.
        found = found if len(found) == 1 else {}
    inputs = {n: found[n] if n in found else _read(entry, n, model, grid) for n in entry.table()}
    for name, spec in (declared_inputs(model) or {}).items():
        if spec.default is None and name not in inputs:
            plain = name in _UNDER_GRID and "km" not in spec.unit
            remedy = f"{_UNDER_GRID[name]} under [grid]." if plain else spec.remedy
            entry.fail(f"{name_of(model)} needs {name}. {remedy or 'Add it under [inputs].'}")
    return model, inputs


def _read(entry: Entry, name: str, model: Model, grid: Grid | None) -> Any:
    specs, item = declared_inputs(model), entry[name]
    if specs is not None and name not in specs:
        item.fail(f"{name_of(model)} has no such input. {choices(name, specs)}")
    spec = specs[name] if specs else InputSpec()
    if spec.labels is not None and not spec.labels:
        with item.blamed():
            model.check_input_sizes({name: None})
    quantity = Quantity(
        name,
        grid,
        spec.labels,
        case=None if spec.default is None else np.asarray(spec.default, float),
        per="hour" if spec.unit in ("1/h", "1/(km h)") or name == "failure_rate" else None,
        vector=bool(spec.labels) and not spec.scalar,
        unit="share" if name.endswith("unavailability") else spec.unit,
        groups=spec.groups,
    )
    return read_input(item, quantity)


def _switched_off(grid: Grid, inputs: dict[str, Any]) -> list[str]:
    """The generators that are off in the case, and have power in some of these inputs."""
    used = np.zeros(len(grid.gen), bool)
    for item in inputs.values():
        values = item.values if isinstance(item, TimeSeries) else item.quantile_bounds([0.99])[1]
        used |= values.any(axis=0)
    off = ~grid.gen_in_service & grid.bus_in_service[grid.gen_bus_rows]
    return [grid.generator_names[row] for row in np.flatnonzero(used & off)]
