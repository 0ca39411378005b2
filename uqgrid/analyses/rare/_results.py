"""What the estimators of a failure probability return."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, model_validator

from uqgrid._core.arrays import Samples
from uqgrid._core.errors import InputError
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.inputs import Estimate, Interval, Z

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 8


def no_rows() -> Any:
    return Field(default_factory=lambda: np.zeros(0))


class FailureResult(Result):
    """The probability that a model's output is above a threshold.

    Attributes:
        method: How it was estimated.
        value, std_error: The estimate and its standard error; see also `probability`.
        lower, upper: The ends of `interval`; by default 1.96 standard errors to either side.
        causes: By name, the share of the failures in which a limit is the most violated one,
            largest first. Empty for a model without `Faces`.
        element_shares: The same shares, added up by the branch or generator at its limit.
        reached: The limits that the mean of the inputs already reaches or violates.
        left_out: The limits that the model was told not to watch.
    """

    method: str
    threshold: float = 0.0
    value: float = 0.0
    std_error: float = 0.0
    lower: float = 0.0
    upper: float = 0.0
    causes: dict[str, float] = Field(default_factory=dict)
    element_shares: dict[str, float] = Field(default_factory=dict)
    reached: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def __default_interval__(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and "value" in fields:
            value, radius = fields["value"], Z * fields.get("std_error", 0.0)
            return {"lower": max(value - radius, 0.0), "upper": min(value + radius, 1.0), **fields}
        return fields

    @property
    def probability(self) -> Estimate:
        """The failure probability: a float that carries its error."""
        return Estimate(self.value, self.std_error, (self.lower, self.upper))

    @property
    def interval(self) -> Interval:
        """The 95 % confidence interval."""
        return Interval(self.lower, self.upper)

    @property
    def relative_error(self) -> float:
        """The standard error as a share of the probability."""
        return self.std_error / self.value if self.value else np.inf if self.std_error else 0.0

    @property
    def is_approximate(self) -> bool:
        """Whether the figure has an error of unknown size, which ``interval`` does not hold."""
        return False

    @property
    def event(self) -> str:
        """What the probability is of, as text."""
        return f"P({self.output or 'output'} > {self.threshold:g})"

    def report_title(self) -> str:
        return f"{self.event}, by {self.method}"

    def _details(self) -> list[tuple[str, str]]:
        return []

    def _own_probabilities(self) -> Mapping[str, float]:
        return {}

    def report_findings(self) -> Findings:
        error = f" ({100 * self.relative_error:.2g} %)" if self.value else ""
        rows = [
            ("probability", f"{self.probability!r}{error}"),
            ("95 % interval", f"{self.interval:.4g}"),
        ]
        if self.is_approximate:
            rows = [("probability", f"about {self.value:.4g}")]
        rows += self._details()
        rows += [("evaluations", f"{self.evaluations:,}")] * (self.evaluations > 0)
        return [TextTable(rows), *self._cause_table(self._own_probabilities())]

    def _cause_table(self, alone: Mapping[str, float]) -> Findings:
        """The leading causes, each with its own probability if that is known."""
        shares = list(self.causes.items())
        if len(shares) > _SHOWN + 1:
            rest = sum(share for _, share in shares[_SHOWN:])
            shares[_SHOWN:] = [(f"{len(shares) - _SHOWN:,} others", rest)]
        rows = [
            (name, f"{100 * share:5.1f} %", f"{alone[name]:.3g}" if name in alone else "")
            for name, share in shares
        ]
        head = ("cause", "  share", "its own probability")[: 3 if alone else 2]
        return ["", TextTable([row[: len(head)] for row in rows], head)] if rows else []

    def report_values(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "threshold": self.threshold,
            "probability": self.value,
            "std_error": self.std_error,
            "interval": [self.lower, self.upper],
            "causes": self.causes,
            **{
                name: getattr(self, name) for name in ("reached", "left_out") if getattr(self, name)
            },
        }

    def explain_change(self, saved: Result) -> str:
        if not isinstance(saved, FailureResult) or saved.method != self.method:
            return ""
        if not (self.lower <= saved.upper and saved.lower <= self.upper):
            return ""
        return (
            f"the newer estimator gives {self.value:.4g} within {self.interval:.4g}, which agrees "
            f"with the saved {saved.value:.4g} within {saved.interval:.4g}"
        )

    def report_components(self) -> Mapping[str, Mapping[str, float]]:
        shares = {name: 100 * share for name, share in self.element_shares.items()}
        return {"share of the failures (%)": shares} if shares else {}

    def to_tables(self) -> dict[str, dict[str, Any]]:
        figures = {name: [getattr(self, name)] for name in ("std_error", "lower", "upper")}
        causes = {"limit": list(self.causes), "share": list(self.causes.values())}
        return {
            "probability": {"probability": [self.value], **figures},
            **({"causes": causes} if self.causes else {}),
            **({"reached": {"limit": list(self.reached)}} if self.reached else {}),
            **({"left_out": {"limit": list(self.left_out)}} if self.left_out else {}),
        }

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        # A lone cause needs no figure: the summary names it.
        causes = {"What causes the failures": self.plot_causes} if len(self.causes) > 1 else {}
        return {self.report_title(): self.plot, **causes}

    def plot_causes(self, ax: "Axes | None" = None, *, top: int = 12) -> "Axes":
        """Draw the shares of the first ``top`` causes."""
        from uqgrid.plots.rare import shares

        if not self.causes:
            raise InputError("This result names no causes: it has no failures, or no faces.")
        names, values = list(self.causes)[:top], np.array([*self.causes.values()][:top])
        return shares(ax, names, {"": values}, "share of failures (%)")


class SubsetResult(FailureResult):
    """A failure probability from `SubsetSimulation`.

    Attributes:
        samples: Per level.
        levels: Per level: a value of the output, and the probability of passing it.
        guided: Whether the levels are distances past the nearest of the model's `Faces` instead,
            in standard deviations.
    """

    samples: int
    levels: Samples
    guided: bool = False

    def _details(self) -> list[tuple[str, str]]:
        return [("levels", f"{len(self.levels)}, of {self.samples:,} samples")]

    def report_values(self) -> dict[str, Any]:
        return {**super().report_values(), "samples": self.samples, "levels": self.levels}

    def to_tables(self) -> dict[str, dict[str, Any]]:
        level, probability = self.levels.reshape(-1, 2).T
        return {**super().to_tables(), "levels": {"level": level, "probability": probability}}

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the probability of passing each level, down to the threshold."""
        from uqgrid.plots.rare import levels

        ends = self.lower, self.value, self.upper
        goal, label = self.threshold, quantity_of(self)
        if self.guided:
            goal, label = 0.0, "distance past the nearest limit (standard deviations)"
        return levels(ax, self.levels.reshape(-1, 2), goal, ends, label)
