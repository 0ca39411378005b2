"""Correlation matrices, in full or by their common factors, and their square roots."""

import weakref
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from uqgrid._core.arrays import Array, Floats, as_floats, frozen_array, plain
from uqgrid._core.errors import InputError
from uqgrid._core.frozen import Frozen

# What rounding may do to an entry.
_TOLERANCE = 1e-8
# The roots of the matrices that fields hold, by id, for as long as those live.
_ROOTS: dict[int, "Root"] = {}


@dataclass(frozen=True)
class Root:
    """A square matrix L such that L @ L.T is a correlation matrix.

    It is ``dense``, or else ``diag(own) + left @ right.T``, which is never formed.
    """

    size: int
    dense: Floats | None = None
    own: Any = 1.0
    left: Any = None
    right: Any = None

    def mix(self, z: Floats) -> Floats:
        """``z @ L.T``: independent standard normals as correlated ones."""
        if self.dense is not None:
            return z @ self.dense.T
        return np.asarray(self.own * z + _project(z, self.right, self.left))

    def mix_back(self, a: Floats) -> Floats:
        """``a @ L``: a linear form in correlated normals as one in the independent ones."""
        if self.dense is not None:
            return a @ self.dense
        return np.asarray(self.own * a + _project(a, self.left, self.right))

    @property
    def matrix(self) -> Floats:
        """L itself."""
        return self.mix_back(np.eye(self.size))


def _project(z: Floats, onto: Any, back: Any) -> Floats:
    """``z @ onto @ back.T``, where a number stands for a column that repeats it."""
    if not np.ndim(onto):
        return np.asarray(onto * back * z.sum(axis=-1, keepdims=True))
    return np.asarray(z @ onto @ back.T)


class FactorCorrelation(Frozen):
    """A correlation matrix that is kept as a few factors which the components have in common.

    Its size and its cost grow with the number of components, not with their square. Give it
    wherever a correlation matrix is taken; ``np.asarray`` makes the matrix of it.

    Attributes:
        loadings: A row per component and a column per factor. The correlation of two components
            is the dot product of their rows; what a row lacks of length 1 is that component's own.
    """

    loadings: Array = Field(kw_only=False)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.loadings.ndim != 2 or not self.loadings.size:
            raise InputError(
                f"loadings has shape {self.loadings.shape}. Give a row per component and a column "
                "per factor."
            )
        if (bad := ~(self._own_variance >= -_TOLERANCE)).any():
            raise InputError(
                f"the squares in row {bad.argmax()} of loadings add up to "
                f"{1 - self._own_variance[bad][0]:g}. Keep that sum at 1 or less."
            )
        return self

    @classmethod
    def from_groups(cls, groups: Iterable[Hashable], within: float, between: float = 0.0) -> Self:
        """One correlation ``within`` each group, such as an area, and a lesser one ``between``.

        ``groups`` names the group of each component.
        """
        if not 0 <= between <= within <= 1:
            raise InputError(
                f"within is {within:g} and between is {between:g}. Give correlations from 0 to 1, "
                "with between the lesser."
            )
        number: dict[Hashable, int] = {}
        member = [number.setdefault(group, len(number)) for group in groups]
        loadings = np.zeros((len(member), len(number) + 1))
        loadings[np.arange(len(member)), member] = np.sqrt(within - between)
        loadings[:, -1] = np.sqrt(between)
        return cls(loadings)

    @property
    def _own_variance(self) -> Floats:
        return np.asarray(1 - np.square(self.loadings).sum(axis=1))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix."""
        return len(self.loadings), len(self.loadings)

    @property
    def ndim(self) -> int:
        return 2

    @property
    def matrix(self) -> Floats:
        """The matrix in full."""
        matrix = self.loadings @ self.loadings.T
        np.fill_diagonal(matrix, 1)
        return np.clip(matrix, -1, 1, out=matrix)

    @cached_property
    def root(self) -> Root:
        """A square root, found without forming the matrix."""
        variance = self._own_variance
        tied = variance <= _TOLERANCE
        own = np.sqrt(np.where(tied, 0, variance))
        # Components with nothing of their own settle the factors that they load on.
        u, s, vt = np.linalg.svd(self.loadings[tied], full_matrices=False)
        used = s > 1e-6 * s.max(initial=0)
        settled = self.loadings @ vt[used].T
        # The others have the covariance diag(own) @ (I + rest @ rest.T) @ diag(own) left.
        rest = (self.loadings[~tied] - settled[~tied] @ vt[used]) / own[~tied, None]
        w, t, _ = np.linalg.svd(rest, full_matrices=False)
        right = np.zeros((len(own), used.sum() + len(t)))
        right[tied, : used.sum()], right[~tied, used.sum() :] = u[:, used], w
        spread = own[:, None] * right[:, used.sum() :] * (np.sqrt(1 + t**2) - 1)
        return Root(len(own), own=own, left=np.hstack([settled, spread]), right=right)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return self.matrix

    def __getitem__(self, index: Any) -> Any:
        return self.matrix[index]

    def __len__(self) -> int:
        return len(self.loadings)

    def __repr__(self) -> str:
        size, factors = self.loadings.shape
        return f"<correlation of {size:,} components by {factors:,} common factors>"


def _correlation(value: Any) -> Any:
    if isinstance(value, dict):
        return FactorCorrelation.model_validate(value)
    if value is None or isinstance(value, FactorCorrelation):
        return value
    array = frozen_array(value)
    return array if array.ndim else float(array)


def _dump(value: Any) -> Any:
    return plain({"loadings": value.loadings} if isinstance(value, FactorCorrelation) else value)


# A field that holds None, one number, a matrix or its factors. `factor` checks it.
Correlation = Annotated[Any, PlainValidator(_correlation), PlainSerializer(_dump, when_used="json")]


def is_identity(correlation: Any) -> bool:
    """Whether a correlation plainly ties no two components."""
    if isinstance(correlation, FactorCorrelation):
        return bool((np.count_nonzero(correlation.loadings, axis=0) < 2).all())
    diagonal = len(correlation) if np.ndim(correlation) else 0
    return correlation is None or bool(np.count_nonzero(correlation) == diagonal)


def factor(correlation: Any, size: int, name: str = "correlation") -> Root:
    """Check and factor a correlation matrix, or one number for all pairs of ``size`` components.

    A singular matrix is accepted. Errors speak of ``name``.
    """
    given = correlation if isinstance(correlation, FactorCorrelation) else as_floats(correlation)
    if given.ndim and given.shape != (size, size):
        raise InputError(
            f"{name} has shape {given.shape}. Give one number, or a {size} by {size} matrix."
        )
    if isinstance(given, FactorCorrelation):
        return given.root
    if (bad := ~(np.abs(given) <= 1 + _TOLERANCE)).any():
        raise InputError(
            f"{name} holds {given[bad].flat[0]:g}. A correlation lies between -1 and 1; divide a "
            "covariance by the two standard deviations."
        )
    if not given.ndim:
        return _factor_number(float(given), size, name)
    if given.flags.writeable or given.base is not None:
        return _factor_matrix(given, name)
    if id(given) not in _ROOTS:
        _ROOTS[id(given)] = _factor_matrix(given, name)
        weakref.finalize(given, _ROOTS.pop, id(given), None)
    return _ROOTS[id(given)]


def _factor_number(value: float, size: int, name: str) -> Root:
    total = 1 + (size - 1) * value
    if total < -_TOLERANCE:
        raise InputError(
            f"{name} is {value:g} between all {size:,} components, which is not positive "
            f"semidefinite. The least that so many can share is {-1 / (size - 1):.4g}."
        )
    own = np.sqrt(max(1 - value, 0))
    return Root(size, own=own, left=(np.sqrt(max(total, 0)) - own) / size, right=1.0)


def _factor_matrix(matrix: Floats, name: str) -> Root:
    if (bad := np.abs(np.diag(matrix) - 1) > _TOLERANCE).any():
        raise InputError(
            f"{name} has {np.diag(matrix)[bad][0]:g} on its diagonal, at index {bad.argmax()}. "
            "Give 1 there."
        )
    if (bad := np.abs(matrix - matrix.T) > _TOLERANCE).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"{name} is not symmetric: it has {matrix[row, column]:g} at [{row}, {column}] and "
            f"{matrix[column, row]:g} at [{column}, {row}]. Give both the same."
        )
    try:
        root = np.linalg.cholesky(matrix)
        # Rounding lets some singular matrices through, with a factor that is mostly noise.
        if np.diag(root).min() > 1e-5:
            return Root(len(matrix), as_floats(root))
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_TOLERANCE * values[-1]:
        raise InputError(
            f"{name} is not positive semidefinite: its least eigenvalue is {values[0]:.3g}. "
            "No variables can have all these correlations at once, so weaken or complete them."
        )
    root = vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0)) @ vectors.T
    return Root(len(matrix), root / np.linalg.norm(root, axis=1, keepdims=True))
