"""``uqgrid run``: run a study, and write what it found."""

import argparse
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from uqgrid._core.errors import InputError, ProgressWarning
from uqgrid.cli.console import Console
from uqgrid.cli.outputs import Outputs, check_file, write_results
from uqgrid.cli.sources import open_study, quoted
from uqgrid.study import Study, suspect_units

_CONNECT_SECONDS = 10


def main(arguments: argparse.Namespace, console: Console) -> None:
    source = open_study(arguments.study)
    study, outputs = source.study, Outputs(arguments.output, source.name)
    if console.warned and not arguments.study.lower().endswith(".uq"):
        # A warning may quote a file's name that is not valid text.
        read = [text.encode("utf-8", "backslashreplace").decode() for text in console.warned]
        study = study.replace(warnings=read)
    if arguments.seed not in (None, study.seed):
        study = study.replace(seed=arguments.seed)
    outputs.check(arguments.overwrite)
    if arguments.checkpoint:
        if not source.seeded and arguments.seed is None:
            raise InputError(
                f"{arguments.study} has no seed, so a second run could not resume this one. "
                "Add seed = 1 at its top, or pass --seed."
            )
        check_file(arguments.checkpoint, overwrite=True)
        arguments.checkpoint.parent.mkdir(parents=True, exist_ok=True)

    with cluster(arguments.scheduler) as client:
        console.say(f"Study {source.name}, seed {study.seed}", *filter(None, [study.description]))
        for doubt in suspect_units(study):
            console.warn(doubt)
        finished = len(study.results)
        try:
            with warnings_beside_notes(study, console):
                study.run(
                    workers=arguments.workers,
                    client=client,
                    checkpoint=arguments.checkpoint,
                    keep_checkpoint=arguments.keep_checkpoint,
                )
        except (Exception, KeyboardInterrupt) as error:
            if arguments.checkpoint:
                if isinstance(error, KeyboardInterrupt):
                    console.tell(f"the same command resumes from {arguments.checkpoint}.")
            elif len(study.results) > finished:
                _save_unfinished(study, outputs, console)
            raise
        failures = console.failures
        try:
            written = outputs.claim()
            with console.attempt(written.path(".uq")):
                study.save(written.path(".uq"))
        finally:
            console.say("", study.summary(), "")
    write_results(study, written, (outputs if arguments.overwrite else written).stem, console)
    if arguments.overwrite and written != outputs:
        if console.failures == failures:
            with console.attempt(f"over {outputs.path('.uq')} and the files beside it"):
                outputs.take_over(written)
                written = outputs
        if written != outputs:
            console.tell(f"the earlier run's files are unchanged. This one's are {written.stem}.*")
    written.announce(console)


def _save_unfinished(study: Study, outputs: Outputs, console: Console) -> None:
    """Keep the analyses that finished, and leave an earlier run's files as they are."""
    with console.attempt("the finished analyses"):
        outputs = Outputs(outputs.directory, f"{outputs.stem}-unfinished").claim()
        try:
            study.save(path := outputs.path(".uq"))
        finally:
            outputs.folder.rmdir()
        console.say("", study.summary(), "")
        console.tell(f"the finished analyses are saved. To go on: uqgrid run {quoted(path)}")


@contextmanager
def warnings_beside_notes(study: Study, console: Console) -> Iterator[None]:
    """Print only the warnings that the results do not repeat as notes."""
    caught: list[str] = []

    def hold(message: Warning | str, *_: object, **__: object) -> None:
        (console.warn if isinstance(message, ProgressWarning) else caught.append)(str(message))

    with warnings.catch_warnings():
        warnings.showwarning = hold
        try:
            yield
        finally:
            notes = [note for result in study.results.values() for note in result.notes]
            for message in caught:
                if not any(note in message for note in notes):
                    console.warn(message)


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    """A client of the Dask scheduler at ``address``, if there is one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]".') from None
    # Given no address, Dask would start a cluster of its own.
    if not address.strip():
        raise InputError("--scheduler is empty. Give the scheduler's address, as tcp://host:port.")
    try:
        client: Any = Client(address, timeout=_CONNECT_SECONDS)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Give the address that "
            "'dask scheduler' prints, as tcp://host:port."
        ) from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close()
