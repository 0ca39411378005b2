"""Polytopes with known failure probabilities under standard normal inputs."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp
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


def lognormal_tail(a, b, mean, share):
    """P(a @ x > b) for independent lognormal x, by inverting the tilted characteristic function.

    Each x is cut off at 9 standard scores, so that it has a moment generating function.
    """
    z, s = np.linspace(-9, 9, 721), np.sqrt(np.log1p(share**2))
    terms, log_weights = (
        np.outer(a * mean, np.exp(s * z - s * s / 2)),
        norm.logpdf(z) + np.log(0.025),
    )

    def cumulant(t):
        return logsumexp(log_weights + t * terms, axis=1).sum() - t * b

    spread = share * np.linalg.norm(a * mean)
    tilt = minimize_scalar(cumulant, bounds=(0, 12 / spread), options={"xatol": 1e-3 / spread}).x
    t = tilt + 1j * (np.arange(200) + 0.5) * 0.05 / spread
    return sum((np.exp(cumulant(each)) / each).real for each in t) * 0.05 / spread / np.pi


def near_copies(count=300, size=10, angle=0.003, tau=4.0):
    """A bundle of almost equal faces, and its probability from integrating along their axis."""
    rng = np.random.default_rng(0)
    A = np.eye(size)[0] + angle * rng.normal(size=(count, size))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    first = ((tau - rng.normal(size=(20_000, size - 1)) @ A[:, 1:].T) / A[:, 0]).min(axis=1)
    return uq.PolytopeModel(A, np.full(count, tau)), norm.sf(first).mean()


def changing_lead():
    """otbenchmark's RP110: the second input leads at moderate outputs, but the first one fails."""

    def margin(x):
        first, second = x.T
        one = np.where(first <= 3.5, 0.85 - 0.1 * first, 4 - first)
        return -np.minimum(one, np.where(second <= 2, 2.3 - second, 0.5 - 0.1 * second))

    x = uq.RandomVariable("normal", mean=[0, 0], std=1)
    return uq.FunctionModel(margin), {"x": x}, norm.sf(4) + norm.sf(5)
