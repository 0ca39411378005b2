"""The HTML report of a study, and the network diagram that it shares with users."""

from uqgrid.report._diagram import plot_network
from uqgrid.report._page import write_report
from uqgrid.report._subject import Subject, assumed, expectations

__all__ = ["Subject", "assumed", "expectations", "plot_network", "write_report"]
