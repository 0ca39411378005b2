"""Runs the ``rows`` function of each benchmark module, and prints its Markdown table.

The first line of a module's docstring is the table's title.
"""

import argparse
import importlib
import os
import sys
from pathlib import Path


def main() -> int:
    names = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(names)}; by default all")
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    # One core. The libraries read these when they load.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

    missed = False
    for name in chosen:
        topic = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {topic.__doc__.splitlines()[0].rstrip('.')} (`{name}`)\n")
        print("| Task | uqgrid | Peer | Figure | Target |\n|---|---|---|---|---|")
        for row in topic.rows():
            target = row.target + {None: "", True: ": met", False: ": **missed**"}[row.met]
            print(f"| {row.task} | {row.ours} | {row.peer} | {row.figure} | {target} |", flush=True)
            missed |= row.met is not None and not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
