"""A model whose safe set is a polytope."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

from pydantic import Field, model_validator

from uqgrid._core.arrays import Array, Floats
from uqgrid._core.errors import InputError
from uqgrid.models._evaluation import with_defaults
from uqgrid.models._model import Model
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models.linear._faces import Faces, check_faces


class PolytopeModel(Model):
    """Linear limits ``A x <= b`` on one vector input, ``x``.

    The output ``violation`` is ``max(A x - b)``, so a value above 0 is a failure.

    Args:
        A: A row per face and a column per component of ``x``.
        b: The limit of each face; inf for none.
        names: What results call each face; by default "face 0", "face 1" and so on.
    """

    A: Array = Field(kw_only=False)
    b: Array = Field(kw_only=False)
    names: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.A.ndim != 2 or not self.A.size:
            raise InputError(
                f"A has shape {self.A.shape}. Give a row per face and a column per component of "
                "x; a single face is written [[1, 2]]."
            )
        check_faces({"A": self.A}, self.b, names=self.names)
        return self

    def evaluate(self, x: Mapping[str, Floats]) -> dict[str, Floats]:
        return {"violation": self._faces.worst(x)[0]}

    def gradient(self, x: Mapping[str, Floats], output: str | None = None) -> dict[str, Floats]:
        x = with_defaults(self, x)
        rows = self.A[self._faces.worst(x)[1]]
        return {"x": rows.reshape(x["x"].shape)}

    def enclose_output(
        self, lower: Mapping[str, Floats], upper: Mapping[str, Floats], output: str | None = None
    ) -> tuple[Floats, Floats]:
        return self._faces.enclose(with_defaults(self, lower), with_defaults(self, upper))

    def faces(self) -> Faces:
        """The limits, for importance sampling."""
        return self._faces

    def input_specs(self) -> Mapping[str, InputSpec]:
        size = self.A.shape[1]
        return {"x": InputSpec(labels=[*map(str, range(size))], scalar=size == 1)}

    def output_specs(self) -> Mapping[str, OutputSpec]:
        return {"violation": OutputSpec()}

    @cached_property
    def _faces(self) -> Faces:
        return Faces({"x": self.A}, self.b, names=self.names, defines_output=True)
