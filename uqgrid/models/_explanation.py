"""What a model can say about a set of samples, in the terms of its own field."""

from typing import Any

from pydantic import Field

from uqgrid._core.frozen import Frozen
from uqgrid._core.text import Findings, TextTable


class Explanation(Frozen):
    """What lies behind a model's outputs. Results keep it, and summaries and reports open with it.

    Attributes:
        sentences: A few plain sentences, the most important first.
        tables: By name, the main one first, each with its columns of text or numbers by heading.
            Rows come in order of importance, since a summary shows the first few.
        by_component: By what they are, values by the name of a component. A report colours its
            diagram of the grid by those that name branches.
    """

    sentences: tuple[str, ...] = ()
    tables: dict[str, dict[str, Any]] = Field(default_factory=dict)
    by_component: dict[str, dict[str, float]] = Field(default_factory=dict)

    def findings(self, rows: int = 10) -> Findings:
        """The first rows of the main table."""
        columns = next(iter(self.tables.values()), {})
        cells = [[_cell(value) for value in column[:rows]] for column in columns.values()]
        return [TextTable([*zip(*cells, strict=True)], [*columns])] if any(cells) else []


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
