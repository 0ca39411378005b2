"""Packages meet through their faces. import-linter checks the direction of imports."""

import ast
from pathlib import Path

import uqgrid

ROOT = Path(uqgrid.__file__).parent
SHARED = ("uqgrid._core", "uqgrid._version")


def intrusions(source, package):
    """The private modules and names that code in a package imports from outside it."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("uqgrid"):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                owner, private, _ = name.partition("._")
                inside = f"{package}.".startswith(f"{owner}.")
                if private and not inside and not name.startswith(SHARED):
                    yield name


def test_an_intrusion_is_told_from_an_import_within_a_package():
    source = "from uqgrid.grid._grid import Grid\nfrom uqgrid.grid.ac._newton import Newton"
    assert [*intrusions(source, "uqgrid.grid.dc")] == ["uqgrid.grid.ac._newton.Newton"]


def test_no_package_imports_anothers_private_modules():
    found = [
        f"{path.relative_to(ROOT)}: {name}"
        for path in ROOT.rglob("*.py")
        for name in intrusions(
            path.read_text("utf-8"), ".".join(path.parent.relative_to(ROOT.parent).parts)
        )
    ]
    assert found == []
