"""`solve`, against exact answers; and its resumption, and its plain words where it has none."""

import json
from pathlib import Path

import pandas as pd
import pytest
from support import assert_same, run, write

import simexp
from simexp.session.runner import Runner

# From R's power.t.test. n is for each arm.
EXACT = {"d_0.5_power_0.8": 63.76561, "d_0.5_power_0.95": 104.92794}
EXACT["d_for_n_50_power_0.8"] = 0.56588224
MODEL = {"name": "chain", "parameters": {"d": 0.5}}
MODEL["variables"] = {"arm": "i % 2", "y": "normal(d * arm, 1)"}
TRIAL = {"model": MODEL, "estimators": {"t": "ols(y, [arm])"}, "truth": {"arm": "d"}}
SIZE = {"vary": "model.n", "between": [20, 600], "step": 2, "term": "arm"}
SIZE |= {"measure": "rejection_rate", "target": 0.8}
EFFECT = {"vary": "model.parameters.d", "between": [0, 2], "step": None}


def solved(changes=(), **keys):
    return run(TRIAL, **{"solve": {**SIZE, **dict(changes)}, "replicates": 1000, **keys})


@pytest.mark.parametrize("target", [0.8, 0.95])
def test_it_finds_the_sample_size_within_its_budget(target):
    done, exact = solved({"target": target}, replicates=10_000), 2 * EXACT[f"d_0.5_power_{target}"]
    ((method, value, low, high, _),) = done.solution.itertuples(index=False)
    assert (method, value % 2) == ("t", 0)
    assert value == pytest.approx(exact, rel=0.025)
    assert low <= exact <= high < low + 12
    counts = done.results.groupby("model.n").replicate.nunique()
    assert counts.max() == 10_000
    assert counts.sum() <= 60_000
    assert f"reached at model.n = {value:.0f}" in repr(done)


def test_it_solves_for_each_method_and_cell():
    methods = {
        "t": "ols(y, [arm])",
    }
    methods["half"] = lambda d: {"arm": simexp.Estimate(d["y"][1] - d["y"][0], 2**0.5)}
    done = solved({**EFFECT, "between": [0, 6]}, grid={"model.n": [50, 100]}, estimators=methods)
    found = done.solution.set_index(["model.n", "method"])
    assert list(found.index) == [(50, "t"), (50, "half"), (100, "t"), (100, "half")]
    for row, exact in ((100, "t"), EXACT["d_for_n_50_power_0.8"]), ((50, "half"), 2.8016 * 2**0.5):
        assert (
            abs(found.value[row] - exact) < found.conf_high[row] - found.conf_low[row] < exact / 8
        )
    assert "conf_low" in repr(done)


def test_a_falling_measure_is_rounded_to_the_side_that_meets_it():
    found = solved({"measure": "ci_width", "target": 0.5, "step": 40}).solution
    assert found.iloc[0, 1:4].tolist() == [260, 220, 260]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"between": [20, 60]}, "the target is outside the range"),
        ({"between": [300, 600]}, "the target is outside the range"),
        ({**EFFECT, "between": [-1, 1]}, "does not move one way: it falls from"),
        ({"measure": "coverage", "target": 0.95}, "does not clearly move"),
    ],
)
def test_where_there_is_no_answer_it_says_why(changes, words):
    done = solved(changes, **{"model.n": 100})
    assert done.solution.value.isna().all()
    assert words in done.solution.note[0]
    assert words in " ".join(repr(done).split())


def test_the_values_tried_are_ordinary_cells():
    rows = solved().results
    n = int(rows["model.n"].mode()[0])
    own = rows[rows["model.n"] == n]
    assert_same(own, run(TRIAL, grid={"model.n": [n]}, replicates=own.replicate.nunique()).results)


def test_it_resumes_on_other_workers_to_the_same_answer(cli, monkeypatch):
    whole, rounds, real = solved(), [], Runner._round

    def interrupted(self, engine, replicates):
        real(self, engine, replicates)
        if rounds.append(1) or len(rounds) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Runner, "_round", interrupted)
        with pytest.raises(KeyboardInterrupt):
            solved(out="o")
    with pytest.warns(simexp.SimexpWarning, match="incomplete"):
        assert "has not finished" in repr(simexp.load("o"))
    assert cli("resume", "o", "workers=2", "backend=loky", "report=true").code == 0
    loaded = simexp.load("o")
    assert_same(loaded.solution, whole.solution)
    assert_same(loaded.results, whole.results)
    assert "is reached at" in Path("o/report.html").read_text()
    last = whole.results.iloc[-1]
    replayed = loaded.replay(last.replicate, cell={"model.n": last["model.n"]})
    assert replayed.results.estimate.iloc[-1] == last.estimate
    assert "computed 0 more" in cli("resume", "o").err


def test_what_a_folder_holds_does_not_change_the_answer():
    keys = {"model.n": 100}
    solved({**EFFECT, "target": 0.78}, out="o", **keys)
    for more in ({}, {"replicates": 3000}, {"overwrite": True}):
        assert_same(
            solved(EFFECT, out="o", **keys, **more).solution,
            solved(EFFECT, **keys, **more).solution,
        )
    assert pd.read_parquet("o/results")["model.parameters.d"].dtype == float


def test_it_varies_a_key_of_the_users_own_and_a_plain_functions_count():
    def draws(rng, n):
        return rng.normal(size=n)

    question = {"between": [10, 400], "measure": "empirical_se", "target": 0.1}
    plain = run(model=draws, estimators="mean", solve={"vary": "model.n", **question})
    study = {"model": {"name": "iid", "n": "${size}"}, "size": 10, "estimators": "mean"}
    for done in (plain, run(study, solve={"vary": "size", **question})):
        assert done.solution.value[0] == pytest.approx(100, abs=10)


def test_a_sweep_joins_its_jobs_solutions(cli):
    write("s.yaml", json.dumps({**TRIAL, "solve": SIZE, "replicates": 300}))
    assert cli("run", "s.yaml", "-m", "model.parameters.d=0.4,0.8", "out=o").code == 0
    found = simexp.load("o").solution
    assert found["model.parameters.d"].tolist() == [0.4, 0.8]
    assert found.value[0] > 3 * found.value[1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target": 80}, "solve.target.*below 1"),
        ({"measure": "power"}, "that is rejection_rate"),
        ({"between": [600, 20]}, "rising"),
        ({"vary": "model.m"}, "model.m"),
        ({"vary": "replicates"}, "a parameter of the study"),
        ({"term": "army"}, "did you mean 'arm'"),
        ({"measure": "share"}, "no method gives it"),
    ],
)
def test_a_question_that_cannot_be_asked_is_refused(changes, words):
    with pytest.raises(simexp.SimexpError, match=words):
        solved(changes)


def test_it_takes_the_place_of_the_grids_levels_and_says_so():
    with pytest.warns(simexp.SimexpWarning, match="grid's levels of model.n are not used"):
        done = simexp.run(TRIAL, grid={"model.n": [7, 9]}, solve=SIZE, replicates=200)
    assert done.results["model.n"].min() == 20


def test_it_searches_on_toward_values_at_which_the_method_fails():
    found = solved({"between": [2, 20_000]}, **{"model.parameters.d": 4}).solution
    assert found.value[0] == 6


def test_a_size_is_rounded_to_the_side_that_holds_it():
    methods = {
        "z": lambda d: {"mean": simexp.Estimate(d["x"].mean(), d["x"].std() / d["x"].size ** 0.5)}
    }
    question = {"vary": "model.n", "between": [3, 43], "step": 10}
    question |= {"measure": "rejection_rate", "target": 0.13}
    done = run(model="iid", estimators=methods, solve=question, replicates=2000)
    assert done.solution.value[0] == 13


def test_a_saw_toothed_power_gets_no_value_that_misses():
    study = {
        "model": "iid(sampler=bernoulli(0.4))",
        "estimators": "proportion(exact, hypothesis=0.2)",
    }
    question = {"vary": "model.n", "between": [5, 150], "measure": "rejection_rate", "target": 0.8}
    for seed in range(3):
        found = run(study, solve=question, replicates=20_000, seed=seed).solution
        assert found.value[0] not in (36, 37, 40)
        assert found.value[0] >= 35 or "does not move one way" in found.note[0]


def test_fractions_that_all_fail_give_no_value():
    question = {"vary": "model.n", "between": [2, 9], "measure": "empirical_se", "target": 0.46}
    found = run(model=lambda rng, n: rng.normal(size=n), estimators="mean", solve=question).solution
    assert found.value.isna().all()
    assert "give a `step`" in found.note[0]


def test_a_far_quantile_gets_the_replicates_that_its_error_needs():
    question = {"vary": "model.sampler.sd", "between": [0.1, 3], "measure": "q0.975", "target": 1}
    found = run(model="iid(4)", estimators="mean", solve=question, replicates=2000).solution
    assert found.value[0] == pytest.approx(2 / 1.96, rel=0.06)


def test_a_sweep_of_targets_is_not_told_as_one(cli):
    write("s.yaml", json.dumps({**TRIAL, "solve": SIZE, "replicates": 200}))
    assert "what each search found" in cli("run", "s.yaml", "-m", "solve.target=0.7,0.9").out
