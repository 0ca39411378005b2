"""Finding the sample at which a model raised an exception, without repeating costly work."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NoReturn

import numpy as np

from uqgrid._core.arrays import Floats, short
from uqgrid._core.errors import ModelError

# Halving repeats a batch up to three times over. These are the seconds of a batch up to which
# that comes first, and up to which it is done at all.
_CHEAP, _COSTLY = 0.005, 0.5
_MOST_GUESSES = 4


class RowError(Exception):
    """Raised from another exception by a model that knows which row caused it."""

    def __init__(self, row: int) -> None:
        self.row = row


@dataclass
class CulpritSearch:
    """``evaluate`` runs some rows of the batch again, which had raised after ``seconds``."""

    evaluate: Callable[[slice], None]
    x: Mapping[str, Floats]
    count: int
    error: Exception
    seconds: float

    def raise_error(self, model: str, namer: Callable[[int], str]) -> NoReturn:
        row, cause = self._find()
        problem = f"{model} raised {type(cause).__name__}: {cause}\nIt did so "
        if row is not None:
            shown = ", ".join(f"{name}={_in_full(value[row])}" for name, value in self.x.items())
            problem += (
                f"at {namer(row)}, where {shown or 'all inputs are defaults'}. Return NaN for such "
                "a sample to have it counted as a failed evaluation."
            )
        elif self.seconds > _COSTLY:
            problem += (
                f"among the {self.count:,} samples from {namer(0)} on, which are too costly to "
                "repeat. FunctionModel(function, vectorized=False) names the sample at no cost."
            )
        else:
            problem += (
                f"for a batch of {self.count:,} samples, not for a certain one. Let it work on "
                "arrays with one row per sample, or wrap a function of one sample in "
                "FunctionModel(function, vectorized=False)."
            )
        raise ModelError(problem) from cause

    def _find(self) -> tuple[int | None, BaseException]:
        error, count = self.error, self.count
        if isinstance(error, RowError):
            return error.row, error.__cause__ or error
        if count < 2:
            return (0 if count else None), error
        # What fails even without a sample is a fault of the code, not of any sample.
        if isinstance(error, TypeError) and str(self._attempt(0, 0)) == str(error):
            return None, error
        if self.seconds > _CHEAP:
            for row in islice(dict.fromkeys(self._guesses()), _MOST_GUESSES):
                if type(alone := self._attempt(row, row + 1)) is type(error):
                    return row, alone or error
        if self.seconds > _COSTLY:
            return None, error
        start, stop = 0, count
        while stop - start > 1:
            middle = (start + stop) // 2
            start, stop = (start, middle) if self._attempt(start, middle) else (middle, stop)
        alone = self._attempt(start, stop)
        return (start, alone) if alone else (None, error)

    def _attempt(self, start: int, stop: int) -> Exception | None:
        try:
            self.evaluate(slice(start, stop))
        except Exception as raised:
            return raised
        return None

    def _guesses(self) -> Iterator[int]:
        """Rows that the model's variables held, by value or else by number, when it raised."""
        frames = [frame for frame, _ in traceback.walk_tb(self.error.__traceback__)][1:]
        held = [value for frame in frames for value in frame.f_locals.values()]
        for value in held:
            if isinstance(value, float | np.ndarray):
                for rows in self.x.values():
                    if np.shape(value) == rows.shape[1:] and np.asarray(value).dtype == float:
                        found = np.flatnonzero((rows == value).reshape(len(rows), -1).all(axis=1))
                        yield from found.tolist() if len(found) == 1 else ()
        yield from (int(n) for n in held if isinstance(n, int | np.integer) and 0 <= n < self.count)


def _in_full(row: Floats) -> str:
    return repr(row.tolist()) if row.size <= 60 else short(row)
