"""The ``uqgrid`` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import uqgrid as uq
from uqgrid.study._bundled import bundled_files


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="uqgrid", description="How risky a power grid is, and how sure you can be of that."
    )
    parser.add_argument("--version", action="version", version=f"uqgrid {uq.__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")
    run = commands.add_parser("run", help="run a study, print its findings and draw its figures")
    run.add_argument("study", help=f"a bundled study: {', '.join(bundled_files())}")
    run.add_argument("--output", type=Path, default=Path(), metavar="DIR", help="where to write")
    run.add_argument("--seed", type=int, help="use this seed instead of the study's")
    run.add_argument("--overwrite", action="store_true", help="replace files, not number new ones")
    run.set_defaults(command=_run)
    return parser


def _run(arguments: argparse.Namespace) -> None:
    from matplotlib.figure import Figure

    from uqgrid.plots._style import SIZE

    study = uq.bundled_study(arguments.study)
    if arguments.seed is not None:
        study = study.replace(seed=arguments.seed)
    arguments.output.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        # The summaries repeat these as notes.
        warnings.simplefilter("ignore", uq.UQGridWarning)
        results = study.run()
    print(f"Study {arguments.study}, seed {study.seed}\n\n{results}\n")

    figure = Figure(figsize=SIZE, layout="constrained")
    ax = results["bounds"].plot(figure.subplots(), around=results["aleatory"])
    ax.set_title(f"{arguments.study}: bounds on the distribution of the overload risk")
    path = _free_path(arguments.output / f"{arguments.study}.png", arguments.overwrite)
    figure.savefig(path, dpi=150)
    print(f"Wrote {path}")


def _free_path(path: Path, overwrite: bool) -> Path:
    if overwrite or not path.exists():
        return path
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(other for other in numbered if not other.exists())


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    from pydantic import ValidationError

    arguments = _parser().parse_args(argv)
    try:
        arguments.command(arguments)
    except (uq.UQGridError, ValidationError, OSError) as error:
        print(f"uqgrid: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("uqgrid: interrupted", file=sys.stderr)
        return 130
    return 0
