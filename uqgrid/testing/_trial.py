"""A model on trial: the samples that it is given, and the outputs that it first returned."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid._core.errors import InputError
from uqgrid.analyses.execution import input_space
from uqgrid.models import Model, declared_inputs, declared_outputs, evaluate

Columns = dict[str, Floats]


class Failure(Exception):
    """What a check saw."""


def draw(model: Model, inputs: Mapping[str, Any], count: int, seed: int) -> Columns:
    """Rows that differ from each other, since equal rows would pass in any order."""
    rng = np.random.default_rng(seed)
    defaults = {
        k: s.default for k, s in (declared_inputs(model) or {}).items() if np.size(s.default)
    }
    space = input_space(model, inputs)
    space = space if inputs else input_space(model, defaults)
    # With as many rows as an input or output has components, a transposed array would pass.
    widths = {len(spec.labels or ()) for spec in declared_outputs(model).values()}
    widths |= {item.size or 0 for item in space.inputs.values()}
    widths |= {np.size(value) for value in (*space.constants.values(), *defaults.values())}
    while count in widths:
        count += 1

    x = {k: np.broadcast_to(v, (count, *np.shape(v))) for k, v in space.constants.items()}
    for name, item in space.inputs.items():
        shape = count, item.size or 1
        lower, upper = item.slice_bounds(rng.uniform(0.02, 0.98, shape))
        lower, upper = (np.where(np.isinf(a), b, a) for a, b in ((lower, upper), (upper, lower)))
        with np.errstate(invalid="ignore"):
            values = lower + np.where(lower == upper, 0, upper - lower) * rng.random(shape)
        x[name] = values[:, 0] if item.size is None else values
    if not _varies(x):
        x = {name: rows * rng.uniform(0.95, 1, rows.shape) for name, rows in x.items()}
    if not _varies(x):
        raise InputError("check_model needs an input that varies. Give a RandomVariable, say.")
    return x


def _varies(x: Columns) -> bool:
    return any((rows != rows[0]).any() for rows in x.values())


def outputs_of(model: Model, x: Columns) -> Columns:
    """One call, with the checks that an analysis makes but without its warnings."""
    return evaluate(model, x, len(next(iter(x.values()))), "sample {}".format)[0]


def copied(columns: Columns) -> Columns:
    return {name: np.array(rows) for name, rows in columns.items()}


class Trial:
    """The first evaluation, which all later ones must agree with."""

    def __init__(self, model: Model, x: Columns, rtol: float, atol: float) -> None:
        self.model, self.x = model, x
        self._rtol, self._atol = rtol, atol
        self.given = copied(x)
        self.rows = np.arange(len(next(iter(x.values()))))
        self.returned, tally = evaluate(model, self.given, len(self.rows), "sample {}".format)
        tally.check_used(model, x)
        self.expected = copied(self.returned)

    def repeat(self, rows: Ints, how: str, model: Model | None = None) -> None:
        """Evaluate some rows again, and require what they gave at first."""
        x = {name: values[rows] for name, values in self.x.items()}
        self.compare(outputs_of(model or self.model, x), rows, how)

    def compare(self, outputs: Columns, rows: Ints, how: str, *, all_: bool = True) -> None:
        if all_ and list(outputs) != list(self.expected):
            raise Failure(f"The outputs were {list(self.expected)}, but {list(outputs)} {how}.")
        for name, found in outputs.items():
            whole = self.expected[name]
            first = whole[rows]
            if found.shape != first.shape:
                raise Failure(f"{name!r} has shape {found.shape} {how}, not {first.shape}.")
            allowed = self._atol + self._rtol * np.abs(whole[np.isfinite(whole)]).max(initial=0)
            wrong = ~np.isclose(found, first, rtol=0, atol=allowed, equal_nan=True)
            if wrong.any():
                where = tuple(np.argwhere(wrong)[0])
                part = f", component {where[1]}," if found.ndim > 1 else ""
                raise Failure(
                    f"{name!r}{part} of sample {rows[where[0]]} was {first[where]:.10g} at first, "
                    f"but {found[where]:.10g} {how}."
                )
