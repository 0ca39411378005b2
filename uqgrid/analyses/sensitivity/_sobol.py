"""Sobol indices: the share of the output's variance that each random input causes."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from pydantic import Field

from uqgrid._core.arrays import Array, Floats, Ints
from uqgrid._core.errors import InputError, listing
from uqgrid._core.text import Findings, TextTable
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._result import Result, quantity_of
from uqgrid.analyses._sampling import rests_on_few, task_size
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation import block_rows, estimate_table
from uqgrid.analyses.sensitivity._groups import TOP, Groups, Names, find_groups, ranked
from uqgrid.inputs import LEVELS, Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Values that differ by this share of their size differ by rounding.
_ROUNDING = 1e-13
# So do values below this size that take no more than so many steps of a power of 2.
_TINY, _LAST_DIGITS = 1e-6, 2**12


class SobolResult(Result):
    """Sobol indices with their errors.

    Attributes:
        labels: The components and groups.
        indices, std_errors: A row for the first order and one for the total, a column per label.
        samples: The size of the base sample.
    """

    labels: tuple[str, ...]
    indices: Array
    std_errors: Array
    samples: int

    @property
    def first_order(self) -> dict[str, Estimate]:
        """The share of the variance that each input causes alone, largest first."""
        return self._order(0)

    @property
    def total_order(self) -> dict[str, Estimate]:
        """The share that each input causes alone or together with others, largest first."""
        return self._order(1)

    def _order(self, row: int) -> dict[str, Estimate]:
        return ranked(self.labels, list(map(Estimate, self.indices[row], self.std_errors[row])))

    def plot(self, ax: "Axes | None" = None, *, top: int = 15) -> "Axes":
        """Draw both indices of the first ``top`` inputs, with their 95 % intervals."""
        from uqgrid.plots.sensitivity import estimate_bars

        series = {name.replace("_", " "): columns for name, columns in self.to_tables().items()}
        return estimate_bars(ax, series, f"share of the variance of {self.output}", top)

    def _both(self) -> dict[str, dict[str, Estimate]]:
        """Both indices, in the order of the total."""
        first, total = self.first_order, self.total_order
        return {"total_order": total, "first_order": {label: first[label] for label in total}}

    def report_title(self) -> str:
        return (
            f"Sobol indices of {quantity_of(self)}: {self.samples:,} samples, "
            f"{self.evaluations:,} evaluations"
        )

    def report_values(self) -> dict[str, Any]:
        return {
            name: {label: index.to_dict() for label, index in indices.items()}
            for name, indices in self._both().items()
        }

    def to_tables(self) -> dict[str, dict[str, Any]]:
        return {name: estimate_table("input", indices) for name, indices in self._both().items()}

    def report_findings(self) -> Findings:
        total, first = self._both().values()
        rows = [("input", "first order", "95 % interval", "total", "95 % interval")]
        for label in list(total)[:TOP]:
            one, all_ = first[label], total[label]
            rows.append(
                (
                    label,
                    f"{one:z.3f}",
                    f"{one.interval:z.3f}",
                    f"{all_:z.3f}",
                    f"{all_.interval:z.3f}",
                )
            )
        rest = len(total) - TOP
        more = [f"and {rest:,} more, in .first_order and .total_order"] * (rest > 0)
        return [TextTable(rows[1:], rows[0]), *more]


class Sobol(Analysis):
    """First-order and total Sobol indices of independent random inputs, by Saltelli's scheme.

    It takes ``samples * (inputs + 2)`` evaluations. Imprecise inputs are taken at their midpoints.

    Args:
        samples: The size of the base sample. It is rounded up to a power of 2.
        components, groups, by: As in `Pinching`. Given none, each random component has its indices.
    """

    samples: int = Field(default=4096, ge=2, kw_only=False)
    components: Names | None = None
    groups: Groups | None = None
    by: str | None = None

    def expected_workload(self, run: Run) -> Workload:
        groups, count = run.space.random.sum(), 1 << (self.samples - 1).bit_length()
        if groups:
            groups = len(find_groups(run, self.components, self.groups, self.by, run.space.random))
        rows = count * (int(groups) + 2)
        return Workload(evaluations=rows, memory=32 * rows, setting=f"samples = {self.samples:,}")

    def analyse(self, run: Run) -> SobolResult:
        space = run.space
        if not space.random.any():
            raise InputError("Sobol needs a random input. Pinching ranks intervals.")
        if space.dependent:
            raise InputError(
                "Sobol indices need independent inputs, and a correlation makes these dependent: "
                f"{listing(space.correlated)}. Remove it, or use Pinching, or MonteCarlo's "
                "correlation()."
            )
        groups = find_groups(run, self.components, self.groups, self.by, space.random)
        if imprecise := [name for name, item in space.inputs.items() if not item.is_precise]:
            run.note(
                f"Imprecise inputs were taken at their midpoints: {listing(imprecise)}. An "
                "interval then adds no variance. Pinching ranks what their imprecision adds."
            )
        count = 1 << (self.samples - 1).bit_length()
        if count > self.samples:
            run.note(f"The sample was enlarged from {self.samples:,} to {count:,}, a power of 2.")
        run.expect(count, "samples")
        found = []
        tasks = _draw(run, count, task_size(count, min(block_rows(run), 2**18 // len(groups))))
        for part in run.map(partial(_evaluate, groups=list(groups.values())), tasks):
            found.append(part["values"])
            run.advance(part["values"].shape[1])
        values = np.hstack(found)
        values = values[:, np.isfinite(values).all(axis=0)]
        if (used := values.shape[1]) < count:
            run.note(
                f"Only {used:,} of {count:,} samples gave a finite output throughout. The indices "
                "are of those alone, and miss whatever makes the others fail.",
                warning=True,
            )
        if used and not np.ptp(values[:2]):
            run.note(
                "The output did not vary, so there is no variance to share out. Values too rare "
                "for this sample are not ruled out."
            )
        elif used and _is_rounding(values[:2]):
            run.note(
                "The output varied only in its last digits, as rounding makes it do, so there is "
                "no variance to share out. If that variation is real, subtract the constant part "
                "inside the model."
            )
            values = np.zeros(values.shape)
        elif rests_on_few(values[:2]):
            run.note(
                "A few outlying samples make up the output's variance, so the indices can lie far "
                "outside their intervals. Raise samples.",
                warning=True,
            )
        indices, errors = _indices(values, count)
        return SobolResult(labels=tuple(groups), indices=indices, std_errors=errors, samples=count)


def _is_rounding(values: Floats) -> bool:
    """Whether the values differ by no more than rounding would make them.

    A difference of large terms leaves noise around 0. It shows as small multiples of one tiny
    power of 2, which is the last digit of those terms.
    """
    if np.ptp(values) <= _ROUNDING * np.abs(values).max():
        return True
    step = 2.0 ** np.floor(np.log2(np.abs(values).max() / _LAST_DIGITS))
    return bool(np.abs(values).max() < _TINY and not (values % step).any())


def _draw(run: Run, count: int, most: int) -> Iterator[Floats]:
    """The levels of two samples side by side, in blocks of up to ``most`` rows."""
    block, width = 1 << (most.bit_length() - 1), 2 * int(run.space.random.sum())
    rng, sequence = run.rng("sobol"), scipy.stats.qmc.Sobol
    engine = sequence(width, bits=52, rng=rng) if width <= sequence.MAXDIM else None
    for _ in range(count // block):
        yield np.clip(engine.random(block) if engine else rng.random((block, width)), *LEVELS)


def _evaluate(run: Run, levels: Floats, groups: list[Ints]) -> dict[str, Floats]:
    """The output for sample A, for sample B, and for A with each group taken from B."""
    space = run.space
    a, b = (space.central(half) for half in np.hsplit(levels, 2))
    values = [run.values(a), run.values(b)]
    for columns in groups:
        swapped, x = np.zeros(space.size, bool), dict(a)
        swapped[columns] = space.random[columns]
        for name, part in space.columns.items():
            if swapped[part].any():
                x[name] = np.where(swapped[part], b[name], a[name])
        values.append(run.values(x) if swapped.any() else values[0])
    return {"values": np.array(values)}


def _indices(values: Floats, count: int) -> tuple[Floats, Floats]:
    """SciPy's indices, and their standard errors by the delta method."""
    used, shape = values.shape[1], (2, len(values) - 2)
    if used < 2:
        return np.full(shape, np.nan), np.full(shape, np.nan)
    if not np.ptp(values[:2]):
        return np.zeros(shape), np.zeros(shape)
    values = (values - values[:2].mean()) / np.ptp(values[:2])
    # SciPy needs a power of 2 of samples and two inputs or more: fill up, and add an idle input.
    filled = values[np.r_[: len(values), 0]][:, None, np.arange(count) % used]
    found = scipy.stats.sobol_indices(
        func={"f_A": filled[0], "f_B": filled[1], "f_AB": filled[2:]}, n=count
    )
    indices = np.array([found.first_order[:-1], found.total_order[:-1]])
    a, b, change = values[0], values[1], values[2:] - values[0]
    variance = (a**2 + b**2) / 2
    errors = [
        (terms - index[:, None] * variance).std(axis=1, ddof=1)
        for terms, index in zip((b * change, change**2 / 2), indices, strict=True)
    ]
    return indices, np.array(errors) / (np.sqrt(used) * variance.mean())
