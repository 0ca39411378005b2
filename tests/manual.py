"""Runs the manual's examples. `python -m tests.manual PAGE...` redraws those pages' figures."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
FIGURE = re.compile(r"!\[[^\]]*\]\((figures/[\w-]+\.png)\)")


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
    return done.stdout


def run_page(page, folder):
    """What a page's code prints, and for each figure that the page shows, the file that it drew."""
    (folder / "page.py").write_text(script(page), "utf-8")
    (empty := folder / "empty").mkdir()
    printed = python(folder / "page.py", cwd=empty)
    shown = FIGURE.findall(page.read_text("utf-8"))
    return printed, {page.parent / name: empty / Path(name).name for name in shown}


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as temporary:
            printed, figures = run_page(Path(name), Path(temporary))
            print(printed)
            for shown, drawn in figures.items():
                shown.parent.mkdir(exist_ok=True)
                shutil.copy(drawn, shown)
