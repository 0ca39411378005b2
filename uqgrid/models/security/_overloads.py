"""The table of what overloads after which outage."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from uqgrid._core.arrays import Samples
from uqgrid._core.errors import UnknownNameError, choices
from uqgrid._core.frozen import Frozen
from uqgrid._core.text import aligned

_COLUMNS = ("outage", "branch", "before", "after", "highest", "per_year", "share")


class Overloads(Frozen):
    """The pairs of an outage and a branch that score, the one with the most risk first.

    ``table["share"]`` is a column, and ``table[0]`` a row as a dict. Loadings are flow over
    rating. Over several samples, ``before`` and ``after`` are means over those in which the pair
    scores.

    Attributes:
        outage, branch: Their names.
        before, after: The branch's loading before and after the outage.
        highest: Its highest loading after the outage in any sample.
        per_year: How many times a year the outage takes the branch above 100 %.
        share: The pair's part of the risk. The shares add up to 1, unless more than 100,000 pairs
            score: only that many are kept.
        risk: The mean risk of the samples.
        peak: The highest loading after any outage, also if none scores.
    """

    outage: tuple[str, ...]
    branch: tuple[str, ...]
    before: Samples
    after: Samples
    highest: Samples
    per_year: Samples
    share: Samples
    risk: float
    peak: float

    def __len__(self) -> int:
        return len(self.outage)

    def __getitem__(self, key: str | int) -> Any:
        if not isinstance(key, str):
            return {name: getattr(self, name)[key] for name in _COLUMNS}
        if key not in _COLUMNS:
            raise UnknownNameError(f"Overloads has no column {key!r}. {choices(key, _COLUMNS)}")
        return getattr(self, key)

    def __iter__(self) -> Iterator[dict[str, Any]]:  # type: ignore[override]
        return (self[row] for row in range(len(self)))

    def to_dict(self) -> dict[str, Any]:
        """The columns by name, as ``pandas.DataFrame`` takes them."""
        return {name: self[name] for name in _COLUMNS}

    def summary(self, top: int = 15) -> str:
        """The first ``top`` rows as text."""
        if np.isnan(self.risk):
            return "No sample could be dispatched, so nothing is known of the overloads."
        if not len(self):
            return f"No branch scores after any outage. The highest loading is {self.peak:.1%}."
        loadings = [
            "before",
            "after",
            *["highest"] * bool((self.highest > self.after + 1e-9).any()),
        ]
        rows = [["outage", "branch", *loadings, "overloads a year", "share of risk"]]
        for row in map(self.__getitem__, range(min(top, len(self)))):
            shown = [f"{row[name]:.1%}" for name in loadings]
            often, share = f"{row['per_year']:.3g}", f"{row['share']:.1%}"
            rows.append([row["outage"], row["branch"], *shown, often, share])
        lines = aligned(rows)
        if len(self) > top:
            rest = 1 - self.share[:top].sum() if self.risk else 0
            lines.append(f"and {len(self) - top:,} more pairs, with {rest:.1%} of the risk")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()
