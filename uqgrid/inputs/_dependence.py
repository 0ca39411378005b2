"""Dependence by a Gaussian copula.

A coefficient here is Pearson's correlation of two normal scores, ``ndtri(F(x))``. For normal
variables that is their own correlation; for any continuous ones, Spearman's rank correlation is
``6 / pi * arcsin(r / 2)``.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from uqgrid._core.arrays import Floats, Ints, as_floats, frozen_array, plain, short
from uqgrid._core.errors import InputError, choices, listing

Pairs = Mapping[tuple[str, str], float]

# What rounding may do to an entry.
_TOLERANCE = 1e-8


def _correlation(value: Any) -> Any:
    if value is None:
        return None
    array = frozen_array(value)
    return array if array.ndim else float(array)


# A field that holds None, one number or a matrix. `factor` checks it.
Correlation = Annotated[Any, PlainValidator(_correlation), PlainSerializer(plain, when_used="json")]


@dataclass(frozen=True)
class Factor:
    """A matrix L such that L @ L.T is a correlation matrix.

    For one coefficient between all components it is ``own * I + shared``, and is never formed.
    """

    size: int
    dense: Floats | None = None
    own: float = 1.0
    shared: float = 0.0

    def mix(self, z: Floats) -> Floats:
        """``z @ L.T``: independent standard normals as correlated ones."""
        if self.dense is not None:
            return z @ self.dense.T
        return self.own * z + self.shared * z.sum(axis=-1, keepdims=True)

    def mix_back(self, a: Floats) -> Floats:
        """``a @ L``: a linear form in correlated normals as one in the independent ones."""
        return self.mix(a) if self.dense is None else a @ self.dense

    @property
    def matrix(self) -> Floats:
        """L itself."""
        return self.mix_back(np.eye(self.size))


def factor(correlation: Any, size: int, name: str = "correlation") -> Factor:
    """Check and factor a correlation matrix, or one number for all pairs of ``size`` components.

    A singular matrix is accepted. Errors speak of ``name``.
    """
    given = as_floats(correlation)
    if given.ndim and given.shape != (size, size):
        raise InputError(
            f"{name} has shape {given.shape}. Give one number, or a {size} by {size} matrix."
        )
    if (bad := ~(np.abs(given) <= 1 + _TOLERANCE)).any():
        raise InputError(
            f"{name} holds {given[bad].flat[0]:g}. A correlation lies between -1 and 1; divide a "
            "covariance by the two standard deviations."
        )
    return _factor_matrix(given, name) if given.ndim else _factor_number(float(given), size, name)


def _factor_number(value: float, size: int, name: str) -> Factor:
    total = 1 + (size - 1) * value
    if total < -_TOLERANCE:
        raise InputError(
            f"{name} is {value:g} between all {size:,} components, which is not positive "
            f"semidefinite. The least that so many can share is {-1 / (size - 1):.4g}."
        )
    own = np.sqrt(max(1 - value, 0))
    return Factor(size, own=own, shared=(np.sqrt(max(total, 0)) - own) / size)


def _factor_matrix(matrix: Floats, name: str) -> Factor:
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
            return Factor(len(matrix), as_floats(root))
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_TOLERANCE * values[-1]:
        raise InputError(
            f"{name} is not positive semidefinite: its least eigenvalue is {values[0]:.3g}. "
            "No variables can have all these correlations at once, so weaken or complete them."
        )
    root = vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0)) @ vectors.T
    return Factor(len(matrix), root / np.linalg.norm(root, axis=1, keepdims=True))


class Copula:
    """The dependence of random components, as blocks that are independent of each other.

    Args:
        labels: Each random input's component labels, in the order of the columns.
        within: Some of those inputs' own correlation, with its factor.
        between: Coefficients by pair of inputs or components. A vector's name stands for each of
            its components; a pair that names components takes precedence.
    """

    def __init__(
        self,
        labels: Mapping[str, Sequence[str]],
        within: Mapping[str, tuple[Any, Factor]],
        between: Pairs | None,
    ) -> None:
        self._owner: dict[str, str] = {}
        self._columns: dict[str, Ints] = {}
        start = 0
        for name, parts in labels.items():
            columns = np.arange(start, start + len(parts))
            start += len(parts)
            self._owner[name], self._columns[name] = name, columns
            if between:
                self._owner |= dict.fromkeys(parts, name)
                self._columns |= zip(parts, columns[:, None], strict=True)
        pairs = self._checked(between or {})
        groups = {name: [name] for name in labels}
        for one, other in (pair for pair, value in pairs.items() if value):
            joined = sorted({*groups[self._owner[one]], *groups[self._owner[other]]})
            groups |= dict.fromkeys(joined, joined)
        self.blocks: list[tuple[Ints, Factor]] = []
        for names in (names for name, names in groups.items() if name == names[0]):
            inside = {
                pair: value
                for pair, value in pairs.items()
                if all(self._owner[side] in names for side in pair)
            }
            if inside:
                self._join(names, within, inside)
            elif names[0] in within:
                self.blocks.append((self._columns[names[0]], within[names[0]][1]))

    def _checked(self, between: Pairs) -> dict[tuple[str, str], float]:
        """The pairs, those that name whole vectors first."""
        if not isinstance(between, Mapping):
            raise InputError('correlation between inputs is a mapping, as in {("a", "b"): 0.6}.')
        pairs: dict[tuple[str, str], float] = {}
        for pair, given in between.items():
            if not (isinstance(pair, tuple) and len(pair) == 2):
                raise InputError(f'correlation: {pair!r} is no pair of names, such as ("a", "b").')
            for side in pair:
                if side not in self._columns:
                    raise InputError(
                        f"correlation: {side!r} is no random input or component of one; constants "
                        f"and intervals have no correlation. {choices(side, self._columns)}"
                    )
            if pair[0] == pair[1] and len(self._columns[pair[0]]) == 1:
                raise InputError(f"correlation: {pair!r} names one variable twice. Name two.")
            value = as_floats(given)
            if value.ndim or not abs(value) <= 1:
                raise InputError(
                    f"correlation of {pair!r} is {short(given)}. Give one number between -1 and 1."
                )
            if pairs.setdefault((min(pair), max(pair)), float(value)) != value:
                raise InputError(f"correlation of {pair!r} is given twice, differently. Keep one.")

        def specific(pair: tuple[str, str]) -> tuple[int, tuple[str, str]]:
            return sum(self._owner[side] != side for side in pair), pair

        return {pair: pairs[pair] for pair in sorted(pairs, key=specific)}

    def _join(
        self, names: list[str], within: Mapping[str, tuple[Any, Factor]], pairs: Pairs
    ) -> None:
        """One block for inputs that pairs link. It leaves out components that nothing touches."""
        own = [name for name in names if name in within]
        touched = [*own, *(side for pair in pairs for side in pair)]
        columns = np.unique(np.concatenate([self._columns[side] for side in touched]))
        matrix = np.zeros((len(columns), len(columns)))
        entries = [((name, name), within[name][0]) for name in own]
        for pair, value in [*entries, *pairs.items()]:
            rows, others = (np.searchsorted(columns, self._columns[side]) for side in pair)
            matrix[np.ix_(rows, others)] = matrix[np.ix_(others, rows)] = value
        np.fill_diagonal(matrix, 0)
        if matrix.any():
            np.fill_diagonal(matrix, 1)
            name = f"The correlation of {listing(map(repr, names))}"
            self.blocks.append((columns, factor(matrix, len(matrix), name)))

    def mix(self, z: Floats, *, back: bool = False) -> Floats:
        """``z @ L.T``, or ``z @ L`` if ``back``. Without dependence that is ``z`` itself."""
        mixed = np.array(z, float) if self.blocks else z
        for columns, root in self.blocks:
            mixed[..., columns] = (root.mix_back if back else root.mix)(mixed[..., columns])
        return mixed
