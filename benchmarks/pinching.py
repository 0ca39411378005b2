"""Pinching on RTS-24: its time, and what its short cuts cost in accuracy. Ishigami's indices."""

import time
from collections.abc import Iterator

import numpy as np

import uqgrid as uq
from benchmarks._harness import Row, duration, in_new_process, within_solves

SEEDS = 8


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

    warm, fresh = (
        uq.Pinching(80, components="load", optimizer=optimizer).run(study.model, study.inputs)
        for optimizer in (uq.GeneticAlgorithm(), _Afresh())
    )
    error = max(abs(warm.scores[label] - fresh.scores[label]) for label in warm.labels)
    yield Row(
        "Largest change in a load's score from searching every pinched slice in full, 80 slices",
        f"{warm.evaluations:,} evaluations",
        f"in full: {fresh.evaluations:,}",
        f"{error:.2f} points",
    )

    elapsed, _ = in_new_process("import uqgrid; uqgrid.bundled_study('rts24').run()")
    yield Row(
        "The study rts24 in a new process", duration(elapsed), target="30 s", met=elapsed < 30
    )
    yield _ishigami()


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
