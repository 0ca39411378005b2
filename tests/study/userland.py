"""Classes and functions as a user writes them."""

import enum
import os
import time
from pathlib import Path

import numpy as np
import pydantic

import uqgrid as uq


class Support(enum.Enum):
    FIXED = "fixed"
    FREE = "free"


class Section(pydantic.BaseModel):
    width: float = 0.2


class Girder(uq.Model):
    length: float = 2.0
    label: str = "Träger № 1"
    weights: np.ndarray = np.array([1, 2, 3])
    support: Support = Support.FIXED
    section: Section = Section()
    source: Path = Path("girder.txt")
    spans: dict[int, list[float]] = pydantic.Field(default_factory=lambda: {1: [0.5, np.inf]})

    def evaluate(self, x):
        return {"sag": x["force"] * self.length * self.weights.sum() + x["drift"]}


class Drift(uq.Input):
    margin: float = 0.1

    def slice_bounds(self, alpha):
        return alpha - self.margin, alpha + self.margin


class Peak(uq.Result):
    value: float
    draws: np.ndarray


class Largest(uq.Analysis):
    """Draws blocks of samples as independent tasks."""

    blocks: int = 4
    rows: int = 5

    def analyse(self, run):
        draws = np.concatenate(list(run.map(self.block, range(self.blocks))))
        return Peak(value=draws.max(), draws=draws)

    def block(self, run, number):
        if number == 1:
            run.note("A note from a task.")
        levels = run.rng("block", number).random((self.rows, run.space.random.sum()))
        return run.values(run.space.central(levels))


def double(force, drift):
    return 2 * force + drift


class Logged(uq.Model):
    """Takes its time, and writes each evaluated sample and its process to a file."""

    log: str
    seconds: float = 0.0

    def evaluate(self, x):
        for force in x["force"]:
            time.sleep(self.seconds)
            with open(self.log, "a") as stream:
                stream.write(f"{os.getpid()} {float(force)!r}\n")
        return {"sag": np.sin(x["force"]) + x["drift"]}

    def calls(self):
        path = Path(self.log)
        return [line.split() for line in path.read_text().splitlines()] if path.exists() else []


INPUTS = {"force": uq.RandomVariable("normal", mean=10, std=1), "drift": Drift()}


def study(model=None, seed=1, **analyses):
    analyses = analyses or {"mc": uq.MonteCarlo(50), "box": uq.Slicing(3), "größte": Largest()}
    return uq.Study(INPUTS, model or Girder(), analyses, seed)
