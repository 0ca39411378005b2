"""Rocchetta and Patelli's check of the LODF model against AC flow, on RTS-24."""

from collections.abc import Iterator

import uqgrid as uq
from benchmarks.papers import Finding

TITLE = "Rocchetta and Patelli, LODF emulator: the DC model against the AC model"

_UNPUBLISHED = "Cannot be reproduced: the paper's modified ratings are not published."


def findings() -> Iterator[Finding]:
    study = uq.bundled_study("rts24")
    both = uq.compare(uq.ACRiskModel(study.model.grid), study.model, study.inputs, 1500, seed=1)
    ac, dc = both.first, both.second
    for name, paper, result in (("DC", "0.0192 and 0.0014", dc), ("AC", "0.0184 and 0.001", ac)):
        ours = f"{result.mean():.3g} and {result.std():.2g}"
        yield Finding(f"Mean and std of the {name} risk", paper, ours, _UNPUBLISHED)

    gap = both.mean_difference()
    yield Finding(
        "DC mean above the AC mean, 1,500 samples",
        "+4.3 %",
        f"{100 * gap / ac.mean():+.1f} % +/- {100 * gap.std_error / ac.mean():.1f} %",
        "The paper finds that the means agree within a few per cent.",
    )
    tail = dc.quantile(0.99) / ac.quantile(0.99) - 1
    yield Finding(
        "Upper tail",
        "the DC model overestimates it slightly",
        f"its 99 % quantile differs from the AC one by {100 * tail:+.1f} %",
        ""
        if tail > 0
        else "Not found with our ratings: the DC model is not the cautious one here.",
    )

    r = both.correlation()
    yield Finding(
        "Correlation with load 18, AC and DC",
        "negative in both",
        "{:+.2f} and {:+.2f}".format(*r["load[18]"]),
        f"The strongest of all inputs is that of {next(iter(r))}.",
    )
    worst = max(r, key=lambda label: abs(r[label][0] - r[label][1]))
    yield Finding(
        "Largest gap between the two models' correlations",
        "good agreement, with a small gap at load 9",
        "{}: {:+.2f} (AC) and {:+.2f} (DC)".format(worst, *r[worst]),
    )
    slow, fast = both.seconds
    yield Finding(
        "Time per sample, AC and DC",
        "3.8 s and 0.09 s, a saving of 98 %",
        f"{1e3 * slow:.0f} ms and {1e3 * fast:.2g} ms, a saving of {100 * (1 - fast / slow):.1f} %",
        "Wall-clock times on different machines. Ours are for batches of 100 samples.",
    )
