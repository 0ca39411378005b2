"""One run of subset simulation: Markov chains that climb from level to level of the output."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.analyses.execution import Run
from uqgrid.analyses.rare._guide import Guide

# The share of moves that the step size aims to have accepted (Papaioannou and others, 2015).
_ACCEPTED = 0.44
# Turns are given up once fewer than this share are accepted.
_LEAST_TURNS = 0.02
# The failed samples kept to name the causes, and those kept from next to the threshold.
_FAILURES, _EDGE = 2000, 48
_BLOCK_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class Climb:
    """The settings of a run. ``length`` is that of each chain, its seed included."""

    number: int
    samples: int
    length: int
    guide: Guide
    max_levels: int


def _heights(run: Run, task: Climb, z: Floats) -> Floats:
    step = max(_BLOCK_ENTRIES // z.shape[1], 128)
    blocks = (run.space.from_normal(z[at : at + step]) for at in range(0, len(z), step))
    return np.concatenate([task.guide.heights(run, x) for x in blocks])


@dataclass
class _Moves:
    """Proposals that leave the standard normal law as it is, so only the level decides on them.

    Each state of a chain is reached by a small step. While they succeed at all, some steps follow
    a turn to a random direction at the same distance, by which chains change between separate
    regions and find those they had lost. A turn gains no distance, so it does not replace a step.
    """

    step: float = 0.6
    turning: bool = True

    def turns(self, index: int) -> tuple[bool, ...]:
        """For each move on the way to a state, whether it is a turn."""
        return (True, False) if self.turning and index % 4 == 3 else (False,)

    def propose(self, rng: np.random.Generator, z: Floats, turn: bool) -> Floats:
        noise = rng.standard_normal(z.shape)
        if turn:
            return noise * (np.linalg.norm(z, axis=1) / np.linalg.norm(noise, axis=1))[:, None]
        return self.step * noise + np.sqrt(1 - self.step**2) * z

    def adapt(self, accepted: float, index: int, turn: bool) -> None:
        if turn:
            self.turning = accepted >= _LEAST_TURNS
        else:
            self.step = min(self.step * np.exp((accepted - _ACCEPTED) / np.sqrt(index)), 1.0)


def climb(run: Run, task: Climb) -> dict[str, Any]:
    """Estimate the probability of an output above the threshold. NaN counts as above it."""
    rng, goal = run.rng("chains", "", task.number), task.guide.goal
    chains = -(-task.samples // task.length)
    z = rng.standard_normal((chains * task.length, int(run.space.random.sum())))
    y = _heights(run, task, z)
    # Per level: each sample's part in the relative error, and its seed in the level before.
    errors: list[Floats] = []
    parents: list[Ints] = []
    levels: list[tuple[float, float]] = []
    centres: list[Floats] = []
    log_chance, moves, stepped = 0.0, _Moves(), 0
    while True:
        height = np.where(np.isnan(y), np.inf, y)
        level = _next_level(height, chains)
        last = level is None or level >= goal or len(levels) + 1 >= task.max_levels
        level = goal if last or level is None else level
        above = height > level
        if not above.any():
            break
        errors.append(above / above.sum() - 1 / len(y))
        log_chance += np.log(above.mean())
        levels.append((level, np.exp(log_chance)))
        centres.append(z[above].mean(axis=0))
        if last:
            break
        stepped += int(np.count_nonzero(height == level) > chains)
        seeds = np.flatnonzero(above)
        seeds = seeds[((np.arange(chains) + rng.random()) * len(seeds) / chains).astype(np.intp)]
        parents.append(np.tile(seeds, task.length))
        z, y = _grow(run, task, rng, (z[seeds], y[seeds]), level, moves)

    rank = np.argsort(np.abs(np.clip(height, -1e300, 1e300) - goal), kind="stable")
    failed = np.flatnonzero(above & ~np.isnan(y))
    kept = min(_FAILURES, _BLOCK_ENTRIES // 4 // z.shape[1] + 1)
    return {
        "samples": len(y),
        "hits": int(above.sum()),
        "unsolved": int(np.isnan(y).sum()),
        "chance": float(np.exp(log_chance)),
        "variance": _variance(errors, parents),
        "stepped": stepped,
        "swerve": _swerve(np.reshape(centres, (-1, z.shape[1])), chains),
        "levels": np.reshape(levels, (-1, 2)),
        "scale": _scale(height),
        "failures": z[failed[:: len(failed) // kept + 1]],
        "edge": z[rank[: 4 * _EDGE : 4]],
    }


def _next_level(height: Floats, chains: int) -> float | None:
    """A value that about ``chains`` samples pass, or None if they are all equal."""
    level = np.partition(height, -chains - 1)[-chains - 1]
    below, passing = height[height < level], np.count_nonzero(height > level)
    # Where many are tied at that value, too few may pass it. Then those pass too, if nearer.
    if below.size and 2 * passing < chains and passing * (len(height) - below.size) < chains**2:
        return float(below.max())
    return float(level) if passing else None


def _grow(
    run: Run,
    task: Climb,
    rng: np.random.Generator,
    seeds: tuple[Floats, Floats],
    level: float,
    moves: _Moves,
) -> tuple[Floats, Floats]:
    """Run all chains side by side, from their seeds' points and heights."""
    states, values = (np.empty((task.length, *seed.shape)) for seed in seeds)
    states[0], values[0] = z, y = seeds
    for index in range(1, task.length):
        for turn in moves.turns(index):
            proposed = moves.propose(rng, z, turn)
            found = _heights(run, task, proposed)
            accepted = ~(found <= level)
            z, y = np.where(accepted[:, None], proposed, z), np.where(accepted, found, y)
            moves.adapt(accepted.mean(), index, turn)
        states[index], values[index] = z, y
    return states.reshape(-1, states.shape[2]), values.ravel()


def _variance(errors: list[Floats], parents: list[Ints]) -> float:
    """The variance of the log of the estimate.

    Samples with a common ancestor are correlated, within a level and across levels, so their
    errors are added before they are squared. Tracing ancestors further back catches more of the
    correlation but leaves fewer families to measure it on; the largest figure is taken.
    """
    found = [0.0]
    for lag in (1, 2, 4, 8):
        total = 0.0
        for top, error in enumerate(errors):
            new: Any = error
            old: Any = np.zeros(len(error))
            for level in range(top - 1, max(top - lag, 0) - 1, -1):
                size = len(errors[level])
                new = np.bincount(parents[level], new, size)
                old = np.bincount(parents[level], old, size) + errors[level] * (level > top - lag)
            # Not a dot product, whose last digits would depend on the threads of BLAS.
            total += np.sum(new * (new + 2 * old))
        found.append(float(total))
    return max(found)


def _swerve(centres: Floats, chains: int) -> float:
    """The greatest angle, in degrees, between the directions in which two levels lie.

    A level counts only if its centre is clearly away from the medians, given its noise.
    """
    noise = 20 * centres.shape[1] / chains
    squares = (centres**2).sum(axis=1) - noise
    clear = squares > max(noise, 2)
    unit = centres[clear] / np.sqrt(squares[clear, None])
    return float(np.degrees(np.arccos(np.clip((unit @ unit.T).min(initial=1), -1, 1))))


def _scale(height: Floats) -> float:
    """The rise of the output over which its exceedance probability falls by about e."""
    finite = height[np.isfinite(height)]
    return float(np.ptp(np.quantile(finite, [0.25, 0.75])) or finite.std()) if finite.size else 0.0
