"""A model over every step of a year, with totals and their bounds."""

from uqgrid.analyses.propagation.chronology._chronology import Chronology
from uqgrid.analyses.propagation.chronology._result import ChronologyResult

__all__ = ["Chronology", "ChronologyResult"]
