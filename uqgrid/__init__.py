"""How risky a power grid is, and how sure you can be of that figure."""

from uqgrid._errors import (
    ArchiveError,
    FailedEvaluationWarning,
    GridError,
    InputError,
    ModelError,
    UQGridError,
    UQGridWarning,
)
from uqgrid._new.ac import *  # noqa: F403
from uqgrid._new.cascade import *  # noqa: F403
from uqgrid._new.files import *  # noqa: F403
from uqgrid._new.imprecise import *  # noqa: F403
from uqgrid._new.rare import *  # noqa: F403
from uqgrid._new.readers import *  # noqa: F403
from uqgrid._version import __version__
from uqgrid.analyses import (
    Analysis,
    Estimate,
    MonteCarlo,
    MonteCarloResult,
    PBoxResult,
    Ranking,
    Result,
    Run,
    Slicing,
)
from uqgrid.analyses.optimizers import (
    CoordinateSearch,
    GeneticAlgorithm,
    Optimizer,
    RandomSearch,
    Vertices,
)
from uqgrid.grid import Grid, read_grid
from uqgrid.inputs import Input, Interval, PBox, RandomVariable
from uqgrid.models import FunctionModel, InputSpec, LODFRiskModel, Model, OutputSpec
from uqgrid.study import Study, bundled_study

__all__ = [
    "Analysis",
    "ArchiveError",
    "CoordinateSearch",
    "Estimate",
    "FailedEvaluationWarning",
    "FunctionModel",
    "GeneticAlgorithm",
    "Grid",
    "GridError",
    "Input",
    "InputError",
    "InputSpec",
    "Interval",
    "LODFRiskModel",
    "Model",
    "ModelError",
    "MonteCarlo",
    "MonteCarloResult",
    "Optimizer",
    "OutputSpec",
    "PBox",
    "PBoxResult",
    "RandomSearch",
    "RandomVariable",
    "Ranking",
    "Result",
    "Run",
    "Slicing",
    "Study",
    "UQGridError",
    "UQGridWarning",
    "Vertices",
    "__version__",
    "bundled_study",
    "read_grid",
]
