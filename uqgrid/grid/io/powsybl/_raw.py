"""The records of a PSS/E RAW file, for the few columns that pypowsybl's tables do not keep.

pypowsybl reads the network, but drops rateB and rateC, zones and voltage limits. It also takes a
file that is cut short for a whole one, and passes over some kinds of equipment without a word.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from uqgrid._core.errors import GridError

_SECTIONS = [
    *("system", "bus", "load", "fixed shunt", "generator", "branch", "switching device"),
    *("transformer", "area", "two-terminal DC", "VSC DC", "impedance correction"),
    *("multi-terminal DC", "multi-section line", "zone", "transfer", "owner", "FACTS"),
    *("switched shunt", "GNE", "induction machine", "substation"),
]
_FROM_35 = ("system", "switching device", "substation")
_VERSIONS = (32, 33, 35)
_LINES_PER_RECORD = {"two-terminal DC": 3, "VSC DC": 3}
_FIELD = re.compile(r"""\s*+(?:'([^']*+)'|"([^"]*+)"|([^\s,/'"]++)|(?=,))\s*+,?""")


class Record(NamedTuple):
    """The fields of one line."""

    line: int
    fields: list[str]

    def text(self, column: int, default: str = "") -> str:
        return (self.fields[column] if column < len(self.fields) else "") or default

    def number(self, column: int, default: float = 0.0) -> float:
        try:
            return float(self.text(column) or default)
        except ValueError:
            raise GridError(
                f"line {self.line} has {self.text(column)[:40]!r} where a number belongs. Correct "
                "it, and check the version on the first line."
            ) from None

    def bus(self, column: int) -> int:
        """A bus number, without the sign that marks a metered end."""
        return abs(int(self.number(column)))


class RawFile:
    """A file that is complete and of a version that pypowsybl reads.

    Attributes:
        text: What pypowsybl is given: the file without the lines that only head its columns.
        sections: By name, the records of each section. A transformer's has several lines.
    """

    def __init__(self, text: str, source: str) -> None:
        self._source = source
        lines = [(n, t) for n, t in enumerate(text.split("\n"), 1) if not t.startswith("@!")]
        self.text = "".join(f"{line}\n" for _, line in lines)
        head = Record(1, _fields(lines[0][1]) if lines else [])
        try:
            changes, self.base_mva = head.number(0), head.number(1, 100)
            self.version = head.number(2)
        except GridError:
            self.version = 0
        if self.version not in _VERSIONS or not 0 < self.base_mva < 1e12:
            found = "is not that of a RAW file with a version and a base in MVA"
            if self.version and self.version not in _VERSIONS:
                found = f"gives the version as {self.version:g}"
            raise GridError(
                f"{source}: the first line {found}. Give a PSS/E RAW file of version 32, 33 or 35; "
                "PSS/E and PowerWorld can save a case in these."
            )
        if changes:
            raise GridError(f"{source}: the file only changes another case. Save the whole case.")
        self.sections: defaultdict[str, list[list[Record]]] = defaultdict(list)
        self._divide(Record(n, fields) for n, line in lines[3:] if (fields := _fields(line)))

    def _divide(self, records: Iterator[Record]) -> None:
        names = [name for name in _SECTIONS if self.version >= 35 or name not in _FROM_35]
        last = names.index("switched shunt")
        for position, name in enumerate(names[: names.index("induction machine") + 1]):
            for record in records:
                if record.fields[0].upper() == "Q":
                    return
                if record.fields[0] == "0" and not (name == "GNE" and len(record.fields) > 1):
                    break
                count = self._lines_of(name, record)
                whole = [record, *(r for _, r in zip(range(count - 1), records, strict=False))]
                self.sections[name].append(whole)
            else:
                if position <= last:
                    raise self._cut_short(name)
                return
        # Substations have lists within lists, each ended by a 0.
        rest = [record.fields[0].upper() for record in records]
        if rest and rest[-1] != "Q" and (rest[-1] != "0" or rest.count("0") % 3 != 1):
            raise self._cut_short("substation")

    def _lines_of(self, section: str, first: Record) -> int:
        try:
            if section == "transformer":
                return 5 if first.number(2) else 4
            if section == "multi-terminal DC":
                return 1 + int(sum(first.number(column) for column in (1, 2, 3)))
        except (GridError, OverflowError, ValueError):
            raise GridError(
                f"{self._source}, line {first.line}: this does not start a record of {section} "
                "data. Check the lines above, and the version on the first line."
            ) from None
        return _LINES_PER_RECORD.get(section, 1)

    def _cut_short(self, section: str) -> GridError:
        return GridError(
            f"{self._source}: the file ends within its {section} data, so it is cut short. Copy or "
            "save it again. If the rest is left out on purpose, end it with a line Q."
        )

    def records(self, section: str) -> list[Record]:
        """The first line of each record of a section."""
        return [lines[0] for lines in self.sections[section]]


def _fields(line: str) -> list[str]:
    """What commas or blanks divide, up to a comment."""
    fields: list[str] = []
    position = 0
    while len(fields) < 40 and (found := _FIELD.match(line, position)):
        fields.append((found[1] or found[2] or found[3] or "").strip())
        position = found.end()
    return fields
