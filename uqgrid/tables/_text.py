"""Headings, names and numbers, in the ways that people write them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

# A row's line in the file, and its cells.
Row = tuple[int, list[str]]

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
_PLAIN = _INVISIBLE | dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_PLAIN |= dict.fromkeys(map(ord, "\u2018\u2019"), "'")
_FORCED_TEXT = re.compile(r'="(.*)"|\'(.*?)\'?', re.DOTALL)
_WHOLE = re.compile(r"\+?0*(\d+)(?:[.,]0{1,2}|[.,]0{4,})?")
_FRACTION = re.compile(r"-?\d*[.,]0*[1-9]\d*")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_EMPTY = {"", "-", "--", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "\\n", "?"}


class Exact(str):
    """A cell that a workbook or a data frame holds as a number, so its point is a decimal point."""

    __slots__ = ()


def as_text(value: object) -> str:
    """The cell for a value that is not missing."""
    return Exact(repr(value).removesuffix(".0")) if type(value) in (int, float) else str(value)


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


def is_fraction(cell: str) -> bool:
    """Whether a cell is plainly a number that is not whole, and so no heading or name."""
    return bool(_FRACTION.fullmatch(cell))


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


@lru_cache(2**12)
def stem(heading: str) -> str:
    """A squeezed heading without what it has in brackets, which is mostly a unit."""
    # Twice, for "1/(km h)" in brackets.
    return squeezed(_BRACKETS.sub(" ", _BRACKETS.sub(" ", clean(heading))))


class Names:
    """Finds elements by name: as written, or else by `key` where only one has that.

    Args:
        numbers, others: A number and a further name for each element, which serve too.

    Attributes:
        clashes: Whether a number is the name of another element. Then no number serves.
    """

    def __init__(
        self, names: Iterable[str], numbers: Iterable[int] = (), others: Iterable[str] = ()
    ) -> None:
        self._exact = {name: row for row, name in enumerate(names)}
        self._loose = _by_key(self._exact.items())
        numbered: dict[str, int | None] = {str(number): row for row, number in enumerate(numbers)}
        self.clashes = any(self._loose.get(number, row) != row for number, row in numbered.items())
        if not self.clashes:
            self._loose |= numbered
        worded = ((name, row) for row, name in enumerate(others) if re.search(r"[^\W\d]", name))
        self._loose = _by_key(worded) | self._loose

    def __bool__(self) -> bool:
        return bool(self._exact)

    def find(self, cell: str) -> int | None:
        """The position of the element that a cell names."""
        row = self._exact.get(cell.strip())
        return self._loose.get(key(cell)) if row is None else row


def _by_key(names: Iterable[tuple[str, int]]) -> dict[str, int | None]:
    found: dict[str, int | None] = {}
    for name, row in names:
        found[key(name)] = None if key(name) in found else row
    return found
