"""Stored rows are reused only if they are what the code now gives."""

import ast
import itertools
import shutil
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import assert_same, edit_json, executed, quietly, run, snapshot, write

import simexp
from simexp.plugins.estimators.mean import Mean

HEAD = "import argparse, dataclasses, functools, pathlib, types\nimport numpy as np\n"
# Each defines `value()`. It is called in a branch that no replicate takes, so that only the
# fingerprint can see the edit.
RARELY = "\ndef fit(data):\n    return value() if data['x'][0] > 99 else data['x'].mean()\n"
EDITS = {
    "set by a mask": "K = VAL\ndef value():\n x = np.ones(3)\n x[x > K] = K\n return x[0]",
    "namespace": "C = argparse.Namespace(k=VAL)\ndef value(): return C.k",
    "updated dict": "C = {'k': VAL}\ndef value():\n C.update(seen=1)\n return C['k']",
    "slots": "class C:\n __slots__ = ['k']\nc = C(); c.k = VAL\ndef value(): return c.k",
    "class attribute": "class C:\n k = VAL\nclass D(C): pass\ndef value(): return D.k",
    "special method": "class C:\n def __len__(s): return VAL\nc = C()\ndef value(): return len(c)",
    "dataclass default": "@dataclasses.dataclass\nclass C:\n k: int = VAL\nvalue = lambda: C().k",
    "closure": "def make(k): return lambda: k\nvalue = make(VAL)",
    "partial": "value = functools.partial(max, 0, VAL)",
    "cached": "@functools.cache\ndef value(): return VAL",
    "dispatched": "@functools.singledispatch\ndef f(x): return 0\n@f.register(int)\n"
    "def _(x): return VAL\ndef value(): return f(1)",
    "vectorised": "f = np.vectorize(lambda x: VAL)\ndef value(): return f(1)",
    "keyword default": "def value(*, k=VAL): return k",
    "set": "S = {'a', 'bVAL', ('c', 1)}\ndef value(): return len(S)",
    "path": "P = pathlib.Path('VAL')\ndef value(): return float(P.name)",
    "large array": "A = np.zeros(10**5); A[77777] = VAL\ndef value(): return A.sum()",
    "mask": "A = np.ma.array([1, 2, 3], mask=np.arange(3) == VAL)\ndef value(): return A.sum()",
    "frame": "import pandas\nF = pandas.DataFrame({'a': ['x', 'VAL']})\nvalue = lambda: len(F)",
    "series": "import pandas\nS = pandas.Series([VAL])\ndef value(): return S.add(1)[0]",
    "sparse": "import scipy.sparse\nW = scipy.sparse.eye(3) * VAL\ndef value(): return W.sum()",
    "spline": "from scipy.interpolate import CubicSpline\n"
    "F = CubicSpline([0, 1], [0, VAL])\ndef value(): return F(1)",
    "frozen": "from scipy import stats\nD = stats.t(VAL)\ndef value(): return D.cdf(1)",
    "multivariate": "from scipy import stats\nD = stats.multivariate_normal([0, VAL])\n"
    "def value(): return D.mean[1]",
    "random variable": "from scipy import stats\nD = stats.Normal(mu=VAL)\nvalue = D.mean",
    "fitted model": "from sklearn.linear_model import Ridge\n"
    "M = Ridge().fit([[0], [1]], [0, VAL])\ndef value(): return M.coef_[0]",
    "config": "from omegaconf import OmegaConf\nC = OmegaConf.create({'b': [VAL]})\n"
    "def value(): return C.b[0]",
    "named in text": "K = VAL\ndef value(): return eval('K + 1')",
    "computed name": "def f_a(): return VAL\ndef value(): return globals()['f_' + str('a')]()",
    "metaclass": "class M(type):\n k = VAL\nclass C(metaclass=M): pass\ndef value(): return C.k",
    "subclass": "from helper import Base\ndef value(): return Base.__subclasses__()[0].k",
    "module's function": "import helper\ndef value(): return helper.update()",
    "module by text": "import helper\ndef value(): return getattr(helper, 'up' + 'date')()",
    "import inside": "def value():\n from helper import update\n return update()",
    "relative import inside": "from package.front import value",
}
SUBCLASS = "class Base: pass\nclass Child(Base):\n    k = {}"
HARMLESS = {
    "a tree": "from scipy.spatial import KDTree\nT = KDTree(np.eye(40))\nvalue = lambda: T.n",
    "nothing": "def value(): return 1",
    "local's name": "def value():\n xVAL = 1\n return xVAL",
    "docstring": "def value():\n 'VAL'\n return 1",
    "lines": "def value():\n return (1" + "#VAL\n" + ")",
    "a global named as a column": "x = data = VAL\ndef value(): return 1",
    "the rest of a module": "import helper\ndef value(): return helper.CONSTANT",
    "a used distribution": "from scipy import stats\nD = stats.t(3); D.rvs(VAL)\nvalue = D.mean",
    "a used grouping": "import pandas\nG = pandas.DataFrame({'g': [1], 'y': [2]}).groupby('g')\n"
    "def value(): return G.y.mean()[1]",
}


def version(text, number, forget):
    write("helper.py", f"CONSTANT = 7\ndef update(): return {number}\n" + SUBCLASS.format(number))
    write("package/__init__.py", "")
    write("package/back.py", f"K = {number}")
    write("package/front.py", "def value():\n    from . import back\n    return back.K")
    forget()
    return executed(HEAD + text.replace("VAL", str(number)) + RARELY)["fit"]


def study(fit, **keys):
    return run(**{"model": "iid(5)", "estimators": {"fit": fit}, "replicates": 20, **keys}, out="o")


@pytest.fixture
def no_time_for_proof(monkeypatch):
    """As if the stored rows were too slow to compute again."""
    monkeypatch.setattr("simexp.session.reuse.SECONDS_FOR_PROOF", 0)


@pytest.mark.usefixtures("no_time_for_proof")
@pytest.mark.parametrize("name", EDITS)
def test_an_edit_that_no_row_shows_is_refused_until_reuse_is_asked_for(name, own_modules):
    study(version(EDITS[name], 1, own_modules))
    assert study(version(EDITS[name], 1, own_modules)).manifest["counts"]["reused"] == 20
    before, edited = snapshot("o"), version(EDITS[name], 2, own_modules)
    with pytest.raises(simexp.StoreError, match="(?s)the code of 'fit' uses `.*reuse=true"):
        study(edited)
    assert snapshot("o") == before
    assert "uses `" in study(edited, reuse=True).manifest["reuse"][0]["despite"][0]
    assert len(study(edited, replicates=30).manifest["reuse"]) == 1
    assert "reuse" not in Path("o/config.yaml").read_text()


@pytest.mark.usefixtures("no_time_for_proof")
@pytest.mark.parametrize("name", HARMLESS)
def test_an_edit_that_cannot_matter_is_accepted(name, own_modules):
    study(version(HARMLESS[name], 1, own_modules))
    assert study(version(HARMLESS[name], 2, own_modules)).manifest["counts"]["reused"] == 20


SCRIPT = """
import numpy as np
from types import SimpleNamespace
CAP = 2.5
SETTINGS = SimpleNamespace(shift=0.25, rare=[3.0, 1.5])
class Weights:
    power = 1.0
    def __call__(self, n):
        return np.arange(1.0, n + 1.0) ** self.power
WEIGHTS = Weights()
def model(rng, n=6):
    x = rng.normal(SETTINGS.shift, 1.0, n)
    if x[0] < -2.0:
        x = x * SETTINGS.rare[1]
    return x
def shrink(value, by=0.5):
    return value * by if value > 1.0 else value
def fit(data):
    data[data > CAP] = CAP - 0.125
    try:
        if data[1] > 2.25:
            raise ValueError
        return {"estimate": shrink(np.average(data, weights=WEIGHTS(len(data)))), "std_error": 1.0}
    except KeyError:
        return np.max(data) + SETTINGS.rare[0]
"""
SWAPS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Gt: ast.Lt, ast.Lt: ast.GtE}


def mutated(places):
    tree = ast.parse(SCRIPT)
    spots = [
        node
        for node in ast.walk(tree)
        if (isinstance(node, ast.Constant) and type(node.value) is float)
        or (isinstance(node, ast.BinOp) and type(node.op) in SWAPS)
        or isinstance(node, ast.Compare | ast.ExceptHandler)
    ]
    for place, step in places:
        node = spots[place % len(spots)]
        if isinstance(node, ast.Constant):
            node.value += step
        elif isinstance(node, ast.BinOp):
            node.op = SWAPS.get(type(node.op), ast.Mult)()
        elif isinstance(node, ast.Compare):
            node.ops = [SWAPS.get(type(node.ops[0]), ast.Gt)()]
        else:
            node.type = ast.Name("ValueError")
    return ast.unparse(tree)


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    out, code = tmp_path_factory.mktemp("first") / "o", executed(SCRIPT)
    return out, run(model=code["model"], estimators=[code["fit"]], replicates=200, out=out).results


@settings(max_examples=80, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 99), st.sampled_from([0, 1e-12, 0.25])), max_size=2))
def test_random_edits_never_get_an_old_row_back(first_run, places):
    shutil.rmtree("o", ignore_errors=True)
    shutil.copytree(first_run[0], "o")
    text = mutated(places)
    code = executed(text)
    keys = {"model": code["model"], "estimators": [code["fit"]], "replicates": 200}
    try:
        kept = run(**keys, out="o", on_error="continue").results
    except simexp.StoreError:
        assert text != mutated([])
    else:
        assert_same(kept, run(**keys, on_error="continue").results)


def from_file(data):
    return data["x"].mean() + float(Path("shift.txt").read_text())


@pytest.mark.parametrize("shift", ["1", "1e-13"])
def test_rows_that_differ_are_refused_even_with_reuse(shift):
    write("shift.txt", "0")
    study(from_file)
    write("shift.txt", shift)
    with pytest.raises(simexp.StoreError, match="'fit' gives other rows.*was .* and is now") as no:
        study(from_file, reuse=True)
    assert "reuse=true" not in str(no.value)


def test_the_check_costs_two_percent_and_reaches_every_method_and_cell():
    def logging(label):
        def fit(data):
            with open("calls", "a") as log:
                print(label, data["x"].size, file=log)
            return data["x"].mean()

        return fit

    keys = {"estimators": {m: logging(m) for m in "ab"}, "grid": {"model.n": [2, 3, 4, 5]}}
    study(None, **keys, replicates=500)
    Path("calls").unlink()
    assert study(None, **keys, replicates=500).manifest["checked"]["replicates"] == 80
    calls = pd.read_csv("calls", sep=" ", header=None).value_counts()
    assert calls.to_dict() == dict.fromkeys(itertools.product("ab", [2, 3, 4, 5]), 10)


def test_a_timing_is_left_out_and_named_but_hides_no_change():
    def timed(data):
        return {"mean": from_file(data), "seconds": time.perf_counter()}

    write("shift.txt", "0")
    study(timed)
    keys = {"model": "iid(5)", "estimators": {"fit": timed}, "replicates": 30, "report": False}
    with pytest.warns(simexp.SimexpWarning, match="the term 'seconds' of 'fit'"):
        again = simexp.run(**keys, out="o", workers=1)
    assert again.manifest["checked"]["left_out"] == {"fit": ["seconds"]}
    write("shift.txt", "1")
    with pytest.raises(simexp.StoreError, match="the estimate of 'mean' was"):
        study(timed, replicates=30)


@pytest.mark.parametrize("more", [{}, {"until": {"measure": "mean", "mcse": 1e-9}}], ids=str)
@pytest.mark.parametrize("error", [MemoryError, TimeoutError])
def test_a_failure_of_the_moment_is_tried_again_and_no_other_is(error, more):
    def hungry(data):
        if Path("a bad day").exists() and data["x"][0] > 0.5:
            raise error
        return {"a": 1 / int(data["x"][1] < 1), "b": simexp.Estimate(data["x"][0], std_error=1)}

    keys = {"replicates": 100, "grid": {"model.n": [2, 3]}, "truth": {"b": 0}, **more}
    write("a bad day", "")
    passing = study(hungry, **keys).results.error.str.contains(error.__name__).sum()
    Path("a bad day").unlink()
    again = study(hungry, **keys)
    assert 0 < again.manifest["counts"]["reused"] == 200 - passing < 200
    fresh = run(model="iid(5)", estimators={"fit": hungry}, **keys).results
    assert_same(again.results, fresh)
    assert_same(simexp.load("o").results, fresh)
    assert len(pd.read_parquet("o/results")) == len(fresh)


CACHING = "SEEN = {}\ndef fit(data):\n    return SEEN.setdefault(data['x'][0], data['x'].mean())"


@pytest.mark.usefixtures("no_time_for_proof")
def test_what_a_run_leaves_in_a_cache_is_no_change():
    fit = executed(CACHING)["fit"]
    for count in (20, 30, 40):
        study(fit, replicates=count)
    assert study(executed(CACHING)["fit"], replicates=50).manifest["counts"]["reused"] == 40


@pytest.mark.usefixtures("no_time_for_proof")
def test_a_sampler_inside_a_chain_has_a_fingerprint():
    text = (
        "import simexp\ndef rare(rng, size):\n    return rng.random(size) if size else {}\n"
        "@simexp.hookimpl\ndef simexp_samplers():\n    return [rare]"
    )
    model = {"name": "chain", "n": 5, "variables": {"x": "1 + rare()"}}
    write("mine.py", text.format(1))
    study("mean", model=model, plugins="mine.py", replicates=10_000)
    write("mine.py", text.format(2))
    with pytest.raises(simexp.StoreError, match="the code of 'rare' has changed"):
        study("mean", model=model, plugins="mine.py", replicates=10_000)


@pytest.mark.usefixtures("no_time_for_proof")
def test_a_library_is_named_with_its_versions(monkeypatch):
    def fit(data):
        import sklearn  # noqa: F401

        return data["x"].mean()

    study(fit)
    monkeypatch.setattr("simexp.engine.usercode.fingerprint.version_of", {"sklearn": "99.0"}.get)
    with pytest.raises(simexp.StoreError, match=r"uses sklearn, which was 1\.\S+ and is now 99.0"):
        study(fit)


@pytest.mark.parametrize(("shift", "accepted"), [("1e-12", True), ("1e-6", False)])
def test_after_a_numpy_upgrade_close_rows_are_enough(shift, accepted):
    write("shift.txt", "0")
    study(from_file)
    edit_json("o/manifest.json", lambda manifest: manifest["versions"].update(numpy="1.0.0"))
    write("shift.txt", shift)
    if accepted:
        study(from_file, replicates=30)
        assert study(from_file, replicates=40).manifest["earlier_versions"][0]["numpy"] == "1.0.0"
    else:
        with pytest.raises(simexp.StoreError, match="computed with numpy 1.0.0"):
            study(from_file)


@pytest.mark.parametrize(("factor", "accepted"), [(1 + 1e-12, True), (1 + 1e-6, False)])
def test_a_built_in_may_change_in_its_last_digits(factor, accepted, monkeypatch):
    study("mean")
    usual = Mean.estimate_block
    monkeypatch.setattr(Mean, "estimate_block", lambda s, d: usual(s, {"x": d["x"] * factor}))
    if accepted:
        assert study("mean").manifest["counts"]["reused"] == 20
    else:
        with pytest.raises(simexp.StoreError, match="gives other rows"):
            study("mean")


def test_a_corrected_built_in_refuses_its_old_rows(monkeypatch):
    study("mean")
    made = (*getattr(Mean, "_corrections", ()), "it was off by one")
    monkeypatch.setattr(Mean, "_corrections", made, raising=False)
    with pytest.raises(simexp.StoreError, match=r"mean has been corrected since \(it was off"):
        study("mean", reuse=True)


@pytest.mark.parametrize("sweep", [[], ["-m", "model.n=5,6"]], ids=["run", "sweep"])
def test_with_no_out_changed_code_gets_a_new_folder(cli, sweep):
    code = "def fit(data):\n    return {} + float(open('shift.txt').read())"
    write("s.yaml", "plugins: [m.py]\nmodel: iid(5)\nestimators: [fit]\nreplicates: 5\nworkers: 1")
    folders = []
    for constant, shift in [(10, 0), (20, 0), (20, 1), (20, 0), (20, 1)]:
        write("m.py", code.format(constant))
        write("shift.txt", str(shift))
        ended = cli("run", "s.yaml", "report=false", *sweep)
        assert ended.code == 0, ended.err
        folders.append(ended.err.split("Saved in ")[1].strip())
        assert set(simexp.load(folders[-1]).results.estimate) == {constant + shift}
    assert len(set(folders)) == 3
    assert folders[3:] == folders[1:3]


@pytest.mark.parametrize("key", ["reuse", "resolved"])
def test_a_users_own_key_is_not_displaced(cli, key):
    model = {"name": "iid", "n": f"${{{key}}}"}
    config = {key: 3, "model": model, "estimators": "mean", "replicates": 5}
    assert_same(run(config, **{key: 4}).results, run({**config, key: 4}).results)
    assert_same(run(config).results, run(model="iid(3)", estimators="mean", replicates=5).results)
    run({**config, "grid": {key: [3, 4]}}, out="o")
    assert cli("resume", "o", "replicates=6").code == 0
    assert simexp.load("o").results[key].tolist() == [3] * 6 + [4] * 6


@pytest.fixture
def old():
    """Folders that version 0.1 wrote, with their plugin file."""
    shutil.copytree(Path(__file__).parents[1] / "fixtures/own_code_0.1", ".", dirs_exist_ok=True)
    return {"plugins": "mine.py", "model": "skewed", "replicates": 80}


def test_a_folder_of_the_first_release_extends(cli, old):
    assert "Kept 120 stored" in cli("resume", "plain", "replicates=80", "workers=1").err
    fresh = run(**old, estimators=["capped", "mean"]).results
    np.testing.assert_allclose(simexp.load("plain").results.estimate, fresh.estimate, rtol=1e-12)


def test_a_rare_edit_is_caught_in_a_folder_of_the_first_release(old):
    write("mine.py", Path("mine.py").read_text().replace("3.0", "3.5"))
    with pytest.raises(simexp.StoreError, match="'capped' gives other rows"):
        run(**old, estimators=["capped", "mean"], out="plain")


def test_rows_that_the_first_release_did_not_seed_extend_on_request(old):
    with pytest.raises(simexp.StoreError, match="(?s)cannot be checked.*reuse=true"):
        run(**old, estimators="jittered", out="unseeded")
    run(**old, estimators="jittered", out="unseeded", reuse=True)
    assert run(**old, estimators="jittered", out="unseeded").manifest["counts"]["reused"] == 80


def test_levels_that_the_first_release_hashed_keep_their_rows(old):
    grid = {"model.setting": [Fraction(1, 3), Fraction(2, 3)]}
    extended = run(**old, estimators="capped", grid=grid, out="hashed_levels")
    assert extended.manifest["counts"]["reused"] == 120
    assert set(pd.read_parquet("hashed_levels/results")["model.setting"]) == {"1/3", "2/3"}
    assert_same(quietly(simexp.load, "hashed_levels").results, extended.results)
