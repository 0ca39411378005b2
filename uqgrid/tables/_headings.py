"""The usual headings of the columns that say which element a row is about."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from uqgrid.tables._text import stem

_ENDINGS = ("", "no", "nr", "num", "number", "id", "uid", "name", "index", "idx")
_PLACE = "bus|busbar|node|knoten|substation|station|sub|terminal|end|side"
_FILLER = "|".join([_PLACE, *filter(None, _ENDINGS)])
# What marks the two ends. The short marks count only beside a word such as "bus".
_PLAIN_MARKS = (
    *(("from", "to"), ("fr", "to"), ("sending", "receiving"), ("send", "receive")),
    *(("source", "target"), ("origin", "destination"), ("von", "nach"), ("i", "j")),
)
_SHORT_MARKS = (
    *(("start", "end"), ("hv", "lv"), ("f", "t"), ("a", "b")),
    *(("0", "1"), ("1", "2"), ("", "1")),
)
_MARKS = sorted({mark for pair in _PLAIN_MARKS + _SHORT_MARKS for mark in pair}, key=len)[::-1]
_END = re.compile(rf"(?:{_FILLER})*?({'|'.join(filter(None, _MARKS))})(?:{_FILLER})*")
_BARE = re.compile(rf"(?:{_PLACE})(?:{_FILLER})*")


def spellings(*stems: str) -> frozenset[str]:
    """Stems with each of the endings that say "number" or "name"."""
    return frozenset(start + ending for start in stems for ending in _ENDINGS)


BUS = spellings("bus", "node", "genbus") | {"busi"}


@dataclass(frozen=True)
class Kind:
    """A kind of element, and how tables refer to one.

    Attributes:
        word, plural: What messages call it.
        ends: How many buses place it.
        identifier: What tells apart those at the same buses.
        identifiers, names, rows: The headings of that, of a name or number, and of a row number.
        advice: How to head the columns.
    """

    word: str
    plural: str
    ends: int
    identifier: str
    identifiers: frozenset[str]
    names: frozenset[str]
    rows: frozenset[str]
    advice: str

    def places(self, headings: Sequence[str]) -> list[list[int]]:
        """For each of the element's buses, the columns that give it; none unless all are given."""
        if self.ends == 2:
            return _ends(headings)
        found = [column for column, heading in enumerate(headings) if stem(heading) in BUS]
        return [found] if found and self.ends else []

    def likeness(self, cells: Sequence[str]) -> int:
        """How much a row looks like the headings of a table about such elements."""
        stems = set(map(stem, cells))
        usual = self.identifiers, self.names | self.rows
        return len(self.places(cells)) + sum(not stems.isdisjoint(names) for names in usual)


def _ends(headings: Sequence[str]) -> list[list[int]]:
    marked: defaultdict[str, list[int]] = defaultdict(list)
    placed = set()
    for column, text in enumerate(map(stem, headings)):
        if len(text) < 40 and (found := _END.fullmatch(text) or _BARE.fullmatch(text)):
            marked[mark := found[1] if found.groups() else ""].append(column)
            if re.search(_PLACE, text.replace(mark, "", 1)):
                placed.add(mark)
    pairs = [*_PLAIN_MARKS, *(pair for pair in _SHORT_MARKS if placed.issuperset(pair))]
    return next(([marked[a], marked[b]] for a, b in pairs if marked[a] and marked[b]), [])


BRANCH = Kind(
    "branch",
    "branches",
    2,
    "circuit",
    spellings("circuit", "ckt", "cct", "circ", "linecircuit"),
    spellings("branch", "line", "element", "trafo", "transformer") | {"name", "uid"},
    spellings("row", "branchrow"),
    '"from", "to" and "circuit", or "row" or "branch"',
)
GENERATOR = Kind(
    "generator",
    "generators",
    1,
    "id",
    spellings("machine", "unit", "gen", "generator") | {"id"},
    spellings("generator", "gen", "unit", "plant", "machine", "element", "sgen") | {"name", "uid"},
    spellings("row", "genrow"),
    '"bus" and "id", or "row" or "generator"',
)
NAMED = Kind(
    "element",
    "elements",
    0,
    "",
    frozenset(),
    spellings("contingency", "outage", "event", "element", "label") | {"name", "uid"},
    spellings("row"),
    '"name" or "row"',
)
