"""Monte Carlo simulation."""

from collections.abc import Mapping

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Bools, Floats, read_only
from uqgrid._core.errors import InputError, choices, listing
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._estimate import share_of
from uqgrid.analyses._sampling import SAMPLER_NAMES, Sampler, draw_levels, rests_on_few
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.propagation._monte_carlo_result import MonteCarloResult
from uqgrid.models import declared_inputs, declared_outputs, offers, quiet_outputs

# Samples times components evaluated at once.
_BLOCK_ENTRIES = 2**21
# Samples times components of breakdowns that are kept unasked.
_MOST_DETAILS = 2**23


def block_rows(run: Run) -> int:
    """How many samples to evaluate at once, so that memory stays small for wide models."""
    declared = sum(len(spec.labels or ()) for spec in declared_outputs(run.model).values())
    return int(np.clip(_BLOCK_ENTRIES // (run.space.size + declared + 1), 128, 2**16))


class MonteCarlo(Analysis):
    """Samples the inputs and evaluates the model. Imprecise inputs are taken at their midpoints.

    Args:
        samples: How many.
        sampler: "random", "lhs" (Latin hypercube) or "sobol" (scrambled; best at a power of 2).
        keep: The inputs and outputs whose samples the result holds, beside the analysed output.
            By default all, but for a model's breakdowns once they pass 64 MB. Name a few to save
            time and memory.
        thresholds: Values whose chance of being exceeded the summary gives.
        explain: From how many of the samples the model says what lies behind its outputs, if it
            can. 0 skips that.
    """

    samples: int = Field(default=10_000, ge=1, kw_only=False)
    sampler: Sampler = Field(default="random", kw_only=False)
    keep: tuple[str, ...] | None = None
    thresholds: tuple[float, ...] = ()
    explain: int = Field(default=1000, ge=0)

    def expected_workload(self, run: Run) -> Workload:
        widths = {
            name: len(spec.labels or "1") for name, spec in declared_outputs(run.model).items()
        }
        kept = self._wanted(run) if self.keep is None else self.keep
        columns = max(sum(widths.get(name, 0) for name in (widths if kept is None else kept)), 1)
        for name, item in run.space.inputs.items():
            if item.is_random and (self.keep is None or name in self.keep):
                columns += item.size or 1
        setting = f"samples = {self.samples:,}" + ", without keep=," * (self.keep is None)
        return Workload(
            evaluations=self.samples, memory=8 * self.samples * columns, setting=setting
        )

    def analyse(self, run: Run) -> MonteCarloResult:
        space = run.space
        if imprecise := [name for name, item in space.inputs.items() if not item.is_precise]:
            run.note(
                f"Imprecise inputs were taken at their midpoints: {listing(imprecise)}. "
                "Slicing gives the bounds."
            )
        if not space.inputs and not space.constants:
            if declared_inputs(run.model) is None:
                raise InputError("MonteCarlo has no inputs to sample. Give the study some.")
            run.note("No input is given, so every sample is the model's default condition.")
        run.expect(self.samples)
        inputs: dict[str, Floats] = {}
        outputs: dict[str, Floats] = {}
        first: list[Floats] = []
        start = 0
        wanted, replicates = self._wanted(run), _replicates(run)
        for levels in draw_levels(run, self.samples, block_rows(run), self.sampler):
            x = space.central(levels)
            y = run.evaluate(x, outputs=outputs if start else wanted)
            if not start:
                inputs, outputs = self._allocate(run, x, y)
                known = dict.fromkeys([*x, *y, *declared_outputs(run.model)])
                dropped = tuple(name for name in known if name not in inputs | outputs)
            if start < self.explain and offers(run.model, "explain_samples"):
                first.append(levels[: self.explain - start])
            rows = slice(start, start + len(levels))
            for kept, block in ((inputs, x), (outputs, y)):
                for name, array in kept.items():
                    if array.flags.writeable:
                        array[rows] = block[name]
            start = rows.stop
        _note_weak_estimates(run, outputs[run.output or ""])
        _note_gaps(run, outputs)
        return MonteCarloResult(
            inputs={name: read_only(array) for name, array in inputs.items()},
            outputs={name: read_only(array) for name, array in outputs.items()},
            input_labels={name: tuple(space.labels[part]) for name, part in space.columns.items()},
            output_labels={
                name: tuple(map(str, spec.labels))
                for name, spec in declared_outputs(run.model).items()
                if spec.labels and name in outputs
            },
            output_units={
                name: spec.unit
                for name, spec in declared_outputs(run.model).items()
                if spec.unit and name in outputs
            },
            dropped=dropped,
            replicates={name: each for name, each in replicates.items() if name in outputs},
            quiet=quiet_outputs(run.model, run.output),
            explanation=run.explain(space.central(np.concatenate(first))) if first else None,
            sampler=SAMPLER_NAMES[self.sampler],
            thresholds=self.thresholds,
        )

    def _wanted(self, run: Run) -> list[str] | None:
        """The outputs to ask for, where the model can skip the others."""
        specs = declared_outputs(run.model)
        known = {*specs, *(declared_inputs(run.model) or ())}
        if not offers(run.model, "evaluate_outputs") or not known >= set(self.keep or ()):
            return None
        if self.keep is not None:
            return [name for name in specs if name in self._kept(run)]
        details = sum(len(spec.labels or "1") for spec in specs.values() if spec.detail)
        small = self.samples * details <= _MOST_DETAILS
        return [name for name, spec in specs.items() if small or not spec.detail]

    def _kept(self, run: Run) -> set[str]:
        names = {*(self.keep or ()), run.output or next(iter(declared_outputs(run.model)), "")}
        return names | {each for name, each in _replicates(run).items() if name in names}

    def _allocate(
        self, run: Run, x: Mapping[str, Floats], y: Mapping[str, Floats]
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Room for what is kept. An input that does not vary is stored once."""
        for name in self.keep or ():
            if name not in x and name not in y:
                raise InputError(f"keep: {name!r} is no input or output. {choices(name, [*x, *y])}")
        kept = {*x, *y} if self.keep is None else self._kept(run)
        random = {name for name, item in run.space.inputs.items() if item.is_random}

        def room(block: Floats, varies: bool) -> Floats:
            shape = self.samples, *block.shape[1:]
            return np.empty_like(block, shape=shape) if varies else np.broadcast_to(block[0], shape)

        return (
            {name: room(block, name in random) for name, block in x.items() if name in kept},
            {name: room(block, True) for name, block in y.items() if name in kept},
        )


def _replicates(run: Run) -> dict[str, str]:
    specs = declared_outputs(run.model)
    return {name: spec.replicates for name, spec in specs.items() if spec.replicates in specs}


def _note_weak_estimates(run: Run, values: Floats) -> None:
    """Say where the error of the mean tells less than it seems to."""
    if values.ndim > 1 or not run.space.random.any():
        return
    solved = values[~np.isnan(values)]
    if 0 < len(solved) < len(values):
        run.note(
            "The mean, std, quantiles and correlations are of the samples that did not fail. If "
            "the failures are the worst cases, the first three are too low."
        )
    if len(solved) > 1 and not solved.any():
        run.note(
            "The output was 0 in every sample, which does not show that its mean is 0: other "
            f"values may have a chance of up to {share_of(0, len(solved)).interval.upper:.2g}."
        )
    elif rests_on_few(solved):
        run.note(
            "A few outlying samples make up the output's variance, so the intervals of the mean "
            "and the std are too narrow, most of all at the top. Raise samples."
        )


def _note_gaps(run: Run, outputs: Mapping[str, Floats]) -> None:
    """Warn of NaN in other outputs, in samples that the analysed one does not count as failed."""

    def missing(values: Floats) -> Bools:
        # A minimum is NaN if any entry is, and needs no array of the values' size.
        return np.isnan(values if values.ndim == 1 else values.min(axis=1, initial=0))

    solved = ~missing(outputs[run.output or ""])
    for name, values in outputs.items():
        if count := np.count_nonzero(missing(values) & solved):
            run.note(
                f"The output {name!r} is NaN in {count:,} of {len(values):,} samples in which "
                f"{run.output!r} is not. Its mean, std, quantiles and correlations are of the "
                "other samples, and too low if those left out are the worst cases.",
                warning=True,
            )
