"""Running a model over every step of its time series."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from uqgrid._core.arrays import Floats
from uqgrid._core.errors import InputError, choices, listing
from uqgrid._core.frozen import Tagged
from uqgrid.analyses._analysis import Analysis
from uqgrid.analyses._workload import Workload
from uqgrid.analyses.execution import Run
from uqgrid.analyses.optimizers import Optimizer
from uqgrid.analyses.propagation.chronology._bounds import extremes, importance, search
from uqgrid.analyses.propagation.chronology._result import ChronologyResult
from uqgrid.analyses.propagation.chronology._steps import blocks, drawn_inputs
from uqgrid.analyses.propagation.chronology._sums import Sums
from uqgrid.analyses.propagation.chronology._totals import Totals
from uqgrid.inputs import Timeline
from uqgrid.models import Explanation, OutputSpec, declared_outputs, offers, quiet_outputs

_DRAWS = 4
_SEARCH_PASSES = 30


class Chronology(Analysis):
    """Evaluates the model at every step of the `TimeSeries` inputs, and adds the outputs up.

    Each step stands alone, and an imprecise input has one value for all of them.

    Args:
        samples: The draws per step of forecast errors and other random inputs; 4 by default.
        keep: The outputs to compute beside the analysed one. By default all, but a large breakdown
            keeps its totals alone.
        worst: How many of the worst steps to list and explain.
        bounds: The outputs whose totals get bounds. By default the analysed one, and all others
            that are single numbers unless that takes too long.
        pinch: How many intervals are tried at their midpoint, to see how much the bounds narrow.
            The model's slopes rank the rest; without slopes all are tried. 0 skips this.
        optimizer: Searches the intervals for the least and the greatest total. Each of its
            evaluations takes all steps, so the default is a `GradientSearch` on a small budget.
    """

    samples: int | None = Field(default=None, ge=2)
    keep: tuple[str, ...] | None = None
    worst: int = Field(default=10, ge=0)
    bounds: tuple[str, ...] | None = None
    pinch: int = Field(default=5, ge=0)
    optimizer: Tagged[Optimizer] | None = None

    def expected_workload(self, run: Run) -> Workload:
        space = run.space
        steps, draws = _timeline(run).count, self._draws(run)
        # The first pass, and some for the bounds.
        passes = 1 + _SEARCH_PASSES * (bool(space.parameters.labels) and self.bounds != ())
        return Workload(
            evaluations=steps * draws * passes,
            memory=8 * draws * (3 * space.size + 1),
            setting=f"samples = {draws:,}",
            cheaper="Give bounds = [] to skip the bounds, or keep fewer steps with every = 5.",
        )

    def _draws(self, run: Run) -> int:
        return (self.samples or _DRAWS) if drawn_inputs(run.space) else 1

    def analyse(self, run: Run) -> ChronologyResult:
        space, timeline = run.space, _timeline(run)
        if timeline.gaps:
            run.note(
                f"{timeline.gaps} The totals cover only the {timeline.hours.sum():,g} hours that "
                "are given.",
                warning=True,
            )
        draws = self._draws(run)
        if drawn := drawn_inputs(space):
            run.note(f"Each step is the mean of {draws} draws of {listing(drawn)}.")
        run.expect(None if space.imprecise.any() else timeline.count * draws)
        sums = self._go_through(run, draws)
        outputs, totals = sums.outputs(), sums.totals()
        _warn_of_failures(run, outputs)
        values = outputs[str(run.output)]
        severity = values if values.ndim == 1 else values.sum(axis=1)
        # A step that failed may be the worst of all, but there is nothing to say of it.
        order = np.argsort(-severity, kind="stable")[: self.worst]
        worst = [int(step) for step in order if not np.isnan(severity[step])]
        explanations = _explain(run, draws, worst)
        bounded = self._bound(run, draws, totals) if space.parameters.labels else {}
        return ChronologyResult(
            outputs=outputs,
            totals=totals,
            times=timeline.times,
            utc_offsets=timeline.utc_offsets,
            hours=timeline.hours,
            worst=tuple(worst),
            worst_components=sums.leaders(worst),
            explanations=explanations,
            output_units={name: _spec(run, name).unit for name in totals},
            output_labels={
                name: tuple(map(str, labels))
                for name in totals
                if (labels := _spec(run, name).labels)
            },
            total_names={name: _spec(run, name).total for name in totals if _spec(run, name).total},
            quiet=quiet_outputs(run.model, run.output),
            **bounded,
        )

    def _go_through(self, run: Run, draws: int) -> Sums:
        specs, named = declared_outputs(run.model), [*(self.keep or ()), *(self.bounds or ())]
        wanted = None
        if self.keep is not None:
            main = run.output or next(iter(specs), None)
            wanted = [*named, *filter(None, (_spec(run, n).replicates for n in [*named, main]))]
        sums = Sums(_timeline(run).count, specs)
        for block in blocks(run, draws):
            y = run.evaluate(run.space.central(block.levels), block.name, outputs=wanted)
            for name in (name for name in named if name not in y):
                raise InputError(f"Chronology: {name!r} is no output. {choices(name, specs or y)}")
            sums.add(block, y, [*named, str(run.output)])
        return sums

    def _bound(self, run: Run, draws: int, central: Mapping[str, Any]) -> dict[str, Any]:
        """The result's fields on the bounds."""
        space, main = run.space, str(run.output)
        run.note(
            "The totals and the values at each step take these imprecise inputs at their "
            f"midpoints: {listing(space.ranges)}."
        )
        single = [name for name, total in central.items() if np.size(total) == 1]
        if self.bounds is not None and (wide := [n for n in self.bounds if n not in single]):
            raise InputError(f"bounds: {wide[0]!r} is a vector. Name outputs that are one number.")
        names = sorted(single if self.bounds is None else self.bounds, key=lambda n: n != main)
        if not np.isfinite(space.parameters[1:]).all():
            raise InputError("Chronology needs intervals with two finite ends. Narrow them.")
        totals = Totals(run, draws, names)
        states = {
            name: search(totals, name, self.optimizer, asked=name == main or bool(self.bounds))
            for name in names
        }
        found: dict[str, Any] = {"imprecise": tuple(space.ranges)}
        if main in names and self.pinch and extremes(totals, main).width > 0:
            shares, rough = importance(totals, main, self.pinch)
            order = np.argsort(-shares, kind="stable")
            found["importance"] = {totals.labels[i]: 100 * float(shares[i]) for i in order}
            found["first_order"] = tuple(totals.labels[i] for i in order if rough[i])
        found["bounds"] = {}
        for name in (name for name in names if states[name] != "skipped"):
            ends = np.r_[extremes(totals, name).totals, np.ravel(central[name])]
            if np.isnan(ends).any():
                ends = np.array([-np.inf, np.inf])
                run.note(
                    f"The model failed at some steps, so the total of {name} has no bounds.",
                    warning=True,
                )
            found["bounds"][name] = float(ends.min()), float(ends.max())
        found["proven"] = tuple(name for name in names if states[name] == "proven")
        if doubtful := [name for name in names if states[name] == "doubtful"]:
            run.note(
                f"The search for the bounds of {listing(doubtful)} did not settle, so they may be "
                "too narrow. Give a larger optimizer."
            )
        if names and space.distribution_free:
            run.note(
                f"No family is given for {listing(space.distribution_free)}, so the search moved "
                "between the two bounding CDFs. Unless the model is monotone there, other shapes "
                "give wider bounds."
            )
        return found


def _timeline(run: Run) -> Timeline:
    if run.space.timeline is None:
        raise InputError(
            "Chronology needs an input over time. Give one as a TimeSeries, or in a study file as "
            '{ series = "loads.csv" }.'
        )
    return run.space.timeline


def _spec(run: Run, name: str | None) -> OutputSpec:
    return declared_outputs(run.model).get(str(name), OutputSpec())


def _warn_of_failures(run: Run, outputs: Mapping[str, Floats]) -> None:
    failed = {name: np.isnan(v).reshape(len(v), -1).any(axis=1) for name, v in outputs.items()}
    if names := [name for name, steps in failed.items() if steps.any()]:
        steps = np.any([*failed.values()], axis=0)
        run.note(
            f"{listing(names)} failed at {steps.sum():,} steps, the first of them "
            f"{_timeline(run).label(int(steps.argmax()))}, so the total is not known. "
            "total(name, skip_failed=True) adds up the other steps.",
            warning=True,
        )


def _explain(run: Run, draws: int, steps: list[int]) -> tuple[Explanation | None, ...]:
    """What the model says of each of these steps."""
    found: dict[int, Explanation | None] = {}
    if steps and offers(run.model, "explain_samples"):
        for block in blocks(run, draws):
            for step in np.intersect1d(steps, block.steps).tolist():
                start = (step - block.steps[0]) * draws
                found[step] = run.explain(run.space.central(block.levels[start : start + draws]))
    return tuple(map(found.get, steps))
