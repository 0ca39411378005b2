"""HTML in which all text is escaped unless this module made it."""

import html
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise, product

# A cell of a summary: words with single spaces between them.
_CELL = re.compile(r"\S+(?: \S+)*")
_FIGURE = re.compile(r"[-+\[(<>]|(?!\d+ % \w)\d|(nan|inf)\b")
# The cells of a column, by the number of their line.
_Column = dict[int, re.Match[str]]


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
    blocks: list[list[_Column]] = []
    for number, line in enumerate("\n".join(lines).splitlines()):
        cells = [{number: cell} for cell in _CELL.finditer(line)]
        if blocks and (longer := _extended(blocks[-1], cells)):
            blocks[-1] = longer
        else:
            blocks.append(cells)
    return join(map(_block, filter(None, blocks)))


def _extended(columns: list[_Column], cells: list[_Column]) -> list[_Column] | None:
    """A table with one more row, if the row's cells line up with it on the left or the right."""

    def edges(column: _Column) -> set[int]:
        """Ends are negative, so that an end never matches a start."""
        return {edge for cell in column.values() for edge in (cell.start(), -cell.end())}

    def within(inner: _Column, outer: _Column) -> bool:
        """A figure that is padded on its left shares no edge with a wider heading."""
        return any(
            _FIGURE.match(a[0]) and b.start() < a.start() and a.end() < b.end()
            for a, b in product(inner.values(), outer.values())
        )

    def apart_from(a: _Column, b: _Column) -> bool:
        return edges(a).isdisjoint(edges(b)) and not within(a, b) and not within(b, a)

    fewer, more = sorted((cells, columns), key=len)
    places = [[apart_from(a, b) for b in more] for a in fewer]
    if len(fewer) < 2 or any(apart.count(False) != 1 for apart in places):
        return None
    merged = [dict(column) for column in more]
    for column, apart in zip(fewer, places, strict=True):
        merged[apart.index(False)].update(column)
    whole = sum(map(len, merged)) == sum(map(len, cells + columns))
    parted = all(
        max(cell.end() for cell in left.values()) < min(cell.start() for cell in right.values())
        for left, right in pairwise(merged)
    )
    return merged if whole and parted else None


def _block(columns: list[_Column]) -> Html:
    numbers = sorted(set().union(*columns))
    rows = [[column[n].group() if n in column else "" for column in columns] for n in numbers]
    if len(columns) == 1:
        return tag("p", rows[0][0])
    titled = len(rows) > 1 and all(cell and not _FIGURE.match(cell) for cell in rows[0][1:])
    return table(rows[1:], rows[0]) if titled else table(rows)
