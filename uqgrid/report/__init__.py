"""The HTML report of a study, and the network diagram that it shares with users."""

from uqgrid.report._diagram import plot_network
from uqgrid.report._page import write_report

__all__ = ["plot_network", "write_report"]
