"""The manual builds, covers the public names, and its examples run."""

import importlib
import re

import pytest

from tests.manual import ROOT, python, run_page, script

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_blocks_keep_their_order_and_their_lines(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\na = 1\n```\n```sh\nls\n```\n- so\n  ```python\n  b = a\n  ```\n")
    assert script(page) == "\na = 1\n\n\n\n\n\n\nb = a\n"


@pytest.mark.parametrize("module", ["uqgrid", "uqgrid.grid", "uqgrid.testing"])
def test_the_reference_covers_every_public_name(module):
    listed = re.findall(
        r"^::: (\S+)\.(\w+)$", (ROOT / "docs/reference/api.md").read_text("utf-8"), re.M
    )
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
    _, figures = run_page(page, tmp_path)
    assert [drawn.name for drawn in figures.values() if not drawn.exists()] == []


@pytest.mark.slow
def test_the_manual_builds_strictly_and_loads_nothing_from_outside(tmp_path):
    python("-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path, cwd=ROOT)
    outside = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*(?:src|href)=["'](?:https?:)?//""")
    pages = list(tmp_path.rglob("*.html"))
    assert len(pages) >= len(PAGES) - 2
    assert [page.name for page in pages if outside.search(page.read_text("utf-8"))] == []
