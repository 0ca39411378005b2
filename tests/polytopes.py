"""Polytopes with known failure probabilities under standard normal inputs."""

import numpy as np
from scipy.integrate import quad
from scipy.stats import chi2, gamma, norm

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


def limit_states():
    """By name, a nonlinear model, its inputs, and the probability of an output above 0."""

    def normals(size):
        return {"x": uq.RandomVariable("normal", mean=np.zeros(size), std=1)}

    def parabola(x):
        return x[:, 0] - 4 - 0.25 * x[:, 1] ** 2

    def regions(x):
        return np.maximum(np.abs(x[:, 0]) - 4.5, 3 * (x[:, 1] - 4.3))

    curved = quad(lambda t: norm.pdf(t) * norm.sf(4 + 0.25 * t**2), -9, 9, epsabs=0)[0]
    waits = {"x": uq.RandomVariable("expon", scale=np.ones(5))}
    cases = {
        "plane in 100 dimensions": (lambda x: x.sum(axis=1) / 10 - 5, normals(100), norm.sf(5)),
        "sphere": (lambda x: (x**2).sum(axis=1) - 45, normals(10), chi2.sf(45, 10)),
        "parabola": (parabola, normals(2), curved),
        "three regions": (regions, normals(2), 1 - (1 - 2 * norm.sf(4.5)) * norm.cdf(4.3)),
        "four corners": (lambda x: np.abs(x).min(axis=1) - 3, normals(2), 4 * norm.sf(3) ** 2),
        "sum of exponentials": (lambda x: x.sum(axis=1) - 25, waits, gamma.sf(25, 5)),
    }
    return {name: (uq.FunctionModel(f), x, p) for name, (f, x, p) in cases.items()}
