"""Pinching and Sobol indices."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import uqgrid as uq
from benchmarks._harness import Row, duration, in_new_process, seconds, within_solves
from benchmarks.slicing import sliced_study

SEEDS = 4


class _Afresh(uq.GeneticAlgorithm):
    """Searches every pinched slice in full, on top of its warm start."""

    def improve_boxes(self, boxes):
        super().improve_boxes(boxes)
        self.search_boxes(boxes)


def rows() -> Iterator[Row]:
    study = uq.bundled_study("rts24")
    times, scores = [], []
    for seed in range(SEEDS):
        start = time.process_time()
        scores.append(uq.Pinching().run(study.model, study.inputs, seed=seed).scores)
        times.append(time.process_time() - start)
    task = f"Pinching RTS-24, 56 inputs and 50 slices (median of {SEEDS} seeds)"
    yield within_solves(task, float(np.median(times)), 150)

    leaders = "load[18]", "load[15]"
    hits = sum(tuple(found)[:2] == leaders for found in scores)
    spans = [[found[label] for found in scores] for label in leaders]
    yield Row(
        "Seeds for which load 18 ranks first and load 15 second",
        " and ".join(f"{min(span):.1f} to {max(span):.1f} %" for span in spans),
        figure=f"{hits} of {SEEDS}",
        target="all",
        met=hits == SEEDS,
    )

    yield _against_a_full_search("RTS-24", study.model, study.inputs, 40)
    yield _against_a_full_search("IEEE 118", *sliced_study("118_ieee"), 6)

    model, inputs = sliced_study("1354_pegase")
    uq.Slicing(1, uq.RandomSearch(64)).run(model, inputs)
    sliced, pinched = (
        seconds(partial(analysis.run, model, inputs))
        for analysis in (uq.Slicing(8, sampler="lhs"), uq.Pinching(8))
    )
    yield Row(
        "Pinching 1354_pegase, 2,664 inputs and 8 slices",
        duration(pinched),
        f"its slicing: {duration(sliced)}",
        f"{pinched / sliced:.2f}x",
        "at most 3x",
        pinched <= 3 * sliced,
    )

    elapsed, _ = in_new_process("import uqgrid; uqgrid.bundled_study('rts24').run()")
    yield Row(
        "The study rts24 in a new process", duration(elapsed), target="30 s", met=elapsed < 30
    )
    yield _ishigami()


def _against_a_full_search(name: str, model: uq.Model, inputs: dict, slices: int) -> Row:
    quick = uq.Pinching(slices).run(model, inputs)
    full = uq.Pinching(slices, optimizer=_Afresh(), searched=None).run(model, inputs)
    ours, theirs = (list(result.scores)[:10] for result in (quick, full))
    shared = len(set(ours) & set(theirs))
    error = max(abs(quick.scores[label] - full.scores[label]) for label in theirs)
    return Row(
        f"Top ten of {name} shared with a full search of every pinch, {slices} slices",
        f"{quick.evaluations:,} evaluations",
        f"in full: {full.evaluations:,}",
        f"{shared}, within {error:.2f} points",
        "10",
        shared == 10,
    )


def _ishigami() -> Row:
    model = uq.FunctionModel(lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)
    inputs = dict.fromkeys("abc", uq.RandomVariable("uniform", lower=-np.pi, upper=np.pi))
    parts = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225])
    a, b, ac = parts / parts.sum()
    exact = np.array([[a, b, 0], [a + ac, b, ac]])
    results = [uq.Sobol().run(model, inputs, seed=seed) for seed in range(50)]
    errors = np.abs([result.indices - exact for result in results])
    covered = np.mean(errors <= [1.96 * result.std_errors for result in results])
    return Row(
        "Ishigami's Sobol indices inside their 95 % intervals, 50 seeds",
        f"largest error {errors.max():.3f}",
        "closed form",
        f"{100 * covered:.0f} %",
        "95 %",
        bool(covered >= 0.95),
    )
