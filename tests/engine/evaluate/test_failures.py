import os
import re
import shlex
import signal
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import IID, assert_same, command, measure, run, write

import simexp


def first(data):
    return data["x"][0]


def picky(data):
    if data["x"][0] > 3:
        raise ValueError(f"too large: {data['x'][0]}")
    return data["x"][0]


@simexp.block
def picky_block(data):
    if (data["x"][:, 0] > 3).any():
        raise ValueError("too large")
    return data["x"][:, 0]


@pytest.mark.parametrize("method", [picky, picky_block])
def test_an_exception_fails_one_replicate_of_one_method(method):
    result = run(model=IID, estimators={"all": first, "some": method}, replicates=700)
    good, some = (
        result.results[result.results.method == m].set_index("replicate") for m in ("all", "some")
    )
    culprits = good.estimate > 3
    assert culprits.any()
    assert good.error.isna().all()
    assert some.error.notna().equals(culprits)
    assert some.error.dropna().str.startswith("ValueError: too large").all()
    assert some.estimate.equals(good.estimate.mask(culprits))
    assert measure(result.summary, "failure_rate", method="some").value == culprits.mean()


@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_failing_model_is_not_redrawn(in_blocks):
    def study(limit):
        def model(rng, size=None):
            x = rng.random((size, 3) if size else 3)
            if x.max() > limit:
                raise OverflowError
            return x

        chosen = simexp.block(model) if in_blocks else model
        return run(model=chosen, estimators=[np.max, "mean"], replicates=300).results

    whole, broken = study(1), study(0.99)
    culprits = (whole.query("method == 'max'").estimate > 0.99).to_numpy().repeat(2)
    assert culprits.any()
    assert set(broken.error[culprits]) == {"in the model: OverflowError"}
    assert broken.estimate.equals(whole.estimate.mask(culprits))


def wary(data):
    if (data["x"][..., 0] > 3).any():
        warnings.warn("large", stacklevel=1)
    return data["x"][..., 0]


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        (wary, {}),
        (wary, {"workers": 2, "backend": "threading"}),
        (simexp.block(lambda d: wary(d)), {}),
    ],
)
def test_warnings_land_on_their_replicates(method, keys):
    rows = run(model=IID, estimators=[method], replicates=700, **keys).results
    assert rows.warning.notna().equals(rows.estimate > 3)
    assert set(rows.warning.dropna()) == {"UserWarning: large"}


def test_non_finite_estimates_are_counted():
    with pytest.warns(simexp.SimexpWarning, match="not finite"):
        result = simexp.run(
            model=IID, estimators=[lambda d: np.inf if first(d) > 1 else first(d)], workers=1
        )
    infinite = np.isinf(result.results.estimate)
    assert measure(result.summary, "failure_rate").value == infinite.mean() > 0
    assert measure(result.summary, "mean").n == (~infinite).sum()


def test_a_method_may_fail_rows_without_raising():
    @dataclass(frozen=True)
    class Flagging(simexp.Estimator):
        def estimate_block(self, data):
            x = data["x"][:, 0]
            return simexp.Estimate(x, error=simexp.flag(x > 1, "singular"))

    rows = run(model=IID, estimators=[Flagging]).results
    assert rows.estimate.isna().equals(rows.error == "singular")
    assert rows.estimate.max() <= 1
    with pytest.raises(simexp.RunError, match="singular"):
        run(model=IID, estimators=[Flagging], on_error="raise")


def test_a_method_that_always_fails_stops_the_run_early():
    keys = {"model": IID, "estimators": {"mean": "mean", "bad": lambda data: 1 / 0}}
    with pytest.raises(simexp.RunError, match="stopped early: 'bad'.*ZeroDivisionError") as caught:
        run(**keys, replicates=1e8, out="o")
    assert 100 <= len(caught.value.run.results) < 10_000
    with pytest.raises(simexp.RunError, match="failed on every replicate"):
        run(**keys, replicates=3)
    assert len(run(**keys, replicates=200, on_error="continue").results) == 400
    # Its failures do not stand in the way of the mended code.
    keys["estimators"]["bad"] = lambda data: 1.0
    assert_same(run(**keys, replicates=5000, out="o").results, run(**keys, replicates=5000).results)


def test_a_method_that_fails_in_one_cell_only_does_not():
    rows = run("t2_mean", estimators="variance", grid={"model.n": [1, 5]}, replicates=5000).results
    assert rows.groupby("model.n").error.count().tolist() == [5000, 0]


PICKY = """
    def picky(data):
        if data["x"][0] > 3:
            raise ValueError(f"too large: {data['x'][0]}")
        return data["x"][0]
"""


def test_the_run_ends_with_groups_tracebacks_and_a_replay_command(cli):
    write("mine.py", PICKY)
    study = [
        "plugins=[mine.py]",
        "estimators.p=picky",
        "grid.model.sampler=[t(2),t(1)]",
        "replicates=200",
        "workers=1",
        "report=false",
    ]
    ended = cli(*study, "out=o")
    assert ended.code == 0
    failed = simexp.load("o").results.error.count()
    assert f"'p' failed in {failed} replicates" in ended.err
    (file,) = Path("o/failures").iterdir()
    assert "mine.py" in file.read_text()
    assert str(file) in ended.err

    replay = shlex.split(re.search(r"replay: +simexp (.*)", ended.err)[1])
    replayed = cli(*replay)
    assert replayed.code == 1
    assert "Traceback" in replayed.err
    assert re.search("ValueError: too large: .*", ended.err)[0] in replayed.err
    assert "(Pdb) ['x']" in command(*replay, "--pdb", input="p list(data)\nq\n").stdout
    assert (
        "give a level for model.sampler"
        in cli("replay", "o", "--replicate", "1", "--method", "p").err
    )
    assert cli(*study, "on_error=raise").code == 1


def test_replay_gives_the_stored_row_and_its_data():
    methods = {"mean": "mean", "noisy": lambda data, rng: first(data) + rng.random()}
    result = run(model=IID, estimators=methods, grid={"model.n": [100, 200]}, replicates=700)
    stored = result.results.set_index(["model.n", "replicate", "method"]).estimate
    for method in methods:
        data, rows = result.replay(699, method, {"model.n": 200})
        assert rows.estimate[0] == stored[200, 699, method]
    assert data["x"].mean() == pytest.approx(stored[200, 699, "mean"])
    with pytest.raises(simexp.ConfigError, match="from 0 to 699"):
        result.replay(700, "mean", {"model.n": 200})


def values():
    return run(model=IID, estimators=[first], replicates=30).results.estimate


def test_a_worker_that_dies_once_costs_a_retry(tmp_path):
    mark, fatal = tmp_path / "died", values()[17]

    def unlucky(data):
        if data["x"][0] == fatal and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return data["x"][0]

    rows = run(model=IID, estimators=[unlucky], replicates=30, workers=2).results
    assert mark.exists()
    assert rows.estimate.equals(values())


@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_replicate_that_always_kills_its_worker_becomes_a_row(in_blocks):
    fatal = values()[17]

    def deadly(data):
        if (data["x"][..., 0] == fatal).any():
            os.kill(os.getpid(), signal.SIGSEGV)
        return data["x"][..., 0]

    methods = {"deadly": simexp.block(deadly) if in_blocks else deadly, "mean": "mean"}
    rows = run(model=IID, estimators=methods, replicates=30, workers=None, out="o").results
    assert rows[rows.error.notna()][["replicate", "method"]].to_numpy().tolist() == [[17, "deadly"]]
    assert "SIGSEGV" in rows.error.dropna().item()
    assert rows.query("method == 'deadly'").estimate.dropna().tolist() == values().drop(17).tolist()


def test_a_replicate_past_the_timeout_becomes_a_row():
    fatal = values()[17]

    def stuck(data):
        import scipy.stats  # noqa: F401 (a slow import is not the replicate's time)

        time.sleep(600 if data["x"][0] == fatal else 0)
        return data["x"][0]

    rows = run(model=IID, estimators=[stuck], replicates=30, timeout=1).results
    assert rows.error.dropna().to_dict() == {17: "Timeout: ran for more than 1 s"}
    assert rows.estimate.equals(values().mask(rows.replicate == 17))


@pytest.mark.parametrize(("varies", "start"), [(True, "for example, "), (False, "")])
def test_a_grouped_warning_says_when_its_number_is_only_an_example(varies, start):
    def fit(data):
        warnings.warn(f"{(data['x'] > 0).sum() if varies else 3} rows dropped", stacklevel=1)
        return 0.0

    with pytest.warns(simexp.SimexpWarning, match=rf"20 replicates: {start}UserWarning: \d+ rows"):
        simexp.run(model="iid(50)", estimators=[fit], replicates=20, workers=1)


def test_a_replicate_whose_terms_warn_with_different_numbers_counts_once():
    def fit(data):
        return {f"b{k}": simexp.Estimate(0.0, warning=f"{k} steps left") for k in (1, 2)}

    with pytest.warns(simexp.SimexpWarning, match="warned in 20 replicates"):
        simexp.run(model="iid(5)", estimators=[fit], replicates=20, workers=1)
