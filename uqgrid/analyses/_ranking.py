"""A ranking of the components of a vector output, such as outages."""

import html
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import UnknownNameError, choices, listing
from uqgrid._core.text import Findings, TextTable, as_lines
from uqgrid.analyses._estimate import mean_of
from uqgrid.inputs import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TOP = 10


class Ranking(Mapping[str, Estimate]):
    """Maps each component's name to its mean, largest first.

    A component that could not be evaluated in any sample has a mean of NaN, and comes first.

    Attributes:
        output: The name of the output.
        apart: The components that are infinite in every sample, such as outages that split the
            grid under a metric that needs it whole. They have no order, and are not in the mapping.
    """

    def __init__(self, output: str, labels: Sequence[str], values: Floats, unit: str = "") -> None:
        self.quantity = f"{output} ({unit})" if unit else output
        infinite: Any = np.isposinf(np.fmin.reduce(values, axis=0, initial=np.nan))
        self.apart = tuple(compress(labels, infinite))
        if self.apart:
            labels, values = list(compress(labels, ~infinite)), values[:, ~infinite]
        self.output, self._values = output, values
        means = [mean_of(column[~np.isnan(column)]) for column in values.T]
        self._order = np.argsort(-np.nan_to_num(means, nan=np.inf), kind="stable")
        self._means = {labels[column]: means[column] for column in self._order}

    def __getitem__(self, label: str) -> Estimate:
        if label in self.apart:
            raise UnknownNameError(f"{label!r} is infinite in every sample. It is in .apart.")
        if label not in self._means:
            raise UnknownNameError(f"There is no component {label!r}. {choices(label, self)}")
        return self._means[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._means)

    def __len__(self) -> int:
        return len(self._means)

    @cached_property
    def cv(self) -> dict[str, float]:
        """The coefficient of variation of each component: std over the mean's size."""
        counts = (~np.isnan(self._values)).sum(axis=0)[self._order]
        return {
            label: float(mean.std_error * np.sqrt(count) / abs(mean)) if mean else np.nan
            for (label, mean), count in zip(self.items(), counts, strict=True)
        }

    @cached_property
    def top_ten(self) -> dict[str, float]:
        """The share of samples in which each component is among the ten largest.

        Components that tie for the last places share them.
        """
        if not self:
            return {}
        places = min(_TOP, len(self))
        held, samples = np.zeros(len(self)), 0
        for block in np.array_split(self._values, self._values.size // 2**20 + 1):
            block = block[~np.isnan(block).all(axis=1)]
            block = np.where(np.isnan(block), np.inf, block)
            last = np.partition(block, -places, axis=1)[:, [-places]]
            tied = np.isclose(block, last, rtol=1e-9, atol=0)
            above = (block > last) & ~tied
            left = (places - above.sum(axis=1)) / tied.sum(axis=1)
            held += above.sum(axis=0) + left @ tied
            samples += len(block)
        return dict(zip(self, (held[self._order] / max(samples, 1)).tolist(), strict=True))

    def summary(self, top: int = _TOP) -> str:
        """The first ``top`` components as a table."""
        return "\n".join(as_lines(self.findings(top)))

    def findings(self, top: int = _TOP) -> Findings:
        if self and not self.apart and not self._values.any():
            return [f"{self.output} is zero for every component in every sample"]
        columns = {f"worst by {self.quantity}": (names := list(self)[:top])}
        columns["mean"] = [f"{self[name]:.4g}" for name in names]
        columns["cv"] = [f"{self.cv[name]:.3f}".replace("nan", "-") for name in names]
        columns["in top ten"] = [f"{100 * self.top_ten[name]:.0f} %" for name in names]
        # Components that tie at zero share the top ten, which then says little of them.
        nonzero = (self._values[:, self._order[:top]] != 0).mean(axis=0)
        if (nonzero < 0.95).any():
            columns["not zero in"] = [f"{100 * share:.3g} %" for share in nonzero]
        lines: Findings = [TextTable([*zip(*columns.values(), strict=True)], list(columns))]
        if self.apart:
            lines.append(f"ranked apart, as infinite in every sample: {listing(self.apart, 10)}")
        return lines

    def to_table(self) -> dict[str, Any]:
        """A row per component. Those ranked apart come first, with no rank."""
        blank, ranks = np.full(len(self.apart), np.nan), np.arange(len(self)) + 1
        return {
            "name": [*self.apart, *self],
            "rank": np.r_[blank, ranks] if self.apart else ranks,
            "mean": np.r_[np.full(len(self.apart), np.inf), list(self.values())],
            "std_error": np.r_[blank, [mean.std_error for mean in self.values()]],
            "cv": np.r_[blank, list(self.cv.values())],
            "top_ten": np.r_[blank, list(self.top_ten.values())],
        }

    def plot(self, ax: "Axes | None" = None, *, top: int = 15) -> "Axes":
        """Draw box plots of the first ``top`` components, with their means."""
        from uqgrid import plots

        values, names = self._values[:, self._order[:top]], list(self)[:top]
        return plots.box_plots(ax, values, names, self.quantity, self.apart)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"
