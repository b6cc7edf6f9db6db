from pathlib import Path

import pandas as pd
import pytest
from support import assert_same, command, quietly, run, snapshot, write

import simexp

SMALL = ["replicates=50", "report=false", "out=sweep"]
SWEEP = ["model.n=10,100", "model.sampler.df=2,2.5"]


def as_grid():
    return run("t2_mean", replicates=50, grid={"model.n": [10, 100], "model.sampler.df": [2, 2.5]})


def test_a_sweep_equals_the_grid(cli):
    ended = cli("-m", *SWEEP, *SMALL)
    assert ended.code == 0, ended.err
    assert ended.out.count("In brackets") == 1
    sweep, grid = simexp.load("sweep"), as_grid()
    assert_same(sweep.results, grid.results)
    assert_same(sweep.summary, grid.summary)
    assert len(pd.read_csv("sweep/summary.csv")) == len(grid.summary)


def test_the_joblib_launcher_gives_the_same_frame_with_local_plugins():
    write("mine.py", "def first(data):\n    return data['x'][0]")
    launcher = [
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=2",
        "plugins=[mine.py]",
        "estimators.f=first",
    ]
    ended = command("-m", *SWEEP, *SMALL, *launcher)
    assert ended.returncode == 0, ended.stderr
    assert_same(simexp.load("sweep").results.query("method == 'mean'"), as_grid().results)


def test_a_failed_job_is_named_and_the_others_are_kept(cli):
    ended = cli("-m", "model.sampler.df=2,-1,3", *SMALL)
    assert ended.code == 1
    assert "the job model.sampler.df=-1 failed" in ended.err
    assert "Traceback" not in ended.err
    with pytest.warns(simexp.SimexpWarning, match="2 of 3 jobs"):
        assert set(simexp.load("sweep").results["model.sampler.df"]) == {2, 3}
    assert cli("-m", "model.sampler.df=2,3", *SMALL).code == 0


def test_plugins_experiments_and_gridded_keys_can_be_swept(cli):
    assert (
        cli(
            "-m",
            "experiment=t2_mean,t2_location",
            "model.sampler=normal,t(3)",
            "model.n=4,6",
            *SMALL,
        ).code
        == 0
    )
    rows = simexp.load("sweep").results
    assert set(rows["model.sampler"]) == {"normal", "t(df=3)"}
    assert rows.groupby(["experiment", "model.n"]).size().tolist() == [300, 300, 100, 100]


def test_a_sweep_is_extended_and_resumed_but_never_mixed(cli):
    assert cli("-m", "model.n=10", "model.sampler.df=2,2.5", *SMALL).code == 0
    assert "lacks" in cli("-m", "model.n=10", "model.sampler.df=2,7", *SMALL).err
    assert cli("-m", *SWEEP, *SMALL, "overwrite=true").code == 0
    parts = snapshot(next(Path("sweep").glob("model.n=10,*df=2")) / "results")

    before = snapshot("sweep")
    assert (
        "seed was 1 and is now 2" in cli("-m", "model.n=10,100,7", SWEEP[1], "seed=2", *SMALL).err
    )
    assert snapshot("sweep") == before

    next(Path("sweep").glob("model.n=100,*/results/*")).unlink()
    assert not quietly(simexp.load, "sweep").complete
    assert cli("resume", "sweep").code == 0
    assert_same(simexp.load("sweep").results, as_grid().results)
    assert cli("-m", "model.n=7,10,100", SWEEP[1], *SMALL).code == 0
    assert len(simexp.load("sweep").results) == 300
    assert parts.items() <= snapshot("sweep").items()
