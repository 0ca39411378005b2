"""The base class of models."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from functools import cached_property

from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, choices
from uqgrid._core.frozen import Frozen
from uqgrid.models._declared import declared_inputs, name_of
from uqgrid.models._evaluation import call
from uqgrid.models._explanation import Explanation
from uqgrid.models._specs import InputSpec, ModelSpec, OutputSpec


class Model(Frozen):
    """Turns input values into outputs, for many samples at once.

    A subclass lists its settings as fields and writes `evaluate`::

        class Beam(uq.Model):
            length: float = 2.0

            def evaluate(self, x):
                return {"deflection": x["force"] * self.length**3 / x["stiffness"]}

        Beam()(force=[1.0, 2.0], stiffness=[10.0, 10.0])  # {"deflection": array([0.8, 1.6])}
    """

    @abstractmethod
    def evaluate(self, x: Mapping[str, Floats]) -> Mapping[str, ArrayLike]:
        """The outputs by name, the main one first, with one row per sample.

        ``x[name]`` is read-only and has one row per sample: 1-D for a scalar input, 2-D for a
        vector. A row's result must not depend on the other rows. NaN marks a failed evaluation.
        """

    def input_specs(self) -> Mapping[str, InputSpec] | None:
        """Override this to declare the inputs, with their defaults, units and labels."""
        return None

    def output_specs(self) -> Mapping[str, OutputSpec]:
        """Override this to give outputs their units and labels."""
        return {}

    def model_spec(self) -> ModelSpec:
        """Override this to name the model, or to say how it is best run."""
        return ModelSpec()

    def evaluate_outputs(
        self, x: Mapping[str, Floats], names: Collection[str]
    ) -> Mapping[str, ArrayLike]:
        """At least these outputs. Override this, and declare all outputs, to skip the others."""
        return self.evaluate(x)

    def gradient(
        self, x: Mapping[str, Floats], output: str | None = None
    ) -> Mapping[str, ArrayLike] | None:
        """Optional: the slopes of an output, by default the first, which searches then follow.

        Return an array for each input, in the shape of ``x[name]``, or None if this output has no
        slopes. At a kink, the slope of either side will do. A subclass that overrides `evaluate`
        does not inherit this.
        """
        return None

    def enclose_output(
        self, lower: Mapping[str, Floats], upper: Mapping[str, Floats], output: str | None = None
    ) -> tuple[ArrayLike, ArrayLike] | None:
        """Optional: proven bounds on an output over boxes of inputs, with one row per box.

        Return a least and a greatest value per box that no point in it passes, or None if there
        is no proof. A subclass that overrides `evaluate` does not inherit this.
        """
        return None

    def explain_samples(self, x: Mapping[str, Floats]) -> Explanation | None:
        """Optional: what lies behind the outputs over these equally likely samples.

        A subclass that overrides `evaluate` does not inherit this.
        """
        return None

    def check_input_sizes(self, sizes: Mapping[str, int | None]) -> None:
        """Refuse unknown, missing and wrongly sized inputs. A size of None is a scalar."""
        if (specs := declared_inputs(self)) is None:
            return
        for name, size in sizes.items():
            if name not in specs:
                raise InputError(f"{name_of(self)} has no input {name!r}. {choices(name, specs)}")
            specs[name].check_size(name, size)
        for name, spec in specs.items():
            if name not in sizes and spec.default is None:
                remedy = spec.remedy or "Add it to the inputs."
                raise InputError(f"{name_of(self)} needs the input {name!r}. {remedy}")

    def count_alerts(self, x: Mapping[str, Floats]) -> dict[str, int]:
        """Optional: what to warn of that no output shows, and in how many of these samples.

        Alerts that share their first line are told as one, with the commonest of their endings.
        """
        return {}

    def forget_samples(self) -> None:
        """Optional: drop what earlier samples left behind, so that a run repeats to the digit."""

    def __call__(self, /, **inputs: ArrayLike) -> dict[str, Floats]:
        """Evaluate samples. Each input has one row per sample, or one value for all of them.

        A 1-D array is one sample if the input is declared as a vector only, and otherwise holds
        one number per sample. Every output has one row per sample, even when there is only one.
        """
        return call(self, inputs)

    @cached_property
    def __input_specs__(self) -> Mapping[str, InputSpec] | None:
        return self.input_specs()

    @cached_property
    def __output_specs__(self) -> Mapping[str, OutputSpec]:
        return self.output_specs()
