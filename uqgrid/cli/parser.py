"""The arguments of the command."""

import argparse
from collections.abc import Callable
from pathlib import Path

from uqgrid._version import __version__

_STUDY = "a study file (.toml), a saved study (.uq), or a name from 'uqgrid list'"


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="uqgrid",
        description="How risky a power grid is, and how sure you can be of that.",
        epilog="Try 'uqgrid run rts24', or 'uqgrid init my_case.m' for a grid of your own.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"uqgrid {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sentence = f"{purpose[0].upper()}{purpose[1:]}."
        return commands.add_parser(name, help=purpose, description=sentence, allow_abbrev=False)

    run = command("run", "run a study, print its findings, and write its report and results")
    run.add_argument("study", help=_STUDY)
    run.add_argument("--seed", type=_whole(0), metavar="N", help="use this seed, not the study's")
    run.add_argument(
        "--output", type=_path, default=Path(), metavar="DIR", help="write here, not to ."
    )
    run.add_argument("--overwrite", action="store_true", help="replace files, not number new ones")
    run.add_argument(
        "--checkpoint",
        type=_path,
        metavar="FILE",
        help="keep progress here; the same command resumes from it",
    )
    run.add_argument(
        "--keep-checkpoint",
        action="store_true",
        help="resume from the checkpoint although your own code has changed",
    )
    _add_parallel_options(run)

    init = command("init", "write a commented study file for a grid")
    init.add_argument("grid", help="a case file, or a bundled grid")
    init.add_argument(
        "--contingencies",
        type=_path,
        metavar="FILE",
        help="the list of outages; by default one beside the case, or else each branch",
    )
    _add_file_options(init, "the grid's name with .toml")

    check = command("check", "describe a grid or a study, and say what it lacks")
    check.add_argument("target", help=f"a case file, {_STUDY}")

    command("list", "show the bundled studies and grids")

    verify = command("verify", "run a saved study again and report any difference")
    verify.add_argument("study", type=_path, help="a saved study (.uq)")
    _add_parallel_options(verify)

    report = command("report", "write the HTML report of a saved study")
    report.add_argument("study", type=_path, help="a saved study (.uq)")
    _add_file_options(report, "the study's name with .html")

    for reader in (run, verify, report):
        reader.add_argument(
            "--import",
            dest="modules",
            action="append",
            metavar="MODULE",
            help="first import this module, which defines the saved study's own classes",
        )
    return parser


def _add_parallel_options(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=lambda text: -1 if text == "-1" else _whole(1)(text),
        metavar="N",
        help="run in N processes; -1 is one per core",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler, as tcp://host:port"
    )


def _add_file_options(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--output",
        type=_path,
        metavar="FILE",
        help=f"the file to write, or a folder for it; by default {default}",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def _path(text: str) -> Path:
    try:
        return Path(text).expanduser()
    except RuntimeError:
        return Path(text)


def _whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"give a whole number, {least} or more, not {text!r}")
        return int(text)

    return convert
