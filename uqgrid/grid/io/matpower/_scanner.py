"""Split the text of a case file into tokens, and rows of plain numbers into floats."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager

from uqgrid._core.errors import GridError, warn
from uqgrid.grid.io.matpower import _limits as limits
from uqgrid.grid.io.matpower._text import refusal

END_OF_FILE = "<end of file>"
NAME, NUMBER, STRING = "<name>", "<number>", "<string>"
PLAIN_DATA = "Write the values out as numbers, or save the case again with MATPOWER's savecase."

# Quantifiers are possessive so that no input makes a match backtrack.
_TOKEN = re.compile(
    r"""
    (?:[ \t\f]++ | [%\#].*+ | \.\.\..*+\n?)*+
    (?: (?P<number> (?:\d++ (?:\.(?![*/^']|\.\.)\d*+)? | \.\d++) (?:[eEdD][-+]?\d++)? )
      | (?P<name> [A-Za-z]\w*+ )
        # A quote that touches a value is a transpose.
      | (?P<string> (?<![\w)\]}'".]) '(?:[^'\n]++|'')*+' | "(?:[^"\n]++|"")*+" )
      | (?P<symbol> \.[*/^'] | [=~!<>]= | [\s\S] | \Z )
    )""",
    re.VERBOSE | re.ASCII,
)
_KINDS = {"number": NUMBER, "name": NAME, "string": STRING}
# Of the words made of these characters, float() accepts just the signed numbers, Inf and NaN.
_PLAIN_ROW = re.compile(
    r"\s*+([-+\d.eEIinfNa \t,]{0,1000000}+)(?:(?:;[ \t]*+)?(?:[%#].*+)?\n|;)", re.ASCII
)
_TIGHT_COMMA = re.compile(r"\d,\d")
_ASSIGNMENT = re.compile(r"[A-Za-z][\w.]*+[ \t]*+=")
_COMMENT_LINE = re.compile(r"\n[ \t]*+[%#]")
_VALUE_END = re.compile(r"""[\w)\]}'".]""")
_SIDE_EFFECTS = ("eval", "evalc", "evalin", "assignin")
_UNDECODED = re.compile("[\udc80-\udcff]")


class Scanner:
    """A cursor on one token. The ``kind`` of an operator or a line end is its own text."""

    def __init__(self, source: str, file: str) -> None:
        self.source = source
        self.file = file
        self.kind = self.text = ""
        self.start = self.end = 0
        self.gap = ""  # The blanks, comments and continuations before the token.
        self._tokens = self._depth = 0
        self._warned = False
        self.advance()

    def advance(self) -> str:
        """Move to the next token, and return the text of the one left behind."""
        passed = self.text
        match = _TOKEN.match(self.source, self.end)
        assert match and match.lastgroup  # The pattern matches any character, and the end.
        self.text = match[match.lastgroup]
        self.kind = _KINDS.get(match.lastgroup) or self.text or END_OF_FILE
        self.start = match.start(match.lastgroup)
        self.gap = self.source[self.end : self.start]
        self.end = match.end()
        self._tokens += 1
        if self._tokens > limits.MAX_TOKENS:
            raise self.error(
                f"the file passes the limit of {limits.MAX_TOKENS:,} names, operators and numbers "
                f"outside plain rows. {PLAIN_DATA}"
            )
        return passed

    def accept(self, *texts: str) -> bool:
        """Move past the token if it is one of these."""
        found = self.text in texts
        if found:
            self.advance()
        return found

    def expect(self, kind: str) -> str:
        """Move past a token that must be of this kind, and return its text."""
        if self.kind != kind:
            raise self.unexpected("a name" if kind == NAME else repr(kind))
        return self.advance()

    def string(self) -> str:
        """Move past a quoted string, and return its contents."""
        quote = self.text[0]
        value = self.text[1:-1].replace(quote * 2, quote)
        if _UNDECODED.search(value):
            # A file does not say its code page. Only names depend on it, so reading goes on.
            value = value.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
            if not self._warned:
                self._warned = True
                message = (
                    f"the text is not UTF-8, so names are read as Windows-1252, here as "
                    f"{value[:40]!r}. Save the file as UTF-8 to be sure of them."
                )
                warn(str(self.error(message)))
        self.advance()
        return value

    def plain_rows(self) -> Iterator[tuple[int, list[float]]]:
        """Move past whole rows of plain numbers, and yield the position and values of each.

        This is only a short cut: a row in any doubt is left to be read token by token.
        """
        position = self.start
        while match := _PLAIN_ROW.match(self.source, position):
            row = match[1]
            # With commas, a blank between two numbers or an empty place makes float() fail.
            words = row.rstrip().removesuffix(",").split(",") if "," in row else row.split()
            try:
                values = list(map(float, words))
            except ValueError:
                break
            position = match.end()
            yield match.start(1), values
        if position > self.start:
            self.end = position
            self.advance()

    def skip_assignment(self, start: int) -> bool:
        """Move from ``start`` to the end of the statement. False if that is no whole assignment.

        False also for one with a function that can change other variables.
        """
        self.end, depth, assigns = start, 0, False
        self.advance()
        while depth or self.kind not in (";", ",", "\n", END_OF_FILE):
            depth += (self.kind in ("(", "[", "{")) - (self.kind in (")", "]", "}"))
            assigns |= self.kind == "=" and not depth
            unclosed = self.kind == '"' or (
                self.kind == "'" and not _VALUE_END.match(self.source, self.start - 1)
            )
            if depth < 0 or unclosed or self.kind == END_OF_FILE or self.text in _SIDE_EFFECTS:
                return False
            if self.advance() in ("[", ";", "\n") and depth:
                for _ in self.plain_rows():
                    pass
        return assigns

    def at_tight_comma(self) -> bool:
        """Whether the token is a comma with a digit on each side."""
        return bool(_TIGHT_COMMA.match(self.source, self.start - 1))

    def at_assignment(self) -> bool:
        """Whether the token starts ``name =``."""
        return bool(_ASSIGNMENT.match(self.source, self.start))

    def after_continued_comment(self) -> bool:
        """Whether a ``...`` led onto a line that holds only a comment."""
        return bool(_COMMENT_LINE.search(self.gap))

    def at_sign(self) -> bool:
        """Whether a ``+`` or ``-`` in a matrix starts an element: ``[1 -2]``, not ``[1 - 2]``."""
        return bool(self.gap) and not self.source.startswith((" ", "\t", "\f", "..."), self.end)

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Count one level of brackets or blocks."""
        self.check_nesting(self._depth + 1)
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1

    def check_nesting(self, depth: int) -> None:
        if depth > limits.MAX_NESTING:
            raise self.error(
                f"the nesting is deeper than the limit of {limits.MAX_NESTING} levels. {PLAIN_DATA}"
            )

    def error(self, message: str, position: int | None = None) -> GridError:
        """The error for a fault at a position, by default that of the token."""
        end = min(self.start if position is None else position, len(self.source) - 1)
        return refusal(self.file, self.source.count("\n", 0, end) + 1, message)

    def unexpected(self, wanted: str) -> GridError:
        """The error for a token that does not belong here."""
        if self.kind == END_OF_FILE:
            return self.error(f"the file ends before {wanted}. Check that it is complete.")
        if not self.text[0].isascii():
            name = unicodedata.name(self.text, "a character of an unknown code page")
            return self.error(
                f"found {name} ({self.text!a}) outside comments and strings. Type it again in "
                "plain ASCII."
            )
        if self.kind in ("'", '"'):
            return self.error("this quote is never closed. Close the string on the same line.")
        found = "the end of the line" if self.kind == "\n" else repr(self.text[:40])
        return self.error(
            f"expected {wanted} but found {found}, which is a typing error or MATLAB code that "
            f"is not supported. {PLAIN_DATA}"
        )
