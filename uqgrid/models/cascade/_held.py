"""Draws of the forecast errors and trip thresholds that last through the hour."""

import numpy as np
import scipy

from uqgrid._core.arrays import Floats
from uqgrid.models.cascade._states import Held
from uqgrid.models.cascade._system import System

# The share of the draws that are left as they fall.
_PLAIN = 0.5
_BISECTIONS = 50


def draw_held(
    system: System, flows: Floats, rating: Floats, count: int, seed: int
) -> tuple[Held, Floats]:
    """Draws for a grid with these mean flows, and their weights, whose mean is 1 in expectation.

    A first trip from a branch's loading may be too rare to be met by chance. So half of the draws
    pick a branch by its chance to trip, and draw its threshold and the errors given that it does.
    """
    rng, intact = np.random.default_rng(seed), system.sensitivities
    low, high = system.protection.delayed, system.protection.immediate
    thresholds = low + rng.random((count, system.branches)) * (high - low)
    which, place, depth = rng.random((3, count))
    errors, std = np.zeros((count, system.buses)), np.zeros(system.branches)
    if system.uncertain:
        errors = rng.standard_normal((count, system.error_factor.shape[1])) @ system.error_factor.T
        std = np.sqrt(np.maximum(intact.flow_variance, 0))
    # Per MW of error at each bus, how much each loading grows.
    growth = intact.ptdf * (np.where(flows < 0, -1, 1) / rating)
    loading, std = np.abs(flows) / rating, np.maximum(std / rating, 1e-12)
    area = np.maximum(_excess(loading - low, std) - _excess(loading - high, std), 0)
    running = np.cumsum(area / (high - low))
    if not running[-1] > 1e-100:
        return Held(errors, thresholds), np.ones(count)

    rows = np.arange(round(_PLAIN * count), count)
    branch = np.searchsorted(running, which[rows] * running[-1], side="right")
    mean, spread, least, most = (values[branch] for values in (loading, std, low, high))
    wanted = _excess(mean - least, spread) - place[rows] * area[branch]
    for _ in range(_BISECTIONS):
        middle = (least + most) / 2
        further = _excess(mean - middle, spread) > wanted
        least, most = np.where(further, middle, least), np.where(further, most, middle)
    thresholds[rows, branch] = least
    if system.uncertain:
        tail = (1 - depth[rows]) * scipy.special.ndtr((mean - least) / spread)
        beyond, normal = (
            -scipy.special.ndtri(np.maximum(tail, 1e-300)),
            (growth[:, branch] / spread).T,
        )
        gap = (beyond - np.einsum("db,db->d", errors[rows], normal)) * (spread > 1e-12)
        errors[rows] += gap[:, None] * (normal @ intact.bus_covariance)
    passed = np.count_nonzero(loading + errors @ growth > thresholds, axis=1)
    passed[rows] = np.maximum(passed[rows], 1)
    return Held(errors, thresholds), 1 / (1 + len(rows) / count * (passed / running[-1] - 1))


def _excess(mean: Floats, std: Floats) -> Floats:
    """The expected positive part of normal variables."""
    z = mean / std
    return mean * scipy.special.ndtr(z) + std * np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
