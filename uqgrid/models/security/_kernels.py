"""Compiled loops for the ramp severity. `PostOutage` has the same sums in NumPy.

Each loop runs along the samples of one pair, a tile of them at a time, so that it is vectorised
and its rows stay in the processor's cache.
"""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.compiled import compiled
from uqgrid.models.security._severity import OVERLOAD

_TILE = 256


@dataclass(frozen=True)
class Job:
    """Pairs as in `OutagePairs`, and the batch. ``per_rating`` may have one column for all."""

    line: Ints
    row: Ints
    factors: Floats
    sources: Ints
    quantities: Floats
    per_rating: Floats
    start: float
    ramp: float


def _loadings(job: Job, pair: int, first: int, last: int, signed: Floats) -> None:
    """Put a pair's signed loadings for some samples into ``signed``."""
    line, row = job.line[pair], job.row[pair]
    own, factor = job.quantities[line, first:last], job.factors[pair, 0]
    source = job.quantities[job.sources[row, 0], first:last]
    steady = job.per_rating.shape[1] == 1
    scale = job.per_rating[line, 0] if steady else 1.0
    for s in range(last - first):
        signed[s] = (own[s] + factor * source[s]) * scale
    for term in range(1, job.factors.shape[1]):
        factor = job.factors[pair, term] * scale
        source = job.quantities[job.sources[row, term], first:last]
        for s in range(last - first):
            signed[s] += factor * source[s]
    if not steady:
        per_rating = job.per_rating[line, first:last]
        for s in range(last - first):
            signed[s] *= per_rating[s]


def _spread(table: Floats, row: int, first: int, last: int, into: Floats) -> None:
    """Copy some samples of a table's row, which may have one column for all."""
    if table.shape[1] == 1:
        value = table[row, 0]
        for s in range(last - first):
            into[s] = value
    else:
        values = table[row, first:last]
        for s in range(last - first):
            into[s] = values[s]


@compiled
def score(job: Job, total: Floats) -> None:
    signed, start, ramp = np.empty(_TILE), job.start, job.ramp
    for first in range(0, total.shape[1], _TILE):
        last = min(first + _TILE, total.shape[1])
        for pair in range(len(job.line)):
            _loadings(job, pair, first, last, signed)
            severity = total[job.row[pair], first:last]
            for s in range(last - first):
                excess = abs(signed[s]) - start
                severity[s] += ramp * excess if excess > 0 else 0.0


@compiled
def score_in_detail(
    job: Job,
    total: Floats,
    already: Floats,
    scoring: Bools,
    chances: Floats,
    by_branch: Floats,
    standing: Floats,
    overloads: Floats,
) -> None:
    signed, chance, start, ramp = np.empty(_TILE), np.empty(_TILE), job.start, job.ramp
    for first in range(0, total.shape[1], _TILE):
        last, row = min(first + _TILE, total.shape[1]), -1
        for pair in range(len(job.line)):
            if job.row[pair] != row:
                row = job.row[pair]
                _spread(chances, row, first, last, chance)
            _loadings(job, pair, first, last, signed)
            severity, over = total[row, first:last], overloads[row, first:last]
            branch = by_branch[job.line[pair], first:last]
            for s in range(last - first):
                loading = abs(signed[s])
                scored = ramp * (loading - start) if loading > start else 0.0
                severity[s] += scored
                over[s] += 1.0 if loading > OVERLOAD else 0.0
                branch[s] += scored * chance[s]
                signed[s] = scored
            if scoring[job.line[pair]]:
                before, risk = already[job.line[pair], first:last], standing[first:last]
                for s in range(last - first):
                    risk[s] += chance[s] * (signed[s] if signed[s] < before[s] else before[s])


@compiled
def slopes(
    job: Job,
    total: Floats,
    rise: Floats,
    weights: Floats,
    on_quantities: Floats,
    on_ratings: Floats,
    on_shift: Floats,
) -> None:
    signed, weight, on_flow = np.empty(_TILE), np.empty(_TILE), np.empty(_TILE)
    start, ramp = job.start, job.ramp
    for first in range(0, total.shape[1], _TILE):
        last, row = min(first + _TILE, total.shape[1]), -1
        for pair in range(len(job.line)):
            if job.row[pair] != row:
                row = job.row[pair]
                _spread(weights, row, first, last, weight)
            line = job.line[pair]
            _loadings(job, pair, first, last, signed)
            _spread(job.per_rating, line, first, last, on_flow)
            severity, rating = total[row, first:last], on_ratings[line, first:last]
            for s in range(last - first):
                excess = abs(signed[s]) - start
                slope = (ramp if signed[s] > 0 else -ramp) if excess > 0 else 0.0
                severity[s] += abs(slope) * excess
                on_flow[s] *= slope * weight[s]
                rating[s] -= on_flow[s] * signed[s]
            _carry_back(job, pair, first, last, on_flow, on_quantities)
            if _amounts(job, rise, pair, first, last, signed):
                for s in range(last - first):
                    on_flow[s] *= signed[s]
                _carry_back(job, pair, first, last, on_flow, on_shift)


def _amounts(job: Job, rise: Floats, pair: int, first: int, last: int, into: Floats) -> bool:
    """Whether a pair's generators make up any power. If so, the amounts of shift go ``into``."""
    rises = False
    for term in range(rise.shape[1]):
        factor = rise[pair, term]
        if factor != 0:
            source = job.quantities[job.sources[job.row[pair], term], first:last]
            for s in range(last - first):
                into[s] = factor * source[s] + (into[s] if rises else 0.0)
            rises = True
    return rises


def _carry_back(job: Job, pair: int, first: int, last: int, on_flow: Floats, onto: Floats) -> None:
    """Add slopes in a pair's flow after the outage to the quantities that make it up."""
    own = onto[job.line[pair], first:last]
    for s in range(last - first):
        own[s] += on_flow[s]
    for term in range(job.factors.shape[1]):
        factor, source = job.factors[pair, term], onto[job.sources[job.row[pair], term], first:last]
        for s in range(last - first):
            source[s] += factor * on_flow[s]
