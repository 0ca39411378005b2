"""All inputs of a study, flattened to one row of components per sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqgrid._arrays import Bools, Floats, Ints
from uqgrid._errors import InputError
from uqgrid.inputs._input import Input


class InputSpace:
    """The uncertain inputs as columns of a matrix, with the constants kept aside.

    Attributes:
        inputs: The uncertain inputs by name, in alphabetical order, so that results do not depend
            on the order in which they were given.
        columns: The columns of each.
        labels: A name per column, such as ``load[18]``.
        random, imprecise: Which columns vary by chance, and which are not known exactly.
    """

    def __init__(self, inputs: Mapping[str, Any], labels: Mapping[str, Sequence[str]]) -> None:
        self.inputs: dict[str, Input] = {
            name: inputs[name] for name in sorted(inputs) if isinstance(inputs[name], Input)
        }
        self.constants = {name: value for name, value in inputs.items() if name not in self.inputs}
        self.columns: dict[str, slice] = {}
        self.labels: list[str] = []
        for name, item in self.inputs.items():
            start = len(self.labels)
            parts = labels.get(name) or range(item.size or 0)
            self.labels += [name] if item.size is None else [f"{name}[{part}]" for part in parts]
            self.columns[name] = slice(start, len(self.labels))
        self.size = len(self.labels)
        self.random: Bools = np.zeros(self.size, bool)
        self.imprecise: Bools = np.zeros(self.size, bool)
        for name, item in self.inputs.items():
            self.random[self.columns[name]] = item.is_random
            self.imprecise[self.columns[name]] = not item.is_precise

    def named(self, base: Floats, rows: Ints, imprecise: Floats) -> dict[str, Floats]:
        """The points ``base[rows]`` by name, with other values in the imprecise columns."""
        values, start = self._constant_rows(len(rows)), 0
        for name, item in self.inputs.items():
            part = self.columns[name]
            if self.imprecise[part.start]:
                value = imprecise[:, start : start + part.stop - part.start]
                start += value.shape[1]
            else:
                value = base[rows, part]
            values[name] = value[:, 0] if item.size is None else value
        return values

    def _constant_rows(self, count: int) -> dict[str, Floats]:
        return {
            name: np.broadcast_to(value, (count, *np.shape(value)))
            for name, value in self.constants.items()
        }

    def central(self, alpha: Floats) -> dict[str, Floats]:
        """Values by name at the levels ``alpha``, which has a column per *random* component.

        Imprecise inputs are taken at their midpoints. What is the same in every row is stored once.
        """
        values = self._constant_rows(len(alpha))
        levels = self._levels(alpha)
        for name, item in self.inputs.items():
            level = levels[name]
            value = item._central(level)
            if np.isnan(value).any():
                raise InputError(
                    f"Input {name!r} has no midpoint: it is unbounded, or the midpoints of its "
                    "parameters give no distribution. Narrow it, or use Slicing."
                )
            value = np.broadcast_to(value, (len(alpha), level.shape[1]))
            values[name] = value[:, 0] if item.size is None else value
        return values

    def slices(self, alpha: Floats) -> tuple[Floats, Floats]:
        """The corners of the boxes at the levels ``alpha``, a column per *random* component."""
        lower, upper = np.empty((2, len(alpha), self.size))
        for name, level in self._levels(alpha).items():
            part = self.columns[name]
            lower[:, part], upper[:, part] = self.inputs[name].slice_bounds(level)
            if not (lower[:, part] <= upper[:, part]).all():
                raise InputError(
                    f"Input {name!r} gave a slice with NaN, or with lower above upper. "
                    "Check its parameters."
                )
        return lower, upper

    def _levels(self, alpha: Floats) -> dict[str, Floats]:
        levels, start = {}, 0
        for name, item in self.inputs.items():
            width = item.size or 1
            if item.is_random:
                levels[name] = alpha[:, start : start + width]
                start += width
            else:
                levels[name] = np.full((1, width), 0.5)
        return levels
