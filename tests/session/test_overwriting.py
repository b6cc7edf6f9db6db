"""Old results stay whole until their successor is, wherever an overwrite is cut off."""

import contextlib
import errno
import itertools
import os
import shutil
import signal
from pathlib import Path

import pandas as pd
import pytest
from support import assert_same, quietly, run, snapshot, write

import simexp
from simexp.session import sweeps
from simexp.store.sweep_folder import Job, drop_replaced

STUDY = ["model=iid(5)", "estimators=[mean]", "replicates=30", "workers=1", "report=false", "out=o"]
KINDS = {"run": ([], ["."]), "sweep": (["-m", "model.n=5,6"], ["model.n=5", "model.n=6"])}


class Killed(BaseException):
    pass


def kill_at(monkeypatch, step):
    """From this change of the disk on, none is made."""
    steps = itertools.count()

    def dying(usual):
        def change(path, *arguments, **options):
            if os.path.isfile(path) and next(steps) >= step:
                raise Killed
            return usual(path, *arguments, **options)

        return change

    for name in ("replace", "unlink", "link"):
        monkeypatch.setattr(os, name, dying(getattr(os, name)))


def whole_rows(folder):
    try:
        loaded = quietly(simexp.load, folder)
    except simexp.StoreError:
        return None
    return loaded.results.estimate.tolist() if loaded.complete else None


def overwrite_run(seed):
    run(model="iid(5)", estimators="mean", replicates=30, seed=seed, overwrite=True, out="o")


def overwrite_sweep(seed):
    config = {"model": "iid(5)", "estimators": "mean", "replicates": 30, "seed": seed, "workers": 1}
    job = Job({"k": 1}, config)
    sweeps.prepare(Path("o"), "sweep", [job], overwrite=True)
    sweeps.run_job(Path("o"), "sweep", job)
    drop_replaced(Path("o"))


@pytest.mark.parametrize(("overwrite", "job"), [(overwrite_run, "."), (overwrite_sweep, "k=1")])
def test_a_whole_copy_outlasts_a_kill_at_any_step_however_often(overwrite, job, monkeypatch):
    def is_killed(step):
        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            kill_at(patch, step)
            quietly(overwrite, 2)
            return False
        return True

    wanted = []
    for seed in (2, 1):
        overwrite(seed)
        wanted.append(whole_rows(Path("o", job)))
    shutil.copytree("o", "first")
    for step in itertools.count():
        shutil.rmtree("o")
        shutil.copytree("first", "o")
        if not is_killed(step):
            break
        for again in (None, step * 7 % 30):
            if again is not None:
                is_killed(again)
            copies = [whole_rows(Path(place, job)) for place in ("o", "o/replaced")]
            assert any(copy in wanted for copy in copies), (step, again)
    assert step > 20
    assert not Path("o/replaced", job).exists()


@pytest.mark.parametrize("kind", KINDS)
def test_a_full_disk_is_told_truly_and_resuming_ends_the_overwrite(cli, kind, monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "full")

    sweep, jobs = KINDS[kind]
    cli(*STUDY, *sweep, "seed=1")
    old = [whole_rows(Path("o", job)) for job in jobs]
    with monkeypatch.context() as patch:
        patch.setattr("pyarrow.parquet.ParquetWriter", full)
        patch.setattr(os, "link", full)  # as where there are no links
        for _ in range(2):
            said = cli(*STUDY, *sweep, "seed=2", "overwrite=true").err
            assert "No new rows have reached the disk" in said
            assert f"kept in {Path('o/replaced')}" in said
            assert [whole_rows(Path("o/replaced", job)) for job in jobs] == old
    assert cli("resume", "o").code == 0
    assert simexp.load("o").manifest["seed"] == 2
    assert not Path("o/replaced").exists()


@pytest.fixture
def ctrl_c():
    """A process in the background starts with the signal ignored."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)


@pytest.mark.usefixtures("ctrl_c")
def test_an_interrupted_successor_never_displaces_the_old_rows():
    def fit(data):
        if Path("stop").exists() and data["x"][0] > 2.5:
            signal.raise_signal(signal.SIGINT)
        return data["x"][0]

    keys = {"model": "iid(2)", "estimators": [fit], "replicates": 3000, "out": "o"}
    old = run(**keys, seed=1).results
    write("stop", "")
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt, match="(?s)without overwrite.*kept in o.replaced"):
            run(**keys, seed=2, overwrite=True)
        assert_same(simexp.load("o/replaced").results, old)
    with pytest.warns(simexp.SimexpWarning, match="incomplete.*kept in o.replaced"):
        simexp.load("o")


def test_an_overwritten_sweep_stays_whole_until_all_of_its_successor_is(cli):
    write("m.py", "def fit(data):\n    return 1 / (data['x'].size - 6)")
    cli(*STUDY, "-m", "model.n=5,6")
    old = simexp.load("o").results
    failing = [*STUDY, "plugins=[m.py]", "estimators=[fit]", "-m"]
    for seed in (2, 3):
        assert cli(*failing, "model.n=4,5,6", f"seed={seed}", "overwrite=true").code == 1
        assert_same(simexp.load("o/replaced").results, old)
    shutil.rmtree("o/model.n=6")
    assert "model.n=6, which this sweep lacks" in cli(*failing, "model.n=4,5", "seed=3").err
    assert "holds a sweep" in cli(*STUDY, "overwrite=true").err
    assert cli(*failing, "model.n=4,5", "overwrite=true").code == 0
    assert not Path("o/replaced").exists()


def test_a_users_own_folder_of_that_name_is_left_alone(cli):
    cli(*STUDY)
    shutil.copytree("o", "backup")
    Path("backup").rename("o/replaced")
    before = snapshot("o/replaced")
    assert cli("resume", "o", "replicates=40").code == 0
    assert "in use; move it" in cli(*STUDY, "seed=2", "overwrite=true").err
    assert snapshot("o/replaced") == before
    assert len(simexp.load("o").results) == 40


@pytest.mark.parametrize("lost", ["summary.csv", "cells.json", "manifest.json"])
@pytest.mark.parametrize("other", [{"grid": {"model.n": [7, 8]}}, {}], ids=str)
def test_a_part_of_another_run_is_left_out(other, lost):
    keys = {"model": "iid(5)", "estimators": "mean", "grid": {"model.n": [5, 6]}, "replicates": 9}
    own = run(**keys, out="a").results
    run(**keys | other, out="b")
    shutil.copytree("b/results", "a/results", dirs_exist_ok=True)
    Path("a", lost).unlink()
    with pytest.warns(simexp.SimexpWarning, match="is from another run|is incomplete|is rebuilt"):
        loaded = simexp.load("a")
    assert loaded.results.empty
    assert loaded.summary.empty
    assert_same(run(**keys, out="a").results, own)
    assert len(pd.read_parquet("a/results")) == len(own)


@pytest.mark.parametrize("seen_as", [AssertionError, None])
@pytest.mark.usefixtures("ctrl_c")
def test_an_interrupt_that_a_library_mangles_is_no_failed_job(cli, monkeypatch, seen_as):
    def mangling(*arguments):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if seen_as:
                raise seen_as from None

    monkeypatch.setattr("simexp.session.sweeps.run_job", mangling)
    ended = cli(*STUDY, "-m", "seed=1,2")
    assert (ended.code, "failed" in ended.err) == (130, False)
    assert ended.err.startswith("Interrupted. No new rows")
