"""``uqgrid report``: the report of a saved study."""

import argparse
from pathlib import Path

from uqgrid.cli.console import Console
from uqgrid.cli.outputs import target_file
from uqgrid.cli.sources import open_finished


def main(arguments: argparse.Namespace, console: Console) -> None:
    study = open_finished(arguments.study)
    path = target_file(arguments, Path(arguments.study), ".html")
    study.report(path, overwrite=arguments.overwrite)
    console.say(f"Wrote {path}")
