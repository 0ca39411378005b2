"""Models: what turns input values into outputs."""

from uqgrid.models._declared import (
    declared_inputs,
    declared_outputs,
    grid_of,
    name_of,
    offers,
    quiet_outputs,
)
from uqgrid.models._evaluation import (
    Namer,
    Tally,
    call_optional,
    checked_gradient,
    distinct_rows,
    evaluate,
    with_defaults,
)
from uqgrid.models._explanation import Explanation
from uqgrid.models._function import FunctionModel
from uqgrid.models._model import Model
from uqgrid.models._specs import InputSpec, ModelSpec, OutputSpec
from uqgrid.models._upgrades import upgrades
from uqgrid.models._variant import Variant
from uqgrid.models.cascade import BranchFlows, Cascade, CascadeEvent, CascadeModel, CascadeTree
from uqgrid.models.limits import DCLimitsModel
from uqgrid.models.linear import Faces, PolytopeModel
from uqgrid.models.load_loss import LoadLossModel
from uqgrid.models.security import ACRiskModel, CEIModel, LODFRiskModel
from uqgrid.models.surrogate import Surrogate
from uqgrid.models.vulnerability import VulnerabilityModel

__all__ = [
    "ACRiskModel",
    "BranchFlows",
    "CEIModel",
    "Cascade",
    "CascadeEvent",
    "CascadeModel",
    "CascadeTree",
    "DCLimitsModel",
    "Explanation",
    "Faces",
    "FunctionModel",
    "InputSpec",
    "LODFRiskModel",
    "LoadLossModel",
    "Model",
    "ModelSpec",
    "Namer",
    "OutputSpec",
    "PolytopeModel",
    "Surrogate",
    "Tally",
    "Variant",
    "VulnerabilityModel",
    "call_optional",
    "checked_gradient",
    "declared_inputs",
    "declared_outputs",
    "distinct_rows",
    "evaluate",
    "grid_of",
    "name_of",
    "offers",
    "quiet_outputs",
    "upgrades",
    "with_defaults",
]
