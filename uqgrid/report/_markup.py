"""HTML in which all text is escaped unless this module made it."""

import html
from collections.abc import Iterable, Sequence


class Html(str):
    """Markup, as opposed to text that has yet to be escaped."""


def join(parts: Iterable[str], between: str = "") -> Html:
    """Markup and text in a row."""
    return Html(between.join(p if isinstance(p, Html) else html.escape(p) for p in parts))


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """An element. ``class_`` stands for ``class``."""
    given = "".join(f' {k.rstrip("_")}="{html.escape(v)}"' for k, v in attributes.items())
    if name in ("img", "meta"):
        return Html(f"<{name}{given}>")
    inline = name in ("a", "b", "code", "span", "td", "th")
    return Html(f"<{name}{given}>{join(children)}</{name}>" + "\n" * (not inline))


def table(rows: Iterable[Sequence[str]], head: Sequence[str] = (), kind: str = "") -> Html:
    """A table, which scrolls sideways on a narrow screen."""
    top = [tag("thead", tag("tr", *(tag("th", cell) for cell in head)))] if head else []
    body = tag("tbody", *(tag("tr", *map(_cell, row)) for row in rows))
    return tag("div", tag("table", *top, body), class_=f"scroll {kind}".strip())


def _cell(text: str) -> Html:
    return tag("td", text, class_="long") if len(text) > 28 else tag("td", text)


def folded(label: str, *children: str) -> Html:
    """Detail that opens on a click."""
    return tag("details", tag("summary", label), *children)


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))
