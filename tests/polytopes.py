"""Polytopes with known failure probabilities under standard normal inputs."""

import numpy as np
from scipy.stats import norm

import uqgrid as uq
from tests.grids import reference


def standard(model):
    """Independent standard normal inputs for a PolytopeModel."""
    return {"x": uq.RandomVariable("normal", mean=np.zeros(model.A.shape[1]), std=1)}


def polygon(faces=360, tau=6.0):
    angles = 2 * np.pi * np.arange(1, faces + 1) / faces
    return uq.PolytopeModel(np.c_[np.sin(angles), np.cos(angles)], np.full(faces, tau))


def degenerate(faces=1500, tau=1.0):
    """One face, and opposite it many that are almost the same."""
    shiver = np.random.default_rng(0).uniform(-1e-6, 1e-6, faces - 1)
    return uq.PolytopeModel(np.r_[[[0, 1]], np.c_[shiver, -1 - shiver]], np.full(faces, tau))


def published(name):
    case = reference("paper_polytopes")[name]
    return uq.PolytopeModel(case["A"], case["b"]), case["probability"]


def known():
    """By name, a model and its failure probability."""
    return {
        "polygon": (polygon(), 1.522302e-8),
        "degenerate": (degenerate(), 2 * norm.sf(1)),
        "Iceland": published("iceland118"),
        "Polish": published("polish3120"),
    }
