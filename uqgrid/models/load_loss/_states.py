"""A fixed sample of outage states, drawn so that the costly ones are common."""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from uqgrid._core.arrays import Floats, Ints

REPLICATES = 32
# The draws take turns among these: by how many standard deviations the capacity that is out rises,
# and how many more branches are out on average. The first keeps every weight below 6.
_TURNS = ((0, 0),) * 2 + ((1.5, 0),) * 3 + ((3.5, 0),) * 2 + ((0, 1),) * 2 + ((1.5, 1),) * 2
# An unavailability within this factor of the grid's own keeps the sample.
_REACH = 4.0
_BLOCK_ENTRIES = 2**20


@dataclass(frozen=True)
class OutageStates:
    """Distinct states. A *cause* is a branch, a group of them, or a generator.

    Attributes:
        first, causes: From ``first[state]`` on, the causes that are out, the branches first.
        log_density: Of the draws, times their number.
        turn, replicate, draws: From ``turn[state]`` on, how often each replicate drew it.
        replicates: How many there are; 1 if all states are listed, so that sums are exact.
    """

    first: Ints
    causes: Ints
    log_density: Floats
    turn: Ints
    replicate: Ints
    draws: Floats
    replicates: int


def anchors(unavailability: Floats, usual: Floats) -> Floats:
    """The unavailabilities from which to draw: the ``usual`` ones, unless those are far off.

    The others are rounded to odds that are powers of 2, so that they too seldom change.
    """
    near = (unavailability * _REACH >= usual) & (unavailability <= usual * _REACH) & (usual < 1)
    with np.errstate(divide="ignore"):
        rounded = np.round(scipy.special.logit(unavailability) / np.log(2)) * np.log(2)
    return np.where(near & (unavailability < 1), usual, scipy.special.expit(rounded))


def draw_states(
    anchor: Floats, size: Floats, favour: Floats, count: int, seed: int
) -> OutageStates:
    """About ``count`` draws, or all states if there are no more.

    Per cause, ``size`` is its MW if it is a generator, and ``favour`` its part in the further
    outages if it is a branch.
    """
    doubtful = np.flatnonzero((anchor > 0) & (anchor < 1))
    if 2 ** len(doubtful) <= count:
        number = np.arange(2 ** len(doubtful))
        out = np.tile(anchor == 1, (len(number), 1))
        out[:, doubtful] = number[:, None] >> np.arange(len(doubtful)) & 1
        matrix, none = _distinct(np.packbits(out, axis=1), len(anchor))[0], np.zeros(len(number))
        turn = np.arange(len(number) + 1)
        return OutageStates(*_rows(matrix), none, turn, 0 * number, none + 1, 1)

    odds = scipy.special.logit(anchor[doubtful])
    tilted = {turn: _tilted(odds, size[doubtful], favour[doubtful], *turn) for turn in set(_TURNS)}
    logits = np.array([tilted[turn] for turn in _TURNS])
    chances = np.tile(anchor, (len(_TURNS), 1))
    chances[:, doubtful] = scipy.special.expit(logits)
    rounds = REPLICATES * -(-count // (REPLICATES * len(_TURNS)))
    rng, packed = np.random.default_rng(seed), []
    for part in np.array_split(np.arange(rounds), 1 + rounds * chances.size // _BLOCK_ENTRIES):
        out = rng.random((len(part), *chances.shape)) < chances
        packed.append(np.packbits(out.reshape(-1, len(anchor)), axis=1))
    matrix, state = _distinct(np.concatenate(packed), len(anchor))
    each = matrix[:, doubtful] @ logits.T + scipy.special.log_expit(-logits).sum(axis=1)
    replicate = np.arange(len(state)) // len(_TURNS) % REPLICATES
    draws = scipy.sparse.csr_array((np.ones(len(state)), (state, replicate)))
    log_density = scipy.special.logsumexp(each, axis=1) + np.log(rounds)
    return OutageStates(*_rows(matrix), log_density, *_rows(draws), draws.data, REPLICATES)


def _rows(matrix: "scipy.sparse.csr_array") -> tuple[Ints, Ints]:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)


def _distinct(packed: NDArray[np.uint8], width: int) -> tuple["scipy.sparse.csr_array", Ints]:
    """The distinct rows of bits, in an order that keeps like outages of branches together."""
    packed = np.ascontiguousarray(packed)
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, state = np.unique(keys, return_index=True, return_inverse=True)
    parts = np.array_split(first, 1 + len(first) * width // _BLOCK_ENTRIES)
    bits = [scipy.sparse.csr_array(np.unpackbits(packed[p], axis=1, count=width)) for p in parts]
    return scipy.sparse.vstack(bits, "csr").astype(float), state


def _tilted(odds: Floats, size: Floats, favour: Floats, spreads: float, branches: float) -> Floats:
    """Log odds at which the mean MW out, and the mean number of branches out, are higher."""
    chance = scipy.special.expit(odds)
    if spreads and size.any():
        mean, std = size @ chance, np.sqrt(size**2 @ (chance * (1 - chance)))
        wanted, low, high = min(mean + spreads * std, (mean + size.sum()) / 2), 0.0, 40 / size.max()
        for _ in range(40):
            middle = (low + high) / 2
            short = size @ scipy.special.expit(odds + middle * size) < wanted
            low, high = (middle, high) if short else (low, middle)
        odds = odds + low * size
    if branches and favour.any():
        # How often a branch fails says little of what that costs, so the rare get their turn too.
        more = np.minimum(branches * favour / favour.sum(), 0.5)
        odds = np.where(favour > 0, scipy.special.logit(chance + more * (1 - chance)), odds)
    return odds
