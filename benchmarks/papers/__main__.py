"""Computes the papers' findings afresh, and writes them to docs/reference/validation.md."""

import importlib
import warnings
from dataclasses import astuple
from pathlib import Path

import uqgrid as uq

_MODULES = ("lodf_bounds", "lodf_ac", "importance_sampling", "vulnerability", "cascades")
_HEAD = """# Validation

Each paper's findings stand here beside uqgrid's. `python -m benchmarks.papers` computes the figures
and writes this page. Where a paper's data are unpublished, its absolute figures cannot be
reproduced, and the remark says so. The test suite checks the numbers themselves, against closed
forms, brute force and PYPOWER.
"""


def main() -> None:
    lines = [_HEAD]
    for name in _MODULES:
        paper = importlib.import_module(f"benchmarks.papers.{name}")
        lines += [
            f"## {paper.TITLE}\n",
            "| Finding | Paper | uqgrid | Remark |",
            "|---|---|---|---|",
        ]
        with warnings.catch_warnings(action="ignore", category=uq.UQGridWarning):
            for finding in paper.findings():
                cells = (cell.replace("|", r"\|") for cell in astuple(finding))
                lines.append(f"| {' | '.join(cells)} |")
        lines.append("")
    page = Path(__file__).parents[2] / "docs" / "reference" / "validation.md"
    page.write_text("\n".join(lines), encoding="utf-8")


if __name__ == "__main__":
    main()
