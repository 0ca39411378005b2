"""A table found in a file: its headings, its rows, and the numbers in them."""

import os
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, choices, listing
from uqgrid.tables._numbers import NumberError, is_number, parse_numbers
from uqgrid.tables._sheets import MAX_CELLS, Sheet, Source, open_sheets
from uqgrid.tables._text import Row, clean, is_empty, is_fraction, key, squeezed, stem, words
from uqgrid.tables._units import is_unit

# How far down the headings may be, in rows that are not blank.
MAX_TITLE_ROWS = 100

_TOTALS = {"total", "totals", "grandtotal", "sum", "mean", "average", "avg", "median"}
_TOTALS |= {"min", "max", "minimum", "maximum", "std", "stdev", "stddev", "count"}
# A spreadsheet's errors, such as #N/A, #REF! and ####, start like a comment.
_COMMENT = re.compile(r"% |#(?![A-Z/0]+[!?]|N/A|\d|#*$)|```")
_UNLIKE_A_NAME = re.compile(r"\S\S|%")
_UNITS = {"unit", "units", "uom", "einheit", "unité", "unidad"}


@dataclass(frozen=True)
class Table:
    """Rows of text under their headings.

    Attributes:
        above: The row before the headings, if there is one.
        units: Each column's cell in the rows of units, above and below the headings.
        notes: The titles, comments and footnotes.
        lines: The place of each row in the file.
    """

    source: str
    delimiter: str
    above: list[str]
    headings: list[str]
    units: list[str]
    notes: list[str]
    lines: list[int]
    rows: list[list[str]]

    def place(self, row: int) -> str:
        """Where a row is in the file."""
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def error(self, message: str, row: int | None = None) -> InputError:
        """The error for a fault in the table, or in one of its rows."""
        return InputError(
            f"{self.source}{'' if row is None else ', ' + self.place(row)}: {message}"
        )

    def column(self, name: str) -> int:
        """The column with this heading, give or take case, punctuation and a unit in brackets."""
        found = matching(self.headings, name)
        if not found:
            raise self.error(f"no column {name!r}. {choices(name, filter(None, self.headings))}")
        if len(found) > 1:
            raise self.error(
                f"the headings {listing(repr(self.headings[i]) for i in found)} all fit {name!r}. "
                "Give each column its own heading, and name one in full."
            )
        return found[0]

    def label(self, column: int) -> str:
        """A heading with its cell in the row of units."""
        return f"{self.headings[column]} {clean(self.units[column])}".strip()

    def unit_column(self, column: int, shared: bool) -> int | None:
        """The column that gives this one's unit on each row.

        One that does not say which column it is about counts only if it is ``shared``.
        """
        owned = self.unit_columns
        return owned.get(column, owned.get(None) if shared else None)

    @cached_property
    def unit_columns(self) -> dict[int | None, int]:
        """The columns of units, by the column that each is about, or None if that is not clear."""
        found = {
            column: "".join(word for word in words(heading) if word not in _UNITS)
            for column, heading in enumerate(self.headings)
            if not _UNITS.isdisjoint(words(heading)) and self._is_text(column)
        }
        stems = {stem(heading): column for column, heading in enumerate(self.headings)}
        owned: dict[int | None, int] = {}
        for column, rest in found.items():
            if rest and rest in stems:
                owned[stems[rest]] = column
            elif rest not in ("id", "name", "type", "no"):
                owned[column - 1 if len(found) > 1 else None] = column
        return owned

    @cached_property
    def loose_units(self) -> list[str]:
        """Text that may state a unit, but not for which column."""
        column = self.unit_columns.get(None)
        cells = () if column is None else dict.fromkeys(self.cells(column))
        return [*self.notes, *(f"({clean(cell)})" for cell in cells if cell.strip())]

    def known(self, names: Collection[str]) -> list[int]:
        """The columns whose headings are among these stems."""
        return [i for i, heading in enumerate(self.headings) if stem(heading) in names]

    def cells(self, column: int) -> list[str]:
        """The text of a column."""
        return [row[column] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        """Whether a column starts with numbers rather than text."""
        return any(is_number(row[column]) for row in self.rows[:MAX_TITLE_ROWS])

    def _is_text(self, column: int) -> bool:
        first = next((text for row in self.rows if not is_empty(text := clean(row[column]))), "")
        return bool(first) and not is_number(first)

    def numbers(
        self, columns: Sequence[int], decimal: str | None, gaps: Collection[str] = ()
    ) -> Floats:
        """Rows by these columns, with NaN for an empty cell and for those among ``gaps``."""
        if decimal not in (None, ".", ","):
            raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
        cells = [row[column] for row in self.rows for column in columns]
        if gaps:
            cells = ["" if cell in gaps else cell for cell in cells]
        others = (cell for row in self.rows[:1000] for cell in row)
        try:
            values = parse_numbers(cells, decimal, others, self.delimiter == ",")
        except NumberError as error:
            row, column = divmod(error.index, len(columns))
            cell, heading = clean(cells[error.index]), self.headings[columns[column]]
            raise self.error(f"{cell[:60]!r} under {heading!r} {error}", row) from None
        return np.reshape(values, (len(self.rows), len(columns)))


def matching(headings: Sequence[str], name: str) -> list[int]:
    """The headings that fit a name best."""
    for form, wanted in ((clean, clean(name)), (squeezed, squeezed(name)), (stem, squeezed(name))):
        if wanted and (found := [i for i, cell in enumerate(headings) if form(cell) == wanted]):
            return found
    return []


def read_table(
    path: Source,
    score: Callable[[list[str]], int],
    sheet: str | None,
    encoding: str | None,
    names: Collection[str] = (),
) -> Table:
    """Read the table under the row that ``score`` finds most like the expected headings.

    That row also settles the delimiter or the sheet. A row that starts with one of ``names`` is
    data, even if it looks like a total or a comment.
    """
    found, faults = [], []
    for each in open_sheets(path, sheet, encoding):
        try:
            top = list(islice(each.rows, MAX_TITLE_ROWS))
        except InputError as error:
            faults.append(error)
            continue
        if top:
            heads = top[: 1 if each.is_headed else None]
            scores = [score([c for c in cells if not is_fraction(c)]) for _, cells in heads]
            # Where nothing fits, the widest row gives the most helpful message.
            ranks = scores if any(scores) else [len(cells) for _, cells in heads]
            start = ranks.index(max(ranks))
            width = len(top[start][1]) * (each.delimiter != " ")
            found.append(((max(scores), width), each, top, start))
    best = max(found, key=lambda item: item[0], default=None)
    if faults and (best is None or not best[0][0] or best[0][1] < 2):
        raise faults[0]
    if best is None:
        name = path if isinstance(path, str | os.PathLike) else "the data frame"
        raise InputError(f"{name}: the table is empty. Give a table with a row of headings.")
    rank, chosen, top, start = best
    rivals = [each.source for other, each, *_ in found if other[0] == rank[0] > 0]
    if not chosen.delimiter and len(rivals) > 1:
        titles = listing(source.rpartition(", sheet ")[2] for source in rivals)
        raise InputError(f"{path}: the sheets {titles} all fit. Name one, as in sheet=...")
    above = [cells for _, cells in top[:start]]
    return _build(chosen, above, [*top[start:], *chosen.rows], set(map(key, names)))


def _build(sheet: Sheet, titles: list[list[str]], found: list[Row], names: set[str]) -> Table:
    spaced = sheet.delimiter == " "
    headings = [clean(cell) for cell in found[0][1]]
    if spaced:
        headings = _rejoined(headings, len(found[-1][1]))
    repeated = [clean(cell) for cell in found[0][1]]
    leading = next(filter(None, repeated), "")
    headings[0] = headings[0].lstrip("#% ") or headings[0]
    width = len(headings)
    above = titles[-1] if titles else []
    table = Table(sheet.source, sheet.delimiter, above, headings, [""] * width, [], [], [])
    for cells in titles:
        table.notes.append(
            " ".join(
                f"({cell})" if not spaced and is_unit(cell) else cell for cell in cells if cell
            )
        )
        # A shorter row may be a title, or have a merged cell over several columns.
        starts = is_unit(cells[0]) or squeezed(cells[0]) in _UNITS
        if len(cells) == width and starts and _is_row_of_units(cells, set()):
            _add_units(table, cells)
    if width * len(found) > MAX_CELLS:
        raise table.error(f"the table has more than the limit of {MAX_CELLS:,} cells.")
    while len(found) > 2 and len(found[-1][1]) == 1 < width and _is_footnote(found[-1][1][0]):
        table.notes.append(found.pop()[1][0])
    for line, cells in found[1:]:
        first = clean(next(cell for cell in cells if cell.strip()))
        start = " ".join(cells[:2]) if spaced else first
        aside = not first[:1].isdigit() and (_COMMENT.match(start) or stem(first) in _TOTALS)
        if aside and key(first) not in names:
            if stem(first) not in _TOTALS:
                table.notes.append(" ".join(cells).lstrip("#% "))
            continue
        if first == leading and [clean(cell) for cell in cells] == repeated:
            continue
        if spaced and len(cells) < width:
            raise InputError(
                f"{sheet.source}, line {line}: the row has {len(cells)} cells under {width} "
                "headings, and spaces do not show which are empty. Write - in each empty cell, "
                "put quotation marks around a heading with spaces, or save the table as CSV."
            )
        if not table.rows and _is_row_of_units(cells, names):
            _add_units(table, cells)
            continue
        table.lines.append(line)
        table.rows.append(cells + [""] * (width - len(cells)))
        if len(cells) > width and sheet.delimiter:
            raise table.error(
                f"the row has {len(cells)} cells under {width} headings. Give each column a "
                f"heading, and put quotation marks around a cell that holds {sheet.delimiter!r}.",
                -1,
            )
    if not table.rows:
        raise table.error(f"there are no rows under the headings {listing(headings)}.")
    return table


def _is_row_of_units(cells: list[str], names: set[str]) -> bool:
    """Whether a row has only units, or has one beyond doubt and nothing that looks like data."""
    if all(is_unit(cell) or stem(cell) in _UNITS for cell in cells):
        return True
    others = [clean(cell) for cell in cells if not is_unit(cell)]
    if any(text[:1].isdigit() or is_number(text) or key(text) in names for text in others):
        return False
    labelled = squeezed(cells[0]) in _UNITS
    return labelled or any(is_unit(cell) and _UNLIKE_A_NAME.search(cell) for cell in cells)


def _add_units(table: Table, cells: list[str]) -> None:
    for column, cell in enumerate(cells[: len(table.units)]):
        if squeezed(cell) not in _UNITS and clean(cell) != table.units[column]:
            table.units[column] = clean(f"{table.units[column]} {cell}")


def _rejoined(headings: list[str], width: int) -> list[str]:
    """Headings that spaces divide, without a comment's mark and with their units in brackets."""
    parts: list[list[str]] = []
    for cell in headings:
        if parts and (cell.startswith(("(", "[")) or _is_open(parts[-1])):
            parts[-1].append(cell)
        else:
            parts.append([cell])
    # As numpy.savetxt writes them. A "#" may also head a column of row numbers.
    marked = parts[0] in (["#"], ["%"]) and len(parts) == width + 1
    return [" ".join(part) for part in parts[marked:]]


def _is_open(part: list[str]) -> bool:
    return len(part) > 1 and not part[-1].endswith((")", "]"))


def _is_footnote(cell: str) -> bool:
    """Whether the only cell of a last row is a sentence, unlike a time or a number."""
    text = clean(cell)
    return not text[:1].isdigit() and " " in text and bool(re.search(r"[^\W\d]{3}", text))
