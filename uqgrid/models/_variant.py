"""A variant of a model, evaluated at inputs that were meant for the model itself."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats, Ints, as_floats
from uqgrid._core.errors import InputError, listing
from uqgrid.models._declared import declared_inputs, name_of
from uqgrid.models._evaluation import Namer, Tally, checked_gradient, distinct_rows, evaluate
from uqgrid.models._model import Model
from uqgrid.models._specs import InputSpec


@dataclass(frozen=True)
class _Rule:
    """The variant's components are ``values[:, columns] * scale + shift``."""

    columns: Ints
    scale: Floats
    shift: Floats


class Variant:
    """Carries inputs over from a model to a variant of it, so that they do not undo the variant.

    Components are matched by label. Where the variant has another default, such as a higher
    rating, the values change in that proportion. A component that only the variant has keeps its
    default, or follows the one whose label it extends with "#2", as a second circuit does.

    Args:
        x: Some rows of the inputs that the base model gets.

    Attributes:
        ignored: The inputs that the variant does not take.
        adapted: Those whose values are changed for it.
        by_position: Those whose components share no label, and so are matched in order.
    """

    def __init__(self, model: Model, base: Model, x: Mapping[str, Floats]) -> None:
        self.model = model
        own, usual = declared_inputs(model), declared_inputs(base) or {}
        self.ignored = [name for name in x if own is not None and name not in own]
        self.by_position: list[str] = []
        self._rules: dict[str, _Rule] = {}
        for name, rows in x.items():
            if own and name in own and name in usual:
                self._add_rule(name, rows, own[name], usual[name])
        self.adapted = [
            name
            for name, rule in self._rules.items()
            if (rule.scale != 1).any() or rule.shift.any()
        ]
        sizes = {k: v.shape[1] if v.ndim > 1 else None for k, v in self.inputs(x).items()}
        model.check_input_sizes(sizes)

    def _add_rule(self, name: str, rows: Floats, own: InputSpec, usual: InputSpec) -> None:
        if own.unit and usual.unit and len({own.unit, usual.unit} - {"MVA"}) > 1:
            raise InputError(
                f"The input {name!r} is in {usual.unit} for the study's model, and in {own.unit} "
                "here. Let both take it in one unit, or leave it out of the inputs."
            )
        size = rows.shape[1] if rows.ndim > 1 else 1
        columns = np.arange(size)
        if rows.ndim > 1 and own.labels is not None and usual.labels is not None:
            place = {str(label): column for column, label in enumerate(usual.labels)}
            stems = {_stem(label): column for label, column in reversed(place.items())}
            found = [place.get(str(k), stems.get(_stem(str(k)), -1)) for k in own.labels]
            if size and len(found) == size and max(found) < 0:
                self.by_position.append(name)
            else:
                columns = np.array(found, np.intp)
        scale, shift = np.ones(len(columns)), np.zeros(len(columns))
        if own.default is not None and np.size(own.default) in (1, len(columns)):
            new = np.broadcast_to(as_floats(own.default), len(columns))
            old = new
            if usual.default is not None and np.size(usual.default) in (1, size):
                old = np.append(np.broadcast_to(as_floats(usual.default), size), 0)[columns]
            fixed = (columns < 0) | ((new != old) & (np.isinf(new) | np.isinf(old)))
            np.divide(new, old, out=scale, where=(new != old) & (old != 0) & ~fixed)
            scale[fixed] = 0
            shift = np.where(fixed | (old == 0), new, 0)
        elif unknown := np.flatnonzero(columns < 0).tolist():
            raise InputError(
                f"{name_of(self.model)} needs {name!r} for "
                f"{listing(str((own.labels or ())[column]) for column in unknown)}, which the "
                "study's model does not have. Give the variant a default for that input."
            )
        if not np.array_equal(columns, np.arange(size)) or (scale != 1).any() or shift.any():
            self._rules[name] = _Rule(columns, scale, shift)

    def inputs(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        """The variant's inputs for some samples of the base model's."""
        taken = {name: rows for name, rows in x.items() if name not in self.ignored}
        for name, rule in self._rules.items():
            rows = distinct_rows(x[name])
            own = np.where(rule.scale == 0, 0, rows.reshape(len(rows), -1)[:, rule.columns])
            own = np.broadcast_to(own * rule.scale + rule.shift, (len(x[name]), len(rule.scale)))
            taken[name] = own if rows.ndim > 1 else own[:, 0]
        return taken

    def evaluate(
        self,
        x: Mapping[str, Floats],
        count: int,
        output: str | None,
        only: Collection[str] | None = (),
        namer: Namer = "sample {}".format,
    ) -> tuple[dict[str, Floats], Tally]:
        """At least ``output`` and those in ``only``; with None there, all outputs."""
        return evaluate(self.model, self.inputs(x), count, namer, output, only)

    def gradient(
        self, x: Mapping[str, Floats], output: str | None, names: Collection[str]
    ) -> dict[str, Floats] | None:
        """The slopes in some of the base model's inputs, or None if the variant has none."""
        taken = [name for name in names if name not in self.ignored]
        own = checked_gradient(self.model, self.inputs(x), output, taken) if taken else {}
        if own is None:
            return None
        slopes = {name: own.get(name, np.zeros(x[name].shape)) for name in names}
        for name in self._rules.keys() & own.keys():
            rule, back = self._rules[name], np.zeros(x[name].shape).reshape(len(x[name]), -1)
            np.add.at(back.T, rule.columns, (own[name].reshape(len(back), -1) * rule.scale).T)
            slopes[name] = back.reshape(x[name].shape)
        return slopes


def _stem(label: str) -> str:
    return re.sub(r"#\w+$", "", label)
