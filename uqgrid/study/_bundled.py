"""Ready-made studies."""

from uqgrid._errors import InputError, choices
from uqgrid.analyses import MonteCarlo, Slicing
from uqgrid.grid import read_grid
from uqgrid.inputs import Interval, PBox
from uqgrid.models import LODFRiskModel
from uqgrid.study._study import Study


def _rts24() -> Study:
    grid = read_grid("rts24").scaled(rating=0.7)
    assert grid.failure_rates is not None
    return Study(
        inputs={
            "load": PBox(
                "normal",
                mean=Interval.around(grid.loads, 0.02),
                std=Interval.around(0.05 * grid.loads, 0.02),
            ),
            "failure_rate": Interval.around(grid.failure_rates, 0.02),
            "wind_speed": PBox("normal", mean=Interval(5.4, 6.6), std=1),
        },
        model=LODFRiskModel(grid),
        analyses={
            "aleatory": MonteCarlo(samples=100_000, thresholds=(0.0045,)),
            "bounds": Slicing(slices=200, thresholds=(0.0045,)),
        },
        seed=1,
    )


STUDIES = {"rts24": _rts24}


def bundled_study(name: str) -> Study:
    """A ready-made study, not yet run: "rts24" is the overload risk of the IEEE RTS-24."""
    if name not in STUDIES:
        raise InputError(f"There is no bundled study {name!r}. {choices(name, STUDIES)}")
    return STUDIES[name]()
