"""``uqgrid verify``: whether a saved study still gives its results."""

import argparse

from uqgrid._core.errors import listing
from uqgrid.cli.console import Console
from uqgrid.cli.run import cluster, warnings_beside_notes
from uqgrid.cli.sources import open_finished


def main(arguments: argparse.Namespace, console: Console) -> None:
    study = open_finished(arguments.study)
    with cluster(arguments.scheduler) as client, warnings_beside_notes(study, console):
        differences = study.verify(workers=arguments.workers, client=client)
    if differences:
        console.say(*differences)
        console.fail(f"{arguments.study}: a fresh run differs from the saved results.")
    else:
        console.say(f"{arguments.study}: a fresh run reproduces {listing(study.results)}.")
