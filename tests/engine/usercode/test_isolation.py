"""Nothing passes from one call of the user's code to the next."""
# ruff: noqa: NPY002

import dataclasses
import functools
import random
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.random import normal
from scipy import stats
from support import assert_same, executed, run, script, write

import simexp


def without_trace():
    state = np.random.get_state()
    draws = np.random.normal(size=3)
    np.random.set_state(state)
    return draws


FROZEN = stats.t(5)
DRAWS = {
    "numpy": lambda: np.random.normal(size=3),
    "bound method": functools.partial(np.random.normal, size=3),
    "imported name": lambda: normal(size=3),
    "state put back": lambda: without_trace(),
    "python": lambda: np.array([random.gauss(0, 1) for _ in range(3)]),
    "frozen": lambda: FROZEN.rvs(3),
    "pandas": lambda: pd.Series(np.linspace(0, 1, 999) ** 2).sample(9).to_numpy() ** 0.1,
}
OWN = {
    "generator": "G = np.random.default_rng(1)\ndraw = lambda: G.normal(size=3)",
    "legacy": "G = np.random.RandomState(1)\ndraw = lambda: G.normal(size=3)",
    "python": "G = random.Random(1)\ndraw = lambda: np.array([G.gauss(0, 1)])",
    "bound": "G = np.random.default_rng(1).normal\ndraw = lambda: G(size=3)",
    "spawned": "G = np.random.default_rng(1)\ndraw = lambda: G.spawn(1)[0].normal(size=3)",
    "in a distribution": "G = stats.t(5); G.random_state = 1\ndraw = lambda: G.rvs(3)",
    "made on first use": "@functools.cache\ndef G(): return np.random.default_rng(1)\n"
    "draw = lambda: G().normal(size=3)",
}
HEAD = "import functools, random\nimport numpy as np\nfrom scipy import stats\n"


def studies(model, fit):
    """One study, cut in several ways. Only the rare draws of `fit` come after the first pieces."""
    keys = {"model": model, "estimators": {"fit": fit}, "grid": {"seed": [1, 2]}}
    whole = run(**keys, replicates=300)
    run(**keys, replicates=7, out="o")
    for other in ({"out": "o"}, {"workers": 3, "backend": "threading"}):
        assert_same(run(**keys, replicates=300, **other).results, whole.results)
    for row in (5, 299):
        replayed = whole.replay(row, cell={"seed": 1}).results.estimate[0]
        assert replayed == whole.results.estimate[row]
    return keys, whole


def global_state():
    return random.getstate(), repr(np.random.get_state()[1].tolist()), np.random.get_state()[2:]


@pytest.mark.parametrize("name", DRAWS)
def test_global_randomness_is_reproducible_and_never_repeats(name):
    draw, before = DRAWS[name], global_state()
    _, whole = studies(lambda rng: draw(), lambda data: data.mean() + draw()[0])
    assert whole.results.estimate.nunique() == 600
    assert global_state() == before


@pytest.mark.parametrize("name", OWN)
def test_a_generator_of_ones_own_never_repeats_and_warns_once(name):
    draw = executed(HEAD + OWN[name])["draw"]
    keys, whole = studies(lambda rng: draw(), np.mean)
    assert whole.results.estimate.nunique() == 600
    with pytest.warns(simexp.SimexpWarning, match="generator of its own, in `G`.*`rng`") as seen:
        simexp.run(**keys, replicates=20, workers=1)
    assert len(seen) == 1


def test_workers_agree_on_every_kind_of_stray_draw():
    own = {f"own {name}": executed(HEAD + text)["draw"] for name, text in OWN.items()}
    methods = {k: lambda data, f=f: f().sum() for k, f in {**DRAWS, **own}.items()}
    keys = {"model": "iid(2)", "estimators": methods, "replicates": 150}
    assert_same(run(**keys, workers=2).results, run(**keys).results)


def test_a_rare_draw_is_seeded_and_others_keep_their_stream():
    def rarely(data, rng):
        return np.random.random() + 9 if data[0] > 2.2 else rng.random()

    _, whole = studies(lambda rng: rng.normal(size=2), rarely)
    rarely_free = run(
        model=lambda rng: rng.normal(size=2),
        estimators={"fit": functools.wraps(rarely)(lambda data, rng: rng.random())},
        grid={"seed": [1, 2]},
        replicates=300,
    )
    usual = whole.results.estimate < 9
    assert 0 < (~usual).sum() < 30
    assert_same(whole.results[usual], rarely_free.results[usual])


def test_a_block_model_and_its_methods_draw_apart():
    model = simexp.block(lambda rng, size, n=3000: np.random.random((size, 1)))
    _, whole = studies(model, lambda data: data[0] - np.random.random())
    assert whole.results.estimate.nunique() == 600
    assert abs(whole.results.estimate.std() - 6**-0.5) < 0.05


def test_code_that_uses_only_rng_is_called_once_for_each_replicate():
    calls, unused = [], np.random.default_rng(1)

    def fit(data):
        calls.append(unused)
        return data["x"][0]

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        simexp.run(model="iid(2)", estimators=[fit], replicates=2000, workers=1)
    assert len(calls) == 2000 + 1  # and one is computed again, to see that it repeats


@dataclasses.dataclass
class Holder:
    items: object


HOLDERS = {
    "array": (lambda: np.arange(2.0), lambda v: v),
    "large array": (lambda: np.arange(9000.0), lambda v: v),
    "list": (lambda: [0.0, 1.0, 2.0], lambda v: v),
    "nested": (lambda: {"a": ([0.0, 1.0, 2.0],)}, lambda v: v["a"][0]),
    "object": (lambda: Holder(SimpleNamespace(a=np.arange(3.0))), lambda v: v.items.a),
}


@pytest.mark.parametrize("name", HOLDERS)
def test_a_shuffled_parameter_is_put_back(name):
    make, inside = HOLDERS[name]

    def model(rng, arm):
        rng.shuffle(inside(arm))
        return {"arm": inside(arm)}

    def careful(rng, arm):
        return model(rng, make())

    careful.__name__, arm = "model", make()
    keys, whole = studies({"name": model, "arm": arm}, lambda data: data["arm"][0])
    assert list(inside(arm)) == list(inside(make()))
    keys["model"] = {"name": careful, "arm": arm}
    assert_same(run(**keys, replicates=300).results, whole.results)
    assert whole.results.estimate.nunique() > 1


def test_a_change_that_the_next_call_would_undo_is_seen():
    def swap(data, order):
        order[[1, 2]] = order[[2, 1]]
        return order[1]

    method = {"name": swap, "order": np.arange(1e5)}
    for keys in ({"workers": 2}, {"workers": 2, "backend": "threading"}):
        rows = run(model="iid(2)", estimators=[method], replicates=400, **keys).results
        assert set(rows.estimate) == {2}


def test_defaults_fields_and_frames_are_put_back_too():
    @dataclasses.dataclass(frozen=True)
    class Drifting(simexp.Model):
        start: np.ndarray

        def simulate(self, rng):
            self.start[0] += 1
            return self.start

    def fit(data, frame, offset=np.zeros(1)):  # noqa: B008
        offset += 10
        frame["a"] += 100
        frame["new"] = 1
        return data[0] + offset[0] + frame["a"].sum() + 1000 * frame.shape[1]

    frame = pd.DataFrame({"a": [0.0]})
    _, whole = studies(Drifting(np.zeros(1)), {"name": fit, "frame": frame})
    assert set(whole.results.estimate) == {2111}
    assert frame.to_dict("list") == {"a": [0.0]}


NESTED = {
    "lists": (lambda x: {"g": [x, x[:2].copy()]}, lambda d: d["g"][0]),
    "dicts": (lambda x: {"g": {"a": (x,)}}, lambda d: d["g"]["a"][0]),
    "objects": (lambda x: {"g": Holder(x)}, lambda d: d["g"].items),
    "cells": (lambda x: pd.DataFrame({"g": [x, x[:2]]}), lambda d: d["g"][0]),
    "ragged": (lambda x: np.array([x, x[:2]], object), lambda d: d[0]),
}


@pytest.mark.parametrize("name", NESTED)
def test_a_method_that_changes_nested_data_affects_no_other(name):
    wrap, inside = NESTED[name]

    def spoil(data):
        inside(data)[:] = 0
        return 0.0

    methods = {"spoil": spoil, "look": lambda data: inside(data).min()}
    rows = run(model=lambda rng: wrap(rng.random(3) + 1), estimators=methods, replicates=5).results
    assert (rows.query("method == 'look'").estimate > 1).all()


LEVELS = """
    import dataclasses, sys
    from scipy import stats
    import simexp

    @dataclasses.dataclass
    class Setting:
        errors: object

    levels = [
        stats.t(3), stats.norm(0, scale=2), stats.multivariate_normal([0, 1]), stats.Normal(mu=1),
        Setting(stats.t(df=3.0)), frozenset("abc"), {1, "a"},
    ]
    if sys.argv[1] == "used":
        levels[0] = stats.t(df=3, loc=0)
        levels[0].rvs(), levels[2].pdf([0, 0]), levels[3].mean()
    run = simexp.run(
        model=lambda rng, errors: rng.random(1), estimators=["mean"], replicates=1,
        grid={"model.errors": levels}, on_error="continue",
    )
    print(*run.results["model.errors"], sep="\\n")
    print([run.replay(0, cell={"model.errors": k}).data[0] for k in run.results["model.errors"]])
"""


def test_objects_are_keyed_and_labelled_by_what_they_are():
    first, second = (script(write("levels.py", LEVELS), how) for how in ("fresh", "used"))
    assert first == second
    assert first.splitlines()[:-1] == [
        "t(df=3)",
        "norm(scale=2)",
        "multivariate_normal(mean=[0, 1], cov=[[1, 0], [0, 1]])",
        "Normal(mu=1.0, sigma=1.0)",
        "Setting(errors=t(df=3))",
        "{a, b, c}",
        "{1, a}",
    ]
