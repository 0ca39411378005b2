"""``uqgrid verify``: whether a saved study still gives its results."""

import argparse

from uqgrid._cli.console import Console
from uqgrid._cli.run import warnings_beside_notes
from uqgrid._cli.sources import open_finished
from uqgrid._errors import listing


def main(arguments: argparse.Namespace, console: Console) -> None:
    study = open_finished(arguments.study)
    with warnings_beside_notes(study, console):
        differences = study.verify()
    if differences:
        console.say(*differences)
        console.fail(f"{arguments.study}: a fresh run differs from the saved results.")
    else:
        console.say(f"{arguments.study}: a fresh run reproduces {listing(study.results)}.")
