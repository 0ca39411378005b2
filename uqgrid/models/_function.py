"""A model made from a plain function."""

import inspect
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, ModelError, choices
from uqgrid.models._culprit import RowError
from uqgrid.models._declared import name_of
from uqgrid.models._model import Model
from uqgrid.models._specs import ModelSpec


class FunctionModel(Model):
    """Wraps a function whose keyword arguments are the inputs.

    Args:
        function: Returns the outputs by name, or one bare value, which is named "y".
        vectorized: Whether it takes arrays with one row per sample. If not, it is called with one
            sample at a time.
    """

    function: Callable[..., Any] = Field(kw_only=False)
    vectorized: bool = True

    def model_spec(self) -> ModelSpec:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return ModelSpec(name=f"FunctionModel({name})")

    @cached_property
    def _signature(self) -> list[inspect.Parameter]:
        try:
            return list(inspect.signature(self.function).parameters.values())
        except ValueError:
            return [inspect.Parameter("inputs", inspect.Parameter.VAR_KEYWORD)]

    def check_input_sizes(self, sizes: Mapping[str, int | None]) -> None:
        super().check_input_sizes(sizes)
        named = [p for p in self._signature if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
        if not any(p.kind is p.VAR_KEYWORD for p in self._signature):
            names = [p.name for p in named]
            for name in sizes:
                if name not in names:
                    raise InputError(
                        f"{name_of(self)} has no input {name!r}. {choices(name, names)}"
                    )
        for p in named:
            if p.default is p.empty and p.name not in sizes:
                raise InputError(
                    f"{name_of(self)} needs the input {p.name!r}. Add it to the inputs."
                )

    def evaluate(self, x: Mapping[str, Floats]) -> Mapping[str, ArrayLike]:
        if self.vectorized:
            return _by_name(self.function(**x))
        columns, rows = dict(x), []
        for row in range(max(map(len, columns.values()), default=1)):
            try:
                rows.append(_by_name(self.function(**{k: v[row] for k, v in columns.items()})))
            except Exception as error:
                raise RowError(row) from error
            if rows[row].keys() != rows[0].keys():
                raise ModelError(
                    f"{name_of(self)} returned {list(rows[0])} for one sample and "
                    f"{list(rows[row])} "
                    "for another. Return the same outputs every time, with NaN where one fails."
                )
        return {name: [row[name] for row in rows] for name in (rows[0] if rows else ["y"])}


def _by_name(returned: Any) -> Mapping[str, Any]:
    return returned if isinstance(returned, Mapping) else {"y": returned}
