from pathlib import Path

import numpy as np
import pytest
from support import IID, run, snapshot, write

import simexp


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ("model.sampler=nromal", ["model.sampler", "'nromal'", "did you mean 'normal'"]),
        ("model.sampler.scael=2", ["model.sampler.scael", "did you mean 'scale'"]),
        ("+model.sampler.scael=2", ["model.sampler.scael", "did you mean 'scale'"]),
        ("replicate=5", ["replicate:", "did you mean 'replicates'"]),
        ("+replicate=5", ["replicate:", "did you mean 'replicates'"]),
        ("experiment=t2_men", ["experiment", "did you mean 't2_mean'"]),
        ("model.sampler.df=-1", ["model.sampler.df = -1", "above 0"]),
        ("model.sampler.df=nan", ["model.sampler.df = nan", "finite"]),
        ("model.sampler=t", ["model.sampler.df", "required"]),
        ("model.sampler=uniform(2,1)", ["model.sampler.high = 1", "above low"]),
        ("model.n=2.5", ["model.n = 2.5", "whole number"]),
        ("model.n=many", ["model.n = 'many'", "whole number"]),
        ("replicates=0", ["replicates = 0", "at least 1"]),
        ("seed=-1", ["seed = -1", "at least 0"]),
        ("workers=0", ["workers = 0", "at least 1"]),
        ("backend=lokey", ["backend", "did you mean 'loky'"]),
        ("on_error=skip", ["on_error = 'skip'"]),
        ("reference=maen", ["reference", "did you mean 'mean'"]),
        ("estimators.maen.level=1", ["estimators.maen", "did you mean 'mean'"]),
        ("estimators.mean.column=y", ["estimators.mean", "no column 'y'"]),
        ("estimators=[]", ["needs `estimators`"]),
        ("grid={}", ["grid = {}", "at least one"]),
        ("grid.model.n=[]", ["grid.model.n = []", "at least one level"]),
        ("grid.model.m=[1]", ["model.m", "no such parameter"]),
        ("grid.model.n=[5,0]", ["model.n = 0", "at least 1"]),
        ("grid.model.n=[5,5.0]", ["twice"]),
        ("grid.replicates=[5,6]", ["grid.replicates"]),
        ("model.n=1,2", ["--multirun"]),
        ("model.n", ["no command"]),
        ("plugins=[nowhere.py]", ["plugins", "nowhere.py", "No such file"]),
        ("model.n=${nope}", ["model.n", "nope"]),
        ("out=/proc/nowhere/x", ["out = '/proc/nowhere/x'", "cannot be written"]),
        ("--nope", ["--nope"]),
        ("reps=5", ["did you mean 'replicates'"]),
        ("estimators.mean=ols(errors=hc4)", ["hc4", "hc0", "hc3"]),
        ("description='costs ${5'", ["description", "write \\${"]),
    ],
)
def test_a_mistake_gets_one_short_message_and_writes_nothing(cli, overrides, words):
    ended = cli(overrides)
    assert (ended.code, ended.out) == (1, "")
    assert all(word in ended.err for word in words), ended.err
    assert ended.err.startswith("error: ")
    assert len(ended.err.splitlines()) <= 4
    assert not list(Path().rglob("*.*"))


@pytest.mark.parametrize("flags", [[], ["overwrite=true"], ["-m", "model.n=5,6", "overwrite=true"]])
@pytest.mark.parametrize("file", ["thesis.tex", "manifest.json"])
def test_a_foreign_folder_is_left_alone(cli, flags, file):
    write(f"mine/{file}", "{}")
    before = snapshot("mine")
    ended = cli("out=mine", *flags)
    assert ended.code == 1
    assert file in ended.err
    assert snapshot("mine") == before


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"estimators": {"m": lambda data: np.eye(3)}}, r"estimators.m: returned shape \(3, 3\)"),
        ({"estimators": {"m": lambda data: None}}, "estimators.m: returned None"),
        ({"estimators": {"m": lambda data: "1.5"}}, "must be a number"),
        ({"estimators": {"m": lambda data: {"b": {"std_eror": 1}}}}, "did you mean 'std_error'"),
        ({"estimators": {"m": simexp.block(lambda data: data["x"].mean())}}, r"must be \(655,\)"),
        ({"model": lambda rng: "text"}, "model: returned 'text'"),
        ({"model": simexp.block(lambda rng, size: np.zeros(3))}, "leading axis"),
        ({"model.sampler": lambda rng, size: rng.random(3)}, r"returned shape \(3,\)"),
    ],
)
def test_a_wrong_shape_stops_at_once_and_overwrites_nothing(keys, words):
    run(model=IID, estimators="mean", replicates=5, out="kept")
    before = snapshot("kept")
    with pytest.raises(simexp.StudyError, match=words):
        run(
            {"model": IID, "estimators": "mean"}, replicates=1e9, out="kept", overwrite=True, **keys
        )
    assert snapshot("kept") == before


def test_a_huge_grid_is_refused_before_it_is_built():
    levels = list(range(1, 1001))
    with pytest.raises(simexp.ConfigError, match="1,000,000,000 cells; the limit is 100,000"):
        run("t2_mean", grid=dict.fromkeys(["model.n", "model.sampler.df", "seed"], levels))


def test_a_truth_that_matches_no_term_is_pointed_out():
    with pytest.warns(simexp.SimexpWarning, match="truth.maen matches no term.*'mean'"):
        simexp.run("t2_mean", replicates=3, truth={"maen": 1})


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("u[id] + normal(0, 1)", r"u\[id\] \+ normal\(0, 1\)\n +\^"),
        ("normal([1, 2, 3], 1)", "do not fit together; there are 10 rows"),
    ],
)
def test_a_mistake_in_a_variable_is_shown_as_it_was_written(formula, words):
    variables = {"id": "i % 2", "u": "normal(0, 1)", "y": formula}
    with pytest.raises(simexp.SimexpError, match=words):
        run(model={"name": "chain", "n": 10, "variables": variables}, estimators=["mean"])
