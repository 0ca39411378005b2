"""Findings as sentences and small tables, and their plain-text form."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

WIDTH = 94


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


def as_lines(findings: Iterable[str | TextTable], indent: str = "") -> list[str]:
    """Sentences wrapped, with ``indent`` before their further lines, and tables aligned."""
    lines = []
    for part in findings:
        if isinstance(part, TextTable):
            lines += aligned([part.head, *part.rows] if part.head else part.rows)
        else:
            wrapped = textwrap.wrap(
                part,
                WIDTH,
                subsequent_indent=indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
            lines += wrapped or [""]
    return lines
