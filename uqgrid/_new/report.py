from uqgrid._report import plot_network

__all__ = ["plot_network"]
