import os
import re
import threading
from functools import cached_property
from typing import Any

import numpy as np
import pytest
from pydantic import Field, PrivateAttr

import uqgrid as uq
from uqgrid.testing import _checks, check_model

INPUTS = {
    "a": uq.RandomVariable("normal", mean=5, std=1),
    "v": uq.Interval(np.zeros(12), np.ones(12)),
}


class Sound(uq.Model):
    scale: float = 2.0

    def evaluate(self, x):
        return {"y": self.scale * self.part(x["a"]), "w": x["v"] ** 2}

    def part(self, a):
        return a


@pytest.fixture
def no_worker(monkeypatch):
    """Starting a process takes longer than all other checks together."""
    monkeypatch.delitem(_checks._CHECKS, "sending to a worker")


def failed(model, inputs=INPUTS, **options):
    """The explanation of each failed check, by its name."""
    with pytest.raises(uq.ModelError) as caught:
        check_model(model, inputs, **options)
    return dict(re.findall(r"^(\w[\w ]*):\n((?:  .*\n?)+)", str(caught.value), re.MULTILINE))


class Cached(Sound):
    @cached_property
    def lock(self):
        return threading.Lock()

    def part(self, a):
        with self.lock:
            return np.where(a > 5, a, np.nan)


class Summed(Sound):
    def part(self, a):
        return a.sum()


class Transposed(Sound):
    def evaluate(self, x):
        return {"y": x["a"], "w": x["v"].T}


class Mislabelled(Sound):
    def output_specs(self):
        return {"w": uq.OutputSpec(labels=["one", "two"])}


class Promising(Sound):
    def output_specs(self):
        return {"z": uq.OutputSpec(unit="MW")}


class Useless(Sound):
    def evaluate(self, x):
        return {"y": x["a"] * x["v"][:, 0] * np.nan}


class InPlace(Sound):
    def part(self, a):
        a *= 2
        return a


class Forcing(Sound):
    def part(self, a):
        result = a.copy()
        if a.base.flags.writeable:
            a.base[...] = 0
        return result


class Noisy(Sound):
    def part(self, a):
        return a + np.random.default_rng().normal(0, 1e-3, len(a))


class Buffered(Sound):
    @cached_property
    def buffer(self):
        return np.empty(100)

    def evaluate(self, x):
        return {"y": np.add(x["a"], x["v"][:, 0], out=self.buffer[: len(x["a"])])}


class Sorted(Sound):
    def part(self, a):
        return np.sort(a)


class Centred(Sound):
    def part(self, a):
        return 1e-12 * (a - a.mean())


class Squeezed(Sound):
    def part(self, a):
        return a.squeeze()


class Logging(Sound):
    calls: list[int] = Field(default_factory=list)

    def part(self, a):
        self.calls.append(len(a))
        return a


class Hidden(Sound):
    _offset: float = PrivateAttr(0.0)

    def part(self, a):
        return a + self._offset


class Locked(Sound):
    lock: Any = Field(default_factory=threading.Lock)


class Homebound(Sound):
    home: int = Field(default_factory=os.getpid)

    def part(self, a):
        return a + (os.getpid() == self.home)


def test_a_model_with_a_cached_lock_and_failed_samples_passes():
    assert check_model(Cached(), INPUTS) is None


@pytest.mark.parametrize(
    ("cls", "checks", "words"),
    [
        (Summed, ["evaluation"], "one row per sample"),
        (Transposed, ["evaluation"], "has shape (12, 13)"),
        (Useless, ["evaluation"], "Every output is NaN"),
        (Mislabelled, ["shapes"], "'w' has 2 labels"),
        (Promising, ["shapes"], "declares 'z'"),
        (InPlace, ["unchanged inputs"], "not a *= 2"),
        (Forcing, ["unchanged inputs"], "changed the input a"),
        (Noisy, ["repeatability"], "on a second call"),
        (Buffered, ["unchanged outputs"], "Return new ones"),
        (Sorted, ["row order", "batch size"], "with the rows reversed"),
        (Centred, ["batch size"], "but 0 when evaluated alone"),
        (Squeezed, ["batch size"], "has shape ()"),
        (Logging, ["unchanged settings"], "the field calls"),
    ],
)
def test_each_fault_fails_its_own_checks_alone(cls, checks, words, no_worker):
    found = failed(cls())
    assert list(found) == checks
    assert words in found[checks[0]]


def test_a_field_that_cannot_travel_is_named():
    found = failed(Locked())
    assert list(found) == ["saving", "sending to a worker"]
    assert all("lock" in seen.splitlines()[0] for seen in found.values())


def test_the_worker_is_another_process():
    found = failed(Homebound())
    assert list(found) == ["sending to a worker"]
    assert "in a worker process" in found["sending to a worker"]


def test_a_lambda_reaches_a_worker_but_cannot_be_saved():
    assert list(failed(uq.FunctionModel(lambda a, v: a + v[:, 0]))) == ["saving"]


def test_state_outside_the_fields_is_lost_in_saving(no_worker):
    model = Hidden()
    model._offset = 1.0
    assert "after saving and loading" in failed(model)["saving"]


def test_a_tolerance_admits_a_solver(no_worker):
    check_model(Noisy(), INPUTS, rtol=0.01)
    check_model(Noisy(), INPUTS, atol=0.1)


def test_constants_are_varied_so_that_rows_differ(no_worker):
    assert "row order" in failed(Sorted(), {"a": 1.0, "v": [1.0, 2.0]})
    with pytest.raises(uq.InputError, match="input that varies"):
        check_model(Sound(), {"a": 0.0, "v": [0.0, 0.0]})


def test_an_unused_input_is_named():
    assert "never uses the input 'b'" in failed(Sound(), {**INPUTS, "b": 1})["evaluation"]


def test_bad_arguments_are_explained():
    with pytest.raises(uq.InputError, match="Model object"):
        check_model(Sound, INPUTS)
    with pytest.raises(uq.InputError, match="at least 4"):
        check_model(Sound(), INPUTS, samples=1)
