"""Progress bars, shown only where a person is watching."""

import sys
import time
from typing import Any

from uqgrid._core.errors import ProgressWarning, warn
from uqgrid._core.resources import seconds_in_words
from uqgrid.analyses._workload import Workload

# In seconds: a slow model's evaluation, the time that shows its pace, and a long wait.
SLOW, _SETTLED, LONG = 0.02, 10.0, 900.0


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
        self.workload: Workload | None = None
        # The time and the count at the first report, which includes the model's set-up.
        self._first: tuple[float, int] | None = None
        self._told = False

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
        expected = round(self.workload.evaluations) if self.workload else None
        self._tell_of_delay()
        if self._bar is None:
            self.expect(expected, self._unit)
        if self._unit == "evaluations":
            self.advance(count)
        elif self._bar is not None:
            whole = f" of about {expected:,}" if expected and expected > total else ""
            self._bar.set_postfix_str(f"{total:,}{whole} evaluations", refresh=False)
            self._bar.update(0)

    def _tell_of_delay(self) -> None:
        """Once, name the cheaper route if a slow model has a long way to go."""
        self._first = self._first or (time.monotonic(), self._evaluated)
        elapsed, done = time.monotonic() - self._first[0], self._evaluated - self._first[1]
        if self._told or not self.workload or elapsed < _SETTLED or not done:
            return
        pace, left = elapsed / done, self.workload.evaluations - self._evaluated
        if pace > SLOW and pace * left > LONG:
            self._told = True
            warn(
                f"{self._name or 'The analysis'} needs about {left:,.0f} more evaluations of "
                f"{seconds_in_words(pace)} each, or {seconds_in_words(pace * left)}. "
                f"{self.workload.cheaper}",
                ProgressWarning,
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
