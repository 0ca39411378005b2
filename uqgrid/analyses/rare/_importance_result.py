"""What importance sampling returns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from uqgrid._core.arrays import Samples
from uqgrid._core.errors import InputError
from uqgrid._core.text import Findings
from uqgrid.analyses._result import Figures, Result
from uqgrid.analyses.rare._results import FailureResult, no_rows
from uqgrid.inputs import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ImportanceResult(FailureResult):
    """A failure probability from `MirrorDescentIS` or `ALOE`.

    Attributes:
        single_face_bound: The probability of the likeliest face alone. The truth is no lower.
        union_bound: The sum of the faces' probabilities, at most 1. The truth is no higher.
        dropped_bound: The most that the faces left out as negligible can add. It is part of
            ``union_bound`` and of the interval's upper end.
        face_names, face_distances: The sampled faces, nearest first, and how many standard
            deviations each lies from the mean.
        face_errors: Empty for normal inputs, under which each face's probability is exact. For
            others it is an estimate, as are the two bounds, and this is its standard error.
        weights: Per face: ALOE's weight, the starting weight and the final one. Empty where
            failures were so common that no mixture was used.
        convergence: After each batch: the samples so far, the estimate and its standard error.
    """

    single_face_bound: float = 0.0
    union_bound: float = 0.0
    dropped_bound: float = 0.0
    face_names: tuple[str, ...] = ()
    face_distances: Samples = no_rows()
    face_errors: Samples = no_rows()
    weights: Samples = no_rows()
    convergence: Samples = no_rows()

    @property
    def limit_probabilities(self) -> dict[str, Estimate]:
        """By name, the probability that each sampled limit is violated, largest first.

        Faces that share a name are added up, as is right for the two directions of a flow.
        """
        names, group = np.unique(self.face_names, return_inverse=True)
        errors = self.face_errors if self.face_errors.size else np.zeros(len(group))
        chances = np.minimum(np.bincount(group, scipy.special.ndtr(-self.face_distances)), 1)
        spreads = np.bincount(group, errors)
        order = np.argsort(-chances, kind="stable")
        return {str(names[row]): Estimate(chances[row], spreads[row]) for row in order}

    def _own_probabilities(self) -> Mapping[str, float]:
        return self.limit_probabilities

    def _details(self) -> list[tuple[str, str]]:
        faces = f"{len(self.face_names):,}"
        if self.dropped_bound:
            faces += f" (the rest add at most {self.dropped_bound:.2g})"
        bounds = [
            ("single-face bound", f"{self.single_face_bound:.4g}"),
            ("union bound", f"{self.union_bound:.4g}"),
        ]
        return [*(() if self.face_errors.size else bounds), ("faces sampled", faces)]

    def report_findings(self) -> Findings:
        lines = super().report_findings()
        if self.weights.size and 0 < 0.99 * self.union_bound < self.single_face_bound:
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
        limits = self.limit_probabilities
        tables["limits"] = {
            "limit": list(limits),
            "probability": [chance.value for chance in limits.values()],
            "std_error": [chance.std_error for chance in limits.values()],
            "share": [self.causes.get(name, 0.0) for name in limits],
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

        bounds = None if self.face_errors.size else (self.single_face_bound, self.union_bound)
        return convergence(ax, self.convergence.reshape(-1, 3), bounds, self.event)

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
