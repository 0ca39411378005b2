"""All inputs of a study, flattened to one row of components per sample."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.errors import InputError, choices
from uqgrid.inputs._dependence import Copula, Pairs
from uqgrid.inputs._input import POSITION, Input
from uqgrid.inputs._slices import LEVELS
from uqgrid.inputs._time_series import TimeSeries, on_one_timeline
from uqgrid.inputs._timeline import Timeline


class ParameterBox(NamedTuple):
    """What is known only by its bounds, with labels such as ``load[18].mean`` and ``rate[3]``."""

    labels: list[str]
    lower: Floats
    upper: Floats


def _is_free(ranges: Mapping[str, Any]) -> bool:
    return any(key.rpartition(".")[2] == POSITION for key in ranges)


class InputSpace:
    """The uncertain inputs as columns of a matrix. An analysis finds it as ``run.space``.

    Its methods turn probability levels or normal scores into values by name, which ``run.evaluate``
    takes. Levels have a row per sample and a column per *random* component, and pass through
    `couple` once, which applies the correlations. Imprecise inputs are then handled in one of three
    ways: `central` takes their midpoints, `slices` gives the box that holds all their values, and
    `at` picks one distribution from the box of `parameters`.

    Attributes:
        inputs: The uncertain inputs by name, in alphabetical order, so that results do not depend
            on the order in which they were given.
        constants: The other inputs by name.
        columns: The columns of each uncertain input.
        size: The number of columns.
        labels: A name per column, such as ``load[18]``.
        random, imprecise, discrete: Which columns vary by chance, which are not known exactly, and
            which take separate values only.
        series: The inputs that are time series, by name. Their values are no smooth function of
            their levels.
        timeline: The steps that those share, if there are any.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        labels: Mapping[str, Sequence[str]],
        correlation: Pairs | None = None,
    ) -> None:
        self.inputs: dict[str, Input] = {
            name: inputs[name] for name in sorted(inputs) if isinstance(inputs[name], Input)
        }
        self.constants = {name: value for name, value in inputs.items() if name not in self.inputs}
        series = {name: item for name, item in self.inputs.items() if isinstance(item, TimeSeries)}
        self.series = on_one_timeline(series, labels) if series else {}
        self.inputs |= self.series
        self.timeline: Timeline | None = next((s.timeline for s in self.series.values()), None)
        self.columns: dict[str, slice] = {}
        self.labels: list[str] = []
        for name, item in self.inputs.items():
            start = len(self.labels)
            parts = labels.get(name) or range(item.size or 0)
            self.labels += [name] if item.size is None else [f"{name}[{part}]" for part in parts]
            self.columns[name] = slice(start, len(self.labels))
        self.size = len(self.labels)
        self.random = self._marked(lambda item: item.is_random)
        self.imprecise = self._marked(lambda item: not item.is_precise)
        self.discrete = self._marked(lambda item: item.is_discrete)
        random = {name: item for name, item in self.inputs.items() if item.is_random}
        own = {name: item.component_correlation() for name, item in random.items()}
        self._copula = Copula(
            {name: self.labels[self.columns[name]] for name in random},
            {name: value for name, value in own.items() if value is not None},
            correlation,
        )
        self._timed = np.flatnonzero(self._marked(lambda i: isinstance(i, TimeSeries))[self.random])
        for name in set(self._tied()) & set(self.series):
            if not self.series[name].has_random_error:
                raise InputError(
                    f"correlation: {name!r} is a time series, whose rows say what goes with what. "
                    "Give the other input as a series too, or leave the correlation out."
                )

    def _marked(self, test: Callable[[Input], bool]) -> Bools:
        items = self.inputs.values()
        return np.repeat(np.array([*map(test, items)], bool), [item.size or 1 for item in items])

    @property
    def dependent(self) -> bool:
        """Whether any two random components are correlated."""
        return bool(self._copula.blocks) or len(self._timed) > 1

    @property
    def correlated(self) -> list[str]:
        """The inputs that have a correlated component."""
        return sorted({*self._tied(), *(self.series if len(self._timed) > 1 else ())})

    def _tied(self) -> list[str]:
        tied = np.zeros(self.size, bool)
        for columns, _ in self._copula.blocks:
            tied[np.flatnonzero(self.random)[columns]] = True
        return [name for name, part in self.columns.items() if tied[part].any()]

    def mix(self, z: Floats) -> Floats:
        """Independent standard normals, a column per *random* component, as correlated scores.

        This is ``z @ L.T``, where ``L @ L.T`` is the correlation matrix, unless there are
        time series.
        """
        if not self.timeline:
            return self._copula.mix(z)
        rows, timed = np.array(z, float).reshape(-1, z.shape[-1]), self._timed
        steps, rest = self._draw_steps(scipy.special.ndtr(rows[:, timed[0]]))
        rows[:, timed[0]] = scipy.special.ndtri(rest)
        rows = self._copula.mix(rows)
        # Within its step by more than the rounding of a score.
        levels = np.clip(scipy.special.ndtr(rows[:, timed]), 1e-9, 1 - 1e-9)
        rows[:, timed] = scipy.special.ndtri(self.timeline.fold(steps, levels))
        return rows.reshape(z.shape)

    def mix_back(self, a: Floats) -> Floats:
        """``a @ L``: the rows ``a``, which act on correlated scores, as they act on ``z``."""
        return self._copula.mix(a, back=True)

    def couple(self, alpha: Floats, steps: Ints | None = None) -> Floats:
        """Independent levels, a column per *random* component, as levels that follow the copula.

        All time series get one step in each row: that of ``steps``, or else one that is drawn.
        """
        coupled = alpha.copy() if self.dependent or self.series else alpha
        if self.timeline and steps is None:
            steps, coupled[:, self._timed[0]] = self._draw_steps(alpha[:, self._timed[0]])
        for columns, root in self._copula.blocks:
            scores = root.mix(scipy.special.ndtri(coupled[:, columns]))
            coupled[:, columns] = np.clip(scipy.special.ndtr(scores), *LEVELS)
        if self.timeline and steps is not None:
            coupled[:, self._timed] = self.timeline.fold(steps, coupled[:, self._timed])
        return coupled

    def _draw_steps(self, levels: Floats) -> tuple[Ints, Floats]:
        """A step for each level, and what is left of the level, which is independent of that."""
        assert self.timeline
        steps, rest = self.timeline.unfold(levels[:, None])
        return steps[:, 0], np.clip(rest[:, 0], *LEVELS)

    def from_normal(self, z: Floats) -> dict[str, Floats]:
        """Values by name from independent standard normals, a column per *random* component.

        Unlike `central` it applies the copula, and stays accurate far into the upper tail.
        """
        return self._values(self.mix(z), 0.0, lambda item, scores: item.quantiles_at_scores(scores))

    def normal_moments(self) -> tuple[Floats, Floats] | None:
        """The mean and standard deviation of every column, or None if a random one is not normal.

        Imprecise inputs are taken at their midpoints, so an interval has no spread.
        """
        mean, std = np.zeros((2, self.size))
        for name, item in self.inputs.items():
            part = self.columns[name]
            if not item.is_random:
                mean[part] = item.central_quantiles(np.full((1, item.size or 1), 0.5))
            elif (moments := item.normal_moments()) is not None:
                mean[part], std[part] = moments
            else:
                return None
        return mean, std

    @cached_property
    def ranges(self) -> dict[str, dict[str, Floats]]:
        """Per imprecise input and parameter, a row of lower and a row of upper ends."""
        return {
            name: {
                key: np.array([np.broadcast_to(end, item.size or 1) for end in ends], float)
                for key, ends in item.parameter_ranges().items()
            }
            for name, item in self.inputs.items()
            if not item.is_precise
        }

    @cached_property
    def parameters(self) -> ParameterBox:
        """Every interval parameter and `Interval` input that has a width, per component.

        An input in `distribution_free` has one parameter, its ``position`` from 0 (the least
        quantiles) to 1 (the greatest).
        """
        labels, ends = [], [np.empty((2, 0))]
        for name, ranges in self.ranges.items():
            parts = self.labels[self.columns[name]]
            for key, both in ranges.items():
                wide = np.flatnonzero(both[0] < both[1])
                labels += [f"{parts[index]}.{key}" if key else parts[index] for index in wide]
                ends.append(both[:, wide])
        return ParameterBox(labels, *np.hstack(ends))

    @property
    def parameter_columns(self) -> Ints:
        """The column that each of `parameters` belongs to."""
        wide = (
            self.columns[name].start + np.flatnonzero(lower < upper)
            for name, ranges in self.ranges.items()
            for lower, upper in ranges.values()
        )
        return np.concatenate([np.zeros(0, np.intp), *wide])

    @property
    def parameter_names(self) -> list[str]:
        """The name of each of `parameters` in its input, such as "std"; "" for an `Interval`."""
        return [
            key
            for ranges in self.ranges.values()
            for key, (lower, upper) in ranges.items()
            for _ in range(np.count_nonzero(lower < upper))
        ]

    @property
    def distribution_free(self) -> list[str]:
        """The random inputs for which `at` reaches both bounds, but not every shape between."""
        ranges = self.ranges
        return [name for name in ranges if _is_free(ranges[name]) and self.inputs[name].is_random]

    def unbounded(self, alpha: Floats) -> Bools:
        """The rows of levels at which an input without parameters has an endless slice."""
        endless = np.zeros(len(alpha), bool)
        for name, level in self._levels(alpha).items():
            if _is_free(self.ranges.get(name, {})):
                lower, upper = self.inputs[name].slice_bounds(level)
                endless |= ((lower < upper) & (np.isinf(lower) | np.isinf(upper))).any(axis=1)
        return endless

    def at(self, theta: Floats) -> Self:
        """The precise space at one point of `parameters`, with the same columns and copula."""
        space = copy.copy(self)
        space.inputs, space.imprecise = dict(self.inputs), np.zeros(self.size, bool)
        space.ranges, space.parameters = {}, ParameterBox([], np.empty(0), np.empty(0))
        start = 0
        for name, ranges in self.ranges.items():
            item, values = self.inputs[name], {}
            for key, (lower, upper) in ranges.items():
                value, wide = lower.copy(), np.flatnonzero(lower < upper)
                value[wide] = theta[start : start + len(wide)]
                start += len(wide)
                values[key] = value[0] if item.size is None else value
            space.inputs[name] = item.with_parameters(values)
        space.series = {n: i for n, i in space.inputs.items() if isinstance(i, TimeSeries)}
        return space

    def find(self, name: str) -> Ints:
        """The columns of an input, or the one column of a label."""
        if name in self.columns:
            return np.arange(self.size)[self.columns[name]]
        if name in self._column_of:
            return np.array([self._column_of[name]])
        if name in self.constants:
            raise InputError(f"{name!r} is a constant. Name an uncertain input.")
        known = choices(name, dict.fromkeys([*self.columns, *self.labels]))
        raise InputError(f"{name!r} is no uncertain input or component of one. {known}")

    @cached_property
    def _column_of(self) -> dict[str, int]:
        return {label: column for column, label in enumerate(self.labels)}

    def named(self, base: Floats, rows: Ints, imprecise: Floats) -> dict[str, Floats]:
        """The points ``base[rows]`` by name, with other values in the imprecise columns.

        ``base`` has all columns, and ``imprecise`` those alone. A discrete input moves to the
        nearest value that it can take.
        """
        values, start = self.constant_rows(len(rows)), 0
        for name, item in self.inputs.items():
            part = self.columns[name]
            if self.imprecise[part.start]:
                value = item.nearest_values(imprecise[:, start : start + part.stop - part.start])
                start += value.shape[1]
            else:
                value = base[rows, part]
            values[name] = value[:, 0] if item.size is None else value
        return values

    def by_name(self, points: Floats) -> dict[str, Floats]:
        """Values by name, the constants too, from a matrix with all columns."""
        values = self.constant_rows(len(points))
        for name, part in self.columns.items():
            values[name] = points[:, part.start if self.inputs[name].size is None else part]
        return values

    def constant_rows(self, count: int) -> dict[str, Floats]:
        """The constants by name, each repeated for ``count`` samples."""
        return {
            name: np.broadcast_to(value, (count, *np.shape(value)))
            for name, value in self.constants.items()
        }

    def central(self, alpha: Floats) -> dict[str, Floats]:
        """Values by name at the levels ``alpha``, which has a column per *random* component.

        Imprecise inputs are taken at their midpoints. What is the same in every row is stored once.
        """
        return self._values(alpha, 0.5, lambda item, levels: item.central_quantiles(levels))

    def _values(
        self, alpha: Floats, middle: float, convert: Callable[[Input, Floats], Floats]
    ) -> dict[str, Floats]:
        values = self.constant_rows(len(alpha))
        levels = self._levels(alpha, middle)
        for name, item in self.inputs.items():
            level = levels[name]
            value = convert(item, level)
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

    def _levels(self, alpha: Floats, middle: float = 0.5) -> dict[str, Floats]:
        levels, start = {}, 0
        for name, item in self.inputs.items():
            width = item.size or 1
            if item.is_random:
                levels[name] = alpha[:, start : start + width]
                start += width
            else:
                levels[name] = np.full((1, width), middle)
        return levels
