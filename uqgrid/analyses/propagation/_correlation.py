"""Correlations of an output with many inputs, and which of them chance does not explain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._estimate import CONFIDENCE
from uqgrid.inputs import Estimate, Z

SHOWN = 4


def with_interval(r: Any, count: int) -> Estimate:
    """A correlation coefficient with Fisher's interval."""
    r = float(np.clip(r, -1, 1))
    if count < 4 or np.isnan(r):
        return Estimate(r, np.nan, (-1, 1))
    spread = 1 / np.sqrt(count - 3)
    with np.errstate(divide="ignore"):
        low, high = np.tanh(np.arctanh(r) + np.array([-Z, Z]) * spread)
    return Estimate(r, (1 - r**2) * spread, (low, high))


def noise_level(samples: int, inputs: int) -> float:
    """The size of r that any of so many unrelated inputs passes in at most 5 % of all runs.

    This is Student's test with Bonferroni's correction. It is exact for each normal input.
    """
    if samples < 4 or not inputs:
        return 1.0
    t = scipy.special.stdtrit(samples - 2, (1 - CONFIDENCE) / (2 * inputs))
    return float(abs(t) / np.sqrt(samples - 2 + t**2))


def beyond(found: Mapping[str, Estimate], noise: float) -> dict[str, Estimate]:
    return {label: r for label, r in found.items() if abs(r) > noise}


def correlation_lines(found: Mapping[str, Estimate], noise: float) -> Findings:
    """For a summary: the strongest correlations that stand out, or that none does."""
    rows = [(label, f"{r:+.2f}", f"{r.interval:+.2f}") for label, r in beyond(found, noise).items()]
    if rows:
        return [TextTable(rows[:SHOWN], ("strongest correlations", "r", "95 % interval"))]
    if not np.isfinite(list(found.values())).any():
        return []
    return [f"correlations: none stands out from noise, which reaches +/- {noise:.2f} here"]
