import errno
import json
import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from support import IID, SIMEXP, assert_same, quietly, run, snapshot, wait_for, write

import simexp

SLOW = """
    import os, time

    def slow(data, rng):
        time.sleep(float(os.environ.get("PAUSE", 0)))
        return data["x"][0] + rng.random()
"""
STUDY = """
    plugins: [mine.py]
    model: iid(20, t(2))
    estimators: [mean, slow]
    grid: {model.n: [5, 10, 20]}
    replicates: 2000
    report: false
"""


def held(folder="o"):
    try:
        return json.loads(Path(folder, "manifest.json").read_text())["counts"].get("finished", 0)
    except FileNotFoundError:
        return 0


def heed_ctrl_c():
    """A shell's background job ignores it, and so would a command that the tests start from one."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_runs_killed_at_random_moments_end_as_an_unbroken_one(cli):
    write("mine.py", SLOW)
    write("study.yaml", STUDY)
    chance = random.Random(1)
    for stop, workers in [(signal.SIGINT, 1), (signal.SIGKILL, 2), (signal.SIGTERM, 2)]:
        before = held()
        process = subprocess.Popen(
            [*SIMEXP, "run", "study.yaml", "out=o", f"workers={workers}"],
            env={**os.environ, "PAUSE": "0.01"},
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=heed_ctrl_c,
        )
        wait_for(lambda before=before: held() > before)
        assert "another process" in cli("run", "study.yaml", "out=o").err
        time.sleep(chance.random())
        children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(stop)
        said = process.communicate(timeout=30)[1]
        if stop != signal.SIGKILL:
            assert process.returncode == 128 + stop
            assert said.strip().endswith("simexp resume o")
            assert "Traceback" not in said
        wait_for(lambda children=children: not any(map(is_alive, children)), 10)

        with pytest.warns(simexp.SimexpWarning, match="incomplete") as caught:
            partial = simexp.load("o")
        assert f"holds {len(partial.results):,} of 12,000" in str(caught[0].message)
        assert set(partial.results["model.n"]) == {5, 10, 20}
        assert len(pd.read_parquet("o/results")) == len(partial.results)

    ended = cli("resume", "o", "workers=1")
    assert f"Kept {len(partial.results):,} stored" in ended.err
    whole, resumed = run("study.yaml"), simexp.load("o")
    assert_same(resumed.results, whole.results)
    assert_same(resumed.summary, whole.summary)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_full_disk_is_named_and_loses_nothing_stored(cli, monkeypatch):
    study = ["replicates=600000", "model.n=2", "out=o", "workers=1", "report=false"]
    real = os.fsync

    def full_after_one_part(descriptor):
        if list(Path("o/results").glob("part-*")):
            raise OSError(errno.ENOSPC, "No space left on device")
        real(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_after_one_part)
        patch.setattr("simexp.engine.backends.coordinator.TICK_SECONDS", 0.001)
        ended = cli(*study)
    assert ended.code == 1
    assert "No space left on device" in ended.err
    assert "simexp resume o" in ended.err
    assert 0 < len(quietly(simexp.load, "o").results) < 600_000
    assert "Kept" in cli(*study).err
    assert_same(
        simexp.load("o").results, run("t2_mean", replicates=600_000, model={"n": 2}).results
    )


def flip(path, position):
    content = bytearray(path.read_bytes())
    content[position] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: flip(path, 500),
        lambda path: flip(path, -200),
        lambda path: path.write_bytes(path.read_bytes()[:300]),
        lambda path: path.write_bytes(b""),
        lambda path: shutil.copy(path.with_name("part-0000000.parquet"), path),
    ],
    ids=["a bit of data", "a bit of the footer", "cut", "empty", "repeated"],
)
def test_a_damaged_part_is_named_and_computed_again(damage):
    keys = {"model": IID, "estimators": "mean", "out": "o", "workers": 1, "report": False}
    for count in (100, 200, 300):
        whole = simexp.run(**keys, replicates=count).results
    damage(Path("o/results/part-0000001.parquet"))
    partial = quietly(simexp.load, "o")
    assert not partial.complete
    assert set(partial.summary.n) == {len(partial.results)} == {200}
    with pytest.warns(simexp.SimexpWarning, match="part-0000001.parquet"):
        mended = simexp.run(**keys, replicates=300)
    assert mended.manifest["counts"]["reused"] == 200
    assert_same(simexp.load("o").results, whole)
    assert len(pd.read_parquet("o/results")) == 300


def test_checkpoints_of_a_slow_run_share_a_part_of_bounded_size(monkeypatch):
    monkeypatch.setattr("simexp.store.writer.CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr("simexp.store.writer._SMALL_ROWS", 100)
    monkeypatch.setattr("simexp.engine.backends.coordinator.TICK_SECONDS", 0.001)
    monkeypatch.setattr("simexp.engine.plan.schedule.MAX_REPLICATES", 10)
    keys = {
        "model": IID,
        "estimators": [lambda d: time.sleep(0.001) or d["x"][0]],
        "replicates": 400,
    }
    assert_same(run(**keys, out="o").results, run(**keys).results)
    sizes = [len(pd.read_parquet(file)) for file in sorted(Path("o/results").iterdir())]
    assert min(sizes[:-1]) >= 100
    assert len(sizes) >= 2


def test_a_stored_run_of_format_1_opens_without_its_plugins():
    folder = Path(__file__).parents[1] / "fixtures" / "format_1"
    before = snapshot(folder)
    stored = simexp.load(folder)
    expected = pd.read_csv(folder.with_suffix(".csv"), engine="pyarrow")
    pd.testing.assert_frame_equal(stored.results, expected, check_exact=True, check_dtype=False)
    assert set(stored.summary.method) == {"mean", "picky"}
    assert snapshot(folder) == before


def test_a_newer_format_is_refused_by_name(cli):
    run("t2_mean", replicates=2, out="o")
    manifest = Path("o/manifest.json")
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "format": 2}))
    with pytest.raises(simexp.StoreError, match="format version 2.*up to version 1"):
        simexp.load("o")
    assert "format version 2" in cli("out=o", "overwrite=true").err
