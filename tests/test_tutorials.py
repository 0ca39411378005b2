"""The notebooks hold their figures, and still run."""

import os
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "tutorials").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def has_figure(notebook):
    kinds = {kind for output in outputs(notebook) for kind in output.get("data", {})}
    return bool(kinds & {"image/png", "image/svg+xml"})


@each_notebook
def test_a_notebook_is_saved_with_figures_and_without_errors(path):
    notebook = nbformat.read(path, as_version=4)
    assert has_figure(notebook)
    assert [output for output in outputs(notebook) if output.output_type == "error"] == []
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), "Restart the kernel and run all cells."


@each_notebook
def test_a_notebook_is_listed(path):
    assert f"({path.name})" in (ROOT / "tutorials/README.md").read_text("utf-8")


@pytest.mark.slow
@each_notebook
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    from nbclient import NotebookClient

    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert has_figure(notebook)
