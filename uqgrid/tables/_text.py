"""Headings, names and numbers, in the ways that people write them."""

import re
import unicodedata
from collections.abc import Iterable

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
_PLAIN = _INVISIBLE | dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_PLAIN |= dict.fromkeys(map(ord, "\u2018\u2019"), "'")
_FORCED_TEXT = re.compile(r'="(.*)"|\'(.*?)\'?', re.DOTALL)
_WHOLE = re.compile(r"\+?0*(\d+)(?:[.,]0{1,2}|[.,]0{4,})?")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_EMPTY = {"", "-", "--", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "\\n", "?"}


def clean(cell: str) -> str:
    """A cell without padding, typographic forms, and the marks that force it to be text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN)
    cell = " ".join(cell.split())
    forced = _FORCED_TEXT.fullmatch(cell)
    return (forced[1] or forced[2] or "").strip() if forced else cell


def is_empty(cell: str) -> bool:
    """Whether a clean cell is blank, or says that it has no value."""
    return cell.lower() in _EMPTY


def key(cell: str) -> str:
    """What two spellings of one name or whole number have in common."""
    cell = clean(cell)
    whole = _WHOLE.fullmatch(cell)
    return whole[1] if whole else cell.casefold()


def words(heading: str) -> list[str]:
    """The runs of letters and of digits in a heading, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", clean(heading).casefold())


def squeezed(heading: str) -> str:
    """A heading without case, spaces and punctuation."""
    return "".join(words(heading))


def stem(heading: str) -> str:
    """A squeezed heading without what it has in brackets, which is mostly a unit."""
    # Twice, for "1/(km h)" in brackets.
    return squeezed(_BRACKETS.sub(" ", _BRACKETS.sub(" ", clean(heading))))


class Names:
    """Finds elements by name: as written, or else by `key` where only one has that."""

    def __init__(self, names: Iterable[str], numbers: Iterable[int] = ()) -> None:
        self._exact = {name: row for row, name in enumerate(names)}
        self._loose: dict[str, int | None] = {}
        for name, row in self._exact.items():
            self._loose[key(name)] = None if key(name) in self._loose else row
        # Numbers serve too, unless one of them is the name of another element.
        numbered: dict[str, int | None] = {str(number): row for row, number in enumerate(numbers)}
        if all(self._loose.get(number, row) == row for number, row in numbered.items()):
            self._loose |= numbered

    def find(self, cell: str) -> int | None:
        """The position of the element that a cell names."""
        row = self._exact.get(cell.strip())
        return self._loose.get(key(cell)) if row is None else row
