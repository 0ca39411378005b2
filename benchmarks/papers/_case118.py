"""The stressed IEEE 118-bus grid of Rocchetta and Patelli's comparison of vulnerability metrics."""

import numpy as np

import uqgrid as uq
from benchmarks._harness import matpower_path

# MW by branch number, from the IIT 118-bus data (Zuyi Li). All other branches have 175.
_RATINGS = {
    140: "41",
    200: "128 129 153",
    500: "3 7 8 9 21 31 32 33 36 38 50 51 90 93 94 95 96 97 98 99 102 104 107 108 116 123 124 126 "
    "127 133 134 137 138 139 141 142 163 179 183",
}


def stressed_case118() -> uq.Grid:
    """MATPOWER's case118 with 30 % more load, and 80 % of those ratings."""
    ratings = np.full(186, 175.0)
    for rating, numbers in _RATINGS.items():
        ratings[[int(number) - 1 for number in numbers.split()]] = rating
    grid = uq.read_grid(matpower_path("case118"))
    return grid.with_ratings(ratings).scaled(load=1.3, rating=0.8)
