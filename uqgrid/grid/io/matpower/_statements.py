"""Follow the statements of a case file: its header, assignments and ``if`` blocks."""

import math
import operator
from typing import Any

import numpy as np

from uqgrid._core.errors import GridError, listing
from uqgrid.grid.io.matpower import _limits as limits
from uqgrid.grid.io.matpower._columns import INDEX_FUNCTIONS
from uqgrid.grid.io.matpower._expressions import Evaluator, Unread
from uqgrid.grid.io.matpower._scanner import END_OF_FILE, NAME, PLAIN_DATA, Scanner

# What a file must give in code that is understood.
_USED = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "chgtab", "contab")
_SEPARATORS = (";", ",", "\n")
_OPENERS = {"if", "for", "parfor", "while", "switch", "try", "spmd", "function"}
_CLOSERS = {"end", "endif", "endfor", "endparfor", "endwhile", "endswitch", "end_try_catch"}
_BRANCH_ENDS = {"else", "elseif", "end", "endif"}
_KEYWORDS = _OPENERS | _CLOSERS | _BRANCH_ENDS
_COMPARISONS = {
    "==": operator.eq,
    "~=": operator.ne,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class _Return(Exception):
    """The file reached a ``return`` statement."""


class CaseScript:
    """A case file and, after ``run``, the variables that it leaves."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.outputs: list[str] = []  # Empty for a script, which has no function header.
        self.variables: dict[str, Any] = {}
        self.positions: dict[str, int] = {}  # Where each dotted name was last assigned.
        self.row_starts: dict[str, list[int]] = {}  # And where the rows of its value are.
        self._evaluator = Evaluator(scanner, self.variables)
        self._skipped: set[GridError] = set()

    def run(self) -> None:
        scanner = self.scanner
        self._skip_separators()
        is_function = scanner.accept("function")
        if is_function:
            self._header()
        try:
            self._block()
        except _Return:
            return
        if is_function and scanner.accept("end", "endfunction"):
            self._skip_separators()
        if scanner.kind != END_OF_FILE:
            raise self._unsupported(scanner.start)

    def _header(self) -> None:
        scanner = self.scanner
        self.outputs = self._names("]") if scanner.accept("[") else [scanner.expect(NAME)]
        if not scanner.accept("="):
            raise scanner.error("the function returns nothing. Write: function mpc = name")
        # People paste in the file's name, hyphens and all, and it has no bearing on the case.
        while scanner.kind not in (*_SEPARATORS, "(", "=", END_OF_FILE):
            scanner.advance()
        if scanner.accept("("):
            self._names(")")
        self._end_statement()

    def _names(self, closer: str) -> list[str]:
        names = []
        while not self.scanner.accept(closer):
            names.append("~" if self.scanner.accept("~") else self.scanner.expect(NAME))
            self.scanner.accept(",")
        return names

    def _block(self) -> None:
        scanner = self.scanner
        self._skip_separators()
        while scanner.kind != END_OF_FILE and scanner.text not in (*_BRANCH_ENDS, "endfunction"):
            self._statement()
            self._end_statement()
            self._skip_separators()

    def _skip_separators(self) -> None:
        while self.scanner.accept(*_SEPARATORS):
            pass

    def _end_statement(self) -> None:
        if self.scanner.kind not in (*_SEPARATORS, END_OF_FILE):
            raise self.scanner.unexpected("the end of the statement")

    def _statement(self) -> None:
        scanner = self.scanner
        start = scanner.start
        if scanner.accept("return"):
            self._end_statement()
            raise _Return
        if scanner.accept("if"):
            with scanner.nested():
                self._if(start)
        elif scanner.accept("define_constants"):
            for numbers in INDEX_FUNCTIONS.values():
                for name, number in numbers.items():
                    self._store([name], np.array([[float(number)]]), start)
        elif scanner.accept("["):
            self._index_names(start)
        elif scanner.kind == NAME and scanner.text not in _KEYWORDS:
            self._assignment(start)
        elif scanner.text.isascii():
            raise self._unsupported(start)
        else:
            raise scanner.unexpected("a statement")

    def _index_names(self, start: int) -> None:
        """Read ``[A, B] = idx_bus``, which assigns by position whatever the names are."""
        scanner = self.scanner
        names = self._names("]")
        scanner.expect("=")
        function = scanner.expect(NAME)
        if function not in INDEX_FUNCTIONS or function in self.variables:
            self._skip([[name] for name in names], start, self._unsupported(start))
            return
        if scanner.accept("("):
            scanner.expect(")")
        numbers = INDEX_FUNCTIONS[function]
        if len(names) > len(numbers):
            raise scanner.error(
                f"{function} gives {len(numbers)} values, not {len(names)}. List no more than "
                f"{listing(numbers, len(numbers))}.",
                start,
            )
        for name, number in zip(names, numbers.values(), strict=False):
            self._store([name], np.array([[float(number)]]), start)

    def _assignment(self, start: int) -> None:
        scanner = self.scanner
        path = self._evaluator.path()
        if scanner.kind in (NAME, *_SEPARATORS):
            raise self._unsupported(start)
        try:
            self._assign(path, start)
            self._end_statement()
        except GridError as error:
            self._skip([path], start, error)

    def _skip(self, paths: list[list[str]], start: int, error: GridError) -> None:
        """Pass over an assignment that cannot be followed, unless the case depends on it."""
        if any(map(self._is_used, paths)) or not self.scanner.skip_assignment(start):
            raise error from None
        self._skipped.add(error)
        if len(self._skipped) > limits.MAX_SKIPPED:
            raise self.scanner.error(
                f"the file passes the limit of {limits.MAX_SKIPPED:,} statements that are not "
                f"supported. {PLAIN_DATA}"
            )
        for path in paths:
            self._store(path, Unread(error.with_traceback(None)), start)

    def _is_used(self, path: list[str]) -> bool:
        if len(self.outputs) > 1:
            return path[0] in self.outputs and path[0] != "areas"
        if path[0] == (self.outputs or ["mpc"])[0]:
            return len(path) == 1 or path[1] in _USED
        return not self.outputs and path[0] in _USED

    def _assign(self, path: list[str], start: int) -> None:
        scanner, evaluator = self.scanner, self._evaluator
        if scanner.accept("="):
            evaluator.row_starts = []
            self._store(path, evaluator.expression(), start)
            self.row_starts[".".join(path)] = evaluator.row_starts
            return
        if path[0] in self.variables and not self._is_used(path):
            # Raises the first error again, so that many updates of a skipped value count once.
            evaluator.look_up(path, start)
        if scanner.kind != "(" or path[0] not in self.variables:
            raise self._unsupported(start)
        target = evaluator.matrix(evaluator.look_up(path, start))
        rows, columns = evaluator.subscripts(target)
        scanner.expect("=")
        value = evaluator.matrix(evaluator.expression())
        if value.size != 1 and value.shape != (rows.size, columns.size):
            raise scanner.error(
                f"values of size {value.shape} do not fit a part of size "
                f"{(rows.size, columns.size)}. Give matching sizes; to delete rows, comment them "
                "out where the matrix is written.",
                start,
            )
        target[rows, columns] = value.copy()  # The value may be the target itself.

    def _store(self, path: list[str], value: Any, start: int) -> None:
        # Rows of plain numbers take these two for numbers without looking for a variable.
        if path[0].lower() in ("inf", "nan"):
            raise self.scanner.error(f"{path[0]} is a number. Rename the variable.", start)
        struct = self.variables
        for name in path[:-1]:
            if isinstance(struct.get(name), np.ndarray) and not struct[name].size:
                del struct[name]  # MATLAB lets [] grow into a struct.
            struct = struct.setdefault(name, {})
            if isinstance(struct, Unread):
                return
            if not isinstance(struct, dict):
                raise self.scanner.error(
                    f"{name} already holds a value, so it cannot have fields. Rename one of them.",
                    start,
                )
        if isinstance(value, np.ndarray):
            # MATLAB assigns by value: a later update of one variable must leave the other alone.
            self._evaluator.count(value.size)
            value = value.copy()
        struct[path[-1]] = value
        self.positions[".".join(path)] = start

    def _if(self, start: int) -> None:
        scanner = self.scanner
        keyword, taken = "if", False
        while keyword not in ("end", "endif"):
            if not taken and (keyword == "else" or self._condition()):
                taken = True
                self._block()
            else:
                self._skip_branch()
            if scanner.text not in (("end", "endif") if keyword == "else" else _BRANCH_ENDS):
                raise scanner.error("this if block is never closed. Add its end.", start)
            keyword = scanner.advance()

    def _condition(self) -> bool:
        scanner, evaluator = self.scanner, self._evaluator
        if scanner.accept("~", "!"):
            holds = not self._truth(evaluator.operand())
        else:
            value = evaluator.expression()
            if compare := _COMPARISONS.get(scanner.kind):
                scanner.advance()
                value = compare(self._number(value), self._number(evaluator.expression()))
            holds = self._truth(value)
        self._end_statement()
        return holds

    def _number(self, value: Any) -> float:
        return float(value) if isinstance(value, bool) else self._evaluator.scalar(value)

    def _truth(self, value: Any) -> bool:
        number = self._number(value)
        if math.isnan(number):
            raise self.scanner.error("the condition is NaN. Make it 0 or 1.")
        return number != 0

    def _skip_branch(self) -> None:
        """Move to the keyword that ends a branch not taken, which may hold any MATLAB code."""
        scanner = self.scanner
        blocks = brackets = 0
        previous = "\n"
        while scanner.kind != END_OF_FILE:
            word = scanner.text
            brackets += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            # In brackets `end` is a subscript, and after a dot any keyword is a field's name.
            if word in _KEYWORDS and not brackets and previous != ".":
                if previous not in (*_SEPARATORS, "else"):
                    raise scanner.error(
                        f"{word!r} may or may not be a keyword here. Put it on a line of its own."
                    )
                if not blocks and word in _BRANCH_ENDS:
                    return
                blocks += (word in _OPENERS) - (word in _CLOSERS)
            previous = scanner.advance()

    def _unsupported(self, start: int) -> GridError:
        statement = self.scanner.source[start : start + 60].partition("\n")[0].strip()
        return self.scanner.error(
            f"the statement {statement!r} is not supported. Comment it out with % if it leaves "
            f"the case as it is. {PLAIN_DATA}",
            start,
        )
