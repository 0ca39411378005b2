"""The totals of a model's outputs as a function of the imprecise parameters."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation.chronology._steps import blocks
from uqgrid.inputs import InputSpace, between

# The step of a difference in a parameter, as a share of its interval.
_NUDGE = 1e-4


class Totals:
    """Totals over all steps, with each imprecise parameter held at one value.

    A point has a share from 0 to 1 of each parameter's interval. A factor or an error that a
    series' components share is one parameter. Every point that is evaluated is remembered.

    Attributes:
        labels: A name per parameter.
        owners: The input that each belongs to.
        seen: The totals by output at each point so far.
    """

    def __init__(self, run: Run, draws: int, outputs: Sequence[str]) -> None:
        self.run, self.draws, self.outputs = run, draws, outputs
        space = run.space
        inputs = [name for name, part in space.columns.items() for _ in space.labels[part]]
        owners = [inputs[column] for column in space.parameter_columns]
        labels = [
            f"{name}.{key}"
            if name in space.series and space.series[name].shares_parameter(key)
            else label
            for name, key, label in zip(
                owners, space.parameter_names, space.parameters.labels, strict=True
            )
        ]
        owner_of = dict(zip(labels, owners, strict=True))
        self.labels, self.owners = list(owner_of), np.array([*owner_of.values()])
        place = {label: number for number, label in enumerate(self.labels)}
        self._index: Ints = np.array([place[label] for label in labels], np.intp)
        self._slopes: dict[tuple[object, ...], Floats | None] = {}
        self.seen: dict[tuple[float, ...], dict[str, float]] = {}

    def _space(self, shares: Floats) -> InputSpace:
        """The precise inputs at a share for each of the space's own parameters."""
        _, lower, upper = self.run.space.parameters
        return self.run.space.at(between(lower, upper, shares))

    def at(self, point: Floats) -> dict[str, float]:
        """The total of each output."""
        if (key := tuple(point.tolist())) not in self.seen:
            space, totals = self._space(point[self._index]), dict.fromkeys(self.outputs, 0.0)
            for block in blocks(self.run, self.draws):
                y = self.run.evaluate(space.central(block.levels), block.name, outputs=self.outputs)
                for name in totals:
                    totals[name] += float(block.weights @ y[name].ravel())
            self.seen[key] = totals
        return self.seen[key]

    def of(self, output: str, points: Floats) -> Floats:
        """The total of one output at each row of points."""
        return np.array([self.at(point)[output] for point in points])

    def slopes(self, output: str, point: Floats) -> Floats | None:
        """How a total rises across each parameter's interval; None if the model has no slopes."""
        if (key := (output, *point.tolist())) not in self._slopes:
            self._slopes[key] = self._find_slopes(output, point)
        return self._slopes[key]

    def _find_slopes(self, output: str, point: Floats) -> Floats | None:
        shares, space = point[self._index], self.run.space
        here, columns = self._space(shares), space.parameter_columns
        nudges = np.where(shares + _NUDGE <= 1, _NUDGE, -_NUDGE)
        # Parameters of one name belong to different columns, so they can be moved together.
        names = np.array(space.parameter_names)
        moved = [(names == n, self._space(shares + nudges * (names == n))) for n in set(names)]
        slopes = np.zeros(len(shares))
        for block in blocks(self.run, self.draws):
            x = here.central(block.levels)
            with self._analysing(output):
                if (gradient := self.run.gradient(x)) is None:
                    return None
            for chosen, there in moved:
                other, rises = there.central(block.levels), np.zeros(space.size)
                for name in space.ranges:
                    with np.errstate(invalid="ignore"):
                        rise = np.where(other[name] == x[name], 0, other[name] - x[name])
                    rises[space.columns[name]] = block.weights @ (gradient[name] * rise)
                slopes[chosen] += rises[columns[chosen]] / nudges[chosen]
        return np.bincount(self._index, slopes).astype(float)

    def enclosure(self, output: str) -> tuple[float, float] | None:
        """Proven bounds on a total, from those of each step; None if the model has none."""
        space, least, most = self.run.space, 0.0, 0.0
        for block in blocks(self.run, self.draws):
            lower, upper = space.slices(block.levels)
            corners = space.by_name(lower), space.by_name(upper)
            for corner in corners:
                for name in (n for n, item in space.inputs.items() if not item.is_random):
                    corner[name] = np.broadcast_to(corner[name][0], corner[name].shape)
            with self._analysing(output):
                if (ends := self.run.enclose(*corners)) is None:
                    return None
            least += float(block.weights @ ends[0].ravel())
            most += float(block.weights @ ends[1].ravel())
        return least, most

    @contextmanager
    def _analysing(self, output: str) -> Iterator[None]:
        before, self.run.output = self.run.output, output
        try:
            yield
        finally:
            self.run.output = before
