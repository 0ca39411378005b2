"""Running the analyses of a study that are due, with workers and a checkpoint if asked."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uqgrid._core.errors import warn
from uqgrid.analyses import Result, Run, execute, workload_of
from uqgrid.analyses.execution import Pool, is_watched
from uqgrid.study._ledger import Finished, Ledger
from uqgrid.study._suspect_units import suspect_units
from uqgrid.study.archive import Encoder
from uqgrid.study.checkpoint import Checkpoint
from uqgrid.study.parallel import Cluster, Processes, count_workers

if TYPE_CHECKING:
    from uqgrid.study._study import Study


def run_due(
    study: "Study",
    workers: int | None,
    client: Any,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
    keep_checkpoint: bool,
) -> None:
    """The work of `Study.run`."""
    count = count_workers(workers, client)
    with ExitStack() as stack:
        saver: Checkpoint | None = None
        pool: Pool | None = None
        if checkpoint is not None:
            saver = stack.enter_context(
                Checkpoint(study, Path(checkpoint).expanduser(), keep_checkpoint)
            )
        due = Ledger(study).due()
        if not due:
            return
        _forget(study)
        for name in due:
            workload_of(study.analyses[name], start_run(study, name))
        for doubt in suspect_units(study):
            warn(doubt)
        if client is not None or count > 1:
            pool = workforce = Processes(study, count) if client is None else Cluster(study, client)
            stack.enter_context(workforce)
        for name in due:
            _analyse(study, name, pool, saver, is_watched() if progress is None else progress)


def _forget(study: "Study") -> None:
    """Drop what the users' objects have cached, which may come from data as they once were."""
    encoder = Encoder()
    encoder(Ledger(study).parts())
    for item in encoder.objects:
        for name in vars(item).keys() - item.__getstate__()["__dict__"].keys():
            del vars(item)[name]


def start_run(study: "Study", name: str, progress: bool = False) -> Run:
    """The run of one of a study's analyses."""
    return Run(
        study.model,
        study.inputs,
        seed=study.seed,
        correlation=study.correlation,
        name=name,
        output=study.analyses[name].output,
        progress=progress,
    )


def _analyse(
    study: "Study", name: str, pool: Pool | None, saver: Checkpoint | None, progress: bool
) -> None:
    analysis = study.analyses[name]
    run, ledger = start_run(study, name, progress), Ledger(study)
    run.state.pool, run.state.journal = pool, saver.journal(name) if saver else None
    before, valid = ledger.stamp(name), study.analyses.keys() - ledger.due()

    def keep(result: Result) -> None:
        after = ledger.stamp(name)
        ledger.finished[name] = Finished(result, after)
        if after != before:
            # What the run itself has changed is a count or a cache, and outdates no result.
            moved = before.moved(after)
            for each in (*valid, name):
                done = ledger.finished[each]
                steady = [key for key in done.stamp.values if key not in moved]
                ledger.finished[each] = replace(done, stamp=ledger.stamp(each).keeping(steady))
        if saver:
            saver.save()

    try:
        execute(analysis, run, keep)
    except Exception as error:
        error.add_note(f"This happened in the analysis {name!r}.")
        raise
