"""HTML in which all text is escaped unless this module made it."""

import html
import re
from collections.abc import Iterable, Sequence

# A cell of a summary: words with single spaces between them.
_CELL = re.compile(r"\S+(?: \S+)*")
_FIGURE = re.compile(r"[-+\[(<>]|[\d.]+(e[-+]?\d+)?( |$)|(nan|inf)\b")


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
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", *top, body), class_=f"scroll {kind}".strip())


def folded(label: str, *children: str) -> Html:
    """Detail that opens on a click."""
    return tag("details", tag("summary", label), *children)


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items))


def from_lines(lines: Iterable[str]) -> Html:
    """The lines of a summary as paragraphs, and as tables where they stand in aligned columns."""
    blocks: list[list[dict[int, str]]] = []
    for line in "\n".join(lines).splitlines():
        cells = {match.start(): match.group() for match in _CELL.finditer(line)}
        if blocks and _continues(blocks[-1], cells):
            blocks[-1].append(cells)
        else:
            blocks.append([cells])
    return join(_block(block) for block in blocks if block[0])


def _continues(block: list[dict[int, str]], cells: dict[int, str]) -> bool:
    starts = set().union(*block)
    return min(len(starts), len(cells)) > 1 and (starts <= set(cells) or starts >= set(cells))


def _block(block: list[dict[int, str]]) -> Html:
    starts = sorted(set().union(*block))
    rows = [[cells.get(start, "") for start in starts] for cells in block]
    if len(starts) == 1:
        return tag("p", rows[0][0])
    titled = len(rows) > 1 and all(cell and not _FIGURE.match(cell) for cell in rows[0][1:])
    return table(rows[1:], rows[0]) if titled else table(rows)
