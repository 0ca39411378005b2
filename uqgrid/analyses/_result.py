"""The base class of results."""

import html
import os
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from uqgrid._core.arrays import short
from uqgrid._core.errors import InputError, UQGridError, choices
from uqgrid._core.frozen import Frozen, fields_of
from uqgrid.analyses._export import as_plain, tables_from, write_csv, write_json

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


class Result(Frozen):
    """What an analysis found. A subclass adds its findings as fields.

    Attributes:
        output, unit: The output that was analysed.
        evaluations: How many samples the model evaluated.
        failed: How many of those gave NaN.
        notes: What a reader must know to use the figures, warnings included.
        warnings: Those of the notes that were issued as warnings.
    """

    output: str = ""
    unit: str = ""
    evaluations: int = 0
    failed: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def _title(self) -> str:
        return f"{type(self).__name__} of {self._quantity}"

    def _findings(self) -> dict[str, Any]:
        """The figures for `to_dict`."""
        return {k: v for k, v in fields_of(self).items() if k not in Result.model_fields}

    def _lines(self) -> list[str]:
        """The figures for `summary`."""
        return table([(name, short(value)) for name, value in self._findings().items()])

    def _tables(self) -> dict[str, dict[str, Any]]:
        """Tables for export, the main one first: by name, each with its columns by name."""
        return tables_from(self._findings())

    def _figures(self) -> dict[str, Callable[["Axes"], object]]:
        """What a report draws, by caption: functions that draw on the axes that they are given."""
        return {} if type(self).plot is Result.plot else {self._title(): self.plot}

    @property
    def _quantity(self) -> str:
        return f"{self.output} ({self.unit})" if self.unit else self.output

    def summary(self) -> str:
        """The findings as text."""
        notes = [
            line
            for note in self.notes
            for line in textwrap.wrap(f"Note: {note}", 94, subsequent_indent="      ")
        ]
        return "\n".join([self._title(), *(f"  {line}".rstrip() for line in self._lines() + notes)])

    def to_dict(self) -> dict[str, Any]:
        """The findings as plain values for JSON. Infinities and NaN become strings."""
        common = {name: getattr(self, name) for name in Result.model_fields}
        return as_plain({**common, **self._findings()})

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict` to a file, replacing it if it exists."""
        write_json(self.to_dict(), path)

    def to_tables(self) -> dict[str, dict[str, Any]]:
        """The findings as tables, the main one first: by name, each with its columns by name."""
        return self._tables()

    def to_csv(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """Write the main table, or another of `to_tables`, replacing the file if it exists.

        Text that a spreadsheet would run as a formula gets an apostrophe in front.
        """
        write_csv(self._pick_table(table), path)

    def to_pandas(self, table: str | None = None) -> "pandas.DataFrame":
        """The main table, or another of `to_tables`, as a data frame. Needs pandas."""
        try:
            import pandas
        except ImportError:
            raise UQGridError("to_pandas needs pandas: pip install pandas.") from None
        return pandas.DataFrame(self._pick_table(table))

    def _pick_table(self, name: str | None) -> dict[str, Any]:
        tables = self.to_tables()
        name = next(iter(tables), "summary") if name is None else name
        if name not in tables:
            raise InputError(
                f"{type(self).__name__} has no table {name!r}. {choices(name, tables)}"
            )
        return tables[name]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the main finding, on new axes unless given some."""
        raise InputError(f"{type(self).__name__} has no figure. Override plot() to give it one.")

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
