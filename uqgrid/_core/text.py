"""Findings as sentences and small tables, and their plain-text form."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

WIDTH, _WIDEST_TABLE, _WIDEST_CELL = 94, 120, 28


@dataclass(frozen=True)
class TextTable:
    """A few rows of text among a result's findings, which a report shows as a table.

    Attributes:
        rows: The cells of each row, as they are to be shown.
        head: The headings of the columns, if they have any.
    """

    rows: Sequence[Sequence[str]]
    head: Sequence[str] = ()


Findings = list[str | TextTable]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _table_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table that is too wide for a terminal has its long cells run over several lines."""
    if max(map(len, lines := aligned(rows)), default=0) <= _WIDEST_TABLE:
        return lines
    cells = ([_wrapped(cell, _WIDEST_CELL, " ") for cell in row] for row in rows)
    return aligned([line for row in cells for line in zip_longest(*row, fillvalue="")])


def _wrapped(text: str, width: int, indent: str) -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    ) or [""]


def as_lines(findings: Iterable[str | TextTable], indent: str = "") -> list[str]:
    """Sentences wrapped, with ``indent`` before their further lines, and tables aligned."""
    lines = []
    for part in findings:
        if isinstance(part, TextTable):
            lines += _table_lines([part.head, *part.rows] if part.head else part.rows)
        else:
            lines += _wrapped(part, WIDTH, indent)
    return lines
