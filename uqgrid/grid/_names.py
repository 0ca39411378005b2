"""What the elements of a grid are called where its file gives them no name of their own."""

from collections import Counter
from collections.abc import Hashable, Iterable


def count_off(places: Iterable[Hashable]) -> tuple[str, ...]:
    """The identifiers "1", "2" and so on, counted anew for each place."""
    seen: dict[Hashable, int] = {}
    identifiers = []
    for place in places:
        seen[place] = count = seen.get(place, 0) + 1
        identifiers.append(str(count))
    return tuple(identifiers)


def with_identifier(name: str, identifier: str) -> str:
    """The name for the first circuit or machine, and a name like "8-9#2" for another."""
    return name if identifier == "1" else f"{name}#{identifier}"


def unique(elements: Iterable[tuple[str, str]]) -> tuple[str, ...]:
    """The names of (name, place) pairs, with the place added to those that several share.

    No two pairs may be equal.
    """
    pairs = list(elements)
    while shared := {name for name, n in Counter(name for name, _ in pairs).items() if n > 1}:
        pairs = [(f"{name} ({place})" if name in shared else name, place) for name, place in pairs]
    return tuple(name for name, _ in pairs)


def says(label: str, word: str) -> bool:
    """Whether a label such as "Mill (bus 7)" already ends with a word, if there is one."""
    return not word or f" {label.removesuffix(')')}".endswith(f" {word}")
