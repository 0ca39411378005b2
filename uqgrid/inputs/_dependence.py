"""Dependence by a Gaussian copula.

A coefficient here is Pearson's correlation of two normal scores, ``ndtri(F(x))``. For normal
variables that is their own correlation; for any continuous ones, Spearman's rank correlation is
``6 / pi * arcsin(r / 2)``.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints, as_floats, short
from uqgrid._core.errors import InputError, choices, listing
from uqgrid.inputs._correlation import Root, factor

Pairs = Mapping[tuple[str, str], float]


class Copula:
    """The dependence of random components, as blocks that are independent of each other.

    Args:
        labels: Each random input's component labels, in the order of the columns.
        within: Some of those inputs' own correlation.
        between: Coefficients by pair of inputs or components. A vector's name stands for each of
            its components; a pair that names components takes precedence.
    """

    def __init__(
        self,
        labels: Mapping[str, Sequence[str]],
        within: Mapping[str, Any],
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
        self.blocks: list[tuple[Ints, Root]] = []
        for names in (names for name, names in groups.items() if name == names[0]):
            inside = {
                pair: value
                for pair, value in pairs.items()
                if all(self._owner[side] in names for side in pair)
            }
            if inside:
                self._join(names, within, inside)
            elif names[0] in within:
                columns = self._columns[names[0]]
                self.blocks.append((columns, factor(within[names[0]], len(columns))))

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

    def _join(self, names: list[str], within: Mapping[str, Any], pairs: Pairs) -> None:
        """One block for inputs that pairs link. It leaves out components that nothing touches."""
        own = [name for name in names if name in within]
        touched = [*own, *(side for pair in pairs for side in pair)]
        columns = np.unique(np.concatenate([self._columns[side] for side in touched]))
        matrix = np.zeros((len(columns), len(columns)))
        entries = [((name, name), within[name]) for name in own]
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
