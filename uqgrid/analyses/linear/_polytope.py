"""A model's linear limits under a normal law, as faces in standard normal space."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from uqgrid._core.arrays import Floats, Ints, as_floats
from uqgrid._core.errors import InputError
from uqgrid.analyses.linear._hooks import ask_faces
from uqgrid.inputs import InputSpace
from uqgrid.models import Model
from uqgrid.models.linear import NEGLIGIBLE, Faces, NormalLaw, distance, worth_keeping


@dataclass(frozen=True, eq=False)
class Polytope:
    """The faces that can be crossed, nearest first: ``unit @ z > tau``.

    Attributes:
        source, index: What the model declared, and the place of each of these faces in it.
        rows: The coefficients over the columns of ``law``.
        std, margin: A face's excess over the law's threshold is ``std * (unit @ z) - margin``.
        dropped: A bound on the probability that all other faces add.
    """

    law: NormalLaw
    source: Faces
    index: Ints
    rows: Floats
    unit: Floats
    tau: Floats
    std: Floats
    margin: Floats
    dropped: float

    @property
    def names(self) -> list[str]:
        names = self.source.names
        return [names[face] if names else f"face {face}" for face in self.index.tolist()]

    @property
    def elements(self) -> list[str]:
        """The element of each face, or "" if it has none."""
        elements = self.source.elements
        return [elements[face] if elements else "" for face in self.index.tolist()]

    @property
    def limits(self) -> Floats:
        """The value of ``rows @ x`` at which each face fails."""
        return self.source.b[self.index] + self.law.threshold

    def points(self, x: Mapping[str, Floats]) -> Floats:
        """Samples by input as one matrix over the columns."""
        return np.column_stack([x[name] for name in self.law.parts])

    def __getitem__(self, faces: Ints) -> Self:
        arrays = "index", "rows", "unit", "tau", "std", "margin"
        return replace(self, **{name: getattr(self, name)[faces] for name in arrays})


def normal_law(space: InputSpace, moments: tuple[Floats, Floats] | None = None) -> NormalLaw:
    """The inputs' own law, or one with another mean and standard deviation per column.

    Its columns are those of the space, and then the constants.
    """
    moments = moments or space.normal_moments()
    assert moments is not None
    parts, means, start = dict(space.columns), [moments[0]], space.size
    for name in sorted(space.constants):
        means.append(np.atleast_1d(as_floats(space.constants[name])))
        parts[name] = slice(start, start := start + len(means[-1]))
    mean, std = np.concatenate(means), np.r_[moments[1], np.zeros(start - space.size)]
    for name, part in parts.items():
        if not np.isfinite(mean[part]).all():
            raise InputError(f"Input {name!r} is not finite. Give it finite values.")
    return NormalLaw(parts, mean, std, np.flatnonzero(space.random), space.mix, space.mix_back)


def find_polytope(model: Model, law: NormalLaw) -> Polytope:
    """The faces of a model that matter under a law."""
    faces = ask_faces(model, law)
    rows, dropped = law.join(faces.A), faces.dropped
    unit = law.directions(rows)
    # Squares of coefficients in an odd unit could underflow, and hide their face.
    size = np.abs(unit).max(axis=1)
    std = size * np.linalg.norm(unit / np.where(size > 0, size, 1)[:, None], axis=1)
    margin = faces.b + law.threshold - rows @ law.mean
    tau = distance(margin - law.reach(rows), std)
    kept = np.flatnonzero(tau < np.inf)
    if kept.size and tau.min() > -np.inf:
        chance = scipy.special.log_ndtr(-tau[kept])
        if chance.max() > -np.inf:
            likeliest, budget = np.exp(chance.max()), NEGLIGIBLE / 2
            if law.negligible is not None and likeliest:
                budget = min(law.negligible / 2 / likeliest, 0.5)
            best, lost = worth_keeping(np.exp(chance - chance.max()), budget, len(kept))
            kept, dropped = kept[best], dropped + lost * likeliest
        else:
            kept = kept[:0]
    kept = kept[np.argsort(tau[kept], kind="stable")]
    if law.negligible is None:
        dropped = min(dropped, float(scipy.special.ndtr(tau.min())))
    unit = unit[kept]
    unit /= np.where(std > 0, std, 1)[kept, None]
    return Polytope(law, faces, kept, rows[kept], unit, tau[kept], std[kept], margin[kept], dropped)
