"""The report as one page, and its file."""

import os
from pathlib import Path

from uqgrid._core.atomic import replacing
from uqgrid._core.errors import InputError
from uqgrid.report import _sections as sections
from uqgrid.report._markup import Html, join, tag
from uqgrid.report._style import CSS
from uqgrid.report._subject import Subject

# Even if some text got through unescaped, a browser would run and fetch nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(study: Subject, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
    """Write a study as one self-contained HTML page, and return its path."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file, such as {path / 'report.html'}.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Make it first.")
    page = _page(study).encode("utf-8", "backslashreplace")
    try:
        with replacing(path) as file:
            file.write(page)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    return path


def _page(study: Subject) -> str:
    from uqgrid.report._figures import figures

    parts = {
        "Findings": sections.findings(study),
        "Inputs": sections.inputs(study),
        "Assumptions": sections.assumptions(study),
        "Warnings": sections.warnings(study),
        "Figures": figures(study),
        "Reproducing": sections.reproducing(study),
    }
    title = sections.title(study)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(CSS)),
    )
    links = join((tag("a", name, href=f"#{name.lower()}") for name in parts), " ")
    about = tag("p", study.description) if study.description else Html()
    body = tag(
        "body",
        tag("header", tag("h1", title), about, sections.subtitle(study), tag("nav", links)),
        *(tag("section", tag("h2", name), part, id=name.lower()) for name, part in parts.items()),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, body, lang="en")
