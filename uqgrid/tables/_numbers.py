"""Numbers with a decimal point or a decimal comma, and perhaps with their digits grouped."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid.tables._text import Exact, clean, is_empty


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+"
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)", re.I | re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_NOT_PLAIN = {mark: re.compile(rf"[^-+0-9eE{mark}\n]") for mark in ".,"}


class NumberError(Exception):
    """What is wrong with the cell at ``index``, as the end of a sentence about it."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def parse_numbers(
    cells: list[str], decimal: str | None, others: Iterable[str], commas_divide: bool
) -> Floats:
    """The value of each cell, or NaN where it is empty.

    Without ``decimal``, the first cell that can be read in only one way settles it, here or among
    the ``others`` of the table. Where ``commas_divide`` the cells, a point is a decimal point.
    """
    joined = "\n".join(cells)
    if decimal is None and commas_divide and "," not in joined:
        decimal = "."
    if decimal is None and ("." in joined or "," in joined):
        decimal = next(filter(None, map(_shown_mark, chain(cells, others))), None)
    mark = decimal or "."
    exact = mark == "." and all(type(cell) is Exact for cell in cells)
    if exact or (decimal and not _NOT_PLAIN[mark].search(joined)):
        with suppress(ValueError):
            plain = joined.replace(",", ".").split("\n")
            return np.array([cell or "nan" for cell in plain], float).reshape(len(cells))
    return np.array([_number(index, cell, decimal) for index, cell in enumerate(cells)])


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(grammar.fullmatch(clean(cell)) for grammar in _GRAMMARS.values())


def _shown_mark(cell: str) -> str | None:
    if type(cell) is Exact:
        return None
    fits = [mark for mark, grammar in _GRAMMARS.items() if grammar.fullmatch(clean(cell))]
    return fits[0] if len(fits) == 1 else None


def _number(index: int, cell: str, decimal: str | None) -> float:
    if type(cell) is Exact:
        return float(cell)
    if is_empty(text := clean(cell)):
        return np.nan
    readings = {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, grammar in _GRAMMARS.items()
        if grammar.fullmatch(text)
    }
    if decimal in readings:
        return readings[decimal]
    if not readings:
        formula = "is a formula without a saved value. Open the workbook and save it again."
        plain = "is not a number. Write it in digits, without a unit."
        raise NumberError(index, formula if text.startswith("=") else plain)
    if decimal:
        raise NumberError(
            index, f"does not have the table's decimal mark {decimal!r}. Write all numbers alike."
        )
    if readings["."] != readings[","]:
        raise NumberError(
            index,
            f"may be {readings['.']:.15g} or {readings[',']:.15g}. "
            'Say which mark is the decimal one: decimal="." or decimal=",".',
        )
    return readings["."]
