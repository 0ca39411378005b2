"""The base class of models."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property

from numpy.typing import ArrayLike

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, choices
from uqgrid._core.frozen import Frozen
from uqgrid.models._specs import InputSpec, OutputSpec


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

    def __call__(self, /, **inputs: ArrayLike) -> dict[str, Floats]:
        """Evaluate samples. Each input has one row per sample, or one value for all of them.

        A 1-D array is one sample if the input is declared as a vector only, and otherwise holds
        one number per sample. Every output has one row per sample, even when there is only one.
        """
        from uqgrid.models._evaluation import call

        return call(self, inputs)

    @cached_property
    def _inputs(self) -> Mapping[str, InputSpec] | None:
        return self.input_specs()

    @cached_property
    def _outputs(self) -> Mapping[str, OutputSpec]:
        return self.output_specs()

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _tolerance(self) -> float:
        """By what share of their size results may differ when the work is split differently."""
        return 1e-9

    @property
    def _quick(self) -> bool:
        """A quick model starts each task afresh and gets its batches whole. Its last digits are
        then the same wherever the task runs, and so is the path of a search."""
        return False

    @property
    def _small(self) -> bool:
        """Whether its matrices are known to be too small to gain from BLAS's threads."""
        return False

    def _check_inputs(self, sizes: Mapping[str, int | None]) -> None:
        """Refuse unknown, missing and wrongly sized inputs, where the model declares them."""
        if (specs := self._inputs) is None:
            return
        for name, size in sizes.items():
            if name not in specs:
                raise InputError(f"{self._name} has no input {name!r}. {choices(name, specs)}")
            specs[name]._check_size(name, size)
        for name, spec in specs.items():
            if name not in sizes and spec.default is None:
                remedy = spec.remedy or "Add it to the inputs."
                raise InputError(f"{self._name} needs the input {name!r}. {remedy}")

    def _alerts(self, x: Mapping[str, Floats]) -> dict[str, int]:
        """What to warn of that no output shows, and in how many of these samples."""
        return {}

    def _restart(self) -> None:
        """Forget what earlier samples left behind, so that a run repeats to the last digit."""
