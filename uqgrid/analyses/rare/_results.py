"""What the estimators of a failure probability return."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from pydantic import Field

from uqgrid._core.arrays import Samples
from uqgrid._core.errors import InputError
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._estimate import Estimate
from uqgrid.analyses._result import Figures, Result, quantity_of
from uqgrid.inputs import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 8


def _no_rows() -> Any:
    return Field(default_factory=lambda: np.zeros(0))


class FailureResult(Result):
    """The probability that a model's output is above a threshold.

    Attributes:
        method: How it was estimated.
        value, std_error: The estimate and its standard error; see also `probability`.
        lower, upper: The ends of `interval`.
        causes: By name, the share of the failures in which a limit is the most violated one,
            largest first. Empty for a model without `Faces`.
    """

    method: str
    threshold: float = 0.0
    value: float = 0.0
    std_error: float = 0.0
    lower: float = 0.0
    upper: float = 0.0
    causes: dict[str, float] = Field(default_factory=dict)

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
    def _event(self) -> str:
        return f"P({self.output or 'output'} > {self.threshold:g})"

    def report_title(self) -> str:
        return f"{self._event}, by {self.method}"

    def _details(self) -> list[tuple[str, str]]:
        return []

    def report_findings(self) -> Findings:
        error = f" ({100 * self.relative_error:.2g} %)" if self.value else ""
        rows = [
            ("probability", f"{self.probability!r}{error}"),
            ("95 % interval", f"{self.interval:.4g}"),
            *self._details(),
        ]
        rows += [("evaluations", f"{self.evaluations:,}")] * (self.evaluations > 0)
        lines: Findings = [TextTable(rows)]
        shares = list(self.causes.items())
        if len(shares) > _SHOWN + 1:
            rest = sum(share for _, share in shares[_SHOWN:])
            shares[_SHOWN:] = [(f"{len(shares) - _SHOWN:,} others", rest)]
        causes = [(name, f"{100 * share:5.1f} %") for name, share in shares]
        return [*lines, "", TextTable(causes, ("cause", "  share"))] if causes else lines

    def report_values(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "threshold": self.threshold,
            "probability": self.value,
            "std_error": self.std_error,
            "interval": [self.lower, self.upper],
            "causes": self.causes,
        }

    def to_tables(self) -> dict[str, dict[str, Any]]:
        figures = {name: [getattr(self, name)] for name in ("std_error", "lower", "upper")}
        causes = {"limit": list(self.causes), "share": list(self.causes.values())}
        return {
            "probability": {"probability": [self.value], **figures},
            **({"causes": causes} if self.causes else {}),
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


class ImportanceResult(FailureResult):
    """A failure probability from `MirrorDescentIS` or `ALOE`.

    Attributes:
        single_face_bound: The probability of the likeliest face alone. The truth is no lower.
        union_bound: The sum of the faces' probabilities, at most 1. The truth is no higher.
        dropped_bound: The most that the faces left out as negligible can add. It is part of
            ``union_bound`` and of the interval's upper end.
        face_names, face_distances: The sampled faces, nearest first, and how many standard
            deviations each lies from the mean.
        weights: Per face: ALOE's weight, the starting weight and the final one. Empty where
            failures were so common that no mixture was used.
        convergence: After each batch: the samples so far, the estimate and its standard error.
    """

    single_face_bound: float = 0.0
    union_bound: float = 0.0
    dropped_bound: float = 0.0
    face_names: tuple[str, ...] = ()
    face_distances: Samples = _no_rows()
    weights: Samples = _no_rows()
    convergence: Samples = _no_rows()

    def _details(self) -> list[tuple[str, str]]:
        faces = f"{len(self.face_names):,}"
        if self.dropped_bound:
            faces += f" (the rest add at most {self.dropped_bound:.2g})"
        return [
            ("single-face bound", f"{self.single_face_bound:.4g}"),
            ("union bound", f"{self.union_bound:.4g}"),
            ("faces sampled", faces),
        ]

    def report_findings(self) -> Findings:
        lines = super().report_findings()
        if self.face_names and 0 < 0.99 * self.union_bound < self.single_face_bound:
            lines += [
                "",
                f"{self.face_names[0]} alone gives over 99 % of the probability, so the weights "
                "hardly matter.",
            ]
        return lines

    def report_values(self) -> dict[str, Any]:
        bounds = ("single_face_bound", "union_bound", "dropped_bound")
        return {**super().report_values(), **{name: getattr(self, name) for name in bounds}}

    def to_tables(self) -> dict[str, dict[str, Any]]:
        tables = super().to_tables()
        tables["probability"] |= {
            "single_face_bound": [self.single_face_bound],
            "union_bound": [self.union_bound],
        }
        weights = ("aloe_weight", "starting_weight", "final_weight")
        tables["faces"] = {
            "limit": list(self.face_names),
            "distance": self.face_distances,
            "probability": scipy.special.ndtr(-self.face_distances),
            **(dict(zip(weights, self.weights.T, strict=True)) if self.weights.size else {}),
        }
        columns = ("samples", "probability", "std_error")
        tables["convergence"] = dict(zip(columns, self.convergence.reshape(-1, 3).T, strict=True))
        return tables

    def report_figures(self, others: Mapping[str, Result]) -> Figures:
        weights = {"How often each limit is sampled": self.plot_weights}
        return super().report_figures(others) | (
            weights if self.weights.size and len(set(self.face_names)) > 1 else {}
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the estimate as the samples grow, between the single-face and union bounds."""
        from uqgrid.plots.rare import convergence

        bounds = self.single_face_bound, self.union_bound
        return convergence(ax, self.convergence.reshape(-1, 3), bounds, self._event)

    def plot_weights(self, ax: "Axes | None" = None, *, top: int = 12) -> "Axes":
        """Draw the mixture's weights before and after the descent, for the ``top`` limits."""
        from uqgrid.plots.rare import shares

        if not self.weights.size:
            raise InputError("This result has no weights: no mixture was needed. See its notes.")
        names, group = np.unique(self.face_names, return_inverse=True)
        weights = np.array([np.bincount(group, column) for column in self.weights.T])
        order = np.argsort(-weights.max(axis=0), kind="stable")[:top]
        stages = ("ALOE",) if self.method == "ALOE" else ("ALOE", "before descent", "after descent")
        series = dict(zip(stages, weights[:, order], strict=False))
        return shares(ax, names[order].tolist(), series, "weight in the mixture (%)")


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
