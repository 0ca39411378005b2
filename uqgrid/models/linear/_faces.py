"""Linear limits on a model's inputs."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Bools, Floats, Ints, Samples, position
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen

# Faces times samples worked on at once.
BLOCK_ENTRIES = 2**20


class Faces(Frozen):
    """Linear limits. A sample fails if ``sum(A[name] @ x[name]) > b`` in any row.

    A model joins `MirrorDescentIS` and `ALOE` with a method ``faces`` that returns these. Its
    output must be above 0 exactly where a face is crossed::

        class Tie(uq.Model):
            def evaluate(self, x):
                return {"excess": abs(x["wind"] - x["load"]) - 400}

            def faces(self):
                A = {"wind": [1, -1], "load": [-1, 1]}
                return uq.Faces(A, [400, 400], names=["export", "import"])

    A model with too many limits for one matrix also has ``faces_near(law)``, which returns those
    that matter under a `NormalLaw`.

    Args:
        A: For each input, a row per face and a column per component. A scalar input has one
            number per face. An input that is left at its default may be left out.
        b: The limit of each face; inf for none.
        names: What results call each face. Faces may share a name.
        elements: The branch or other element that each face belongs to. Results add up the
            failures by element, and a report colours the branches by that.
        dropped: From ``faces_near``, a bound on the probability that all other faces add.
        left_out: The names of limits that the model was told not to watch, for results to list.
        remedy: What to tell a user whose inputs reach a limit at their mean already.
        warnings: What a run must warn of if it samples these faces and never calls the model.
        defines_output: Whether ``evaluate`` computes the greatest excess over these same limits.
            Otherwise each run compares the two at a few points.
    """

    A: dict[str, Samples] = Field(kw_only=False)
    b: Samples = Field(kw_only=False)
    names: tuple[str, ...] | None = None
    elements: tuple[str, ...] | None = None
    dropped: float = Field(default=0.0, ge=0, le=1)
    left_out: tuple[str, ...] = ()
    remedy: str = ""
    warnings: tuple[str, ...] = ()
    defines_output: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        matrices = {f"A[{name!r}]": rows for name, rows in self.A.items()}
        check_faces(matrices, self.b, names=self.names, elements=self.elements)
        return self

    def worst(self, x: Mapping[str, Floats]) -> tuple[Floats, Ints]:
        """Per sample, the greatest excess over a limit, and that limit's face."""
        count = max(len(x[name]) for name in self.A)
        excess, face = np.empty(count), np.empty(count, np.intp)
        step = BLOCK_ENTRIES // len(self.b) + 1
        for start in range(0, count, step):
            rows = slice(start, start + step)
            each: Any = -self.b
            for name, matrix in self.A.items():
                values = columns(x[name][rows])
                each = each + values @ fitted(name, matrix, values.shape[1]).T
            face[rows] = each.argmax(axis=1)
            excess[rows] = each[np.arange(len(each)), face[rows]]
        return excess, face

    def enclose(
        self, lower: Mapping[str, Floats], upper: Mapping[str, Floats]
    ) -> tuple[Floats, Floats]:
        """Bounds on the greatest excess over a box per row. The upper one is attained."""
        low, high = (np.column_stack([end[name] for name in self.A]) for end in (lower, upper))
        sizes = {name: columns(lower[name]).shape[1] for name in self.A}
        rows = np.hstack([fitted(name, self.A[name], size) for name, size in sizes.items()])
        centre, size = (low + high) / 2, np.abs(rows)
        middle = centre @ rows.T - self.b
        reach = ((high - low) / 2 + 1e-12 * np.abs(centre)) @ size.T + 1e-12
        return (middle - reach).max(axis=1), (middle + reach).max(axis=1)


def tied_for_worst(excess: Floats, tolerance: float) -> Bools:
    """In each row, the faces within a relative ``tolerance`` of the greatest excess."""
    worst = excess.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.asarray((excess >= worst - tolerance * np.abs(worst)) | (excess == worst))


def check_faces(
    matrices: Mapping[str, Floats], b: Floats, **labels: tuple[str, ...] | None
) -> None:
    if b.ndim != 1 or not b.size:
        raise InputError(f"b has shape {b.shape}. Give a 1-D array with one limit per face.")
    if np.isnan(b).any():
        raise InputError(f"b is NaN{position(np.isnan(b))}. Give a number, or inf for no limit.")
    if not matrices:
        raise InputError("A is empty. Give the coefficients of each input by its name.")
    for name, matrix in matrices.items():
        if matrix.ndim not in (1, 2) or len(matrix) != len(b):
            raise InputError(
                f"{name} has shape {matrix.shape} and b has {len(b)} limits. Give one row per face."
            )
        if not (finite := np.isfinite(columns(matrix)).all(axis=1)).all():
            raise InputError(f"{name} is not finite{position(~finite)}. Give numbers in that row.")
    for what, given in labels.items():
        if given is not None and len(given) != len(b):
            raise InputError(
                f"there are {len(given)} {what} for {len(b)} faces. Give one for each."
            )


def columns(array: Floats) -> Floats:
    """A scalar's values as a matrix with one column."""
    return array[:, None] if array.ndim == 1 else array


def fitted(name: str, matrix: Floats, size: int) -> Floats:
    """The coefficients of an input with ``size`` components. One number stands for them all."""
    matrix = columns(matrix)
    if matrix.shape[1] == size:
        return matrix
    if size == 1:
        return matrix.sum(axis=1, keepdims=True)
    raise InputError(
        f"The input {name!r} has {size} components, but the faces have coefficients for "
        f"{matrix.shape[1]}. Give A[{name!r}] a row per face and a column per component."
    )
