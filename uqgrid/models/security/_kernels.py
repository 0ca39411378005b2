"""Compiled loops for the ramp severity. `PostOutage` has the same sums in NumPy.

Each loop runs along the samples of one pair, a tile of them at a time, so that it is vectorised
and its rows stay in the processor's cache. Indices are unsigned and no slices are taken, since
Numba would check the former and count references to the latter.
"""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid._core.compiled import compiled
from uqgrid.models.security._severity import NEARNESS, OVERLOAD

_TILE = np.uint64(256)
_NEAR, _NEAR_RAMP = NEARNESS.start, NEARNESS.ramp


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


def _loadings(job: Job, pair: int, first: int, width: np.uint64, signed: Floats) -> None:
    """Put a pair's signed loadings for some samples into ``signed``."""
    quantities, per_rating = job.quantities, job.per_rating
    line, row = job.line[pair], job.row[pair]
    factor, source = job.factors[pair, 0], job.sources[row, 0]
    steady = per_rating.shape[1] == 1
    scale = per_rating[line, 0] if steady else 1.0
    for s in range(width):
        signed[s] = (quantities[line, first + s] + factor * quantities[source, first + s]) * scale
    for term in range(1, job.factors.shape[1]):
        factor, source = job.factors[pair, term] * scale, job.sources[row, term]
        for s in range(width):
            signed[s] += factor * quantities[source, first + s]
    if not steady:
        for s in range(width):
            signed[s] *= per_rating[line, first + s]


def _spread(table: Floats, row: int, first: int, width: np.uint64, into: Floats) -> None:
    """Copy some samples of a table's row, which may have one column for all."""
    if table.shape[1] == 1:
        value = table[row, 0]
        for s in range(width):
            into[s] = value
    else:
        for s in range(width):
            into[s] = table[row, first + s]


@compiled
def score(job: Job, total: Floats) -> None:
    signed, start, ramp, count = np.empty(_TILE), job.start, job.ramp, np.uint64(total.shape[1])
    # The usual case takes one pass in place of two.
    quantities, plain = job.quantities, job.factors.shape[1] == job.per_rating.shape[1] == 1
    for first in range(np.uint64(0), count, _TILE):
        width = min(_TILE, count - first)
        for pair in range(len(job.line)):
            line, row = job.line[pair], job.row[pair]
            if plain:
                factor, source = job.factors[pair, 0], job.sources[row, 0]
                scale = job.per_rating[line, 0]
                for s in range(width):
                    flow = quantities[line, first + s] + factor * quantities[source, first + s]
                    excess = abs(flow) * scale - start
                    total[row, first + s] += ramp * (excess if excess > 0 else 0.0)
                continue
            _loadings(job, pair, first, width, signed)
            for s in range(width):
                excess = abs(signed[s]) - start
                total[row, first + s] += ramp * (excess if excess > 0 else 0.0)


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
    nearness: Floats,
) -> None:
    signed, chance, start, ramp = np.empty(_TILE), np.empty(_TILE), job.start, job.ramp
    count = np.uint64(total.shape[1])
    for first in range(np.uint64(0), count, _TILE):
        width, row = min(_TILE, count - first), -1
        for pair in range(len(job.line)):
            if job.row[pair] != row:
                row = job.row[pair]
                _spread(chances, row, first, width, chance)
            _loadings(job, pair, first, width, signed)
            line = job.line[pair]
            for s in range(width):
                loading = abs(signed[s])
                near = loading - _NEAR
                scored = ramp * (loading - start if loading > start else 0.0)
                total[row, first + s] += scored
                overloads[row, first + s] += 1.0 if loading > OVERLOAD else 0.0
                nearness[row, first + s] += _NEAR_RAMP * (near if near > 0 else 0.0)
                by_branch[line, first + s] += scored * chance[s]
                signed[s] = scored
            if scoring[line]:
                for s in range(width):
                    before = already[line, first + s]
                    standing[first + s] += chance[s] * (signed[s] if signed[s] < before else before)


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
    start, ramp, count = job.start, job.ramp, np.uint64(total.shape[1])
    for first in range(np.uint64(0), count, _TILE):
        width, row = min(_TILE, count - first), -1
        for pair in range(len(job.line)):
            if job.row[pair] != row:
                row = job.row[pair]
                _spread(weights, row, first, width, weight)
            line = job.line[pair]
            _loadings(job, pair, first, width, signed)
            _spread(job.per_rating, line, first, width, on_flow)
            for s in range(width):
                excess = abs(signed[s]) - start
                slope = (ramp if signed[s] > 0 else -ramp) if excess > 0 else 0.0
                total[row, first + s] += abs(slope) * excess
                on_flow[s] *= slope * weight[s]
                on_ratings[line, first + s] -= on_flow[s] * signed[s]
            _carry_back(job, pair, first, width, on_flow, on_quantities)
            rises = False
            for term in range(rise.shape[1]):
                factor, source = rise[pair, term], job.sources[row, term]
                if factor != 0:
                    for s in range(width):
                        amount = factor * job.quantities[source, first + s]
                        signed[s] = on_flow[s] * amount + (signed[s] if rises else 0.0)
                    rises = True
            if rises:
                _carry_back(job, pair, first, width, signed, on_shift)


def _carry_back(
    job: Job, pair: int, first: int, width: np.uint64, on_flow: Floats, onto: Floats
) -> None:
    """Add slopes in a pair's flow after the outage to the quantities that make it up."""
    line = job.line[pair]
    for s in range(width):
        onto[line, first + s] += on_flow[s]
    for term in range(job.factors.shape[1]):
        factor, source = job.factors[pair, term], job.sources[job.row[pair], term]
        for s in range(width):
            onto[source, first + s] += factor * on_flow[s]
