"""A model that stands in for a costly one."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy
from pydantic import field_validator

from uqgrid._core.arrays import Array, Bools, Floats
from uqgrid._core.errors import InputError, choices, warn
from uqgrid._core.frozen import FrozenDict
from uqgrid._core.threads import one_thread
from uqgrid.inputs import Pairs
from uqgrid.models._declared import declared_inputs, declared_outputs, name_of
from uqgrid.models._evaluation import distinct_rows, with_defaults
from uqgrid.models._model import Model
from uqgrid.models._specs import InputSpec, ModelSpec, OutputSpec
from uqgrid.models.surrogate._fitting import require_sklearn, validated
from uqgrid.models.surrogate._process import GaussianProcess
from uqgrid.models.surrogate._training import FEWEST, Training, scaled

# The fit's time grows with the cube of this, and its memory with the square.
_MOST_EVALUATIONS = 3000
# The share of an output's spread above which its error is warned of.
_POOR = 0.2
# The share of its range by which an input may pass it without a warning.
_EDGE = 0.01


class Surrogate(Model):
    """A Gaussian process that stands in for a costly model. Make one with `fit`.

    It holds arrays only, so a saved study opens without the costly model, and every analysis can
    use it. Each result that is made with it says so, with its error.

    Attributes:
        source: The name of the model that it stands for.
        processes: The fit of each output.
        points: Where that model was evaluated: the uncertain inputs, in alphabetical order.
        values: By output, what it gave there.
        lower, upper: The range of each column of ``points`` that the fit covers.
        labels: The names of the components of each uncertain input that is a vector.
        constants: The other inputs, at the values that it was fitted for.
        units: Those of the inputs.
        centre, scale, squeeze: What turns the columns into the coordinates of the fit.
        threshold: The value of the main output that it was fitted for, if any.
        remarks: What the costly model warned of.
    """

    source: str
    processes: dict[str, GaussianProcess]
    points: Array
    values: dict[str, Array]
    lower: Array
    upper: Array
    labels: dict[str, tuple[str, ...]]
    constants: dict[str, Array]
    units: dict[str, str]
    centre: Array
    scale: Array
    squeeze: Array
    threshold: float | None = None
    remarks: tuple[str, ...] = ()

    @field_validator("processes", "values", "labels", "constants", "units")
    @classmethod
    def _freeze(cls, mapping: dict[str, Any]) -> dict[str, Any]:
        return FrozenDict(mapping)

    @classmethod
    def fit(
        cls,
        model: Model,
        inputs: Mapping[str, Any],
        evaluations: int,
        seed: int | None = None,
        *,
        output: str | Sequence[str] | None = None,
        threshold: float | None = None,
        correlation: Pairs | None = None,
    ) -> Self:
        """Evaluate a model ``evaluations`` times, and fit a stand-in to that. Needs scikit-learn.

        Args:
            model: The costly model.
            inputs, correlation: As in a `Study`. The fit covers all that imprecise inputs can be,
                and tails out to a chance of 1e-7.
            evaluations: From 10 to 3,000.
            seed: Makes the choice of points repeatable.
            output: The output to fit, or several with the main one first. By default these are
                the model's first four that are one number per sample.
            threshold: Spend most evaluations where the main output is near this value, for the
                probability of passing it.
        """
        if not isinstance(model, Model):
            raise InputError("Surrogate.fit takes a model. Wrap a function as FunctionModel(f).")
        if not isinstance(evaluations, Integral) or not FEWEST <= evaluations <= _MOST_EVALUATIONS:
            raise InputError(
                f"evaluations is {evaluations!r}. Give a whole number from {FEWEST} to "
                f"{_MOST_EVALUATIONS:,}; a model that affords more is better analysed itself."
            )
        if threshold is not None and not np.isfinite(threshold):
            raise InputError(f"threshold is {threshold}. Give a finite number, or leave it out.")
        require_sklearn()
        outputs = [output] if isinstance(output, str) else output or ()
        training = Training(model, inputs, correlation, outputs, np.random.default_rng(seed))
        training.spend(int(evaluations), threshold)

        space, known, processes = training.space, training.scaled(training.points), {}
        typical = training.scaled(training.design.typical(2000))
        for name, values in training.values.items():
            unit = declared_outputs(model).get(name, OutputSpec()).unit
            solved = training.solved(values)
            with one_thread(True):
                aim = None if processes else threshold
                process = validated(known[solved], values[solved], typical, aim)
            processes[name] = process.replace(unit=unit)
        specs, alerts = declared_inputs(model) or {}, training.tally.report(model)
        surrogate = cls(
            source=name_of(model),
            processes=processes,
            points=training.points,
            values=training.values,
            lower=training.design.lower,
            upper=training.design.upper,
            labels={
                name: tuple(label[len(name) + 1 : -1] for label in space.labels[columns])
                for name, columns in space.columns.items()
                if space.inputs[name].size is not None
            },
            constants=space.constants,
            units={name: specs.get(name, InputSpec()).unit for name in inputs},
            centre=training.centre,
            scale=training.scale,
            squeeze=training.squeeze,
            threshold=threshold,
            remarks=[*filter(None, [model.model_spec().caveat]), *dict(alerts)],
        )
        for message, category in alerts:
            warn(message, category)
        name, main = next(iter(processes.items()))
        if main.error > _POOR * main.spread > 0:
            warn(
                f"The surrogate fits {name} poorly: its error is {_error(main)}. Spend more "
                "evaluations, make fewer inputs uncertain, or analyse the model itself."
            )
        return surrogate

    @property
    def error(self) -> float:
        """The main output's root mean square error at points that the fit had not seen."""
        return next(iter(self.processes.values())).error

    def model_spec(self) -> ModelSpec:
        return ModelSpec(
            name=f"Surrogate({self.source})", tolerance=1e-6, one_thread=True, caveat=self._caveat
        )

    def input_specs(self) -> Mapping[str, InputSpec]:
        specs = {}
        for name, unit in self.units.items():
            default, labels = self.constants.get(name), self.labels.get(name)
            if default is not None and default.ndim:
                labels = tuple(map(str, range(len(default))))
            remedy = "The surrogate was fitted with it, so give it."
            specs[name] = InputSpec(unit=unit, labels=labels, default=default, remedy=remedy)
        return specs

    def output_specs(self) -> Mapping[str, OutputSpec]:
        return {name: OutputSpec(unit=process.unit) for name, process in self.processes.items()}

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        return self._predict(x, self.processes)

    def evaluate_outputs(
        self, x: Mapping[str, Floats], names: Collection[str]
    ) -> dict[str, Floats]:
        return self._predict(x, names)

    def gradient(
        self, x: Mapping[str, Floats], output: str | None = None
    ) -> dict[str, Floats] | None:
        x, output = with_defaults(self, x), output or next(iter(self.processes))
        if output not in self.processes:
            problem = f"{name_of(self)} has no output {output!r}."
            raise InputError(f"{problem} {choices(output, self.processes)}")
        points = self._scaled(self._columns_of(x))
        slopes = self.processes[output].slopes(points) / self.scale / np.cosh(points * self.squeeze)
        slopes[self._near_failure(points, output)] = np.nan
        return {name: slopes[:, part].reshape(x[name].shape) for name, part in self._parts.items()}

    def count_alerts(self, x: Mapping[str, Floats]) -> dict[str, int]:
        alerts, edge = {}, _EDGE * (self.upper - self.lower)
        ranges = {
            k: (self.lower[p] - edge[p], self.upper[p] + edge[p]) for k, p in self._parts.items()
        }
        ranges |= {name: (value, value) for name, value in self.constants.items()}
        for name in ranges.keys() & x.keys():
            rows, (least, most) = distinct_rows(x[name]), ranges[name]
            rows, slack = rows.reshape(len(rows), np.size(least)), 1e-9 * np.abs(least)
            inside = (rows == least) | ((rows >= least - slack) & (rows <= most + slack))
            if not inside.all():
                alerts[
                    f"the input {name!r} lay outside the range that the surrogate was fitted on, "
                    "where its values mean little. Fit it again with inputs that cover this."
                ] = int(np.broadcast_to(~inside.all(axis=1), len(x[name])).sum())
        return alerts

    def _predict(self, x: Mapping[str, Floats], names: Collection[str]) -> dict[str, Floats]:
        points, found = self._scaled(self._columns_of(x)), {}
        for name, process in self.processes.items():
            if name in names:
                found[name] = process.predict(points)
                found[name][self._near_failure(points, name)] = np.nan
        return found

    def _near_failure(self, points: Floats, output: str) -> Bools:
        """Where the nearest evaluation of the costly model gave no number, neither does this."""
        failed = ~np.isfinite(self.values[output])
        if not failed.any():
            return np.zeros(len(points), bool)
        return failed[scipy.spatial.KDTree(self._scaled(self.points)).query(points)[1]]

    def _columns_of(self, x: Mapping[str, Floats]) -> Floats:
        return np.column_stack([x[name] for name in self._parts])

    def _scaled(self, points: Floats) -> Floats:
        return scaled(points, self.centre, self.scale, self.squeeze)

    @cached_property
    def _parts(self) -> dict[str, slice]:
        """The columns of each uncertain input."""
        names = sorted(self.units.keys() - self.constants.keys())
        ends = np.cumsum([0, *(len(self.labels.get(name, "1")) for name in names)]).tolist()
        return dict(zip(names, map(slice, ends, ends[1:]), strict=False))

    @cached_property
    def _caveat(self) -> str:
        return " ".join(
            [
                f"This was computed on a surrogate fitted to {len(self.points):,} evaluations of "
                f"{self.source}, not on that model. {self._errors}. No error bar or bound here "
                "includes that error.",
                *(f"In the fit: {remark}" for remark in self.remarks),
            ]
        )

    @property
    def _errors(self) -> str:
        near = [""] * len(self.processes)
        near[0] = "" if self.threshold is None else f" near {self.threshold:g}"
        return "Its cross-validated error is " + "; ".join(
            f"{_error(process)} in {name}{where}, and {process.largest_error:.2g} at worst"
            for (name, process), where in zip(self.processes.items(), near, strict=True)
        )

    def __repr__(self) -> str:
        return f"<Surrogate of {self.source} from {len(self.points):,} evaluations. {self._errors}>"


def _error(process: GaussianProcess) -> str:
    share = (
        f" ({100 * process.error / process.spread:.2g} % of the spread)" if process.spread else ""
    )
    return f"{process.error:.2g} {process.unit}".rstrip() + share
