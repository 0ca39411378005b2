"""The ranges of a model over pinched slices, found from its optima in the original ones."""

from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Bools, Floats, Ints
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import NOISE, Boxes, Optimizer, Walkers, scores
from uqgrid.analyses.propagation import Slices, known_ranges, search_slices

# Pinched slices times components searched together.
_BLOCK_ENTRIES = 2**16
# How often better optima are passed back to the original slices, and on to the other pinches.
_ROUNDS = 3
_SMALL_GAIN = 1e-4
# A pinch that takes this share of a slice's range may move the optima far, so it is searched
# afresh. The shares add up to about 1, which makes such pinches few.
_LARGE_SHARE = 0.2
_SIGNS = np.array([[-1.0], [1.0]])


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
    run: Run, slices: Slices, pinched: Slices, groups: dict[str, Ints], optimizer: Optimizer
) -> tuple[Floats, Floats]:
    """The ranges over bounded ``slices``, and over them with each group as it is in ``pinched``.

    Both have a first axis for the two ends, and a last for the slices.
    """
    base = search_slices(run, slices, optimizer)
    changed = (slices.lower != pinched.lower) | (slices.upper != pinched.upper)
    touched = np.array([changed[:, columns].any(axis=1) for columns in groups.values()])
    group, parent = (touched & ~base.failed).nonzero()
    step = max(_BLOCK_ENTRIES // run.space.size, 1)
    blocks = [
        _pinch(run, slices, pinched, groups, group[at : at + step], parent[at : at + step])
        for at in range(0, len(group), step)
    ]
    for block in blocks:
        _search(base, block, optimizer)
    for _ in range(_ROUNDS):
        before = base.extremes.copy()
        for block in blocks:
            _pass_back(base, block)
        if not (better := _gained(base, before)).any():
            break
        base.apply(optimizer.improve_boxes, better)
        for block in blocks:
            before = block.boxes.extremes.copy()
            _seed(base, block, base.best()[np.tile(better, 2)])
            block.boxes.apply(optimizer.improve_boxes, _gained(block.boxes, before))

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
        np.arange(boxes.count), scores(_SIGNS, boxes.extremes), scores(_SIGNS, before)
    )
    return np.asarray((gains > _SMALL_GAIN / NOISE).any(axis=0) & boxes.wide.any(axis=1))


def _pass_back(base: Boxes, block: _Block) -> None:
    """Show the original slices the points inside them that beat their own optima."""
    found = block.boxes.best()
    parent = block.parent[found.box]
    own = base.best().score[parent + base.count * (found.sign > 0)]
    found = found[block.inside[found.box] & (base.gains(parent, found.score, own) > 0)]
    parent = block.parent[found.box]
    base.evaluate(parent, base.units(parent, block.boxes.points(found.box, found.unit)))


def _pinch(
    run: Run, slices: Slices, pinched: Slices, groups: dict[str, Ints], group: Ints, parent: Ints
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
    return _Block(group, parent, np.asarray(inside), part.boxes(run, keys))


def _seed(base: Boxes, block: _Block, walkers: Walkers) -> None:
    """Evaluate, in each pinched slice, the points nearest to some in its original."""
    distinct = np.unique(np.c_[walkers.box, walkers.unit * base.wide[walkers.box]], axis=0)
    source = distinct[:, 0].astype(np.intp)
    box, row = (block.parent[:, None] == source).nonzero()
    points = base.points(source, distinct[:, 1:])
    block.boxes.evaluate(box, block.boxes.units(box, points[row]))


def _search(base: Boxes, block: _Block, optimizer: Optimizer) -> None:
    """Search the pinched slices, starting from the optima of their originals."""
    boxes, outer = block.boxes, scores(_SIGNS, base.extremes[:, block.parent])
    wide = np.asarray(boxes.wide.any(axis=1))

    def shrunk(share: float) -> Bools:
        lost = base.gains(block.parent, outer, scores(_SIGNS, boxes.extremes)).sum(axis=0)
        return lost > share / NOISE

    _seed(base, block, base.best())
    boxes.unsettled = base.unsettled[block.parent] & boxes.wide
    # A slice inside the original that attains both its extremes has nothing more to find.
    boxes.apply(optimizer.improve_boxes, wide & block.inside & shrunk(NOISE))
    box, rank = np.isfinite(base.peaks[..., 0]).nonzero()
    if box.size:
        before = boxes.extremes.copy()
        _seed(base, block, Walkers(box, 0.0 * box, base.peaks[box, rank], 0.0 * box))
        boxes.apply(optimizer.improve_boxes, block.inside & _gained(boxes, before))
    boxes.apply(optimizer.search_boxes, wide & (~block.inside | shrunk(_LARGE_SHARE)))
