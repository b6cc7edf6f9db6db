import os
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import write

import simexp
from simexp.base.blueprint import KINDS
from simexp.base.registry import BUILT_IN, installed
from simexp.testing import assert_conforms

BUILT_INS = [(b.kind, b.name) for b in installed().blueprints if b.provider == BUILT_IN]


@pytest.mark.parametrize(("kind", "name"), BUILT_INS)
def test_every_built_in_passes(kind, name):
    assert_conforms(name, kind)
    blueprint = installed().find(kind, name)
    assert blueprint.doc
    assert all(parameter.doc for parameter in blueprint.parameters.values())


@dataclass(frozen=True)
class RateForScale(simexp.Sampler):
    def sample(self, rng, size):
        return rng.exponential(1.1, size)

    def cdf_at(self, x):
        return 1 - np.exp(-1.1 * x)


@dataclass(frozen=True)
class TwoFaced(simexp.Model):
    def simulate(self, rng):
        return rng.normal(0, 1, 30)

    def simulate_block(self, rng, size):
        return rng.normal(0, 1.3, (size, 30))


@dataclass(frozen=True)
class TwoMinds(simexp.Estimator):
    def estimate(self, data):
        return data["x"].var(ddof=1)

    def estimate_block(self, data):
        return data["x"].var(axis=1)


def sorts(data):
    data["x"].sort()
    return data["x"][0]


def bar(factor):
    def integrate(integral, rng):
        h = integral.sample(rng, 400)
        return {"integral": simexp.Estimate(h.mean(), factor * h.std() / 20)}

    return integrate


def locked():
    lock = threading.Lock()
    return lambda data: lock.locked()


FAULTY = [
    (lambda rng: np.random.default_rng().random(3), "model", "two calls with one seed differ"),
    (lambda rng: np.random.default_rng(1).random(3), "model", "every seed gives the same"),
    (lambda seed: np.random.PCG64(1), "generator", "every seed gives the same"),
    (lambda data: np.random.seed(1) or 1.0, "estimator", "global state"),  # noqa: NPY002
    (locked(), "estimator", "cannot be sent to a worker"),
    (lambda rng, size: rng.random(size[-1]), "sampler", r"asked for \(2, 48\)"),
    (lambda data: np.eye(2), "estimator", "one number"),
    (lambda data: simexp.Estimate(1, p_value=2), "checker", "p_value of 'estimate' is 2"),
    (sorts, "estimator", "changes its data"),
    (simexp.block(lambda data: data["x"][:, 0] - data["x"].mean()), "estimator", "a block of one"),
    (
        simexp.block(lambda rng, size: np.tile(rng.random(3), (size, 1))),
        "model",
        "block are the same",
    ),
    (TwoMinds, None, "a block and `estimate`"),
    (TwoFaced, None, "distributed differently"),
    (RateForScale, None, "differ from `cdf_at`"),
    (bar(0.5), "integrator", "interval covered"),
    (bar(20), "integrator", "over four times"),
]


@pytest.mark.parametrize(("plugin", "kind", "words"), FAULTY, ids=[f[2] for f in FAULTY])
def test_a_faulty_plugin_fails(plugin, kind, words):
    with pytest.raises(AssertionError, match=words):
        assert_conforms(plugin, kind)


def test_the_command(cli):
    write("mine.py", "def sorts(data, k):\n    data['y'].sort()\n    return 1")
    ended = cli(
        "check-plugin", "sorts(k=1)", "--plugins", "mine.py", "--model", "probit(9, {x: 1})"
    )
    assert ended.code == 1
    assert "FAIL  it leaves its input unchanged" in ended.out
    assert "check it as a call" in cli("check-plugin", "sorts", "--plugins", "mine.py").err
    assert cli("check-plugin", "probit").out.count("probit (") == 2


def test_each_kinds_new_package_passes_its_own_tests(cli):
    for kind in KINDS:
        assert cli("new-plugin", f"my_{kind}", "--kind", kind).code == 0
        record = f"my_{kind}/src/simexp_my_{kind}-0.1.dist-info"  # as pip would lay it
        write(
            f"{record}/METADATA", f"Metadata-Version: 2.1\nName: simexp-my-{kind}\nVersion: 0.1\n"
        )
        write(f"{record}/entry_points.txt", f"[simexp]\nmy_{kind} = simexp_my_{kind}\n")
    paths = os.pathsep.join(str(path.resolve()) for path in Path().glob("*/src"))
    ended = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"],
        env={**os.environ, "PYTHONPATH": paths},
        capture_output=True,
        text=True,
        check=False,
    )
    assert "12 passed" in ended.stdout, ended.stdout
    for name, words in (
        ("my_model", "exists"),
        ("mean", "is taken"),
        ("../up", "lower-case words"),
    ):
        assert words in cli("new-plugin", name).err
