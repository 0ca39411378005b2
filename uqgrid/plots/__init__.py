"""Figures from plain arrays, for the ``plot`` methods of inputs and results. Not public."""

from uqgrid.plots.cdfs import cdf_bounds, output_pbox, sample_cdf, threshold
from uqgrid.plots.components import box_plots, component_ranges

__all__ = ["box_plots", "cdf_bounds", "component_ranges", "output_pbox", "sample_cdf", "threshold"]
