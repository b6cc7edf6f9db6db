"""What Windows, macOS, other file systems and other readers need, as far as Linux can show it."""

import errno
import fcntl
import os
import re
from pathlib import Path

import pandas as pd
import psutil
import pytest
from support import run, script, write

import simexp
from simexp.store import files

STUDY = {"model": "iid(5)", "estimators": ["mean"], "replicates": 30}

WITHOUT_POSIX = """
    import builtins, os, signal, sys

    plain_import = builtins.__import__


    def guarded(name, names=None, *others, **keys):
        is_ours = str((names or {}).get("__name__")).startswith("simexp")
        if is_ours and name in ("fcntl", "resource", "pwd", "grp", "termios", "posix", "pty"):
            raise ImportError(name)
        return plain_import(name, names, *others, **keys)


    class Reduced:
        def __init__(self, module, hidden):
            vars(self).update({k: v for k, v in vars(module).items() if k not in hidden.split()})


    def stand_in(name, names=None, *others, **keys):
        module = guarded(name, names, *others, **keys)
        is_ours = str((names or {}).get("__name__")).startswith("simexp")
        return REDUCED.get(name, module) if is_ours else module


    REDUCED = {
        "os": Reduced(os, "fork getppid killpg setsid setpgid register_at_fork sched_getaffinity"),
        "signal": Reduced(signal, "SIGKILL SIGHUP SIGUSR1 SIGUSR2 SIGALRM SIGXCPU pthread_sigmask"),
    }
    builtins.__import__ = stand_in

    import time
    import simexp
    from simexp.cli.main import main

    assert main(["-m", "model.n=3,4", "replicates=20", "workers=2", "out=sweep"]) == 0
    stuck = {"f": lambda d: time.sleep(60) if d["x"][0] == first else 1}
    first = simexp.run(model="iid(1)", estimators=["mean"], replicates=1).results.estimate[0]
    study = simexp.run(model="iid(1)", estimators=stuck, replicates=3, timeout=1, out="o")
    print("failed:", study.results.error.notna().sum())
"""


def test_runs_where_simexp_sees_nothing_that_only_posix_has():
    assert "failed: 1" in script(write("main.py", WITHOUT_POSIX))


def test_no_file_is_deleted_or_replaced_while_open_or_mapped(monkeypatch):
    busy, process = [], psutil.Process()

    def watched(function):
        def call(*paths, **keys):
            held = {item.path for item in (*process.open_files(), *process.memory_maps())}
            busy.extend(path for path in paths if os.path.abspath(path) in held)
            return function(*paths, **keys)

        return call

    for name in ("unlink", "remove", "replace", "rename"):
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    kept = run(**STUDY, out="o", workers=2, backend="loky")
    assert len(kept.results) == 30
    run(**{**STUDY, "replicates": 60}, out="o")
    run(**STUDY, seed=2, out="o", overwrite=True)
    with pytest.raises(simexp.RunError):
        run(model="iid(5)", estimators={"f": lambda d: 1 / 0}, replicates=60, out="failed")
    assert busy == []


def test_a_reader_that_holds_a_file_only_delays_its_replacement(monkeypatch):
    refusals, replace = [PermissionError(), PermissionError()], Path.replace

    def reluctant(self, target):
        if refusals:
            raise refusals.pop()
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", reluctant)
    files.write_whole(Path("a.txt"), "new")
    assert Path("a.txt").read_text() == "new"


def test_a_file_system_without_locks_gets_a_warning(monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.warns(simexp.SimexpWarning, match="cannot lock files"):
        simexp.run(**STUDY, workers=1, report=False, out="o")
    assert len(simexp.load("o").results) == 30


def test_a_sweeps_folder_names_are_valid_on_windows_and_macos(cli):
    levels = "description='a:b','a*b','a?','A?','x.','x ','<a|b>','q\"'"
    assert cli("-m", levels, "replicates=2", "report=false", "out=o").code == 0
    names = [path.parent.name for path in Path("o").glob("*/manifest.json")]
    assert len({name.lower() for name in names}) == 8
    assert not [name for name in names if re.search(r'[<>:"/\\|?*]|[. ]$', name)]


def test_a_sweeps_parts_carry_the_swept_columns(cli):
    assert cli("-m", "model.n=3,4", "replicates=2", "report=false", "out=o").code == 0
    parts = pd.concat(map(pd.read_parquet, Path("o").glob("*/results/*.parquet")))
    assert sorted(parts["model.n"]) == [3, 3, 4, 4]


def by_pandas(folder):
    return len(pd.read_parquet(folder))


def by_pattern(folder):
    return sum(len(pd.read_parquet(path)) for path in Path(folder).glob("*.parquet"))


def by_polars(folder):
    return pytest.importorskip("polars").read_parquet(f"{folder}/*.parquet").height


def by_duckdb(folder):
    return pytest.importorskip("duckdb").sql(f"from '{folder}/*.parquet'").shape[0]


@pytest.mark.parametrize("count", [by_pandas, by_pattern, by_polars, by_duckdb])
def test_other_readers_see_each_row_once_in_the_middle_of_a_checkpoint(count, monkeypatch):
    run(**STUDY, out="o")
    counts, replace = [count("o/results")], Path.replace

    def look_first(self, target):
        if target.parent.name == "results":
            counts.append(count("o/results"))
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", look_first)
    run(**{**STUDY, "replicates": 31}, out="o")
    assert (counts, count("o/results")) == ([30, 30], 31)
