"""What a report is about, and the plain sentences that it opens with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqgrid.analyses import Analysis, Result
from uqgrid.inputs import Estimate
from uqgrid.models import Model, declared_outputs

_MISSED = (
    " The bounds should hold the first figure, and do not: rare cases may be missing from them. "
    "Raise slices."
)


@dataclass(frozen=True, kw_only=True)
class Subject:
    """A study's fields and results.

    Attributes:
        cautions: Doubts about its data.
        outdated: By analysis, why its result may not be that of the present code.
    """

    inputs: Mapping[str, Any]
    model: Model
    analyses: Mapping[str, Analysis]
    seed: int
    correlation: Mapping[tuple[str, str], float]
    description: str
    assumptions: Sequence[str]
    results: Mapping[str, Result]
    versions: Mapping[str, str]
    cautions: Sequence[str]
    outdated: Mapping[str, str]

    def others(self, name: str) -> dict[str, Result]:
        return {other: result for other, result in self.results.items() if other != name}


def expectations(model: Model, results: Mapping[str, Result]) -> list[str]:
    """A sentence for each output to which the model gives a meaning, with its bounds if known."""
    specs = {name: spec for name, spec in declared_outputs(model).items() if spec.meaning}
    sentences = []
    for name, spec in specs.items():
        found = [mean for r in results.values() if (mean := r.report_mean_of(name)) is not None]
        mean = next((m for m in found if isinstance(m, Estimate)), None)
        bounds = next((m for m in found if isinstance(m, tuple)), None)
        parts = [] if mean is None else [_stated(mean, mean, spec.factor)]
        if bounds is not None:
            parts.append(f"{_stated(*bounds, spec.factor)} as the imprecise inputs vary")
        if parts:
            missed = mean is not None and bounds is not None and _outside(mean, *bounds)
            sentences.append(
                f"{spec.meaning[0].upper()}{spec.meaning[1:]}: {', and '.join(parts)}."
                + _MISSED * missed
            )
    return sentences


def assumed(assumptions: Sequence[str]) -> list[str]:
    """The sentence that names the assumed data, if there are any."""
    listed = "; ".join(text.rstrip(".") for text in assumptions)
    return [f"The answer rests on assumed data: {listed}."] * bool(listed)


def _outside(mean: Estimate, least: Estimate, most: Estimate) -> bool:
    """Whether the mean at the inputs' midpoints, one of those allowed, is beyond the bounds."""
    rounding = 1e-9 * abs(mean)
    return bool(mean + rounding < least.ends[0] or mean - rounding > most.ends[1])


def _stated(least: Estimate, most: Estimate, factor: float) -> str:
    span, widened = (
        " to ".join(dict.fromkeys(_figure(end * factor) for end in ends))
        for ends in ((least, most), (least.ends[0], most.ends[1]))
    )
    return span if span == widened else f"{span} ({widened} with sampling error)"


def _figure(value: float) -> str:
    return (
        "unknown" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.3g}"
    )
