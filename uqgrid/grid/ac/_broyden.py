"""Many sets of equations that differ little, solved together with one matrix."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from uqgrid._core.arrays import Bools, Floats

# Rows of a level times the rows that are left. Below this, a dense product costs less.
_WORTH_A_LEVEL = 5000

# Arrays with a column per set of equations. "free" masks the unknowns, and "found" is the answer.
Cases = dict[str, Any]


class BatchedLU:
    """Solves one sparse system for many right-hand sides, in single precision.

    SuperLU takes them one at a time. Here the rows that do not depend on each other form a level,
    which is one sparse product for all columns, and the last rows are one dense product.
    """

    def __init__(self, matrix: Any) -> None:
        factors = scipy.sparse.linalg.splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True}
        )
        needs = scipy.sparse.tril(abs(factors.L) + abs(factors.U.T), -1, "csr")
        left, levels = np.ones(matrix.shape[0], bool), []
        while (ready := left & (needs @ left == 0)).sum() * left.sum() >= _WORTH_A_LEVEL:
            levels.append(np.flatnonzero(ready))
            left &= ~ready
        order = np.concatenate([*levels, np.flatnonzero(left)])
        lower, upper = (part.tocsr()[order][:, order] for part in (factors.L, factors.U))
        self._rows = np.argsort(factors.perm_r)[order]
        self._columns = np.argsort(order)[factors.perm_c]
        ends = np.cumsum([0, *map(len, levels), left.sum()]).tolist()
        self._tail = tail = slice(*ends[-2:])
        dense = (lower[tail, tail] @ upper[tail, tail]).toarray()
        self._inverse = np.linalg.inv(dense).astype(np.float32)
        lower, upper = lower.astype(np.float32), upper.astype(np.float32)
        self._forward = [(a, b, lower[a:b, :a]) for a, b in pairwise(ends[1:])]
        pivots = upper.diagonal()[:, None]
        self._back = [(a, b, upper[a:b, b:], 1 / pivots[a:b]) for a, b in pairwise(ends[:-1])]

    def __call__(self, right: Floats) -> Floats:
        x = right[self._rows]
        for start, stop, block in self._forward:
            x[start:stop] -= block @ x[:start]
        x[self._tail] = self._inverse @ x[self._tail]
        for start, stop, block, scale in reversed(self._back):
            x[start:stop] -= block @ x[stop:]
            x[start:stop] *= scale
        return x[self._columns]


@np.errstate(all="ignore")
def broyden(
    cases: Cases,
    mismatch: Callable[[Cases], Floats],
    advance: Callable[[Any, Floats], Any],
    approximate: Callable[[Floats], Floats],
    tolerance: float,
    iterations: int,
) -> tuple[Any, Bools]:
    """The answers, and which of them have no mismatch above the tolerance.

    ``approximate`` turns mismatches into steps for equations like these. Broyden's method learns
    from each step how a column's own equations differ (C. T. Kelley, Iterative Methods for Linear
    and Nonlinear Equations, 1995, section 7.3). Only the steps have single precision.
    """
    answers = cases["found"].copy()
    solved, columns = np.zeros(answers.shape[1], bool), np.arange(answers.shape[1])
    cases, going = {**cases, "free": cases["free"].astype(np.float32)}, ~solved
    steps: list[tuple[Floats, Floats]] = []
    for _ in range(iterations):
        missed = mismatch(cases)
        missed *= cases["free"]
        largest = np.abs(missed).max(axis=0)
        if (done := going & (largest < tolerance)).any():
            answers[:, columns[done]], solved[columns[done]] = cases["found"][:, done], True
        going &= ~done & (largest < 1e6)
        if not going.any():
            break
        if going.mean() < 0.7:
            keep = np.flatnonzero(going)
            cases = {name: values.take(keep, axis=-1) for name, values in cases.items()}
            steps = [(step.take(keep, axis=1), square[keep]) for step, square in steps]
            missed, columns, going = missed.take(keep, axis=1), columns[keep], going[keep]
        step = approximate(missed)
        step *= cases["free"]
        for (earlier, square), (later, _) in pairwise(steps):
            step += np.multiply(later, _dots(earlier, step) / square, out=missed)
        if steps:
            step /= 1 - _dots(steps[-1][0], step) / steps[-1][1]
        steps.append((step, _dots(step, step)))
        cases["found"] = advance(cases["found"], step)
    return answers, solved


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)
