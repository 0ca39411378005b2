"""The normal law that decides which of a model's linear limits matter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from uqgrid._core.arrays import Floats, Ints
from uqgrid.models.linear._faces import fitted

# Faces that together add less than this share to the failure probability are not sampled.
NEGLIGIBLE = 1e-5


@dataclass(frozen=True, eq=False)
class NormalLaw:
    """A model's inputs as ``mean + std * mix(z)``, for independent standard normal rows z.

    A model's ``faces_near`` is given one. With ``rows = law.join(A)``, a face lies
    ``b + law.threshold - rows @ law.mean - law.reach(rows)`` from failure, and has the norm of
    ``law.directions(rows)`` as its standard deviation.

    Attributes:
        parts: The columns of each input that the study gives, constants included.
        mean, std: Per column.
        random: The columns that z covers, in its order.
        mix, mix_back: The product with the factor of the correlation, and with its transpose.
        radius: How far each mean may move against a face, in a search over parameters.
        threshold: The excess over a face that counts as a failure.
        negligible: The probability that the faces left out may add. If None, it is a very small
            share of the likeliest face's.
    """

    parts: dict[str, slice]
    mean: Floats
    std: Floats
    random: Ints
    mix: Callable[[Floats], Floats]
    mix_back: Callable[[Floats], Floats]
    radius: Floats | None = None
    threshold: float = 0.0
    negligible: float | None = None

    def join(self, coefficients: Mapping[str, Floats]) -> Floats:
        """Coefficients by input as one matrix over the columns."""
        return np.hstack(
            [fitted(name, coefficients[name], p.stop - p.start) for name, p in self.parts.items()]
        )

    def split(self, rows: Floats) -> dict[str, Floats]:
        """A matrix over the columns as one for each input."""
        return {name: rows[:, part] for name, part in self.parts.items()}

    def directions(self, rows: Floats) -> Floats:
        """Coefficients of the columns as coefficients of z."""
        return self.mix_back(rows[:, self.random] * self.std[self.random])

    def deviations(self, z: Floats) -> Floats:
        """How far each column lies from its mean."""
        deviations = np.zeros((len(z), len(self.mean)))
        deviations[:, self.random] = self.mix(z) * self.std[self.random]
        return deviations

    def reach(self, rows: Floats) -> Floats:
        """How much moving the means can add to each row's value."""
        return np.zeros(len(rows)) if self.radius is None else np.abs(rows) @ self.radius


def distance(margin: Floats, std: Floats) -> Floats:
    """A margin in standard deviations. Without variance a limit is always kept or always broken."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(std > 0, margin / std, np.where(margin < 0, -np.inf, np.inf))


def worth_keeping(cost: Floats, budget: float, most: int) -> tuple[Ints, float]:
    """The faces that remain when the cheapest are dropped within a budget, and the cost of that."""
    order = np.argsort(cost, kind="stable")
    spent = np.r_[0, np.cumsum(cost[order])]
    dropped = max(int(np.searchsorted(spent, budget, side="right")) - 1, len(cost) - most)
    return np.sort(order[dropped:]), float(spent[dropped])
