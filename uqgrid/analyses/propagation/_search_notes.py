"""What a reader must be told about searches that may have stopped short, or could not be made."""

from collections.abc import Sequence

import numpy as np

from uqgrid._core.arrays import Bools, Floats
from uqgrid._core.errors import listing
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import Boxes
from uqgrid.inputs import LEVELS

# Searches that differ by this share of a slice's range disagree.
_DISAGREEMENT = 0.02
# Among this many axes that slope both ways, screening seldom finds an optimum that starts missed.
_MANY_AXES = 32
# A lone slice with several optima moves the bounds little, but this share of them is a pattern.
_OFTEN = 0.25
_NARROW = "the bounds are too narrow"


def search_signs(boxes: Boxes, proven: Bools | None = None) -> dict[str, Floats]:
    """The signs of a search that stopped short, counted over boxes whose range is not proven."""
    seen = boxes.wide.any(axis=1) & ~boxes.failed & (True if proven is None else ~proven)
    flat = seen & (boxes.extremes[0] == boxes.extremes[1])
    idle = (boxes.moving == 0) & boxes.wide & (seen & ~flat)[:, None]
    # A model's own slopes are often exactly 0, as for the rate of a harmless outage.
    mostly = (2 * idle.sum(axis=1) > boxes.wide.sum(axis=1)) & (not boxes.has_gradient)
    # Searches along a model's own slopes see every regime they pass, so their agreement counts.
    scattered = (boxes.scattered > 1) & (
        (boxes.doubt > _DISAGREEMENT / 10) | (not boxes.has_gradient)
    )
    rugged = boxes.unsettled.sum(axis=1) >= _MANY_AXES
    split = seen & (scattered | (boxes.doubt > _DISAGREEMENT))
    signs = {
        "flat": flat,
        "split": split,
        "lost": split & rugged & scattered & (not boxes.has_gradient),
        "compared": seen & (not (boxes.has_gradient and boxes.experience)),
        "cut_short": seen & boxes.cut_short,
        "idle": idle,
        "mostly_idle": idle & mostly[:, None],
        "moving": boxes.moving == 1,
    }
    return {name: np.atleast_1d(sign.sum(axis=0)).astype(float) for name, sign in signs.items()}


def note_searches(run: Run, parts: Sequence[dict[str, Floats]], count: int, sloped: bool) -> None:
    """Say what the `search_signs` of all ``count`` slices show."""
    signs = {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}

    def share(name: str) -> str:
        return f"In {int(signs[name][0]):,} of {count:,} slices"

    if signs["flat"].any():
        run.note(
            f"{share('flat')} the output was the same at every point tried, so the search had no "
            f"slope to follow. If it differs in a small corner of those slices, {_NARROW}."
        )
    if idle := _idle(run, (signs["idle"] > 0) & (signs["moving"] == 0), signs, sloped):
        run.note(
            f"{listing(idle)} never moved the output where the search looked. If that changes in "
            f"a small corner of the inputs' range, {_NARROW}."
        )
    if (split := int(signs["split"][0])) > _OFTEN * (compared := int(signs["compared"][0])):
        run.note(
            f"In {split:,} of {compared:,} slices that were checked, searches from independent "
            f"starts ended at different optima. If a further one was missed, {_NARROW}. Try a "
            "larger search; if the output is the greatest of many terms, bound each of them alone.",
            warning=bool(signs["lost"].any()),
        )
    if signs["cut_short"].any():
        run.note(
            f"{share('cut_short')} the evaluations ran out while the slopes still promised more, "
            f"so {_NARROW} there. Allow more evaluations."
        )


def _idle(run: Run, never: Bools, signs: dict[str, Floats], sloped: bool) -> list[str]:
    """What did nothing. A model's own slopes are often 0, so with them that must be a lot."""
    space, idle = run.space, np.zeros(run.space.size, bool)
    idle[space.imprecise] = never | (signs["mostly_idle"] > 0)
    named = not sloped or 2 * idle.sum() > space.imprecise.sum()
    found = []
    for name, part in space.columns.items():
        if idle[part].all() and (named or part.stop - part.start > 1):
            found.append(name)
        elif named:
            found += np.array(space.labels[part], object)[idle[part]].tolist()
    return found


def report_unknown(run: Run, unbounded: int, unknown: int, count: int) -> None:
    """Say why some slices have no known range."""
    if unbounded:
        run.note(
            f"{unbounded:,} of {count:,} slices are unbounded in an input. They were not searched, "
            "and reach from -inf to inf. Give that input finite bounds or a support.",
            warning=True,
        )
    else:
        report_unseen_tails(run)
    if unknown > unbounded:
        run.note(
            f"The model failed in {unknown - unbounded:,} of {count:,} slices, so their range is "
            "unknown. They reach from -inf to inf."
        )


def report_unseen_tails(run: Run) -> None:
    """Warn of an input that is unbounded only at levels that were not drawn."""
    if run.space.unbounded(np.outer(LEVELS, np.ones(run.space.random.sum()))).any():
        run.note(
            "An input is unbounded in its tails, which no sample happened to reach. Unless the "
            "output is bounded, the true area and bounds on the mean are infinite. Give that "
            "input a support.",
            warning=True,
        )
