"""Runs the ``rows`` function of each benchmark module, and prints a Markdown table."""

import argparse
import importlib
import os
import pkgutil
import sys
from pathlib import Path


def main() -> int:
    found = pkgutil.iter_modules([str(Path(__file__).parent)])
    names = [module.name for module in found if module.name[0] != "_" and not module.ispkg]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(names)}; by default all")
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    # One core. The libraries read these when they load.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

    print("| task | uqgrid | peer | figure | target |\n|---|---|---|---|---|")
    missed = False
    for name in chosen:
        for row in importlib.import_module(f"benchmarks.{name}").rows():
            target = row.target + {None: "", True: ": met", False: ": **missed**"}[row.met]
            print(f"| {row.task} | {row.ours} | {row.peer} | {row.figure} | {target} |", flush=True)
            missed |= row.met is not None and not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
