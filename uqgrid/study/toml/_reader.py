"""Reading a study file."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from uqgrid._core.errors import InputError, choices
from uqgrid.analyses import Analysis
from uqgrid.grid import Grid
from uqgrid.models import Model, declared_inputs, declared_outputs
from uqgrid.study._study import Study
from uqgrid.study.toml._derived import read_surrogate, read_upgrades
from uqgrid.study.toml._document import read_assumptions, read_document
from uqgrid.study.toml._entry import Entry
from uqgrid.study.toml._factors import check_factors
from uqgrid.study.toml._grids import read_grid_entry
from uqgrid.study.toml._model_inputs import read_inputs
from uqgrid.study.toml._objects import read_object
from uqgrid.study.toml._values import read_numbers

_KEYS = ("description", "seed", "grid", "model", "surrogate", "inputs", "correlation", "analyses")


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a study, not yet run, from a TOML file.

    Paths in the file are relative to it. It can name only what is built into uqgrid, and nothing
    in it is imported or executed.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_study takes the path of a .toml file, not {type(path).__name__}.")
    path = Path(os.path.expanduser(path))
    return build_study(read_document(path), read_assumptions(path))


def build_study(top: Entry, assumptions: Sequence[str] = ()) -> Study:
    """The study that a file's top table describes."""
    top.allow(_KEYS)
    description = top.get("description", "").text()
    if "type" in (kind := top.get("model", None)):
        kind = kind["type"]
    grid = read_grid_entry(top["grid"], kind.value) if "grid" in top else None
    model = read_object(top["model"], grid, Model)
    model, inputs = read_inputs(top.get("inputs", {}), model, getattr(model, "grid", grid))
    grid = getattr(model, "grid", grid)
    fields: dict[str, Any] = {
        "inputs": inputs,
        "analyses": _analyses(top["analyses"], model, inputs, grid),
    }
    if "seed" in top:
        if type(top["seed"].value) is not int:
            top["seed"].expected("a whole number")
        fields["seed"] = top["seed"].value
    if "correlation" in top:
        fields["correlation"] = _correlation(top["correlation"])
    check_factors(top)
    if "surrogate" in top:
        model = read_surrogate(top["surrogate"], model, fields)
    with top.blamed():
        return Study(model=model, description=description, assumptions=(*assumptions,), **fields)


def _analyses(
    entry: Entry, model: Model, inputs: dict[str, Any], grid: Grid | None
) -> dict[str, Analysis]:
    if not entry.table() or "type" in entry:
        entry.fail('give each analysis a table and a name: [analyses.mc] with type = "MonteCarlo".')
    analyses = {}
    for name, item in entry.items().items():
        if "upgrades" in item and item.get("type", "").text().casefold() == "alternatives":
            item = _with_upgrades(item, model, inputs)
        analyses[name] = read_object(item, grid, Analysis)
        # A run would find a misspelt output only after the analyses before it.
        if "output" in item and declared_outputs(model):
            analyses[name] = analyses[name].replace(
                output=item["output"].choice(declared_outputs(model))
            )
        if "keep" in item and declared_inputs(model) is not None and declared_outputs(model):
            known = [*(declared_inputs(model) or ()), *declared_outputs(model)]
            for kept in getattr(analyses[name], "keep", None) or ():
                if kept not in known:
                    item["keep"].fail(f"{kept!r} is no input or output. {choices(kept, known)}")
    return analyses


def _with_upgrades(entry: Entry, model: Model, inputs: dict[str, Any]) -> Entry:
    own, found = entry.get("options", {}).table(), read_upgrades(entry, model, inputs)
    if twice := own.keys() & found.keys():
        entry["options"].fail(f"{min(twice)!r} is also the name of an upgrade. Choose another.")
    rest = {key: value for key, value in entry.table().items() if key != "upgrades"}
    return replace(entry, value=rest | {"options": own | found})


def _correlation(entry: Entry) -> dict[tuple[str, str], Any]:
    """``a.b = 0.6`` for each pair of inputs."""
    pairs: dict[tuple[str, str], Any] = {}
    for first, row in entry.items().items():
        if not row.is_table:
            row.fail("name two inputs, as in load.wind_speed = 0.6.")
        pairs |= {(first, second): read_numbers(item) for second, item in row.items().items()}
    return pairs
