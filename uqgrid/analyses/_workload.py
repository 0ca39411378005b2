"""What an analysis expects to need, so that a hopeless run is refused and a long one announced."""

from dataclasses import dataclass

from uqgrid._core.errors import InputError
from uqgrid._core.resources import bytes_in_words, memory_limit


@dataclass(frozen=True, kw_only=True)
class Workload:
    """A rough forecast of an analysis's work.

    Attributes:
        evaluations: Of the model.
        memory: The least bytes that it holds at once.
        setting: The setting that decides these, with its value, as in "samples = 1,000".
        cheaper: What to try on a slow model, as a sentence.
    """

    evaluations: float
    memory: float = 0
    setting: str = ""
    cheaper: str = "Surrogate.fit gives a fast stand-in from a few hundred evaluations."

    def check_memory(self, analysis: str) -> None:
        if self.memory > (limit := memory_limit()):
            raise InputError(
                f"{analysis}: {self.setting} needs at least {bytes_in_words(self.memory)} of "
                f"memory, and {bytes_in_words(limit)} are at hand. Ask for fewer."
            )
