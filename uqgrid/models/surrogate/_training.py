"""The costly evaluations from which a surrogate is made."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, numbers
from uqgrid._core.errors import InputError, ModelError, choices
from uqgrid.inputs import Input, InputSpace, Pairs
from uqgrid.models._declared import declared_inputs, name_of
from uqgrid.models._evaluation import Tally, evaluate
from uqgrid.models._model import Model
from uqgrid.models.surrogate._design import Design, most_telling
from uqgrid.models.surrogate._fitting import fit_process

FEWEST = 10
# Outputs that are fitted unasked.
_MOST_OUTPUTS = 4
# After the first design, points are added in rounds that each grow it by this share.
_GROWTH = 0.15
# Candidates times columns for a round, and the most candidates.
_CANDIDATE_ENTRIES, _MOST_CANDIDATES = 2**20, 20_000
# With more columns than this, the least known points are all in corners, which rarely matter.
_FEW_COLUMNS = 6


class Training:
    """Evaluates a model at a first design, and then where a fit to that has the most to learn.

    Attributes:
        points: The columns of the uncertain inputs, with a row per evaluation.
        values: By output, what the model gave there.
        centre, scale, squeeze: See `scaled`.
    """

    def __init__(
        self,
        model: Model,
        inputs: Mapping[str, Any],
        correlation: Pairs | None,
        outputs: Sequence[str],
        rng: np.random.Generator,
    ) -> None:
        self._model, self._outputs = model, list(outputs)
        self.space = _space(model, inputs, correlation)
        self.design, self.tally = Design(self.space, rng), Tally()
        self.points = np.empty((0, self.space.size))
        self.values: dict[str, Floats] = {}
        least, self.centre, most = np.quantile(self.design.first(256), [0.25, 0.5, 0.75], axis=0)
        width = self.design.upper - self.design.lower
        self.scale = np.where(most > least, most - least, np.where(width > 0, width, 1))
        self.squeeze = 1.0 * (width > 8 * self.scale)

    def spend(self, evaluations: int, threshold: float | None) -> None:
        share = 0.3 if threshold is not None else 0.5 if self.space.size <= _FEW_COLUMNS else 1
        first = max(int(share * evaluations), FEWEST, min(self.space.size + 2, evaluations // 2))
        self._evaluate(self.design.first(first))
        while (count := len(self.points)) < evaluations:
            values, known = next(iter(self.values.values())), self.scaled(self.points)
            process = fit_process(known[solved := self.solved(values)], values[solved])
            more = min(max(int(_GROWTH * count), 2), evaluations - count)
            points, likely = self.design.candidates(
                int(np.clip(_CANDIDATE_ENTRIES // self.space.size, 4 * more, _MOST_CANDIDATES))
            )
            self._evaluate(
                points[most_telling(process, known, self.scaled(points), likely, more, threshold)]
            )

    def scaled(self, points: Floats) -> Floats:
        return scaled(points, self.centre, self.scale, self.squeeze)

    def solved(self, values: Floats) -> np.ndarray:
        """Which values can be fitted."""
        if (found := np.isfinite(values)).sum() < FEWEST // 2:
            raise ModelError(
                f"{name_of(self._model)} gave a number at only {found.sum()} of {len(found)} "
                "points, too few to fit. Narrow the inputs to where it works."
            )
        return found

    def _evaluate(self, points: Floats) -> None:
        model, done, x = self._model, len(self.points), self.space.by_name(points)
        found, tally = evaluate(
            model,
            x,
            len(points),
            lambda row: f"training point {done + row}",
            next(iter(self._outputs), None),
        )
        self.tally.add(tally)
        self.tally.check_used(model, x)
        scalars = [name for name, values in found.items() if values.size == len(points)]
        self._outputs = self._outputs or scalars[:_MOST_OUTPUTS] or list(found)
        _check_outputs(model, self._outputs, scalars)
        self.points = np.vstack([self.points, points])
        for name in self._outputs:
            self.values[name] = np.r_[self.values.get(name, ()), found[name].ravel()]


def scaled(points: Floats, centre: Floats, scale: Floats, squeeze: Floats) -> Floats:
    """The coordinates of the fit. Where ``squeeze`` is 1, a long tail is drawn in."""
    found = (points - centre) / scale
    if (columns := np.flatnonzero(squeeze)).size:
        found[:, columns] = np.arcsinh(found[:, columns])
    return found


def _space(model: Model, inputs: Mapping[str, Any], correlation: Pairs | None) -> InputSpace:
    given = {}
    for name, value in inputs.items():
        try:
            given[name] = value if isinstance(value, Input) else numbers(value)
        except InputError as error:
            raise InputError(f"Input {name!r}: {error}") from None
    model.check_input_sizes(
        {k: v.size if isinstance(v, Input) or np.ndim(v) else None for k, v in given.items()}
    )
    labels = {k: spec.labels for k, spec in (declared_inputs(model) or {}).items() if spec.labels}
    if not (space := InputSpace(given, labels, correlation)).size:
        raise InputError("A surrogate needs an uncertain input, which gives it a range to cover.")
    return space


def _check_outputs(model: Model, wanted: Sequence[str], scalars: Sequence[str]) -> None:
    for name in wanted:
        if name not in scalars:
            raise InputError(
                f"A surrogate fits outputs that are one number per sample, and {name_of(model)} "
                f"has no such output {name!r}. {choices(name, scalars)}"
            )
