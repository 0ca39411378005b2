"""The default search of a model that gives its own slopes.

Slopes lead to the best point of one regime in a few steps. The work is in finding the other
regimes, and none of it grows with the number of axes.
"""

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.optimizers._ascent import ascend
from uqgrid.analyses.optimizers._boxes import NOISE, Boxes
from uqgrid.analyses.optimizers._evolution import evolve
from uqgrid.analyses.optimizers._starts import first_look, more_starts

_SCREENED_PER_START = 2
# For each end, how many starts are climbed from. Those within this share of the range are one.
_CLIMBS, _ALIKE = 3, 2e-3
_GENES = 6
# How many times over a gene at its most adds its jump to the slopes.
_REACH = 4.0
_PATIENCE = 2


def cross_regimes(boxes: Boxes, starts: int, population: int, generations: int) -> Bools:
    """Climb from the best corners that slopes lead to, then breed. Says which boxes are rugged."""
    screened = _SCREENED_PER_START * starts
    boxes.try_peaks()
    found = more_starts(boxes, first_look(boxes, starts, screened), starts, 0)
    inherited = boxes.best()
    unit = np.where(found.rises | found.falls, np.array([found.falls, found.rises]), found.unit)
    walkers = boxes.walkers(unit) + inherited
    rank, alike = boxes.ranks(walkers, _ALIKE)
    walkers = walkers[(alike > 0) & (rank < _CLIMBS)]
    ascend(boxes, walkers)
    boxes.keep_peaks(walkers)
    rugged = np.zeros(boxes.count, bool)
    rugged[walkers.box[boxes.ranks(walkers, _ALIKE)[0] > 0]] = True
    mixed = boxes.unsettled.any(axis=1)
    boxes.apply(lambda part: _breed(part, found.slopes[mixed], population, generations), mixed)
    return rugged


def _breed(boxes: Boxes, seen: Floats, population: int, generations: int) -> None:
    """Evolve blends of the regimes whose slopes were ``seen``, around each end's best point.

    A gene says how much of one regime's jump in slope is added to the slopes at that point. The
    axes whose slope then turns go to their other end. That crosses into the regime, or several at
    once, and keeps what is best elsewhere.
    """
    best = boxes.best()
    own = boxes.slopes(best.box, best.unit, best.sign * best.score) * best.sign[:, None]
    jumps = _greatest_jumps(seen[best.box] * best.sign[:, None, None], own)

    def decode(end: Ints, genomes: Floats) -> Floats:
        unit = best.unit[end]
        for each in np.unique(end):
            rows = slice(*np.searchsorted(end, [each, each + 1]))
            blend = own[each] + (_REACH * genomes[rows] ** 2) @ jumps[each]
            turned = (blend * own[each] <= 0) & (blend != 0)
            unit[rows] = np.where(turned, blend > 0, unit[rows])
        return unit

    draws = np.hstack([rng.random((2, 1, population, _GENES)) for rng in boxes.rngs])
    genomes = np.where(draws < 0.4, draws / 0.4, 0).reshape(len(best), population, _GENES)
    genomes[:, 0] = 0
    score = np.where(genomes.any(axis=2), np.nan, best.score[:, None])
    evolve(boxes, genomes, jumps.any(axis=2), generations, _PATIENCE, score=score, decode=decode)
    now = boxes.best()
    ascend(boxes, now[boxes.gains(now.box, now.score, best.score) > 1e-4 / NOISE])


def _greatest_jumps(slopes: Floats, own: Floats) -> Floats:
    """For each end, the jumps from its ``own`` slopes that turn most of them, and differ most."""
    jumps, each = slopes - own[:, None], np.arange(len(own))
    jumps *= (slopes * own[:, None] <= 0).any(axis=2, keepdims=True)
    rest, chosen = jumps / np.maximum(np.abs(jumps).max(axis=(1, 2), keepdims=True), 1e-300), []
    for _ in range(_GENES):
        size = np.linalg.norm(rest, axis=2)
        pick = np.round(size, 6).argmax(axis=1)
        chosen.append(jumps[each, pick] * (size[each, pick, None] > 1e-3))
        unit = rest[each, pick] / np.maximum(size[each, pick, None], 1e-9)
        rest = rest - (rest @ unit[..., None]) * unit[:, None]
    return np.stack(chosen, axis=1)
