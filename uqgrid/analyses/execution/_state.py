"""The bookkeeping of a run, which an analysis need not know of."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self

from uqgrid.analyses.execution._backend import Journal, Pool
from uqgrid.analyses.execution._batches import Pace
from uqgrid.analyses.execution._progress import Progress
from uqgrid.models import Tally


@dataclass
class RunState:
    """What a run has been lent, and what it has counted in the task ``scope``."""

    name: str
    progress: Progress
    pace: Pace = field(default_factory=Pace)
    pool: Pool | None = None
    journal: Journal | None = None
    scope: str = ""
    # The evaluations before this task.
    before: int = 0
    # Evaluations that end before this time stay out of the journal.
    grace: float = -math.inf
    calls: Counter[str] = field(default_factory=Counter)
    tally: Tally = field(default_factory=Tally)
    # Each message, and whether it is a warning.
    notes: list[tuple[Any, ...]] = field(default_factory=list)

    @property
    def evaluated(self) -> int:
        return self.before + self.tally.evaluations

    def for_task(self, scope: str) -> Self:
        """The state of one task, with a count and notes of its own."""
        own: dict[str, Any] = {"grace": -math.inf, "calls": Counter(), "notes": []}
        tally = Tally(used=set(self.tally.used))
        return replace(self, scope=scope, before=self.evaluated, tally=tally, **own)

    def key(self, call: str) -> str:
        """What the journal's keys for a call begin with."""
        self.calls[call] += 1
        return f"{self.scope}{call}.{self.calls[call]}/"
