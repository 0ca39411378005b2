"""Work out the values of MATLAB expressions: literals, arithmetic and subscripts."""

from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uqgrid._core.errors import GridError
from uqgrid.grid.io.matpower import _limits as limits
from uqgrid.grid.io.matpower._scanner import END_OF_FILE, NAME, NUMBER, PLAIN_DATA, STRING, Scanner

# As in MATLAB, every number is a 2-D array. Other values are str, bool, list (cell array) and
# dict (struct). Logical values are kept out of matrices, where they would subscript differently.
Matrix = NDArray[np.float64]

CONSTANTS = {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi}
_FUNCTIONS: dict[str, Callable[..., Matrix]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS: dict[str, Callable[..., Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_POSTFIX = ("^", ".^", "'", ".'")


@dataclass(frozen=True)
class Unread:
    """The value of code that was skipped. Using it raises the error that reading it met."""

    error: GridError


class Evaluator:
    """Reads expressions from a scanner.

    ``in_row`` is true directly inside ``[ ]`` or ``{ }``, where a blank can end an element.
    """

    def __init__(self, scanner: Scanner, variables: dict[str, Any]) -> None:
        self._scanner = scanner
        self._variables = variables
        self._computed = 0
        self.row_starts: list[int] = []  # Where the rows of the latest literal are.

    def expression(self, in_row: bool = False) -> Any:
        scanner = self._scanner
        value = self._product(in_row)
        while scanner.kind in ("+", "-") and not (in_row and scanner.at_sign()):
            value = self._combine(value, scanner.advance(), self._product(in_row))
        return value

    def _product(self, in_row: bool) -> Any:
        value = self._signed(self._power, in_row)
        while self._scanner.kind in ("*", "/", ".*", "./"):
            value = self._combine(value, self._scanner.advance(), self._signed(self._power, in_row))
        return value

    def _signed(self, read: Callable[[bool], Any], in_row: bool) -> Any:
        signs = []
        while self._scanner.kind in ("+", "-"):
            signs.append(self._scanner.advance())
        value = read(in_row)
        if signs:
            return self._apply(np.negative if signs.count("-") % 2 else np.positive, value)
        return value

    def _power(self, in_row: bool) -> Any:
        scanner = self._scanner
        value = self.operand(in_row)
        while scanner.kind in _POSTFIX and not (scanner.kind == "'" and scanner.gap):
            operator = scanner.advance()
            if operator.endswith("'"):
                value = value if _is_names(value) else self.matrix(value).T
                continue
            signed = scanner.kind in ("+", "-")
            value = self._combine(value, operator, self._signed(self.operand, in_row))
            if signed and scanner.kind in _POSTFIX:
                raise scanner.error(
                    "MATLAB and Octave group a chain such as a^-b^c differently. Add parentheses."
                )
        return value

    def operand(self, in_row: bool = False) -> Any:
        scanner = self._scanner
        if scanner.kind == NUMBER:
            return np.array([[float(scanner.advance().lower().replace("d", "e"))]])
        if scanner.kind == STRING:
            return scanner.string()
        if scanner.kind == NAME:
            return self._named(in_row)
        if scanner.kind == "(":
            return self._parenthesized()
        if scanner.kind not in ("[", "{"):
            raise scanner.unexpected("a value")
        with scanner.nested():
            return self._matrix_literal() if scanner.kind == "[" else self._cell_literal()

    def _parenthesized(self) -> Any:
        with self._scanner.nested():
            self._scanner.expect("(")
            value = self.expression()
            self._scanner.expect(")")
        return value

    def _named(self, in_row: bool) -> Any:
        scanner = self._scanner
        start = scanner.start
        path = self.path()
        name = ".".join(path)
        applied = scanner.kind == "(" and not (in_row and scanner.gap)
        if path[0] not in self._variables:
            if name in CONSTANTS:
                return np.array([[CONSTANTS[name]]])
            if name in ("true", "false"):
                return name == "true"
            if name == "struct":
                if scanner.accept("("):
                    scanner.expect(")")
                return {}
            if name in _FUNCTIONS and applied:
                return self._apply(_FUNCTIONS[name], self._parenthesized())
        value = self.look_up(path, start)
        if isinstance(value, dict):
            raise scanner.error("a whole struct cannot be copied. Assign its fields one by one.")
        return value[self.subscripts(self.matrix(value))] if applied else value

    def path(self) -> list[str]:
        """Read a variable's name and the fields after it."""
        scanner = self._scanner
        path = [scanner.expect(NAME)]
        while scanner.kind == "." and not scanner.gap:
            scanner.advance()
            path.append(scanner.expect(NAME))
            scanner.check_nesting(len(path))
        return path

    def look_up(self, path: list[str], start: int) -> Any:
        value: Any = self._variables
        for name in path:
            if not isinstance(value, dict) or name not in value:
                raise self._scanner.error(
                    f"{'.'.join(path)[:80]!r} is neither assigned above nor a supported function. "
                    f"{PLAIN_DATA}",
                    start,
                )
            if isinstance(value := value[name], Unread):
                raise value.error
        return value

    def subscripts(self, matrix: Matrix) -> tuple[NDArray[np.intp], ...]:
        """Read ``(rows, columns)`` as a NumPy index."""
        scanner = self._scanner
        with scanner.nested():
            scanner.expect("(")
            rows = self._subscript(matrix.shape[0], last=False)
            scanner.expect(",")
            columns = self._subscript(matrix.shape[1], last=True)
            scanner.expect(")")
        self.count(rows.size * columns.size)
        return np.ix_(rows, columns)

    def _subscript(self, size: int, last: bool) -> NDArray[np.intp]:
        if self._scanner.accept(":"):
            return np.arange(self.count(size))
        first = self.expression()
        if self._scanner.kind == ")" and not last:
            raise self._scanner.error("a single subscript is not supported. Give (row, column).")
        if not self._scanner.accept(":"):
            return self._positions(first, size)
        ends = np.array([[self.scalar(first), self.scalar(self.expression())]])
        low, high = self._positions(ends, size).tolist()
        return np.arange(low, low + self.count(max(high - low + 1, 0)))

    def _positions(self, value: Any, size: int) -> NDArray[np.intp]:
        numbers = self.matrix(value).ravel(order="F")
        self.count(numbers.size)
        wrong = numbers[(numbers < 1) | (numbers > size) | (numbers != np.floor(numbers))]
        if wrong.size:
            raise self._scanner.error(
                f"the subscript {wrong[0]:g} is not a whole number from 1 to {size}. Correct it, "
                "or add the row or column where the matrix is written out."
            )
        return numbers.astype(np.intp) - 1

    def _matrix_literal(self) -> Matrix:
        values = array("d")
        width = 0
        for row in self._rows("]", self.scalar):
            values.fromlist(row)
            width = len(row)
        return np.array(values).reshape(-1 if width else 0, width)

    def _cell_literal(self) -> list[Any]:
        rows = list(self._rows("}", lambda v: v if isinstance(v, str) else self.scalar(v)))
        if len(rows) > 1 and len(rows[0]) > 1:
            return rows
        return [item for row in rows for item in row]

    def _rows(self, closer: str, convert: Callable[[Any], Any]) -> Iterator[list[Any]]:
        """Read a literal, and yield its rows once they are known to fit together."""
        width = size = 0
        self.row_starts = starts = []
        for start, row in self._unchecked_rows(closer, convert):
            if not row:
                continue
            if not width:
                width, first = len(row), start
            if len(row) != width:
                line = self._scanner.source.count("\n", 0, first) + 1
                raise self._scanner.error(
                    f"this row has {len(row)} values, but the first row (line {line}) has {width}. "
                    "Give every row the same number, and end a row's line with ... to continue it.",
                    start,
                )
            starts.append(start)
            size += width
            self._check_size(size, start)
            yield row

    def _unchecked_rows(
        self, closer: str, convert: Callable[[Any], Any]
    ) -> Iterator[tuple[int, list[Any]]]:
        scanner = self._scanner
        start = scanner.start
        scanner.advance()
        while True:
            if closer == "]":
                yield from scanner.plain_rows()
            row = scanner.start, [] if scanner.at_assignment() else self._row(closer, convert)
            if scanner.kind not in (";", "\n", closer):
                raise scanner.error(
                    f"this bracket is never closed. Add {closer} after the last row, and check "
                    "that the file is complete.",
                    start,
                )
            yield row
            if scanner.advance() == closer:
                return

    def _row(self, closer: str, convert: Callable[[Any], Any]) -> list[Any]:
        scanner = self._scanner
        ends = (";", "\n", closer, END_OF_FILE)
        row = []
        tight_comma = blank = False
        while scanner.kind not in ends:
            row.append(convert(self.expression(in_row=True)))
            if scanner.kind == ",":
                tight_comma |= scanner.at_tight_comma()
                scanner.advance()
            elif scanner.kind not in ends:
                if not scanner.gap:
                    raise scanner.unexpected("a blank or a comma")
                blank = True
        if row and scanner.kind == "\n" and scanner.after_continued_comment():
            raise scanner.error(
                "this comment follows a ... in a row, so it is unclear whether the row goes on. "
                "Start the comment with ... too, or end the row above with a semicolon."
            )
        # MATLAB would read "1,5 2,5" as four numbers and shift the columns without a word.
        if tight_comma and blank:
            raise scanner.error(
                "this row has both blanks and commas between numbers, so a comma may be a decimal "
                "or thousands mark. Write numbers as 1234.5, and put a blank after other commas."
            )
        return row

    def _combine(self, left: Any, operator: str, right: Any) -> Matrix:
        a, b = self.matrix(left), self.matrix(right)
        elementwise = {
            "*": a.size == 1 or b.size == 1,
            "/": b.size == 1,
            "^": a.size == 1 and b.size == 1,
        }.get(operator, a.size == 1 or b.size == 1 or a.shape == b.shape)
        if not elementwise:
            raise self._scanner.error(
                f"{operator} is not supported between sizes {a.shape} and {b.shape}. Use + - .* "
                "./ or .^ on equal sizes, or with a single number."
            )
        return self._apply(_OPERATORS[operator[-1]], a, b)

    def _apply(self, function: Callable[..., Matrix], *values: Any) -> Matrix:
        matrices = [self.matrix(value) for value in values]
        self.count(max(matrix.size for matrix in matrices))
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return function(*matrices)
        except FloatingPointError:
            raise self._scanner.error(
                "the result is not a real number, as with 0/0 or sqrt(-1). Correct the arithmetic."
            ) from None

    def matrix(self, value: Any) -> Matrix:
        if not isinstance(value, np.ndarray):
            raise self._scanner.error(
                f"found text, a cell array or a logical value where numbers belong. {PLAIN_DATA}"
            )
        return value

    def scalar(self, value: Any) -> float:
        if self.matrix(value).size != 1:
            raise self._scanner.error(f"found a matrix where one number belongs. {PLAIN_DATA}")
        return value.item()

    def count(self, size: int) -> int:
        """Charge for a result of this many values before it is made, and return the size."""
        self._check_size(size)
        self._computed += size
        if self._computed > limits.MAX_COMPUTED_VALUES:
            raise self._scanner.error(
                f"the statements compute more than the limit of {limits.MAX_COMPUTED_VALUES:,} "
                f"values. {PLAIN_DATA}"
            )
        return size

    def _check_size(self, size: int, position: int | None = None) -> None:
        if size > limits.MAX_MATRIX_VALUES:
            raise self._scanner.error(
                f"the matrix passes the limit of {limits.MAX_MATRIX_VALUES:,} values. Reduce the "
                "case, or remove the field if the study does not need it.",
                position,
            )


def _is_names(value: Any) -> bool:
    """Whether a value is a cell array of one row or column, which reads the same transposed."""
    return isinstance(value, list) and not (value and isinstance(value[0], list))
