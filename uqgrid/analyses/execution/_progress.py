"""Progress bars, shown only where a person is watching."""

import sys
from typing import Any


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def is_watched() -> bool:
    """Whether this is a terminal or a notebook."""
    return in_notebook() or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """A bar that appears once there is something to count, or does nothing."""

    def __init__(self, name: str, shown: bool) -> None:
        self._name, self.shown = name, shown
        self._bar: Any = None
        self._unit = "evaluations"
        self._evaluated = 0

    def expect(self, total: int | None, unit: str) -> None:
        self.close()
        self._unit = unit
        if not self.shown:
            return
        # Plain text also in notebooks: it needs no widget extension.
        from tqdm import tqdm

        stream = sys.stdout if in_notebook() else sys.stderr
        self._bar = tqdm(
            desc=self._name, total=total, unit=f" {unit}", file=stream, leave=False, miniters=0
        )

    def advance(self, count: int) -> None:
        if self._bar is not None:
            self._bar.update(count)

    def evaluated(self, total: int) -> None:
        count, self._evaluated = max(total - self._evaluated, 0), max(total, self._evaluated)
        if self._bar is None:
            self.expect(None, self._unit)
        if self._unit == "evaluations":
            self.advance(count)
        elif self._bar is not None:
            self._bar.set_postfix_str(f"{total:,} evaluations", refresh=False)
            self._bar.update(0)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
