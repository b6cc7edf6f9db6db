import functools
import inspect
import os
import re
import subprocess
import sys
import threading
import time
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import IID, assert_same, quietly, run, write

import simexp
from simexp.config.schema import KEYS, SETTINGS

COLUMNS = [
    "replicate",
    "method",
    "term",
    "estimate",
    "std_error",
    "conf_low",
    "conf_high",
    "p_value",
    "truth",
    "error",
    "warning",
]


def test_frames_have_the_promised_columns_and_nothing_is_written():
    result = simexp.run("t2_location", replicates=10, seed=7)
    assert list(result.results) == ["model.n", *COLUMNS]
    assert list(result.summary) == [
        "model.n",
        "method",
        "term",
        "measure",
        "value",
        "mcse",
        "n",
        "note",
    ]
    assert result.results.error.isna().all()
    assert not list(Path().iterdir())


def test_the_typed_keys_of_run_are_those_of_the_schema():
    typed = typing.get_overloads(simexp.run)[0]
    _, *names = inspect.signature(typed).parameters
    assert sorted(names) == sorted(KEYS)
    assert typing.get_type_hints(typed)["on_error"] == SETTINGS["on_error"].hint | None


def test_the_help_of_run_lists_every_key():
    items = re.findall(r"^- (.+?):", inspect.getdoc(simexp.run), re.MULTILINE)
    assert sorted(re.findall(r"\w+", " ".join(items))) == sorted(KEYS)


def test_the_folder_opens_with_pandas_alone():
    result = run("t2_location", replicates=10, out="o")
    plain = pd.read_parquet("o/results").sort_values(["model.n", "replicate", "method"])
    assert_same(plain, result.results)
    assert_same(simexp.load("o").summary, result.summary)
    assert len(pd.read_csv("o/summary.csv")) == len(result.summary)


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: {"y": x}, lambda x: pd.DataFrame({"y": x})])
def test_a_function_gets_back_what_the_model_returned(wrap):
    kind = type(wrap(np.zeros(1)))
    rows = run(
        model=lambda rng, n: wrap(rng.random(n)),
        estimators={"same": lambda data: type(data) is kind, "mean": "mean"},
        grid={"model.n": [20, 50]},
        replicates=3,
    ).results
    assert rows.query("method == 'same'").estimate.eq(1).all()
    assert rows.query("method == 'mean'").estimate.between(0.2, 0.8).all()


def test_the_forms_of_a_result():
    methods = {
        "number": lambda data: 1,
        "fields": lambda data: {"estimate": 1, "std_error": 2},
        "terms": lambda data: {"a": 1, "error": 0.5, "b": simexp.Estimate(2, p_value=0.1)},
        "test": lambda data: {"statistic": 3, "p_value": 0.2},
        "series": lambda data: pd.Series({"c": 4.0}),
    }
    rows = run(model=IID, estimators=methods, replicates=1).results.fillna(
        {"estimate": -1, "p_value": -1}
    )
    assert rows[["term", "estimate", "p_value"]].to_numpy().tolist() == [
        ["estimate", 1, -1], ["estimate", 1, -1], ["a", 1, -1], ["error", 0.5, -1], ["b", 2, 0.1],
        ["statistic", 3, -1], ["estimate", -1, 0.2], ["c", 4, -1],
    ]  # fmt: skip


def test_truth_follows_the_models_parameters_or_the_replicate():
    def model(rng, mu, n=5):
        drawn = rng.random()
        return simexp.Simulated(rng.normal(mu, 1, n), truth={"own": drawn})

    rows = run(
        model=functools.partial(model, n=9),
        estimators=[lambda data: {"size": len(data), "twice": 0, "own": 0}],
        truth={"twice": "2 * mu", "size": lambda n: n},
        grid={"model.mu": [1, 3]},
        replicates=2,
    ).results
    assert rows.query("term == 'twice'").truth.tolist() == [2, 2, 6, 6]
    assert rows.query("term == 'size'").eval("estimate == truth == 9").all()
    assert rows.query("term == 'own'").truth.nunique() == 4


def test_block_functions():
    model = simexp.block(lambda rng, size, n=50: rng.random((size, n)))
    rows = run(
        model=model,
        estimators={"a": simexp.block(lambda x: x.mean(1)), "b": np.mean},
        replicates=1500,
    ).results
    np.testing.assert_allclose(*(rows[rows.method == m].estimate for m in "ab"))


def test_functions_of_a_script_and_lambdas_run_on_two_workers():
    write(
        "script.py",
        """
        import os, simexp
        SHIFT = 3
        def model(rng, n):
            return rng.normal(SHIFT, 1, n)
        methods = {"m": lambda data: data.mean(), "pid": lambda data: os.getpid()}
        one, two = (
            simexp.run(model=model, estimators=methods, grid={"model.n": [5, 9]}, workers=w).results
            for w in (1, 2)
        )
        assert one.query("method == 'm'").equals(two.query("method == 'm'"))
        assert os.getpid() not in set(two.estimate)
        """,
    )
    assert subprocess.run([sys.executable, "script.py"], check=False).returncode == 0


def pid(data, seconds=0.0):
    time.sleep(seconds)
    return os.getpid()


def test_a_small_job_starts_no_pool_and_a_long_one_does(monkeypatch):
    monkeypatch.setattr("simexp.engine.backends.selection.usable_cores", lambda: 2)
    assert set(simexp.run(model=IID, estimators=[pid], replicates=20).results.estimate) == {
        os.getpid()
    }

    def slow(data):
        time.sleep(0.25)
        return os.getpid()

    workers = quietly(simexp.run, model=IID, estimators=[slow], replicates=24).results.estimate
    assert len(set(workers) - {os.getpid()}) == 2


def test_what_cannot_be_pickled_is_named():
    lock = threading.Lock()
    keys = {"model": IID, "estimators": [lambda data: lock.locked()], "replicates": 2}
    with pytest.raises(simexp.SimexpError, match="cannot be sent to a worker.*lock"):
        simexp.run(**keys, workers=2)
    with pytest.warns(simexp.SimexpWarning, match="one core"):
        assert len(simexp.run(**keys).results) == 2


def test_a_scikit_learn_model_is_known_by_its_settings_not_its_last_fit():
    from sklearn.linear_model import Ridge

    def slope(data, learner, rng):
        return learner.fit(data["X"], data["y"]).coef_[0] + rng.random()

    def model(rng):
        return {"X": rng.random((9, 2)), "y": rng.random(9)}

    keys = {"model": model, "estimators": [{"name": slope, "learner": Ridge(2)}], "out": "o"}
    run(**keys, replicates=2)
    assert run(**keys, replicates=3).manifest["counts"]["reused"] == 2
    with pytest.raises(simexp.StudyError, match="returned a tuple.*name its parts"):
        run(model=lambda rng: tuple(model(rng).values()), estimators=[len])


def test_control_characters_are_written_out_in_warnings_and_errors():
    def fit(data):
        if data["x"][0] > 1:
            raise ValueError("\x1b[31mred\rover")
        return 1.0

    keys = {"model": "iid(2)", "estimators": [fit], "replicates": 50, "workers": 1}
    with pytest.warns(simexp.SimexpWarning, match=r"\\x1b\[31mred\\rover"):
        simexp.run(**keys)
    with pytest.raises(simexp.RunError) as stopped:
        simexp.run(**keys, on_error="raise")
    assert not {"\x1b", "\r"} & set(str(stopped.value))


def test_a_model_too_large_for_memory_gets_one_line(cli, monkeypatch):
    def short_of_memory(self):
        return np.empty(2**58)

    monkeypatch.setattr("simexp.plugins.models.regression.Regression.validate", short_of_memory)
    ended = cli("model=regression(10,{x:1})", "estimators=[ols]")
    assert ended.code == 1
    assert ended.err.startswith("error: model: is too large; there is not enough memory")
    assert ended.err.count("\n") == 1
