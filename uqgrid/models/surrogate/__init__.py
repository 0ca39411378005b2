"""A fast stand-in for a costly model."""

from uqgrid.models.surrogate._process import GaussianProcess
from uqgrid.models.surrogate._surrogate import Surrogate

__all__ = ["GaussianProcess", "Surrogate"]
