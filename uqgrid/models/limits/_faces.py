"""Linear limits on a model's inputs, and the normal law that decides which of them matter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Bools, Floats, Ints, Samples, position
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen

# Faces that together add less than this share to the failure probability are not sampled.
NEGLIGIBLE = 1e-5
# Faces times samples worked on at once.
BLOCK_ENTRIES = 2**20
# Limits whose violations differ by less than this are told apart by rounding alone.
TIE = 1e-7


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

    Args:
        A: For each input, a row per face and a column per component. A scalar input has one
            number per face.
        b: The limit of each face; inf for none.
        names: What results call each face. Faces may share a name.
    """

    A: dict[str, Samples] = Field(kw_only=False)
    b: Samples = Field(kw_only=False)
    names: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_faces({f"A[{name!r}]": rows for name, rows in self.A.items()}, self.b, self.names)
        return self

    def _names(self, faces: Ints) -> list[str]:
        return [self.names[face] if self.names else f"face {face}" for face in faces.tolist()]

    def _worst(self, x: Mapping[str, Floats], lean: int = 0) -> tuple[Floats, Ints]:
        """Per sample, the greatest excess over a limit, and that limit's face.

        A ``lean`` of 1 gives a tie to its first face and -1 to its last, whatever the rounding.
        """
        count = max(len(x[name]) for name in self.A)
        excess, face = np.empty(count), np.empty(count, np.intp)
        step = BLOCK_ENTRIES // len(self.b) + 1
        for start in range(0, count, step):
            rows = slice(start, start + step)
            each: Any = -self.b
            for name, matrix in self.A.items():
                values = columns(x[name][rows])
                each = each + values @ fitted(name, matrix, values.shape[1]).T
            if not lean:
                face[rows] = each.argmax(axis=1)
            else:
                tied = tied_for_worst(each, TIE)
                face[rows] = np.arange(len(self.b))[::lean][tied[:, ::lean].argmax(axis=1)]
            excess[rows] = each[np.arange(len(each)), face[rows]]
        return excess, face


def tied_for_worst(excess: Floats, tolerance: float) -> Bools:
    """In each row, the faces within a relative ``tolerance`` of the greatest excess."""
    worst = excess.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return np.asarray((excess >= worst - tolerance * np.abs(worst)) | (excess == worst))


def check_faces(matrices: Mapping[str, Floats], b: Floats, names: tuple[str, ...] | None) -> None:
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
    if names is not None and len(names) != len(b):
        raise InputError(f"there are {len(names)} names for {len(b)} faces. Give one for each.")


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


@dataclass(frozen=True, eq=False)
class NormalLaw:
    """A model's inputs as ``mean + std * mix(z)``, for independent standard normal rows z.

    Attributes:
        parts: The columns of each input, constants and defaults included.
        mean, std: Per column.
        random: The columns that z covers, in its order.
        mix, mix_back: The product with the factor of the correlation, and with its transpose.
        radius: How far each mean may move against a face, in a search over parameters.
    """

    parts: dict[str, slice]
    mean: Floats
    std: Floats
    random: Ints
    mix: Callable[[Floats], Floats]
    mix_back: Callable[[Floats], Floats]
    radius: Floats | None = None

    def join(self, coefficients: Mapping[str, Floats]) -> Floats:
        """Coefficients by input as one matrix over the columns."""
        return np.hstack(
            [fitted(name, coefficients[name], p.stop - p.start) for name, p in self.parts.items()]
        )

    def directions(self, rows: Floats) -> Floats:
        """Coefficients of the columns as coefficients of z."""
        return self.mix_back(rows[:, self.random] * self.std[self.random])

    def deviations(self, z: Floats) -> Floats:
        """How far each column lies from its mean."""
        deviations = np.zeros((len(z), len(self.mean)))
        deviations[:, self.random] = self.mix(z) * self.std[self.random]
        return deviations

    def reach(self, rows: Floats) -> Floats:
        """How much moving the means can add to each row's value."""
        return np.zeros(len(rows)) if self.radius is None else np.abs(rows) @ self.radius


def distance(margin: Floats, std: Floats) -> Floats:
    """A margin in standard deviations. Without variance a limit is always kept or always broken."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(std > 0, margin / std, np.where(margin < 0, -np.inf, np.inf))


def worth_keeping(cost: Floats, budget: float, most: int) -> tuple[Ints, float]:
    """The faces that remain when the cheapest are dropped within a budget, and the cost of that."""
    order = np.argsort(cost, kind="stable")
    spent = np.r_[0, np.cumsum(cost[order])]
    dropped = max(int(np.searchsorted(spent, budget, side="right")) - 1, len(cost) - most)
    return np.sort(order[dropped:]), float(spent[dropped])
