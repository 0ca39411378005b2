"""Models: what turns input values into outputs."""

from uqgrid.models._ac_risk import ACRiskModel
from uqgrid.models._cascade import BranchFlows, Cascade, CascadeEvent, CascadeModel, CascadeTree
from uqgrid.models._cei import CEIModel
from uqgrid.models._faces import Faces
from uqgrid.models._function import FunctionModel
from uqgrid.models._limits import DCLimitsModel
from uqgrid.models._lodf import LODFRiskModel
from uqgrid.models._model import Model
from uqgrid.models._polytope import PolytopeModel
from uqgrid.models._specs import InputSpec, OutputSpec
from uqgrid.models._vulnerability import VulnerabilityModel

__all__ = [
    "ACRiskModel",
    "BranchFlows",
    "CEIModel",
    "Cascade",
    "CascadeEvent",
    "CascadeModel",
    "CascadeTree",
    "DCLimitsModel",
    "Faces",
    "FunctionModel",
    "InputSpec",
    "LODFRiskModel",
    "Model",
    "OutputSpec",
    "PolytopeModel",
    "VulnerabilityModel",
]
