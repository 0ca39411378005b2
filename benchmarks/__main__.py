"""Runs the ``rows`` function of each benchmark module, and prints its Markdown table."""

import argparse
import importlib
import os
import sys

TOPICS = {
    "lodf": "Overload risk and slicing",
    "pinching": "Pinching and Sobol indices",
    "rare": "Rare events",
    "ac": "AC risk and rankings",
    "cascade": "Cascades",
    "parallel": "Workers, checkpoints and starting",
    "reading": "Reading files",
}


def main() -> int:
    names = list(TOPICS)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(names)}; by default all")
    chosen = parser.parse_args().names or names
    if unknown := set(chosen) - set(names):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    # One core. The libraries read these when they load.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

    missed = False
    for name in chosen:
        print(f"\n## {TOPICS[name]} (`{name}`)\n")
        print("| Task | uqgrid | Peer | Figure | Target |\n|---|---|---|---|---|")
        for row in importlib.import_module(f"benchmarks.{name}").rows():
            target = row.target + {None: "", True: ": met", False: ": **missed**"}[row.met]
            print(f"| {row.task} | {row.ours} | {row.peer} | {row.figure} | {target} |", flush=True)
            missed |= row.met is not None and not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
