"""The record that a reader keeps of what it converted, simplified and left out."""

from collections.abc import Iterable, Mapping

from uqgrid._core.errors import listing, warn


class Notes:
    """Collects the sentences for a grid's ``conversion_notes``."""

    def __init__(self) -> None:
        self._sentences: list[str] = []
        self._warnings: list[str] = []

    def count(self, counts: Mapping[str, int]) -> None:
        """Open with how many elements of each kind were converted."""
        found = ", ".join(f"{kind} {count:,}" for kind, count in counts.items() if count)
        self._sentences.insert(0, f"Converted: {found}.")

    def add(self, sentence: str, elements: Iterable[object] | None = None) -> None:
        """Record a sentence. With ``elements`` it names them at {}, and is left out if none."""
        if sentence := _filled(sentence, elements):
            self._sentences.append(sentence)

    def warn(self, sentence: str, elements: Iterable[object] | None = None) -> None:
        """Record, as `add` does, something that can change a result."""
        if sentence := _filled(sentence, elements):
            self._sentences.append(sentence)
            self._warnings.append(sentence)

    def finish(self, name: str) -> tuple[str, ...]:
        """Issue the warnings for the grid of this name, and give all sentences."""
        for sentence in self._warnings:
            warn(f"{name}: {sentence}")
        return tuple(sentence[0].upper() + sentence[1:] for sentence in self._sentences)


def _filled(sentence: str, elements: Iterable[object] | None) -> str:
    if elements is None:
        return sentence
    names = list(elements)
    return sentence.replace("{}", listing(names), 1) if names else ""
