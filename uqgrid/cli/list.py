"""``uqgrid list``: the bundled studies and grids."""

import argparse

from uqgrid._core.text import aligned
from uqgrid.cli.console import Console
from uqgrid.cli.survey import size_of
from uqgrid.grid import BUNDLED, read_grid
from uqgrid.study import bundled_files, descriptions


def main(arguments: argparse.Namespace, console: Console) -> None:
    studies = aligned([(f"  {name}", about) for name, about in descriptions().items()])
    grids = aligned([(f"  {name}", size_of(read_grid(name))) for name in BUNDLED])
    console.say("Studies (uqgrid run NAME)", *studies, "", "Grids (uqgrid init NAME)", *grids, "")
    console.say(f"The study files, to copy and edit, are in {bundled_files()['rts24'].parent}")
