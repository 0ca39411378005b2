"""The base class of results."""

import html
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from uqgrid._core.arrays import short
from uqgrid._core.errors import InputError, UQGridError, choices
from uqgrid._core.frozen import Frozen, fields_of
from uqgrid._core.text import Findings, TextTable, as_lines
from uqgrid.analyses._export import as_plain, tables_from, write_csv, write_json
from uqgrid.inputs import Estimate

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes


Figures = dict[str, Callable[["Axes"], object]]


class Result(Frozen):
    """What an analysis found. A subclass adds its findings as fields.

    Summaries, exports and reports read a result through `to_tables` and the methods whose names
    begin with ``report_``. Each has a default; override those that you can say better.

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

    def report_title(self) -> str:
        """One line that says what was analysed, and how."""
        return f"{type(self).__name__} of {quantity_of(self)}"

    def report_lead(self) -> Sequence[str]:
        """A few plain sentences with which the summary and a study's report open."""
        return ()

    def report_findings(self) -> Findings:
        """Sentences and `TextTable` objects, in the order in which they are shown."""
        return [TextTable([(name, short(value)) for name, value in self.report_values().items()])]

    def report_values(self) -> dict[str, Any]:
        """The findings by name, for `to_dict`; by default the subclass's fields."""
        return {k: v for k, v in fields_of(self).items() if k not in Result.model_fields}

    def report_figures(self, others: Mapping[str, "Result"]) -> Figures:
        """Functions that draw on the axes they are given, by caption, the main one first.

        ``others`` are the study's other results by name, for a figure that sets them side by side.
        """
        return {} if type(self).plot is Result.plot else {self.report_title(): self.plot}

    def report_mean_of(self, output: str) -> Estimate | tuple[Estimate, Estimate] | None:
        """An output's mean, or its two bounds, which a study states in the model's own words."""
        return None

    def report_components(self) -> Mapping[str, Mapping[str, float]]:
        """By what they are, values by component. Those of branches colour a report's diagram."""
        return {}

    def explain_change(self, saved: Self) -> str:
        """For `Study.verify`: in a sentence, why this differs from an earlier release's result.

        Without one, each differing field is listed.
        """
        return ""

    def summary(self) -> str:
        """The findings as text."""
        lead = [*lead, ""] if (lead := self.report_lead()) else []
        lines = as_lines(lead) + as_lines(self.report_findings(), "    ") + _note_lines(self.notes)
        return "\n".join([self.report_title(), *(f"  {line}".rstrip() for line in lines)])

    def to_dict(self) -> dict[str, Any]:
        """The findings as plain values for JSON. Infinities and NaN become strings."""
        common = {name: getattr(self, name) for name in Result.model_fields}
        return as_plain({**common, **self.report_values()})

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict` to a file, replacing it if it exists."""
        write_json(self.to_dict(), path)

    def to_tables(self) -> dict[str, dict[str, Any]]:
        """The findings as tables, the main one first: by name, each with its columns by name."""
        return tables_from(self.report_values())

    def to_csv(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """Write the main table, or another of `to_tables`, replacing the file if it exists.

        Text that a spreadsheet would run as a formula gets an apostrophe in front.
        """
        write_csv(_pick_table(self, table), path)

    def to_pandas(self, table: str | None = None) -> "pandas.DataFrame":
        """The main table, or another of `to_tables`, as a data frame. Needs pandas."""
        try:
            import pandas
        except ImportError:
            raise UQGridError("to_pandas needs pandas: pip install pandas.") from None
        return pandas.DataFrame(_pick_table(self, table))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the main finding, on new axes unless given some."""
        raise InputError(f"{type(self).__name__} has no figure. Override plot() to give it one.")

    def __repr__(self) -> str:
        return printed(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(printed(self))}</pre>"


def quantity_of(result: Result) -> str:
    """The name of a result's output, with its unit."""
    return f"{result.output} ({result.unit})" if result.unit else result.output


def printed(result: Result) -> str:
    """The summary, and the run's notes even where a subclass's own summary leaves them out."""
    text = str(result.summary())
    words = " ".join(text.split())
    unsaid = [note for note in result.notes if " ".join(note.split()) not in words]
    return "\n".join([text, *(f"  {line}" for line in _note_lines(unsaid))])


def _note_lines(notes: Sequence[str]) -> list[str]:
    return as_lines((f"Note: {note}" for note in notes), "      ")


def _pick_table(result: Result, name: str | None) -> dict[str, Any]:
    tables = result.to_tables()
    name = next(iter(tables), "summary") if name is None else name
    if name not in tables:
        raise InputError(f"{type(result).__name__} has no table {name!r}. {choices(name, tables)}")
    return tables[name]
