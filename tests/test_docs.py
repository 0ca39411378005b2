"""The manual builds, covers the public names, and its examples run."""

import importlib
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def script(page):
    """A page's Python blocks on their own lines, so that a traceback's numbers are the page's."""
    text, code = page.read_text("utf-8"), ""
    for block in BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(2)) - code.count("\n"))
        code += textwrap.dedent(block[2])
    return code


def python(*arguments, cwd):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env={**os.environ, "MPLBACKEND": "Agg", "PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr[-4000:]


def test_blocks_keep_their_order_and_their_lines(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\na = 1\n```\n```sh\nls\n```\n- so\n  ```python\n  b = a\n  ```\n")
    assert script(page) == "\na = 1\n\n\n\n\n\n\nb = a\n"


@pytest.mark.parametrize("module", ["uqgrid", "uqgrid.grid", "uqgrid.testing"])
def test_the_reference_covers_every_public_name(module):
    listed = re.findall(r"^::: (\S+)\.(\w+)$", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    documented = [getattr(importlib.import_module(parent), name) for parent, name in listed]
    package = importlib.import_module(module)
    names = set(package.__all__) - {"__version__", "grid", "testing"}
    if module == "uqgrid.grid":
        # Its other names are for the neighbouring packages.
        names &= {"Grid", "read_grid", *(name for parent, name in listed if parent == module)}
    public = {name: getattr(package, name) for name in names}
    assert [name for name, item in public.items() if item not in documented] == []
    assert [name for name, item in public.items() if not item.__doc__] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [*filter(script, PAGES)], ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_the_examples_run(page, tmp_path):
    (tmp_path / "page.py").write_text(script(page), "utf-8")
    (tmp_path / "empty").mkdir()
    python(tmp_path / "page.py", cwd=tmp_path / "empty")


@pytest.mark.slow
def test_the_manual_builds_strictly_and_loads_nothing_from_outside(tmp_path):
    python("-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path, cwd=ROOT)
    outside = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*(?:src|href)=["'](?:https?:)?//""")
    pages = list(tmp_path.rglob("*.html"))
    assert len(pages) >= len(PAGES) - 2
    assert [page.name for page in pages if outside.search(page.read_text("utf-8"))] == []
