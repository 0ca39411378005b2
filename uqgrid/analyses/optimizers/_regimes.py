"""The default search of a model that gives its own slopes.

Slopes lead to the best point of one regime in a few steps. The work is in finding the other
regimes, and none of it grows with the number of axes.
"""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.optimizers._ascent import ROUGH, ascend
from uqgrid.analyses.optimizers._boxes import Boxes, scores
from uqgrid.analyses.optimizers._evolution import evolve
from uqgrid.analyses.optimizers._shaking import shake
from uqgrid.analyses.optimizers._starts import sloped_starts
from uqgrid.analyses.optimizers._tangents import Tangents
from uqgrid.analyses.optimizers._walkers import (
    Walkers,
    best_walkers,
    count_scatter,
    keep_peaks,
    promote,
    ranks,
    walkers_at,
)

# The random points screened for each start, at least and at most. Few axes make them cheap, so
# their number times the axes is set: for the first boxes, and once many like them are known.
_SCREENED_PER_START, _SCREENED_ENTRIES, _EXPERIENCED = (2, 64), (4096, 768), 32
# For each end, how many starts are climbed from.
_CLIMBS = 2
# The steps that every climb gets, and that each end's best then goes on for.
_ROUNDS, _LAST_ROUNDS = 8, 12
_GENES = 8
# How many times over a gene at either end adds its jump to the slopes.
_REACH = 4.0
_PATIENCE = 2
# Breeding and shaking start afresh around the new best points that gain this share of the range.
_BREEDINGS, _SHAKES, _WORTH_BREEDING = 4, 3, 1e-3
# A point this share of the range above the best point's plane lies in another regime. It is
# climbed from, in short steps, if it is this near to the best.
_SURPRISE, _NEAR, _SHORT = 0.02, 0.4, 0.3


def cross_regimes(boxes: Boxes, starts: int, population: int, generations: int) -> Bools:
    """Climb from the best corners that slopes lead to, then breed. Says which boxes are rugged."""
    entries = _SCREENED_ENTRIES[boxes.experience >= _EXPERIENCED]
    screened = starts * int(np.clip(entries // boxes.dimension, *_SCREENED_PER_START))
    found = sloped_starts(boxes, starts, screened)
    tangents, box = Tangents(boxes), np.repeat(np.arange(boxes.count), found.unit.shape[1])
    tangents.add(
        box, np.concatenate(found.unit), found.values.ravel(), np.concatenate(found.slopes)
    )
    # Along an axis that is level at a start, the other starts show the way.
    rises, falls = (
        np.where(found.rises | found.falls, seen, seen.any(axis=1, keepdims=True))
        for seen in (found.rises, found.falls)
    )
    walkers = best_walkers(boxes) + walkers_at(
        boxes, np.where(rises != falls, [falls, rises], found.unit)
    )
    rank, alike = ranks(boxes, walkers, ROUGH)
    walkers = walkers[(alike > 0) & (rank < _CLIMBS + (starts > 8))]
    rest = ascend(boxes, walkers, rounds=_ROUNDS, tangents=tangents)

    leads, slopes = tangents.leads()
    rest = np.r_[rest, ascend(boxes, leads, slopes, rounds=_ROUNDS, tangents=tangents)]
    walkers += leads
    # Once many like it are known, a box is bred in only if it has shown several optima.
    wanted = _rugged(boxes, walkers) | (boxes.experience < _EXPERIENCED)
    for _ in range(_BREEDINGS):
        if not (wanted := wanted & ~boxes.failed).any():
            break
        before = boxes.span()
        rivals = _breed(boxes, tangents, wanted, population, generations)
        rest = np.r_[rest, ascend(boxes, rivals, rounds=_ROUNDS, radius=_SHORT, tangents=tangents)]
        walkers, wanted = walkers + rivals, boxes.span() > before * (1 + _WORTH_BREEDING)
    # The first boxes are shaken, and later ones start from what that finds.
    wanted = np.full(boxes.count, not boxes.experience)
    for _ in range(_SHAKES):
        if not (wanted := wanted & ~boxes.failed).any():
            break
        before = boxes.span()
        rivals, promised = shake(boxes, tangents.turning() & wanted[:, None])
        walkers, rest = walkers + rivals, np.r_[rest, promised]
        wanted = boxes.span() > before * (1 + _WORTH_BREEDING)
    rank, alike = ranks(boxes, walkers, 0)
    leading = (rank == 0) & (alike > 0) & (rest > 0)
    ascend(boxes, finished := walkers[leading], rounds=_LAST_ROUNDS, radius=_SHORT)
    count_scatter(boxes, walkers[~leading & (rest < ROUGH)] + finished)
    keep_peaks(boxes, walkers := walkers[~leading] + finished)
    return _rugged(boxes, walkers)


def _rugged(boxes: Boxes, walkers: Walkers) -> Bools:
    return np.isin(np.arange(boxes.count), walkers.box[ranks(boxes, walkers, ROUGH)[0] > 0])


def _breed(
    boxes: Boxes, tangents: Tangents, wanted: Bools, population: int, generations: int
) -> Walkers:
    """Evolve, for each end, the best point that lies in another regime than its best so far.

    A slope jumps at right angles to the border of a regime. A gene says how much of one such
    jump is added to the slopes at the best point, or taken from them. The axes whose slope then
    turns go to their other end, which crosses that border and keeps what is best elsewhere.
    """
    best, span = best_walkers(boxes), np.tile(boxes.span(), 2)
    jumps = (tangents.greatest_jumps(_GENES) * wanted[:, None, None])[best.box]
    genes, own = np.asarray(jumps.any(axis=2)), np.zeros(best.unit.shape)
    at = best[bred := np.asarray(genes.any(axis=1))]
    own[bred] = boxes.slopes(at.box, at.unit, at.sign * at.score) * at.sign[:, None]
    rivals = Walkers(best.box, best.sign, best.unit.copy(), np.full(len(best), -np.inf))

    def assess(end: Ints, genomes: Floats) -> Floats:
        weights, slopes = _REACH * (2 * genomes - 1) ** 3, own[end]
        blend = slopes + sum(weights[:, [gene]] * jumps[end, gene] for gene in range(_GENES))
        unit = np.where((blend * slopes <= 0) & (blend != 0), blend > 0, best.unit[end])
        score, fresh = best.score[end], (unit != best.unit[end]).any(axis=1)
        box = best.box[end]
        score[fresh] = scores(best.sign[end][fresh], boxes.evaluate(box[fresh], unit[fresh]))
        surprise = score - best.score[end] - (slopes * (unit - best.unit[end])).sum(axis=1)
        strange = (surprise > _SURPRISE * span[end]) | (
            boxes.gains(box, score, best.score[end]) > 0
        )
        tried = Walkers(box, best.sign[end], unit, np.where(strange, score, -np.inf))
        promote(boxes, rivals, end[strange], tried[strange])
        return np.where(strange, score, best.score[end] - span[end] + surprise)

    # The first individuals cross one border each, and the others several.
    single = np.vstack([np.eye(_GENES), -np.eye(_GENES)]).reshape(2, _GENES, -1).swapaxes(0, 1)
    single = 0.5 + single.reshape(-1, _GENES)[:population] / 2
    genomes = np.hstack([rng.random((2, 1, population, _GENES)) for rng in boxes.rngs])
    genomes[:, :, : len(single)] = single
    genomes = genomes.reshape(len(best), population, _GENES)
    evolve(boxes, genomes, genes, generations, _PATIENCE, assess=assess)
    return rivals[rivals.score > best.score - _NEAR * span]
