"""The ranges of a model over pinched slices, found from its optima in the original ones."""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import NOISE, SIGNS, Boxes, Walkers, best_walkers, scores
from uqgrid.analyses.propagation import Slices, SliceSearch, known_ranges

# Pinched slices times components searched together.
_BLOCK_ENTRIES = 2**16
# How often better optima are passed back to the original slices, and on to the other pinches.
_ROUNDS = 3
_SMALL_GAIN = 1e-4
# A pinch that takes this share of a slice's range may move the optima far, so it is searched
# afresh. The shares add up to about 1, which makes such pinches few.
_LARGE_SHARE = 0.2
# The optima of its original tell a pinched slice as much as those of so many other slices would.
_EXPERIENCE = 64


@dataclass
class _Block:
    """Pinched slices that are searched together.

    Attributes:
        group, parent: For each, the number of its pinch and the row of its original.
        inside: Which lie inside their original.
    """

    group: Ints
    parent: Ints
    inside: Bools
    boxes: Boxes


def search_pinched(
    run: Run,
    search: SliceSearch,
    base: Boxes,
    slices: Slices,
    pinched: Slices,
    groups: dict[str, Ints],
) -> tuple[Floats, Floats]:
    """The ranges over bounded ``slices``, and over them with each group as it is in ``pinched``.

    ``base`` holds the slices as they have been searched. Both results have a first axis for the two
    ends, and a last for the slices.
    """
    changed = (slices.lower != pinched.lower) | (slices.upper != pinched.upper)
    touched = np.array([changed[:, columns].any(axis=1) for columns in groups.values()])
    group, parent = (touched & ~base.failed).nonzero()
    step = max(_BLOCK_ENTRIES // run.space.size, 1)
    blocks = [
        _pinch(run, search, slices, pinched, groups, group[at : at + step], parent[at : at + step])
        for at in range(0, len(group), step)
    ]
    peaks = _peaks(base)
    for block in blocks:
        _search(base, block, peaks, search)
    for _ in range(_ROUNDS):
        before = base.extremes.copy()
        for block in blocks:
            _pass_back(base, block)
        if not (better := _gained(base, before)).any():
            break
        base.apply(search.improve, better)
        for block in blocks:
            before = block.boxes.extremes.copy()
            _seed(base, block, best_walkers(base)[np.tile(better, 2)])
            block.boxes.apply(search.improve, _gained(block.boxes, before))

    return _collect(base, blocks, len(groups))


def _collect(base: Boxes, blocks: list[_Block], pinches: int) -> tuple[Floats, Floats]:
    """The ranges, where an original's includes all that was seen inside it, failures too."""
    whole = known_ranges(base)
    for block in blocks:
        found = known_ranges(block.boxes)[:, block.inside]
        np.minimum.at(whole[0], block.parent[block.inside], found[0])
        np.maximum.at(whole[1], block.parent[block.inside], found[1])
    ranges = np.repeat(whole[:, None], pinches, axis=1)
    for block in blocks:
        ranges[:, block.group, block.parent] = known_ranges(block.boxes)
    return whole, ranges


def _gained(boxes: Boxes, before: Floats) -> Bools:
    """The boxes in which an extreme has moved by a share of the range that is worth pursuing."""
    gains = boxes.gains(
        np.arange(boxes.count), scores(SIGNS, boxes.extremes), scores(SIGNS, before)
    )
    return np.asarray((gains > _SMALL_GAIN / NOISE).any(axis=0) & boxes.wide.any(axis=1))


def _pass_back(base: Boxes, block: _Block) -> None:
    """Show the original slices the points inside them that beat their own optima."""
    found = best_walkers(block.boxes)
    parent = block.parent[found.box]
    own = best_walkers(base).score[parent + base.count * (found.sign > 0)]
    found = found[block.inside[found.box] & (base.gains(parent, found.score, own) > 0)]
    parent = block.parent[found.box]
    base.evaluate(parent, base.units(parent, block.boxes.points(found.box, found.unit)))


def _pinch(
    run: Run,
    search: SliceSearch,
    slices: Slices,
    pinched: Slices,
    groups: dict[str, Ints],
    group: Ints,
    parent: Ints,
) -> _Block:
    names, columns = list(groups), list(groups.values())
    original, part = slices[parent], slices[parent]
    for row, (index, source) in enumerate(zip(group, parent, strict=True)):
        part.lower[row, columns[index]] = pinched.lower[source, columns[index]]
        part.upper[row, columns[index]] = pinched.upper[source, columns[index]]
    inside = ((part.lower >= original.lower) & (part.upper <= original.upper)).all(axis=1)
    keys = (
        ("pinch", names[index], number) for index, number in zip(group, part.numbers, strict=True)
    )
    return _Block(group, parent, np.asarray(inside), search.boxes(run, part, keys))


def _peaks(base: Boxes) -> Walkers:
    """The local optima of the original slices that are not their extremes."""
    box, rank = np.isfinite(base.peaks[..., 0]).nonzero()
    sign, unit = np.where(rank % 2, 1.0, -1.0), base.peaks[box, rank]
    other = (unit != base.positions[rank % 2, box]).any(axis=1)
    box, sign, unit = box[other], sign[other], unit[other]
    return Walkers(box, sign, unit, scores(sign, base.evaluate(box, unit)))


def _seed(base: Boxes, block: _Block, walkers: Walkers) -> None:
    """Evaluate, in each pinched slice, the points nearest to those that beat its own optima."""
    boxes = block.boxes
    box, row = (block.parent[:, None] == walkers.box).nonzero()
    own = scores(SIGNS, boxes.extremes)[(walkers.sign[row] > 0) * 1, box]
    better = base.gains(walkers.box[row], walkers.score[row], own) > 0
    box, row = box[better], row[better]
    boxes.evaluate(box, boxes.units(box, base.points(walkers.box, walkers.unit)[row]))


def _search(base: Boxes, block: _Block, peaks: Walkers, search: SliceSearch) -> None:
    """Search the pinched slices, starting from the optima of their originals."""
    boxes, outer = block.boxes, scores(SIGNS, base.extremes[:, block.parent])
    wide = np.asarray(boxes.wide.any(axis=1))

    def shrunk(share: float) -> Bools:
        lost = base.gains(block.parent, outer, scores(SIGNS, boxes.extremes)).sum(axis=0)
        return lost > share / NOISE

    _seed(base, block, best_walkers(base))
    boxes.unsettled = base.unsettled[block.parent] & boxes.wide
    boxes.peaks, boxes.experience = base.peaks[block.parent], _EXPERIENCE
    # A slice inside the original that attains both its extremes has nothing more to find.
    boxes.apply(search.improve, wide & block.inside & shrunk(NOISE))
    before = boxes.extremes.copy()
    _seed(base, block, peaks)
    boxes.apply(search.improve, block.inside & _gained(boxes, before))
    boxes.apply(search.search, wide & (~block.inside | shrunk(_LARGE_SHARE)))
