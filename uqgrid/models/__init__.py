"""Models: what turns input values into outputs."""

from uqgrid.models._function import FunctionModel
from uqgrid.models._lodf import LODFRiskModel
from uqgrid.models._model import Model
from uqgrid.models._specs import InputSpec, OutputSpec

__all__ = ["FunctionModel", "InputSpec", "LODFRiskModel", "Model", "OutputSpec"]
